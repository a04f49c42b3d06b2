"""From a model's raw steps to its forecast, interval and quantiles. A horizon stands as the mean of its steps."""

from collections.abc import Iterable
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from ..errors import InputError
from ..members.batch import Batch
from ..members.sites import FALLBACK
from ..panel.tensors import host, on
from ..settings.schema import Settings
from .intervals import PHASES, ForecastRecord, Intervals, Levels
from .quantiles import Quantiles, error_features
from .rare_counts import RareCounts

_DRIFT = 0.25  # the std, as a share, of a level that nothing was fitted to


class QuantileRequest(NamedTuple):
    """The quantiles to give."""

    levels: Levels
    features: Tensor  # see `features_of_errors`
    drift: Tensor  # see `Quantiles.offsets`


class Factors(NamedTuple):
    """The factors by which the tracker scales a forecast's bounds."""

    gain: Tensor  # (site, 1, origin): for all bounds
    widening: Tensor  # (site, column, origin): for the interval, and where it is above 1 for quantiles


def bound_names(levels: Levels = ()) -> list[str]:
    """What the second axis of bounds (site, bound, column, origin) holds. Columns: the horizon's mean, then steps."""
    return ["forecast", "lower", "upper", *map(level_name, levels)]


def intervals_of(settings: Settings, batch: Batch, name: str) -> Intervals:
    stack, key = batch.stack, f"intervals.{name}"
    if key not in stack.cache:
        stack.cache[key] = Intervals(settings.coverage, settings.quantity == "count").stacked(
            stack.states(key), batch.device
        )
    intervals: Intervals = stack.cache[key]
    return intervals


def quantiles_of(batch: Batch, name: str) -> Quantiles:
    stack, key = batch.stack, f"quantiles.{name}"
    if key not in stack.cache:
        stack.cache[key] = Quantiles(batch.panel.constants).stacked(stack.states(key), batch.device)
    quantiles: Quantiles = stack.cache[key]
    return quantiles


def features_of_errors(batch: Batch, name: str, recorded: ForecastRecord) -> Tensor:
    return batch.over(partial(error_features, windowed=name != FALLBACK), recorded.forecasts[:, :1])


def bounded(
    settings: Settings,
    batch: Batch,
    name: str,
    recorded: ForecastRecord,
    request: QuantileRequest | None = None,
    factors: Factors | None = None,
) -> Tensor:
    """The bounds of the ensemble, a baseline or the fallback, for the columns of its record."""
    widening = recorded.widening * (batch.panel.constants.fallback_widening if name == FALLBACK else 1)
    half_widths = torch.full_like(recorded.forecasts, torch.nan)
    if all(f"intervals.{name}" in model.parts for model in batch.stack.models):
        half_widths = intervals_of(settings, batch, name).half_widths(recorded) * widening
    offsets, levels = recorded.forecasts[:, None][:, :0], request.levels if request else ()
    if request:
        offsets = quantiles_of(batch, name).offsets(request.features, levels, request.drift) * widening[:, None]
    if factors:
        half_widths, offsets = half_widths * factors.widening, offsets * factors.widening.clamp(min=1)[:, None]
    bounds = _around(settings, recorded.forecasts, half_widths, offsets)
    bounds = bounds.mul_(factors.gain[:, None]) if factors else bounds
    for site, model in enumerate(batch.stack.models):
        if state := model.parts.get(f"rare_counts.{name}"):
            rare_bounds = RareCounts.of(state).bounds(
                host(bounds[site]), settings.coverage, levels, host(widening[site])
            )
            bounds[site] = on(batch.device, rare_bounds)
    return within_limits(batch, bounds)


def within_limits(batch: Batch, values: Tensor) -> Tensor:
    """Values (site, ..., origin), held to each site's floor and ceiling as long as those have not lapsed."""
    if not batch.tensors.limited:
        return values
    floor, ceiling, *lapses = batch.tensors.limits.T.reshape(4, -1, *[1] * (values.ndim - 1))
    origins = on(batch.device, batch.origins)
    return values.clamp(floor.where(origins < lapses[0], -torch.inf), ceiling.where(origins < lapses[1], torch.inf))


def at_level(settings: Settings, level: Tensor, std: Tensor, levels: Levels) -> Tensor:
    """Bounds about a new `level` (site, 1, origin), outside the training range. No record applies, so they are wide."""
    noise = std.maximum(level.abs().sqrt()) if settings.quantity == "count" else std
    size, normal = noise + _DRIFT * level.abs(), on(level.device, ndtri(np.array(levels)))[:, None, None]
    return _around(settings, level, float(ndtri((1 + settings.coverage) / 2)) * size, normal * size[:, None])


def _around(settings: Settings, forecast: Tensor, half_widths: Tensor, offsets: Tensor) -> Tensor:
    bounds = torch.stack([forecast, forecast - half_widths, forecast + half_widths], dim=1)
    bounds = torch.cat([bounds, forecast[:, None] + offsets], dim=1)
    return bounds if settings.quantity == "other" else bounds.clamp_(min=0)


def record(settings: Settings, batch: Batch, name: str, steps: Tensor, by_step: bool = True) -> ForecastRecord:
    """A model's `finished` steps beside what came of them: the horizon's mean, and with `by_step` each step too."""
    outcome, constants = [with_mean(values, by_step) for values in (steps, batch.targets)], batch.panel.constants
    ahead = torch.arange(1, steps.shape[1] + 1, device=steps.device, dtype=steps.dtype)[None, :, None]
    cycles = batch.windows.clock()[0] + with_mean(ahead, by_step) / batch.panel.period
    phases = (PHASES * cycles + 1e-6).long() % PHASES
    if name == FALLBACK:
        ones = torch.ones_like(steps[:, :1])
        return ForecastRecord(outcome[0], outcome[1], ones, ones, phases)
    widening = 1 + constants.gap_widening * batch.missing_share[: len(steps)]
    if not settings.stands_apart:  # such members read no other column
        widening = (widening + constants.neighbour_gap_widening * batch.inputs_missing).maximum(batch.error_growth)
    return ForecastRecord(outcome[0], outcome[1], batch.volatility, widening, phases)


def finished(settings: Settings, batch: Batch, steps: Tensor) -> Tensor:
    """The steps within their limits. Negative ones are lifted at the others' expense, if the quantity has none."""
    if settings.quantity != "other":
        wanted, steps = steps.mean(dim=1, keepdim=True).clamp_(min=0), steps.clamp(min=0)
        steps = steps.mul_(wanted / torch.where(wanted > 0, steps.mean(dim=1, keepdim=True), 1))
    return within_limits(batch, steps)


def with_mean(steps: Tensor, by_step: bool = True) -> Tensor:
    mean = steps.mean(dim=1, keepdim=True)
    return torch.cat([mean, steps], dim=1) if by_step else mean


def checked_levels(quantiles: Any) -> Levels:
    """The user's quantile levels, checked, sorted and without repeats."""
    given = () if quantiles is None else quantiles
    given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for level in given:
        if not isinstance(level, Real) or not 0 < float(level) < 1:
            raise InputError(f"quantiles must each be above 0 and below 1, such as 0.05 for 5%, but one is {level!r}.")
    return tuple(sorted({float(str(level)) if isinstance(level, np.floating) else float(level) for level in given}))


def level_name(level: float) -> str:
    """The name of a level's column. Rounding error, as in 0.1 + 0.2, does not show."""
    return f"q{np.format_float_positional(level, 14, fractional=False, trim='-')}"
