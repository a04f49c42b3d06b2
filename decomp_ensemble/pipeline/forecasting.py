"""A fitted model's forecasts for any of its sites at any origins, with their bounds and fallbacks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ..arrays import Floats, Integers
from ..features.tensors import CPU, host, on
from ..features.tracks import LEAST_OBSERVED, Track
from ..runtime.heap import trim_heap
from ..sites.baselines import baseline
from ..sites.batch import Batch
from ..sites.bounds import QuantileRequest, at_level, bounded, features_of_errors, finished, record
from ..sites.groups import UNRECONCILED
from ..sites.model import FALLBACK, MODEL
from ..uncertainty.levels import Levels
from .drift import Drift, SitesDrift
from .fitted import FittedModel


class Request(NamedTuple):
    """What to give beside the ensemble's forecast and interval for each horizon as a whole."""

    steps: bool = False
    levels: Levels = ()
    baselines: tuple[str, ...] = ()
    members: bool = False
    fallback: bool = True  # with too little of a window. Without it, forecasts are then NaN
    step_errors: bool = False


class SiteForecasts(NamedTuple):
    """One site's. Values are per step. The columns are the horizon's mean, and then any steps."""

    bounds: dict[str, Floats]  # by model: (bound, origin, column). Baselines' quantiles are NaN
    members: Floats  # (origin, member), if they were requested
    weights: Floats
    step_errors: dict[str, Floats]  # by model, if they were requested: see `StepErrors.add`


def forecasts(
    model: FittedModel,
    table: pd.DataFrame,
    tracks: Mapping[str, Track],
    origins: Integers,
    sites: Sequence[str],
    request: Request,
    device: torch.device = CPU,
) -> Iterator[tuple[str, SiteForecasts]]:
    """Site after site, at origins in a row. `sites` must hold every site that is in a group: those add up."""
    drift = Drift(model, table, origins, tracks) if request.levels else None

    def made(names: Sequence[str], wanted: Request) -> Iterator[tuple[str, SiteForecasts]]:
        for stack in model.stacks(names, tracks, len(origins) * (1 + model.memory.horizon * wanted.steps), device):
            batch, unseen = Batch(stack, tracks, origins), model.unseen(table, stack.names[0])
            recent = drift.of(stack, wanted.steps) if drift else None
            yield from zip(stack.names, _of_batch(model, batch, wanted, unseen, recent), strict=True)
            if 1 < len(stack) < len(names):
                trim_heap()

    grouped = _reconciled(
        model, dict(made(model.families.sites, request._replace(steps=True))), tracks, origins, request
    )
    others = made([site for site in sites if site not in grouped], request)
    for site in sites:
        yield (site, grouped.pop(site)) if site in grouped else next(others)


def unreconciled(model: FittedModel, tracks: Mapping[str, Track], origins: Integers) -> dict[str, Floats]:
    """The horizons' means (origin,) for the sites in groups, or NaN with too little of a window."""
    means: dict[str, Floats] = {}
    for stack in model.stacks(model.families.sites, tracks, len(origins)):
        unseen = len(tracks[stack.names[0]].values)
        made = _of_batch(model, Batch(stack, tracks, origins), Request(fallback=False), unseen, None)
        means |= {site: own.bounds[MODEL][0, :, 0] for site, own in zip(stack.names, made, strict=True)}
    return means


class _Chunk(NamedTuple):
    bounds: dict[str, Tensor]  # (site, bound, column, origin)
    inner: Tensor  # (site, 2, member, origin): the members and their weights
    step_errors: dict[str, Tensor]  # (site, sum, step)


def _of_batch(
    model: FittedModel, batch: Batch, request: Request, unseen: int, drift: SitesDrift | None
) -> list[SiteForecasts]:
    parts = [batch] if model.ensemble.online else batch.chunks()  # an online combiner walks through all its origins
    chunks = [_of_chunk(model, part, request, unseen, drift) for part in parts]
    bounds, count = {}, chunks[0].bounds[MODEL].shape[1]
    for name in chunks[0].bounds:
        found = host(torch.cat([chunk.bounds[name] for chunk in chunks], dim=3).mT)
        lacking = (0, 0), (0, count - found.shape[1]), (0, 0), (0, 0)
        bounds[name] = np.pad(found, lacking, constant_values=np.nan)
    inner = host(torch.cat([chunk.inner for chunk in chunks], dim=3).mT)
    errors = {
        name: host(torch.stack([own.step_errors[name] for own in chunks]).sum(0)) for name in chunks[0].step_errors
    }
    return [
        SiteForecasts(
            {name: own[site] for name, own in bounds.items()},
            inner[site, 0],
            inner[site, 1],
            {name: own[site] for name, own in errors.items()},
        )
        for site in range(len(batch.stack))
    ]


def _of_chunk(model: FittedModel, batch: Batch, request: Request, unseen: int, drift: SitesDrift | None) -> _Chunk:
    settings, possible = model.settings, batch.usable(model.settings.protocol)

    def with_bounds(name: str, raw: Tensor) -> tuple[Tensor, Tensor]:
        steps, wanted = finished(settings, raw), None
        made = record(settings, batch, name, steps, request.steps)
        if drift and name in (MODEL, FALLBACK):
            features = features_of_errors(batch, name, made)
            recent = drift.after(batch, made, features) if name == MODEL else torch.zeros_like(made.forecasts)[:, None]
            wanted = QuantileRequest(request.levels, features, recent.expand(-1, 2, -1, -1))
        return steps, bounded(settings, batch, name, made, wanted)

    raw = {name: baseline(name, batch) for name in request.baselines}  # first, so that the base is worked out once
    blend = model.ensemble.predict(batch, unseen, request.members)
    made = {name: with_bounds(name, steps) for name, steps in {MODEL: blend.steps, **raw}.items()}

    def replace(where: Tensor, steps: Tensor, bounds: Tensor) -> None:
        for name, (own, around) in made.items():
            made[name] = steps.where(where, own), bounds[:, : around.shape[1]].where(where[:, None], around)

    if not possible.all():
        nothing = (torch.full_like(part, torch.nan) for part in made[MODEL])
        replace(~possible, *(with_bounds(FALLBACK, baseline(FALLBACK, batch)) if request.fallback else nothing))
    if request.fallback and (levels := _new_levels(model, batch)) is not None:
        level, spread = levels.split(1, dim=1)
        replace(~level.isnan(), level, at_level(settings, level, spread, request.levels))
        possible = possible & level.isnan()
    members = blend.members if request.members else blend.members[:, :0]
    inner = torch.stack([members, members if blend.weights is None or not request.members else blend.weights], dim=1)
    errors = {name: _step_errors(steps, batch.targets) for name, (steps, _) in made.items() if request.step_errors}
    return _Chunk({name: own[1] for name, own in made.items()}, inner.where(possible[:, None], torch.nan), errors)


def _new_levels(model: FittedModel, batch: Batch) -> Tensor | None:
    """(site, 2, origin): see `Range.new_level`. None if no site has left its range."""
    levels = np.full((len(batch.stack), 2, len(batch.origins)), np.nan)
    for own, site in zip(levels, batch.stack.names, strict=True):
        if (track := batch.tracks[site]).stuck is not None:
            for rows in batch.slices():
                given = track.values, batch.origins[rows], track.lookback, track.horizon
                own[:, rows] = model.memory.range_of(site).new_level(*given)
    return None if np.isnan(levels).all() else on(batch.device, levels)


def _step_errors(steps: Tensor, actual: Tensor) -> Tensor:
    errors = (actual - steps).abs_()
    relative = errors / actual.abs().masked_fill_(actual == 0, torch.nan)
    counts = ((own * 0 + 1).nansum(dim=2) for own in (errors, relative))
    return torch.stack(
        [errors.nansum(dim=2), errors.square().nansum(dim=2), 100 * relative.nansum(dim=2), *counts], dim=1
    )


def _reconciled(
    model: FittedModel, made: dict[str, SiteForecasts], tracks: Mapping[str, Track], origins: Integers, request: Request
) -> dict[str, SiteForecasts]:
    """From forecasts with steps. With baselines, what they were before is one of those."""
    unsure = {site: tracks[site].observed(origins) < LEAST_OBSERVED for site in made}
    if model.settings.protocol == "lookahead":
        unsure = {site: flags | np.isnan(tracks[site].outcomes(origins)) for site, flags in unsure.items()}
    before = {site: own.bounds[MODEL] for site, own in made.items()}
    for site, agreed in model.families.reconciled(
        before, unsure, [own for own in made if model.sites[own].quiet]
    ).items():
        bounds, members, weights, errors = made[site]
        bounds = (
            {MODEL: agreed} | ({UNRECONCILED: before[site]} if request.baselines else {}) | bounds | {MODEL: agreed}
        )
        if request.step_errors:
            steps, actual = (on(CPU, own.T[None]) for own in (agreed[0, :, 1:], tracks[site].targets(origins)))
            errors = errors | {UNRECONCILED: errors[MODEL], MODEL: host(_step_errors(steps, actual))[0]}
        columns = slice(None if request.steps else 1)
        made[site] = SiteForecasts({name: own[..., columns] for name, own in bounds.items()}, members, weights, errors)
    return made
