"""Values that cannot be trusted, judged from the past alone: those far out of range, stuck runs and spikes.

A value is a spike if it lies far beyond both its profile and the value before it, and neither that value nor a related
site has just jumped the same way. So a surge is followed at once if it shows elsewhere, or else from its second sample.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats, Integers, thin

_MARGIN, _WILD, _WILD_IF_WANDERING = 0.5, 3, 30  # in widths of the range
_RARE, _ISOLATED, _REPEATED = 0.001, 0.02, 0.15  # shares of the values
_VARIED = 20  # distinct values. Among fewer, wide gaps are nothing unusual
_PILE, _CROWD = 0.003, 0.01  # the least shares of the values at a limit, or near it
_BAND, _RUNS = 0.02, 3  # near, in widths of the range; how often it must have been reached

QUIET = 0.1  # the share of a site's mean that it is sure to see, where it has no profile

_FROZEN = {"count": pd.Timedelta(minutes=30), "speed": pd.Timedelta(hours=2), "travel_time": pd.Timedelta(hours=2)}
_LEAST_REPEATS = 8
_LOG_ODDS = 25  # against a run of equal counts, were they Poisson with that mean
_MISSED_VEHICLES = 100

_LOOK_BACK, _TOGETHER = 4, 2  # steps: to the value before, and to another site's jump
CONTEXT = _LOOK_BACK + _TOGETHER  # the rows before a sample on which its verdict depends

_DEVIATIONS = 4.5  # of a site's noise
_RARE_JUMP, _JUMP_MARGIN = 0.999, 1.25  # the limit also lies that far beyond this quantile of the jumps in training
_FACTOR = 2.5  # a count may change by less than this in earnest, as when a train or a crowd arrives
_POISSON_NOISE = 0.5  # the standard deviation of a count's square root
_RELATED, _SAMPLE, _AT_ONCE = 8, 4000, 2**20  # sites; rows; cells


class Range(NamedTuple):
    """A column's range in training. A value is *unusual* a little outside it, and *wild* far outside it.

    The fields are stored in this order. Forecasts keep within `floor` and `ceiling` until a value has not.
    """

    low: float
    high: float
    room: float = _WILD  # widths, beyond which a value is wild
    floor: float = -np.inf
    ceiling: float = np.inf

    @classmethod
    def of(cls, values: Floats, spikes: bool) -> "Range":
        """The range of `values`, or no limits if none was seen. Without `spikes`, a rare value must have lasted.

        A few that are wild beside all the others never count.
        """
        seen = values[~np.isnan(values)]
        if not len(seen):
            return cls(-np.inf, np.inf)
        rising = np.sort(seen)
        seen = seen[(seen <= _last_before_gap(rising)) & (seen >= -_last_before_gap(-rising[::-1]))]
        if not spikes and len(seen) >= 3:
            one, two, three = seen[:-2], seen[1:-1], seen[2:]
            medians = np.maximum(np.minimum(one, two), np.minimum(np.maximum(one, two), three))
            lasting = np.append(medians, np.quantile(seen, [_RARE, 1 - _RARE]))
            seen = lasting if np.ptp(lasting) else seen
        return cls(float(seen.min()), float(seen.max()))

    @property
    def constant(self) -> bool:
        return self.high - self.low <= 1e-9 * abs(self.high) < np.inf

    @property
    def wild_bounds(self) -> tuple[float, float]:
        """The bounds beyond which a value is wild: nothing that was fitted to the range holds there."""
        return self.widened(self.room)

    @property
    def usual_bounds(self) -> tuple[float, float]:
        return self.widened(_MARGIN * self.room / _WILD)

    def of_wanderer(self) -> "Range":
        """A roomier range, for a wandering series, which is expected to leave it."""
        return self._replace(room=_WILD_IF_WANDERING)

    def text(self) -> str:
        return f"only {self.low:g}" if self.constant else f"{self.low:g} to {self.high:g}"

    def unusual(self, values: Floats) -> NDArray[np.bool_]:
        return outside(values, *self.usual_bounds)

    def wild(self, values: Floats) -> NDArray[np.bool_]:
        return outside(values, *self.wild_bounds)

    def clipped(self, values: Floats) -> Floats:
        """A covariate's values, clipped near the range, and missing if wild. A constant one becomes exact zeros."""
        if self.constant:
            return values * 0
        return np.where(self.wild(values), np.nan, np.clip(values, *self.widened(_MARGIN)))

    def widened(self, widths: float) -> tuple[float, float]:
        room = widths * (self.high - self.low) + 1e-9 * abs(self.high)
        return self.low - room, self.high + room


ANY = Range(-np.inf, np.inf)


def outside(values: Floats, low: float | Floats, high: float | Floats) -> NDArray[np.bool_]:
    return (values < low) | (values > high)


def is_varied(values: Floats) -> bool:
    return len(np.unique(values)) >= _VARIED


def limits_in(values: Floats) -> tuple[float, float]:
    """The floor and the ceiling that a series shows: where its values pile up, zero, and the whole of a share."""
    if not len(seen := values[~np.isnan(values)]) or not np.ptp(seen):
        return -np.inf, np.inf
    floor, ceiling, least = -_pile_on_top(-seen), _pile_on_top(seen), seen.min()
    for whole in (1, 100):
        if (
            0 <= least < 0.1 * whole
            and seen.max() <= whole
            and (seen > 0.9 * whole).mean() >= _CROWD
            and is_varied(seen)
        ):
            ceiling = min(ceiling, whole)
    return floor if least < 0 else max(floor, 0.0), ceiling


def _pile_on_top(seen: Floats) -> float:
    """The highest value if many equal it; a little more if many are near it; and otherwise infinity."""
    top, band = float(seen.max()), _BAND * float(np.ptp(seen))
    at, near = seen == top, seen > top - band
    piles = [(at, (seen == seen[~at].max()).sum(), _PILE, top)]
    piles += [(near, (~near & (seen > top - 6 * band)).sum() / 5, _CROWD, top + band / 2)] * is_varied(seen)
    for pile, below, share, limit in piles:
        if pile.sum() >= max(share * len(seen), 3 * below, 10) and (np.diff(pile * 1, prepend=0) > 0).sum() >= _RUNS:
            return limit
    return np.inf


def _last_before_gap(rising: Floats) -> float:
    """The highest value, but for a few that lie far above all the others. One that repeats may be more common."""
    few, repeats = min(max(int(_ISOLATED * len(rising)), 3), len(rising) // 10), int((rising == rising[-1]).sum())
    least, few = rising[few], few + repeats * (1 < repeats <= _REPEATED * len(rising))
    top, widths = rising[-few - 1 :], rising[-few - 1 : -1] - least
    gaps = (widths > 0) & (np.diff(top) > widths * (_WILD if is_varied(rising[: -few - 1]) else _WILD_IF_WANDERING))
    return float(top[gaps.argmax()] if gaps.any() else top[-1])


def could_be_stuck(values: Floats, step: pd.Timedelta, quantity: str) -> NDArray[np.bool_]:
    """A quick screen of `values` (time, column): whether one goes unchanged for long enough to need `found_stuck`."""
    if quantity not in _FROZEN:
        return np.zeros(values.shape[1], bool)
    span = max(int(_FROZEN[quantity] / step), 2) - 1
    changes = np.cumsum(np.abs(np.diff(values, axis=0, prepend=np.nan)) > 0, axis=0, dtype=np.int32)
    return np.asarray((changes[span:] == changes[:-span]).any(axis=0))


def found_stuck(values: Floats, profile: Floats, step: pd.Timedelta, quantity: str) -> Integers:
    """For each sample, the row by which its run of equal values is too long to believe; else `len(values)`.

    That row depends on nothing after it. Zero counts are believed until `profile` would have brought many vehicles.
    """
    found, rows = np.full(len(values), len(values)), np.flatnonzero(~np.isnan(values))
    if quantity not in _FROZEN or not len(rows):
        return found
    seen, least = values[rows], _FROZEN[quantity] / step
    starts = np.flatnonzero(np.diff(seen, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(rows))
    so_far = np.arange(1, len(rows) + 1) - starts.repeat(lengths)
    stuck = so_far >= max(least, _LEAST_REPEATS)
    if quantity == "count":
        expected = np.append(0, np.cumsum(profile[rows]))
        silent = (so_far >= max(least, 2)) & (expected[1:] - expected[starts].repeat(lengths) >= _MISSED_VEHICLES)
        unlikely = (so_far - 1) * np.log(2 * np.pi * np.maximum(seen, 1)) / 2 >= _LOG_ODDS
        stuck = np.where(seen == 0, silent, stuck & unlikely)
    found[rows] = np.minimum.reduceat(np.where(stuck, rows, len(values)), starts).repeat(lengths)
    return found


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
        tails = np.abs(np.quantile(jumps, [1 - _RARE_JUMP, _RARE_JUMP])) if len(jumps) else np.zeros(2)
        limits.append(np.maximum(_DEVIATIONS * noise, _JUMP_MARGIN * tails) if noise else np.full(2, np.inf))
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
