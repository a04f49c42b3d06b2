"""The networks that correct the linear base."""

import torch
from torch import Tensor, nn


class ParallelMlps(nn.Module):
    """For each site, networks of one hidden layer, run as one wide layer.

    It maps inputs (site, origin, feature) to outputs (site, origin, network). It starts from these weights: `hidden`
    (site, feature, network * unit), `bias` (site, network * unit) and `output` (site, network, unit). A hidden weight
    that starts at zero stays so, which hides that input from that network.
    """

    mask: Tensor

    def __init__(self, hidden: Tensor, bias: Tensor, output: Tensor) -> None:
        super().__init__()
        self.register_buffer("mask", hidden != 0, persistent=False)
        self.hidden, self.bias, self.output = nn.Parameter(hidden), nn.Parameter(bias), nn.Parameter(output)

    def forward(self, inputs: Tensor) -> Tensor:
        weights = self.hidden * self.mask if self.training else self.hidden
        hidden = torch.baddbmm(self.bias[:, None], inputs, weights).relu()
        return (hidden.unflatten(2, self.output.shape[1:]) * self.output[:, None]).sum(dim=3)
