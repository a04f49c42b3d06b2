"""Lone values that are implausible for their time of day. They count as missing inputs, judged from the past alone.

A value is a spike if it lies far beyond both its profile and the value before it, and neither that value nor a related
site has just jumped the same way. So a surge is followed at once if it shows elsewhere, or else from its second sample.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ..tracks import thin

_LOOK_BACK, _TOGETHER = 4, 2  # steps: to the value before, and to another site's jump
CONTEXT = _LOOK_BACK + _TOGETHER  # the rows before a sample on which its verdict depends

_DEVIATIONS = 4.5  # of a site's noise
_RARE, _MARGIN = 0.999, 1.25  # the limit also lies that far beyond this quantile of the jumps in training
_FACTOR = 2.5  # a count may change by less than this in earnest, as when a train or a crowd arrives
_POISSON_NOISE = 0.5  # the standard deviation of a count's square root
_RELATED, _SAMPLE, _AT_ONCE = 8, 4000, 2**20  # sites; rows; cells


class SpikeLimits(NamedTuple):
    """One column's largest plausible jumps, from the training period. Jumps of counts are between square roots."""

    down: float
    up: float
    related: list[str]


def fit_limits(
    names: Sequence[str], values: Floats, profiles: Floats, counts: Sequence[bool]
) -> dict[str, SpikeLimits]:
    """Each column's limits and most correlated columns. `values` and `profiles` are (column, time)."""
    limits, residuals, rows = [], [], thin(np.arange(values.shape[1]), _SAMPLE)
    for series, profile, count in zip(values, profiles, counts, strict=True):
        series, profile = (stabilised(array[None], np.array([count])) for array in (series, profile))
        jumps, changes = _jumps(series, profile, False)[0], np.abs(np.diff(series[0]))
        jumps, changes = jumps[~np.isnan(series[0])], changes[~np.isnan(changes)]
        noise = max(1.4826 * np.median(changes) / 2**0.5 if len(changes) else 0, _POISSON_NOISE * count)
        tails = np.abs(np.quantile(jumps, [1 - _RARE, _RARE])) if len(jumps) else np.zeros(2)
        limits.append(np.maximum(_DEVIATIONS * noise, _MARGIN * tails) if noise else np.full(2, np.inf))
        residual = np.where(np.isnan(profile), series, series - profile)[0, rows]
        residuals.append(np.nan_to_num(residual - np.nan_to_num(residual).sum() / max((residual == residual).sum(), 1)))
    standard = np.array(residuals, np.float32)
    standard /= np.linalg.norm(standard, axis=1, keepdims=True) + 1e-9
    found = {}
    for column, (name, (down, up)) in enumerate(zip(names, limits, strict=True)):
        order = np.argsort(-(standard @ standard[column]), kind="stable")[: _RELATED + 1]
        found[name] = SpikeLimits(float(down), float(up), [names[at] for at in order if at != column][:_RELATED])
    return found


def find_spikes(
    names: Sequence[str],
    values: Floats,
    profiles: Floats,
    counts: NDArray[np.bool_],
    limits: dict[str, SpikeLimits],
    lookback: int,
) -> NDArray[np.bool_]:
    """Which samples are spikes. All arrays are (column, time). A column without limits has none."""
    bounds = np.array([limits[name][:2] if name in limits else (np.inf, np.inf) for name in names], float)
    sides, spikes = np.zeros(values.shape, np.int8), np.zeros(values.shape, bool)
    at_once, place = max(_AT_ONCE // values.shape[1], 1), {name: column for column, name in enumerate(names)}
    for chunk in (slice(start, start + at_once) for start in range(0, len(names), at_once)):
        series, profile = (stabilised(array[chunk], counts[chunk]) for array in (values, profiles))
        jumps = _jumps(series, profile, lookback > 1)
        sides[chunk] = (jumps > bounds[chunk, 1:]).astype(np.int8) - (jumps < -bounds[chunk, :1])
        expected = series - jumps
        multiplied = np.maximum(series, expected) > _FACTOR**0.5 * np.minimum(series, expected)
        spikes[chunk] = (sides[chunk] != 0) & (multiplied | ~counts[chunk, None])
    spikes[:, 1:] &= sides[:, 1:] != sides[:, :-1]
    for column in np.flatnonzero(spikes.any(axis=1)).tolist():
        times = np.flatnonzero(spikes[column])
        related = [place[name] for name in limits[names[column]].related if name in place]
        recent = np.maximum(times[:, None] - np.arange(_TOGETHER + 1), 0)
        spikes[column, times] = ~(sides[related][:, recent] == sides[column, times, None]).any(axis=(0, 2))
    return spikes


def limited_to(limits: dict[str, SpikeLimits], names: Iterable[str]) -> dict[str, SpikeLimits]:
    kept = set(names)
    return {
        name: column._replace(related=[other for other in column.related if other in kept])
        for name, column in limits.items()
        if name in kept
    }


def limits_state(limits: dict[str, SpikeLimits]) -> dict[str, Any]:
    bounds = np.array([column[:2] for column in limits.values()], float).reshape(-1, 2)
    return {"columns": list(limits), "limits": bounds, "related": [column.related for column in limits.values()]}


def limits_from_state(state: dict[str, Any]) -> dict[str, SpikeLimits]:
    columns = zip(state["columns"], state["limits"].tolist(), state["related"], strict=True)
    return {name: SpikeLimits(down, up, related) for name, (down, up), related in columns}


def stabilised(values: Floats, counts: NDArray[np.bool_]) -> Floats:
    """Square roots of counts, so that their noise is about the same at any level."""
    return np.where(counts[:, None], np.sqrt(np.abs(values)), values)


def _jumps(values: Floats, profiles: Floats, first_by_next: bool) -> Floats:
    """How far each value lies above or below both its profile and the last value before it; else 0.

    The very first has none before it. If no forecast starts there, the next value can stand in.
    """
    before = np.full(values.shape, np.nan)
    for back in range(_LOOK_BACK, 0, -1):
        np.copyto(before[:, back:], values[:, :-back], where=~np.isnan(values[:, :-back]))
    before[:, 0] = values[:, min(int(first_by_next), values.shape[1] - 1)]
    return np.nan_to_num(values - np.clip(values, np.fmin(before, profiles), np.fmax(before, profiles)))
