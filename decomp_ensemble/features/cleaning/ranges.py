"""What a column's values were in training, and how far outside that a later one lies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats

_MARGIN, _WILD, _WILD_IF_WANDERING = 0.5, 3, 30  # in widths of the range
_RARE, _ISOLATED, _REPEATED = 0.001, 0.02, 0.15  # shares of the values
_VARIED = 20  # distinct values. Among fewer, wide gaps are nothing unusual
_PILE, _CROWD = 0.003, 0.01  # the least shares of the values at a limit, or near it
_BAND, _RUNS = 0.02, 3  # near, in widths of the range; how often it must have been reached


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
