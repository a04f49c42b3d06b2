"""A fitted model's forecasts for any of its sites at any origins, with their bounds and fallbacks."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ..arrays import Floats, Integers
from ..ensembles.protocol import Blend
from ..features.tensors import CPU, host, on
from ..features.tracks import LEAST_OBSERVED, Track
from ..runtime.heap import trim_heap
from ..sites.baselines import baseline
from ..sites.batch import Batch
from ..sites.bounds import Factors, QuantileRequest, bounded, features_of_errors, finished, record
from ..sites.groups import UNRECONCILED
from ..sites.model import FALLBACK, MODEL
from ..uncertainty.levels import Levels
from .adapting.adapter import Adapter
from .adapting.following import adapter_for
from .adapting.level_shifts import LevelShift, lasting_shifts
from .doubting import Doubting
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
    """One site's forecasts. Values are per step. The columns are the horizon's mean, and then any steps."""

    bounds: dict[str, Floats]  # by model: (bound, origin, column). Baselines' quantiles are NaN
    members: Floats  # (origin, member), if they were requested
    weights: Floats
    step_errors: dict[str, Floats]  # by model, if they were requested: see `StepErrors.add`
    shifts: Sequence[LevelShift] = ()


def forecasts(
    model: FittedModel,
    table: pd.DataFrame,
    tracks: Mapping[str, Track],
    origins: Integers,
    sites: Sequence[str],
    request: Request,
    device: torch.device = CPU,
) -> Iterator[tuple[str, SiteForecasts]]:
    """Each site's forecasts at consecutive origins. `sites` must hold every site that is in a group: those add up."""
    adapter = adapter_for(model, table, tracks, origins, device)
    drift = Drift(model, table, origins, tracks) if request.levels and not adapter else None

    def of_sites(names: Sequence[str], wanted: Request) -> Iterator[tuple[str, SiteForecasts]]:
        for stack in model.stacks(names, tracks, len(origins) * (1 + model.memory.horizon * wanted.steps), device):
            batch = Batch(stack, adapter.tracks if adapter else tracks, origins)
            plain = Batch(stack, tracks, origins) if adapter and adapter.moves(stack) else batch
            past = _Past(model.unseen(table, stack.names[0]), drift.of(stack, wanted.steps) if drift else None, adapter)
            yield from zip(stack.names, _of_batch(model, batch, plain, wanted, past), strict=True)
            if 1 < len(stack) < len(names):
                trim_heap()

    grouped = _reconciled(
        model, dict(of_sites(model.families.sites, request._replace(steps=True))), tracks, origins, request
    )
    others = of_sites([site for site in sites if site not in grouped], request)
    shifts = lasting_shifts(model, adapter.adaptation, *(origins[[0, -1]] + adapter.offset).tolist()) if adapter else []
    for site in sites:
        site_forecasts = grouped.pop(site) if site in grouped else next(others)[1]
        yield site, site_forecasts._replace(shifts=[shift for shift in shifts if shift.site == site])


def unreconciled(model: FittedModel, tracks: Mapping[str, Track], origins: Integers) -> dict[str, Floats]:
    """The horizons' means (origin,) for the sites in groups, or NaN with too little of a window."""
    means: dict[str, Floats] = {}
    for stack in model.stacks(model.families.sites, tracks, len(origins)):
        batch, past = Batch(stack, tracks, origins), _Past(len(tracks[stack.names[0]].values))
        site_forecasts = _of_batch(model, batch, batch, Request(fallback=False), past)
        means |= {
            site: forecast.bounds[MODEL][0, :, 0] for site, forecast in zip(stack.names, site_forecasts, strict=True)
        }
    return means


class _Chunk(NamedTuple):
    bounds: dict[str, Tensor]  # (site, bound, column, origin)
    members: Tensor  # (site, 2, member, origin): the members and their weights
    step_errors: dict[str, Tensor]  # (site, sum, step)


class _Past(NamedTuple):
    """The ways in which earlier errors bear on a batch."""

    unseen: int  # see `Ensemble.predict`
    drift: SitesDrift | None = None
    adapter: Adapter | None = None


def _of_batch(model: FittedModel, batch: Batch, plain: Batch, request: Request, past: _Past) -> list[SiteForecasts]:
    """Each site's forecasts. The ensemble reads the `batch`, which may be levelled. Baselines read the `plain` one."""
    chunks = []
    for rows in [slice(None)] if model.ensemble.online else batch.slices():  # an online combiner walks through all
        part = batch.at(rows)
        chunks.append(_of_chunk(model, part, part if plain is batch else plain.at(rows), request, past))
    bounds, count = {}, chunks[0].bounds[MODEL].shape[1]
    for name in chunks[0].bounds:
        array = host(torch.cat([chunk.bounds[name] for chunk in chunks], dim=3).mT)
        lacking = (0, 0), (0, count - array.shape[1]), (0, 0), (0, 0)
        bounds[name] = np.pad(array, lacking, constant_values=np.nan)
    members = host(torch.cat([chunk.members for chunk in chunks], dim=3).mT)
    errors = {
        name: host(torch.stack([chunk.step_errors[name] for chunk in chunks]).sum(0)) for name in chunks[0].step_errors
    }
    return [
        SiteForecasts(
            {name: array[site] for name, array in bounds.items()},
            members[site, 0],
            members[site, 1],
            {name: array[site] for name, array in errors.items()},
        )
        for site in range(len(batch.stack))
    ]


def _of_chunk(model: FittedModel, batch: Batch, plain: Batch, request: Request, past: _Past) -> _Chunk:
    settings, possible, (unseen, drift, adapter) = model.settings, batch.usable(model.settings.protocol), past

    def with_bounds(name: str, raw: Tensor) -> tuple[Tensor, Tensor]:
        source = batch if name in (MODEL, FALLBACK) else plain
        steps, wanted = finished(settings, source, raw), None
        recorded = record(settings, source, name, steps, request.steps)
        if name in (MODEL, FALLBACK) and request.levels:
            features, recent = features_of_errors(source, name, recorded), torch.zeros_like(recorded.forecasts)[:, None]
            if name == MODEL and adapter:
                recent = adapter.drift(source, recorded.forecasts.shape[1])
            elif name == MODEL and drift:
                recent = drift.after(source, recorded, features)
            wanted = QuantileRequest(request.levels, features, recent.expand(-1, 2, -1, -1))
        if name not in (MODEL, FALLBACK) or not adapted:
            return steps, bounded(settings, source, name, recorded, wanted)
        factors = Factors(
            adapted.gain,
            adapted.by_column(recorded.forecasts.shape[1]) if name == MODEL else torch.ones_like(adapted.gain),
        )
        return steps * adapted.gain, bounded(settings, source, name, recorded, wanted, factors)

    raw = {name: baseline(name, plain) for name in request.baselines}
    if adapter and not request.members:
        blend = Blend(adapter.uncorrected(batch, unseen), batch.base[:, :0], None)
    else:
        blend = model.ensemble.predict(batch, unseen, request.members)
    if adapted := adapter and adapter(batch, blend.steps):
        blend = blend._replace(steps=adapted.steps, members=blend.members * adapted.gain)
    by_model = {name: with_bounds(name, steps) for name, steps in {MODEL: blend.steps, **raw}.items()}

    if not possible.all():
        nothing = (torch.full_like(part, torch.nan) for part in by_model[MODEL])
        steps, bounds = with_bounds(FALLBACK, baseline(FALLBACK, batch)) if request.fallback else nothing
        by_model = {
            name: (old[0].where(possible, steps), old[1].where(possible[:, None], bounds[:, : old[1].shape[1]]))
            for name, old in by_model.items()
        }
    if request.fallback and (doubting := Doubting(settings, model.memory, plain, request.levels)).needed:
        by_model, possible = {name: doubting(*pair) for name, pair in by_model.items()}, possible & ~doubting.rebased
    members = blend.members if request.members else blend.members[:, :0]
    members_and_weights = torch.stack(
        [members, members if blend.weights is None or not request.members else blend.weights], dim=1
    )
    errors = {name: _step_errors(steps, plain.targets) for name, (steps, _) in by_model.items() if request.step_errors}
    return _Chunk(
        {name: pair[1] for name, pair in by_model.items()},
        members_and_weights.where(possible[:, None], torch.nan),
        errors,
    )


def _step_errors(steps: Tensor, actual: Tensor) -> Tensor:
    errors = (actual - steps).abs_()
    relative = errors / actual.abs().masked_fill_(actual == 0, torch.nan)
    counts = ((values * 0 + 1).nansum(dim=2) for values in (errors, relative))
    return torch.stack(
        [errors.nansum(dim=2), errors.square().nansum(dim=2), 100 * relative.nansum(dim=2), *counts], dim=1
    )


def _reconciled(
    model: FittedModel,
    by_site: dict[str, SiteForecasts],
    tracks: Mapping[str, Track],
    origins: Integers,
    request: Request,
) -> dict[str, SiteForecasts]:
    """The forecasts, which need their steps, made to add up. With baselines, the unreconciled ones are one of those."""
    unsure = {site: tracks[site].observed(origins) < LEAST_OBSERVED for site in by_site}
    if model.settings.protocol == "lookahead":
        unsure = {site: flags | np.isnan(tracks[site].outcomes(origins)) for site, flags in unsure.items()}
    before = {site: forecast.bounds[MODEL] for site, forecast in by_site.items()}
    for site, coherent in model.families.reconciled(
        before, unsure, [name for name in by_site if model.sites[name].quiet]
    ).items():
        bounds, members, weights, errors, _ = by_site[site]
        bounds = (
            {MODEL: coherent} | ({UNRECONCILED: before[site]} if request.baselines else {}) | bounds | {MODEL: coherent}
        )
        if request.step_errors:
            steps, actual = (on(CPU, array.T[None]) for array in (coherent[0, :, 1:], tracks[site].targets(origins)))
            errors = errors | {UNRECONCILED: errors[MODEL], MODEL: host(_step_errors(steps, actual))[0]}
        columns = slice(None if request.steps else 1)
        by_site[site] = SiteForecasts(
            {name: array[..., columns] for name, array in bounds.items()}, members, weights, errors
        )
    return by_site
