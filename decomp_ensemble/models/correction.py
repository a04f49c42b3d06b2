"""The networks that correct the linear base."""

import torch
from torch import Tensor, nn


class ParallelMlps(nn.Module):
    """Networks of one hidden layer, run as one wide layer: inputs (origin, feature) -> outputs (origin, network).

    `visible` (network, feature) says which inputs each is given.
    """

    mask: Tensor

    def __init__(self, visible: Tensor, units: int) -> None:
        super().__init__()
        self.register_buffer("mask", visible.T.float().repeat_interleave(units, dim=1), persistent=False)
        self.hidden = nn.Parameter(torch.randn(self.mask.shape) / self.mask.sum(dim=0).sqrt() * self.mask)
        self.bias = nn.Parameter(torch.randn(len(visible) * units) / 2)
        self.output = nn.Parameter(torch.zeros(len(visible), units))

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = torch.addmm(self.bias, inputs, self.hidden * self.mask).relu()
        return (hidden.unflatten(1, self.output.shape) * self.output).sum(dim=2)
