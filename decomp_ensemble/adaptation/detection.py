"""Finding level shifts, by setting what a site measured against its profile.

A site has shifted when three spans in a row all depart the same way, by more than is usual there. Spans hold equal
shares of the usual volume, so a quiet night is little evidence, and one incident cannot fill all three. A holiday
or the weather moves the other sites too. So a site must also depart from those, unless the change has lasted for days.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..features.tracks import thin
from .ledger import Ledger
from .shifts import NEVER, Shifts
from .spec import Pace

_SPANS = 3
_COMMON = 0.05, 5  # the limits of the network's ratio
_USUAL, _POINTS, _FEW = 0.9, 200, 3  # a quantile; times in training at which it is taken; spans


class _Evidence(NamedTuple):
    """Running sums (sample + 1, column), in days' worth of each column's volume."""

    origins: Integers
    actual: Floats
    usual: Floats

    @classmethod
    def of(cls, pace: Pace, origins: Integers, actual: Floats, usual: Floats, levels: Floats) -> "_Evidence":
        daily = np.where(levels > 0, levels, 1) * pace.day / pace.spacing * (1 + 1e-7)  # no span ends exactly on a tie
        return cls(origins, *(np.pad((own / daily).cumsum(axis=0), ((1, 0), (0, 0))) for own in (actual, usual)))

    def spans(self, pace: Pace, places: Integers, count: int) -> tuple[Floats, Integers]:
        """For `count` spans of each length that end with each of these samples: the logs of their ratios (span,
        length, sample, column), or NaN with too little data; and the place of their first sample.
        """
        lengths, columns = np.array(pace.spec.shift_spans)[:, None, None], np.arange(self.usual.shape[1])
        apart = columns * (self.usual[-1].max() + 2 * lengths.max())  # so that one search serves all columns
        flat, ratios = (self.usual + apart).T.ravel(), []
        stop = np.broadcast_to(places[:, None] + 1, (len(lengths), len(places), len(columns)))
        for _ in range(count):
            start = flat.searchsorted(self.usual[stop, columns] - lengths + apart) - 1 - columns * len(self.usual)
            enough, start = start >= 0, start.clip(0)
            actual, usual = (sums[stop, columns] - sums[start, columns] for sums in (self.actual, self.usual))
            ratios.append(np.log(np.where(enough, actual + 0.01 * usual, np.nan) / (1.01 * usual + 1e-300)))
            stop = start
        oldest = np.minimum(1 + 3 * count * lengths, pace.spec.settling_days) * pace.day
        return np.where(self.origins[places, None] - self.origins[stop] < oldest, ratios, np.nan), stop

    def ratio(self, first: Integers, stop: int, columns: Integers, about: Floats, leeway: Floats) -> Floats:
        """Each sample is held within the `leeway`, a log, of what the ratio is `about`: an incident counts little."""
        start = int(first.min(initial=stop))
        actual, usual = (np.diff(sums[start : stop + 1, columns], axis=0) for sums in (self.actual, self.usual))
        usual *= np.arange(start, stop)[:, None] >= first
        total = actual.clip(usual * about * np.exp(-leeway), usual * about * np.exp(leeway)).sum(axis=0)
        return np.divide(total, usual.sum(axis=0), out=about.copy(), where=usual.any(axis=0))

    def onset(self, earliest: int, latest: int, stop: int, column: int, old: float, new: float) -> int:
        """The place of the sample from which on the gain `new` fits better than the `old`."""
        excess = self.actual[earliest : stop + 1, column] - (old + new) / 2 * self.usual[earliest : stop + 1, column]
        excess = np.round((excess - excess[-1]) * np.sign(new - old), 12)[: latest + 1 - earliest]
        return earliest + len(excess) - 1 - int(excess[::-1].argmin())


def with_network(actual: Floats, usual: Floats, pooled: NDArray[np.bool_]) -> Floats:
    """`usual` (sample, column), times the median ratio of the other `pooled` columns."""
    counted = (usual > 0) & pooled
    ratios = np.divide(actual, usual, out=np.full(usual.shape, np.inf), where=counted)
    rising, others = np.sort(ratios, axis=1), counted.sum(axis=1, keepdims=True) - counted
    middle = np.zeros(usual.shape)
    for place in ((others - 1).clip(0) // 2, others // 2):
        own_is_lower = counted & (ratios <= np.take_along_axis(rising, place, 1))
        middle += np.take_along_axis(rising, (place + own_is_lower).clip(max=len(pooled) - 1), 1) / 2
    return usual * np.where(others > 0, middle.clip(*_COMMON), 1)


def usual_departures(pace: Pace, origins: Integers, actual: Floats, usual: Floats, levels: Floats) -> Floats:
    """(length, column): how far a span's ratio strayed in training. With few spans to tell, it is taken as further."""
    if not len(origins):
        return np.full((len(pace.spec.shift_spans), len(levels)), np.inf)
    evidence = _Evidence.of(pace, origins, actual, usual, levels)
    sizes = np.sort(np.abs(evidence.spans(pace, thin(np.arange(len(origins)), _POINTS), 1)[0][0]), axis=1)
    places = (_USUAL * (~np.isnan(sizes)).sum(axis=1, keepdims=True)).astype(int)
    spans = evidence.usual[-1] / np.array(pace.spec.shift_spans)[:, None]
    return np.nan_to_num(np.take_along_axis(sizes, places, 1)[:, 0] * (1 + _FEW / (spans + 1e-9)), nan=np.inf)


class Detector(NamedTuple):
    """Arrays with an axis of two are against the profile, and then against the profile as the network has moved it."""

    pace: Pace
    departures: Floats  # (2, length, column): see `usual_departures`
    levels: Floats  # (column,)

    def __call__(self, ledger: Ledger, first: int, shifts: Shifts) -> Shifts:
        """With what the ledger's samples from the place `first` on show."""
        pace, count = self.pace, len(ledger.origins) - first
        ledger = ledger.since(ledger.origins[first] - pace.reach)
        both = [
            _Evidence.of(pace, ledger.origins, ledger.actual, own, self.levels)
            for own in (ledger.usual, ledger.expected)
        ]
        places, now = np.arange(len(ledger.origins))[-count:], shifts.latest(len(self.levels))
        ratios, firsts = map(np.array, zip(*(own.spans(pace, places, _SPANS) for own in both), strict=True))
        ratios = np.where(ledger.usual[places] > 0, np.sort(ratios.swapaxes(0, 1), axis=0), np.nan)
        limits = np.maximum(pace.spec.shift_margin * self.departures, pace.spec.least_shift)[:, 1:, None]
        logs = np.log(now.gains)
        stirring = (np.maximum(ratios[0] - logs, logs - ratios[-1])[:, 1:] > limits).any(axis=(0, 1, 3))
        for at, place in enumerate(places.tolist()):
            latest = shifts.noticed[-1] if len(shifts.noticed) else NEVER
            if not stirring[at] and ledger.origins[place] - latest > pace.spec.settling_days * pace.day:
                continue  # nothing could change
            changes = self._changes(both, place, ratios[..., at, :], firsts[..., at, :], now)
            if len(changes.columns):
                shifts = shifts.joined(changes)
                for whole, own in zip(now, changes, strict=True):
                    whole[changes.columns] = own
        return shifts

    def _changes(self, both: list[_Evidence], place: int, ratios: Floats, firsts: Integers, now: Shifts) -> Shifts:
        """`ratios` are (span, 2, length, column), in rising order."""
        pace, spec, origins, lag = self.pace, self.pace.spec, both[0].origins, (self.pace.horizon + 1) // 2
        row, over = origins[place] + pace.horizon, now.gains == now.before
        floor = np.where(over, now.noticed, now.starts) - lag  # earlier samples had another gain
        low, middle, high = np.where(origins[firsts] >= floor, ratios - np.log(now.gains), np.nan)
        sides = np.sign(middle)
        least = np.minimum(low * sides, high * sides)  # NaN if any span is
        limits = np.maximum(spec.shift_margin * self.departures, spec.least_shift)
        limits[1] = np.hypot(limits[1], spec.unusual_day * (middle[0] - middle[1]))
        moved = least > limits
        moved &= high - low < spec.shift_spread * np.abs(middle)
        moved[0, :-1] = False
        moved[:, 0] &= over & (row - now.noticed < pace.day)  # what ended it may have been an incident
        moved[1] &= middle[0] * sides[1] > spec.least_shift
        young, back = ~over & (row - now.starts < spec.settling_days * pace.day), np.log(now.before / now.gains)
        if not (moved.any() or young.any()):
            return Shifts.none()
        returned = ((sides == np.sign(back)) & (least > np.maximum(np.abs(back) / 2, self.departures))).any(axis=1)
        ended = young & np.where(now.alone, returned[1], returned[0])
        new = moved.any(axis=(0, 1)) & ~ended

        gains, starts = now.gains.copy(), now.starts.copy()
        before, alone = np.where(new & ~young, now.gains, now.before), np.where(new, moved[1].any(axis=0), now.alone)
        for column in np.flatnonzero(new).tolist():
            found = (kind := int(alone[column])), int(moved[kind, :, column].argmax()), column
            first, gain = int(firsts[found]), now.gains[column]
            since = max(
                floor[column],
                origins[place] - min(3 * (origins[place] - origins[first]), spec.settling_days * pace.day),
            )
            gains[column] *= np.exp(middle[found])
            given = (2 * first + place) // 3, place + 1, column, gain, gains[column]
            onset = both[kind].onset(int(origins.searchsorted(since)), *given)
            starts[column] = max(origins[onset] + lag, starts[column] + 1)
        for kind, evidence in enumerate(both):
            some = np.flatnonzero((new | young) & (alone == kind))
            onsets, leeway = origins.searchsorted(starts[some] - lag), self.departures[kind, 0, some].clip(0.1, 1)
            gains[some] = evidence.ratio(onsets, place + 1, some, gains[some], leeway)
        gains = gains.clip(1 / spec.largest_gain, spec.largest_gain)
        gains[new & (np.abs(np.log(gains)) < spec.least_shift / 2)] = 1
        ended |= young & (np.abs(np.log(gains / before)) < spec.least_shift / 2)
        gains[ended] = before[ended]
        changed = np.abs(np.log(gains / now.gains)) > spec.least_refinement * ~ended
        return Shifts(now.columns, np.full(len(gains), row), starts, gains, before, alone).chosen(changed)
