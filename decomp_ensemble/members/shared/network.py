"""The default model: one network for all sites, with an encoder for each member. `docs/method.md` has its equations."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor, nn

from ...training.graphs import side_by_side
from ...validation import Section

_DROPOUT_MASKS = 8192


class ModelSpec(Section):
    sites: int
    members: int
    lookback: int
    horizon: int
    context_features: int
    neighbours: int
    neighbour_features: int
    units: int  # of each member's state
    patch: int  # samples to a step of the encoder
    embedding: int
    attention_heads: int
    width: int  # of the trunk
    block_width: int
    blocks: int
    input_dropout: float
    block_dropout: float
    networks: int = 1  # of these sizes, whose forecasts are averaged
    gate_limit: float = 4  # about 1, so that a block's output grows no faster than its input
    mask_floor: float = 1e-3  # what is left of a silent neighbour's attention weight


class Inputs(NamedTuple):
    """Standardised inputs for one batch."""

    sites: Tensor  # (row,): rows of the site embedding
    components: Tensor  # (row, member, sample); one member if all see the same
    context: Tensor  # (row, feature)
    neighbours: Tensor  # (row, neighbour, feature)
    mask: Tensor  # (row, neighbour): from 0 for a silent neighbour to 1
    seeds: Tensor | None = None  # (row,): large random integers that pick the dropout masks; None for no dropout


class SeededDropout(nn.Module):
    """Dropout whose mask follows from each row's seed, so that a step is the same on any number of devices.

    The masks are overlapping slices of one random sequence, since drawing them anew costs as much as a layer.
    """

    noise: Tensor

    def __init__(self, rate: float, width: int, rescale: bool = True) -> None:
        super().__init__()
        kept = (torch.rand(_DROPOUT_MASKS + width) >= rate).float()
        self.register_buffer("noise", kept / (1 - rate) if rescale else kept, persistent=False)

    def forward(self, values: Tensor, seeds: Tensor | None) -> Tensor:
        if seeds is None:
            return values
        return values * self.noise.unfold(0, values.shape[1], 1).index_select(0, seeds % _DROPOUT_MASKS)


class NeighbourAttention(nn.Module):
    """Means of a site's neighbours, one for each head, under weights that are learnt for that site."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.logits = nn.Parameter(torch.zeros(spec.sites, spec.attention_heads, spec.neighbours))
        self.mask_floor = spec.mask_floor

    def forward(self, sites: Tensor, neighbours: Tensor, mask: Tensor) -> Tensor:
        """The heads' weighted means, concatenated: (row, head * feature)."""
        weights = (self.logits.index_select(0, sites) + (mask + self.mask_floor).log()[:, None]).softmax(dim=2)
        return (weights @ neighbours).flatten(1)


class GatedBlock(nn.Module):
    """A gated residual block: `x + output(relu(hidden(x)) * (1 + gate(x)))`."""

    def __init__(self, spec: ModelSpec) -> None:
        super().__init__()
        self.hidden = _linear(spec.width, spec.block_width)
        self.gate = _linear(spec.width, spec.block_width, bias=False)
        self.dropout = SeededDropout(spec.block_dropout, spec.block_width)
        self.output = _linear(spec.block_width, spec.width)
        self.gate_limit = spec.gate_limit

    def forward(self, values: Tensor, seeds: Tensor | None) -> Tensor:
        hidden = self.hidden(values).relu() * (1 + self.gate(values).clamp(-self.gate_limit, self.gate_limit))
        return values + self.output(self.dropout(hidden, seeds))


class SharedNetwork(nn.Module):
    """An encoder and a head for each member, around one trunk that all sites share."""

    def __init__(self, spec: ModelSpec, encoders: Iterable[nn.Module]) -> None:
        super().__init__()
        self.encoders = nn.ModuleList(encoders)
        self.site_embedding = nn.Embedding(spec.sites, spec.embedding)
        nn.init.normal_(self.site_embedding.weight, std=0.1)
        self.attention = NeighbourAttention(spec)
        pooled, states = spec.attention_heads * spec.neighbour_features, spec.members * spec.units
        inputs = spec.context_features + spec.embedding + pooled + states
        self.dropout = SeededDropout(spec.input_dropout, inputs)
        self.projection = _linear(inputs, spec.width)
        self.blocks = nn.ModuleList(GatedBlock(spec) for _ in range(spec.blocks))
        # The heads start at zero, so that an untrained network forecasts the profile.
        self.trunk_heads = _linear(spec.width, spec.members * spec.horizon, gain=0)
        self.state_heads = nn.Parameter(torch.zeros(spec.members, spec.units, spec.horizon))

    def forward(self, inputs: Inputs) -> Tensor:
        """Each member's forecast of the residual from the profile, (row, member, step)."""
        components = inputs.components.expand(-1, len(self.encoders), -1).unbind(1)
        states = side_by_side([partial(encoder, part) for encoder, part in zip(self.encoders, components, strict=True)])
        neighbours = self.attention(inputs.sites, inputs.neighbours, inputs.mask)
        features = torch.cat([inputs.context, self.site_embedding(inputs.sites), neighbours, *states], dim=1)
        trunk = self.projection(self.dropout(features, inputs.seeds))
        for block in self.blocks:
            trunk = block(trunk, inputs.seeds)
        from_states = (torch.stack(states) @ self.state_heads).transpose(0, 1)
        return self.trunk_heads(trunk).view_as(from_states) + from_states


class AveragedNetworks(nn.Module):
    """Networks from different seeds. It forecasts their mean, and in training gives each one's along a first axis."""

    def __init__(self, networks: Iterable[nn.Module]) -> None:
        super().__init__()
        self.networks = nn.ModuleList(networks)

    def forward(self, inputs: Inputs) -> Tensor:
        forecasts = torch.stack(side_by_side([partial(network, inputs) for network in self.networks]))
        return forecasts if self.training else forecasts.mean(dim=0)


def _linear(inputs: int, outputs: int, bias: bool = True, gain: float = 0.58) -> nn.Linear:
    layer = nn.Linear(inputs, outputs, bias)
    nn.init.normal_(layer.weight, std=gain / inputs**0.5)
    if bias:
        nn.init.zeros_(layer.bias)
    return layer
