"""Finding level shifts, by comparing what a site measured with its profile.

A site has shifted when three spans in a row all deviate the same way, by more than they did in training. Spans hold
equal shares of the profile's volume, so a quiet night counts little, and one incident cannot fill all three. A holiday
or the weather moves the other sites too. So a site must also deviate from those, unless the change has lasted for days.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers, thin
from .ledger import NEVER, Ledger, Timing
from .shifts import Shifts

_SPANS = 3
_RATIO_LIMITS = 0.05, 5  # the limits of the network's median ratio to its profiles
_QUANTILE, _POINTS, _FEW = 0.9, 200, 3  # of the deviations; times in training at which they are taken; spans


class _RunningSums(NamedTuple):
    """Running sums (sample + 1, column) of the actuals and the profile, in days' worth of each column's volume."""

    origins: Integers
    actual: Floats
    profile: Floats

    @classmethod
    def of(cls, timing: Timing, origins: Integers, actual: Floats, profile: Floats, levels: Floats) -> "_RunningSums":
        daily = (
            np.where(levels > 0, levels, 1) * timing.day / timing.spacing * (1 + 1e-7)
        )  # no span ends exactly on a tie
        return cls(
            origins, *(np.pad((values / daily).cumsum(axis=0), ((1, 0), (0, 0))) for values in (actual, profile))
        )

    def spans(self, timing: Timing, places: Integers, count: int) -> tuple[Floats, Integers]:
        """The log ratios of actual to profile, over `count` spans of each length that end with each of these samples.

        Returns them (span, length, sample, column), or NaN with too little data, and the place of their first sample.
        """
        lengths, columns = np.array(timing.spec.shift_spans)[:, None, None], np.arange(self.profile.shape[1])
        offsets = columns * (self.profile[-1].max() + 2 * lengths.max())  # so that one search serves all columns
        flat, ratios = (self.profile + offsets).T.ravel(), []
        stop = np.broadcast_to(places[:, None] + 1, (len(lengths), len(places), len(columns)))
        for _ in range(count):
            start = flat.searchsorted(self.profile[stop, columns] - lengths + offsets) - 1 - columns * len(self.profile)
            enough, start = start >= 0, start.clip(0)
            actual, profile = (sums[stop, columns] - sums[start, columns] for sums in (self.actual, self.profile))
            ratios.append(np.log(np.where(enough, actual + 0.01 * profile, np.nan) / (1.01 * profile + 1e-300)))
            stop = start
        oldest = np.minimum(1 + 3 * count * lengths, timing.spec.settling_days) * timing.day
        return np.where(self.origins[places, None] - self.origins[stop] < oldest, ratios, np.nan), stop

    def ratio(self, first: Integers, stop: int, columns: Integers, estimate: Floats, leeway: Floats) -> Floats:
        """The ratio of actual to profile. Samples are clipped within `leeway`, a log, of the `estimate`."""
        start = int(first.min(initial=stop))
        actual, profile = (np.diff(sums[start : stop + 1, columns], axis=0) for sums in (self.actual, self.profile))
        profile *= np.arange(start, stop)[:, None] >= first
        total = actual.clip(profile * estimate * np.exp(-leeway), profile * estimate * np.exp(leeway)).sum(axis=0)
        return np.divide(total, profile.sum(axis=0), out=estimate.copy(), where=profile.any(axis=0))

    def onset(self, earliest: int, latest: int, stop: int, column: int, old: float, new: float) -> int:
        """The place of the sample from which on the gain `new` fits better than the `old`."""
        excess = self.actual[earliest : stop + 1, column] - (old + new) / 2 * self.profile[earliest : stop + 1, column]
        excess = np.round((excess - excess[-1]) * np.sign(new - old), 12)[: latest + 1 - earliest]
        return earliest + len(excess) - 1 - int(excess[::-1].argmin())


def network_adjusted(actual: Floats, profile: Floats, pooled: NDArray[np.bool_]) -> Floats:
    """The `profile` (sample, column), times the other `pooled` columns' median ratio to their profiles."""
    counted = (profile > 0) & pooled
    ratios = np.divide(actual, profile, out=np.full(profile.shape, np.inf), where=counted)
    rising, others = np.sort(ratios, axis=1), counted.sum(axis=1, keepdims=True) - counted
    middle = np.zeros(profile.shape)
    for place in ((others - 1).clip(0) // 2, others // 2):
        is_below = counted & (ratios <= np.take_along_axis(rising, place, 1))
        middle += np.take_along_axis(rising, (place + is_below).clip(max=len(pooled) - 1), 1) / 2
    return profile * np.where(others > 0, middle.clip(*_RATIO_LIMITS), 1)


def training_deviations(timing: Timing, origins: Integers, actual: Floats, profile: Floats, levels: Floats) -> Floats:
    """(length, column): a high quantile of the size of a span's log ratio in training, inflated if spans are few."""
    if not len(origins):
        return np.full((len(timing.spec.shift_spans), len(levels)), np.inf)
    sums = _RunningSums.of(timing, origins, actual, profile, levels)
    sizes = np.sort(np.abs(sums.spans(timing, thin(np.arange(len(origins)), _POINTS), 1)[0][0]), axis=1)
    places = (_QUANTILE * (~np.isnan(sizes)).sum(axis=1, keepdims=True)).astype(int)
    spans = sums.profile[-1] / np.array(timing.spec.shift_spans)[:, None]
    return np.nan_to_num(np.take_along_axis(sizes, places, 1)[:, 0] * (1 + _FEW / (spans + 1e-9)), nan=np.inf)


class Detector(NamedTuple):
    """Finds shifts in a ledger. An axis of two is against the profile, then against the network-adjusted profile."""

    timing: Timing
    deviations: Floats  # (2, length, column): see `training_deviations`
    levels: Floats  # (column,)

    def __call__(self, ledger: Ledger, first: int, shifts: Shifts) -> Shifts:
        """`shifts`, with those changes added that the ledger's samples show from the place `first` on."""
        timing, count = self.timing, len(ledger.origins) - first
        ledger = ledger.since(ledger.origins[first] - timing.reach)
        running_sums = [
            _RunningSums.of(timing, ledger.origins, ledger.actual, profile, self.levels)
            for profile in (ledger.usual, ledger.expected)
        ]
        places, current = np.arange(len(ledger.origins))[-count:], shifts.latest(len(self.levels))
        ratios, firsts = map(np.array, zip(*(sums.spans(timing, places, _SPANS) for sums in running_sums), strict=True))
        ratios = np.where(ledger.usual[places] > 0, np.sort(ratios.swapaxes(0, 1), axis=0), np.nan)
        limits = np.maximum(timing.spec.shift_margin * self.deviations, timing.spec.least_shift)[:, 1:, None]
        logs = np.log(current.gains)
        deviating = (np.maximum(ratios[0] - logs, logs - ratios[-1])[:, 1:] > limits).any(axis=(0, 1, 3))
        for at, place in enumerate(places.tolist()):
            latest = shifts.noticed[-1] if len(shifts.noticed) else NEVER
            if not deviating[at] and ledger.origins[place] - latest > timing.spec.settling_days * timing.day:
                continue  # nothing could change
            changes = self._changes(running_sums, place, ratios[..., at, :], firsts[..., at, :], current)
            if len(changes.columns):
                shifts = shifts.joined(changes)
                for field, changed in zip(current, changes, strict=True):
                    field[changes.columns] = changed
        return shifts

    def _changes(
        self, running_sums: list[_RunningSums], place: int, ratios: Floats, firsts: Integers, current: Shifts
    ) -> Shifts:
        """The gains that change at the sample `place`. `ratios` are (span, 2, length, column), in rising order."""
        timing, spec, origins, lag = (
            self.timing,
            self.timing.spec,
            running_sums[0].origins,
            (self.timing.horizon + 1) // 2,
        )
        row, over = origins[place] + timing.horizon, current.gains == current.before
        floor = np.where(over, current.noticed, current.starts) - lag  # earlier samples had another gain
        low, middle, high = np.where(origins[firsts] >= floor, ratios - np.log(current.gains), np.nan)
        sides = np.sign(middle)
        least = np.minimum(low * sides, high * sides)  # NaN if any span is
        limits = np.maximum(spec.shift_margin * self.deviations, spec.least_shift)
        limits[1] = np.hypot(limits[1], spec.unusual_day * (middle[0] - middle[1]))
        moved = least > limits
        moved &= high - low < spec.shift_spread * np.abs(middle)
        moved[0, :-1] = False
        moved[:, 0] &= over & (row - current.noticed < timing.day)  # what ended it may have been an incident
        moved[1] &= middle[0] * sides[1] > spec.least_shift
        young = ~over & (row - current.starts < spec.settling_days * timing.day)
        back = np.log(current.before / current.gains)
        if not (moved.any() or young.any()):
            return Shifts.none()
        returned = ((sides == np.sign(back)) & (least > np.maximum(np.abs(back) / 2, self.deviations))).any(axis=1)
        ended = young & np.where(current.alone, returned[1], returned[0])
        new = moved.any(axis=(0, 1)) & ~ended

        gains, starts = current.gains.copy(), current.starts.copy()
        before = np.where(new & ~young, current.gains, current.before)
        alone = np.where(new, moved[1].any(axis=0), current.alone)
        for column in np.flatnonzero(new).tolist():
            found = (kind := int(alone[column])), int(moved[kind, :, column].argmax()), column
            first, gain = int(firsts[found]), current.gains[column]
            since = max(
                floor[column],
                origins[place] - min(3 * (origins[place] - origins[first]), spec.settling_days * timing.day),
            )
            gains[column] *= np.exp(middle[found])
            arguments = (2 * first + place) // 3, place + 1, column, gain, gains[column]
            onset = running_sums[kind].onset(int(origins.searchsorted(since)), *arguments)
            starts[column] = max(origins[onset] + lag, starts[column] + 1)
        for kind, sums in enumerate(running_sums):
            some = np.flatnonzero((new | young) & (alone == kind))
            onsets, leeway = origins.searchsorted(starts[some] - lag), self.deviations[kind, 0, some].clip(0.1, 1)
            gains[some] = sums.ratio(onsets, place + 1, some, gains[some], leeway)
        gains = gains.clip(1 / spec.largest_gain, spec.largest_gain)
        gains[new & (np.abs(np.log(gains)) < spec.least_shift / 2)] = 1
        ended |= young & (np.abs(np.log(gains / before)) < spec.least_shift / 2)
        gains[ended] = before[ended]
        changed = np.abs(np.log(gains / current.gains)) > spec.least_refinement * ~ended
        return Shifts(current.columns, np.full(len(gains), row), starts, gains, before, alone).chosen(changed)
