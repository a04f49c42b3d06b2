"""Members trained as one: `share` times the sum of their forecasts."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..arrays import Floats
from .networks import PATCHES, Sequenced, Standardised, weights_of


class Together(nn.Module):
    """Any members, one after another."""

    def __init__(self, members: Sequence[nn.Module], share: float) -> None:
        super().__init__()
        self.members, self.share = nn.ModuleList(members), share

    def forward(self, *inputs: Tensor) -> Tensor:
        forecasts = [member(own) for member, own in zip(self.members, inputs, strict=True)]
        return self.share * torch.stack(forecasts).sum(dim=0)

    def weights(self) -> list[dict[str, Floats]]:
        return list(map(weights_of, self.members))


class Batched(nn.Module):
    """Our LSTMs, all of one shape. Their weights are stacked, so that each operation serves every member."""

    def __init__(self, members: Sequence[Standardised], share: float) -> None:
        super().__init__()
        states, learnt = [member.state_dict() for member in members], dict(members[0].named_parameters())
        self.names, self.share = list(states[0]), share
        self.stacks = nn.ParameterList(
            nn.Parameter(torch.stack([state[name] for state in states]), name in learnt) for name in self.names
        )
        sequenced, *rest = members[0].layers.children()
        assert isinstance(sequenced, Sequenced)
        self.patch, self.padding = sequenced.patch, sequenced.padding
        self.rest = nn.ModuleList(nn.Identity() if isinstance(layer, nn.Linear) else layer for layer in rest)

    def forward(self, *inputs: Tensor) -> Tensor:
        own = {name: stack.mT if stack.ndim == 3 else stack[:, None] for name, stack in self._named().items()}
        windows = nn.functional.pad((torch.stack(inputs) - own["centre"]) / own["spread"], (self.padding, 0))
        patches = windows.unflatten(2, (-1, self.patch)).transpose(1, 2)  # (member, step, origin, sample)
        names = "weight_ih", "weight_hh", "bias_ih", "bias_hh"
        fed_by, kept_by, *biases = (own[f"layers.0.lstm.{name}_l0"] for name in names)
        fed = torch.baddbmm(biases[0] + biases[1], patches.flatten(1, 2), fed_by).unflatten(1, patches.shape[1:3])
        sequence: list[Tensor] = []
        cell = fed.new_zeros(1)
        for gates in fed.unbind(1):
            enter, stay, news, leave = (torch.baddbmm(gates, sequence[-1], kept_by) if sequence else gates).chunk(4, 2)
            cell = stay.sigmoid() * cell + enter.sigmoid() * news.tanh()
            sequence.append(leave.sigmoid() * cell.tanh())
        values = torch.cat(sequence, dim=2)
        for number, layer in enumerate(self.rest, 1):
            weight = own.get(f"layers.{number}.weight")
            values = layer(values) if weight is None else torch.baddbmm(own[f"layers.{number}.bias"], values, weight)
        return self.share * (own["offset"] + own["gain"] * values.to(windows.dtype)).sum(dim=0)

    def weights(self) -> list[dict[str, Floats]]:
        stacks = {name: stack.detach().cpu().numpy() for name, stack in self._named().items()}
        return [{name: stack[row].copy() for name, stack in stacks.items()} for row in range(len(self.stacks[0]))]

    def _named(self) -> dict[str, Tensor]:
        return dict(zip(self.names, self.stacks, strict=True))


def together(members: Sequence[Standardised], share: float) -> Together | Batched:
    """Batched where that saves operations: over a long sequence, torch's own fused LSTM has fewer."""
    firsts = [next(member.layers.children()) for member in members]
    shapes = {(own.patch, own.padding, own.steps) if isinstance(own, Sequenced) else None for own in firsts}
    alike = len(members) > 1 and len(shapes) == 1 and (shape := shapes.pop()) and shape[2] <= PATCHES
    return (Batched if alike else Together)(members, share)
