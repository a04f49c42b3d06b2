"""A fitted model's forecasts for any of its sites at any origins, with their bounds and fallbacks."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from ..arrays import Floats, Integers
from ..members.batch import Batch, baseline
from ..members.pretrained import Joining
from ..members.sites import FALLBACK, MODEL
from ..panel.groups import UNRECONCILED
from ..panel.panel import LEAST_OBSERVED, Panel
from ..panel.tensors import CPU, host, on, trim_heap
from ..tracking.adapter import Adapter
from ..tracking.bounds import Factors, QuantileRequest, bounded, features_of_errors, finished, record
from ..tracking.doubts import Doubting
from ..tracking.following import adapter_for
from ..tracking.intervals import Levels
from ..training.devices import networks_device
from .model import FittedModel
from .notes import LevelShift, lasting_shifts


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
    panel: Panel,
    origins: Integers,
    sites: Sequence[str],
    request: Request,
    device: torch.device = CPU,
) -> Iterator[tuple[str, SiteForecasts]]:
    """Each site's forecasts at ascending origins. `sites` must hold every site that is in a group: those add up."""
    adapter = adapter_for(model, model.tracker, table, panel, origins, device, ranks=bool(request.levels))
    its_device = networks_device(model.settings.hardware, device)
    pretrained = model.pretrained and model.pretrained.of_table(
        model.memory, panel, table.index[0], origins, len(sites), its_device
    )

    def of_sites(names: Sequence[str], wanted: Request) -> Iterator[tuple[str, SiteForecasts]]:
        for stack in model.stacks(names, panel, len(origins) * (1 + model.memory.horizon * wanted.steps), device):
            batch = Batch(stack, adapter.panel, origins)
            plain = Batch(stack, panel, origins) if adapter.moves(stack) else batch
            yield from zip(stack.names, _of_batch(adapter, pretrained, batch, plain, wanted), strict=True)
            if 1 < len(stack) < len(names):
                trim_heap()

    grouped = dict(of_sites(model.families.sites, request._replace(steps=True)))
    grouped = _reconciled(model, grouped, panel, origins, request)
    others = of_sites([site for site in sites if site not in grouped], request)
    shifts = lasting_shifts(model, adapter.tracker, *(origins[[0, -1]] + adapter.offset).tolist())
    for site in sites:
        site_forecasts = grouped.pop(site) if site in grouped else next(others)[1]
        yield site, site_forecasts._replace(shifts=[shift for shift in shifts if shift.site == site])


class _Chunk(NamedTuple):
    bounds: dict[str, Tensor]  # (site, bound, column, origin)
    members: Tensor  # (site, 2, member, origin): the members and their weights
    step_errors: dict[str, Tensor]  # (site, sum, step)


def _of_batch(
    adapter: Adapter, pretrained: Joining | None, batch: Batch, plain: Batch, request: Request
) -> list[SiteForecasts]:
    """Each site's forecasts. The ensemble reads the `batch`, which may be levelled. Baselines read the `plain` one."""
    chunks = []
    for rows in [slice(None)] if adapter.model.online else batch.slices():  # an online combiner walks through all
        part = batch.at(rows)
        chunks.append(_of_chunk(adapter, pretrained, part, part if plain is batch else plain.at(rows), request))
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


def _of_chunk(adapter: Adapter, pretrained: Joining | None, batch: Batch, plain: Batch, request: Request) -> _Chunk:
    settings, possible = adapter.model.settings, batch.usable(adapter.model.settings.protocol)
    raw = {name: baseline(name, plain) for name in request.baselines}
    blend = adapter.uncorrected(batch, request.members)
    adapted = adapter(batch, blend.steps)
    blend = blend._replace(steps=adapted.steps)
    blend = pretrained(plain, blend, adapted.gain) if pretrained else blend

    def with_bounds(name: str, raw: Tensor) -> tuple[Tensor, Tensor]:
        source = plain if name in request.baselines else batch
        recorded = record(settings, source, name, steps := finished(settings, source, raw), request.steps)
        if name in request.baselines:
            return steps, bounded(settings, plain, name, recorded)
        ones, wanted = torch.ones_like(recorded.forecasts), None
        if request.levels:
            drift = adapter.drift(batch, ones.shape[1]) if name == MODEL else torch.stack([0 * ones] * 2, dim=1)
            wanted = QuantileRequest(request.levels, features_of_errors(batch, name, recorded), drift)
        factors = Factors(adapted.gain, adapted.by_column(ones.shape[1]) if name == MODEL else ones)
        return steps * adapted.gain, bounded(settings, batch, name, recorded, wanted, factors)

    by_model = {name: with_bounds(name, steps) for name, steps in {MODEL: blend.steps, **raw}.items()}

    if not possible.all():
        nothing = (torch.full_like(part, torch.nan) for part in by_model[MODEL])
        steps, bounds = with_bounds(FALLBACK, baseline(FALLBACK, batch)) if request.fallback else nothing
        by_model = {
            name: (old[0].where(possible, steps), old[1].where(possible[:, None], bounds[:, : old[1].shape[1]]))
            for name, old in by_model.items()
        }
    if request.fallback and (doubting := Doubting(settings, adapter.model.memory, plain, request.levels)).needed:
        by_model, possible = {name: doubting(*pair) for name, pair in by_model.items()}, possible & ~doubting.rebased
    members, weights = blend.members * adapted.gain, blend.members if blend.weights is None else blend.weights
    members_and_weights = torch.stack([members, weights], dim=1)[:, :, : None if request.members else 0]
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
    panel: Panel,
    origins: Integers,
    request: Request,
) -> dict[str, SiteForecasts]:
    """The forecasts, which need their steps, made to add up. With baselines, the unreconciled ones are one of those."""
    unsure = {site: panel[site].observed(origins) < LEAST_OBSERVED for site in by_site}
    if model.settings.protocol == "lookahead":
        unsure = {site: flags | np.isnan(panel[site].outcomes(origins)) for site, flags in unsure.items()}
    before = {site: forecast.bounds[MODEL] for site, forecast in by_site.items()}
    for site, coherent in model.families.reconciled(
        before, unsure, [name for name in by_site if model.sites[name].quiet]
    ).items():
        bounds, members, weights, errors, _ = by_site[site]
        bounds = (
            {MODEL: coherent} | ({UNRECONCILED: before[site]} if request.baselines else {}) | bounds | {MODEL: coherent}
        )
        if request.step_errors:
            steps, actual = (on(CPU, array.T[None]) for array in (coherent[0, :, 1:], panel[site].targets(origins)))
            errors = errors | {UNRECONCILED: errors[MODEL], MODEL: host(_step_errors(steps, actual))[0]}
        columns = slice(None if request.steps else 1)
        by_site[site] = SiteForecasts(
            {name: array[..., columns] for name, array in bounds.items()}, members, weights, errors
        )
    return by_site
