"""What the shared members minimise. A step cuts its windows on the device, and never waits for the host."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from ...arrays import Floats, Integers
from ...neural.devices import full_precision
from ...neural.linked import Inputs, forward
from ...neural.sampled import Masks, Objective
from .grid import Bins, Grid, Rows, cut, targets
from .pool import Pool, in_gaps

_OUTLIER = 0.5  # in a site's spread about its profile. A larger error, as at an incident's start, pulls no harder
_OWN_FUTURE = 0.1  # the weight of each component's own error, beside that of their sum
_SILENCED = 0.03  # the share of links that say nothing, in training


class Sites(NamedTuple):
    """Those being trained."""

    columns: Integers
    links: Integers  # (site, link): columns
    levels: Floats  # each mean, in its spreads, if the values are counts; else 0


class Network(nn.Module):
    """The weights of `neural.linked`, of which only the `learnt` ones change."""

    def __init__(self, weights: Mapping[str, Floats], learnt: Collection[str]) -> None:
        super().__init__()
        self.names = list(weights)
        self.arrays = nn.ParameterList(
            nn.Parameter(torch.tensor(own), name in learnt and own.size > 0) for name, own in weights.items()
        )

    def named(self) -> dict[str, Tensor]:
        return dict(zip(self.names, self.arrays, strict=True))

    def weights(self) -> dict[str, Floats]:
        return {name: own.detach().cpu().numpy().astype(np.float32) for name, own in self.named().items()}


class _Held(nn.Module):
    """A named tuple's arrays as buffers."""

    def __init__(self, arrays: Grid | Bins | Pool | Sites) -> None:
        super().__init__()
        self.kind = type(arrays)
        for name, own in arrays._asdict().items():
            tensor = torch.from_numpy(own.astype(np.float32) if own.dtype == float else own)
            self.register_buffer(name, tensor, persistent=False)

    def forward(self) -> Any:
        return self.kind._make(map(self.get_buffer, self.kind._fields))


class Errors(Objective):
    places: Tensor

    def __init__(
        self,
        grids: Sequence[Grid],
        pools: Sequence[Pool],
        bins: Bins,
        sites: Sites,
        covariates: Sequence[tuple[int, str]],
        additive: bool,
        absolute: bool,
    ) -> None:
        """`grids` and `pools` are the training period's, then the held-out one's."""
        super().__init__()
        self.grids, self.pools = (nn.ModuleList(map(_Held, own)) for own in (grids, pools))
        self.bins, self.sites = _Held(bins), _Held(sites)
        self.covariates, self.additive, self.absolute = covariates, additive, absolute
        self.size, self.held_out_size = (len(pool.sites) for pool in pools)
        self.register_buffer("places", torch.arange(len(bins.fine)), persistent=False)

    def with_dropout(self, layers: Sequence[tuple[float, int]], rng: np.random.Generator) -> Self:
        """`layers` gives the rate and the width of each."""
        self.dropouts = nn.ModuleList(Masks(*own, rng) for own in layers)
        self.heard = Masks(_SILENCED, self.sites().links.shape[1], rng, scaled=False)
        return self

    def forward(self, network: nn.Module, rows: Tensor, luck: Tensor | None) -> Tensor:
        assert isinstance(network, Network)
        held_out = luck is None
        grid, bins, sites, weights = self.grids[int(held_out)](), self.bins(), self.sites(), network.named()
        batch = Pool(*(own[rows] for own in self.pools[int(held_out)]()))
        versions, hidden = (rows if luck is None else luck) % len(grid.profiles), in_gaps(batch.gaps, self.places)
        wanted = Rows(sites.columns[batch.sites], batch.origins, sites.links[batch.sites], versions, hidden)
        with full_precision(rows):  # small differences of means
            context, linked, presence, usual = cut(grid, bins, wanted, self.covariates)
        if not held_out:
            heard = self.heard(luck)
            linked, presence = linked * heard[..., None], presence * heard
        sequences = batch.sequences.to(usual.dtype).expand(-1, len(weights["lstm.fed"]), -1)
        inputs, unit = Inputs(batch.sites, sequences, context, linked, presence), grid.units[wanted.columns, None]
        answers = forward(weights, inputs, [] if held_out else [masks(luck) for masks in self.dropouts]).to(usual.dtype)
        losses = self._losses(answers, (targets(grid, bins, wanted) - usual) / unit, batch, unit)
        if self.absolute:  # so that the sum is of errors in the data's own units, as far as sites are alike in spread
            return losses * unit[:, 0] / grid.units[sites.columns].mean()
        # Counts are noisier where they are higher.
        level = sites.levels[batch.sites]
        return losses / torch.where(level > 0, (usual.mean(dim=1) / level.clamp(min=1e-6) + 1).clamp(min=0) + 0.3, 1)

    def _losses(self, answers: Tensor, wanted: Tensor, batch: Pool, unit: Tensor) -> Tensor:
        if not self.additive:
            losses = self._loss(answers - wanted[:, None])
            return (losses * batch.bags if batch.bags.shape[1] else losses).mean(dim=1)
        loss = self._loss(answers.sum(dim=1) - wanted)
        if batch.futures.shape[1]:
            loss = loss + _OWN_FUTURE * _huber(answers[:, :-1] - batch.futures / unit[:, None]).mean(dim=2).sum(dim=1)
        return loss

    def _loss(self, errors: Tensor) -> Tensor:
        """From (..., step): of the single steps, plus that of the horizon as a whole."""
        if self.absolute:
            return errors.abs().mean(dim=-1)
        return _huber(errors).mean(dim=-1) + _huber(2 * errors.mean(dim=-1)) / 2


def _huber(errors: Tensor) -> Tensor:
    return nn.functional.huber_loss(errors, torch.zeros_like(errors), reduction="none", delta=_OUTLIER)
