"""Daily profiles (historical averages): what a site usually sees at each time of day, judged from other days."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import convolve1d
from scipy.sparse import csr_array

from ..arrays import Floats, Integers
from ..data.calendars.days_off import LESSER_DAY_OFF, PLAIN_WEEK, DaysOff
from ..data.durations import DAY
from .constants import Constants

BY_DAY_TYPE, BY_WEEKDAY, RECENT, DAY_BEFORE, WEEK_BEFORE = range(5)  # the kinds. The last two are not smoothed

_MOST_CELLS = 200_000
_LEFT_OUT = 0.3  # the share of days that a varied profile goes without

_DAY_TYPES = 3  # working days, the lesser day off, and days of rest with holidays


@dataclass(frozen=True)
class ProfileClock:
    """Where each time stamp falls on the local calendar."""

    day: Integers  # since 1970-01-01, a Thursday
    slot: Integers  # of the day, one step wide

    @classmethod
    def of(cls, times: pd.DatetimeIndex, step: pd.Timedelta) -> "ProfileClock":
        day, since_midnight = np.divmod(times.tz_localize(None).as_unit("ns").asi8, DAY.value)
        return cls(day, since_midnight // step.value)

    @cached_property
    def days(self) -> Integers:
        return np.unique(self.day)


class Profiler:
    """Builds profiles for a table's rows and the horizon after them.

    `history` is the clock of the rows remembered from earlier. A profile uses earlier days only,
    unless `both_ways`, which is for the training period: there it uses every other day, so that the first
    days have profiles as good as the last. Of its `kinds`, those from the third on are always of earlier days.
    With a `varying` generator, each day's profiles leave out some days at random. Rows before `since` get none.
    """

    def __init__(
        self,
        constants: Constants,
        times: pd.DatetimeIndex,
        step: pd.Timedelta,
        horizon: int,
        history: ProfileClock | None = None,
        both_ways: bool = False,
        days_off: DaysOff = PLAIN_WEEK,
        kinds: int = 2,
        varying: np.random.Generator | None = None,
        since: int = 0,
    ) -> None:
        ahead = pd.date_range(times[0], periods=len(times) + horizon, freq=step)
        wanted, remembered = ProfileClock.of(ahead, step), history or ProfileClock.of(times[:0], step)
        days, slots = np.union1d(wanted.day, remembered.days), -(-DAY // step)
        self._reach = reach = pd.Timedelta(minutes=constants.profile_smoothing_minutes) // step
        # Only the wanted times of day are worked out, with those that smoothing draws on, which may pass midnight.
        columns = np.unique(np.unique(wanted.slot[since:])[:, None] + np.arange(-reach, reach + 1))
        cells = (np.arange(len(days))[:, None] * slots + columns).ravel()
        wanted_days, day_of_row = np.unique(wanted.day, return_inverse=True)
        self._given, self._remembered = (
            _Gatherer(np.searchsorted(days, clock.day[:rows]) * slots + clock.slot[:rows], cells)
            for clock, rows in ((wanted, len(times)), (remembered, None))
        )
        self._wanted = day_of_row[since:] * len(columns) + np.searchsorted(columns, wanted.slot[since:])
        self._days, self._day_of_row = len(days), np.searchsorted(days, wanted.day)
        self._listed, self._apart = days, _days_apart(times, step, horizon + reach)
        self._remembered_days, self._rows, self._silence = remembered.day, len(times), constants.profile_days // 2
        self.kinds, self._means, apart = kinds, min(kinds, DAY_BEFORE), self._apart
        weights = _day_weights(constants, days, wanted_days, apart, both_ways, days_off, self._means, varying)
        self._copied = [
            _days_before(days, wanted_days, -(-max(apart, 1) // lag) * lag) for lag in (1, 7)[: kinds - self._means]
        ]
        self._weights = weights.toarray() if len(days) <= 2 * constants.profile_days else weights  # few are zero then
        self.at_once = max(_MOST_CELLS // len(cells), 1)
        day_off = (days_off.kinds(wanted_days) >= LESSER_DAY_OFF)[day_of_row]
        self.clock = np.array([wanted.slot / slots, day_off])[:, : len(times)]

    def __call__(self, values: Floats, history: Floats) -> Floats:
        """From (time, site), the profiles (site, kind, time + horizon - since); NaN where no other day has a value.

        Up to `at_once` sites take little memory.
        """
        new, sites = self._given(values), values.shape[1]
        cells = np.where(new[1] > 0, new, self._remembered(history)) if len(history) else new
        kernel = self._reach + 1.0 - np.abs(np.arange(-self._reach, self._reach + 1))
        copies = [[choice @ grid.reshape(self._days, -1) for grid in cells] for choice in self._copied]
        early = self._days < self._weights.shape[0]  # it smooths whichever are fewer: the days, or the profiles
        cells = convolve1d(cells, kernel, axis=1) if early else cells
        sums = (self._weights @ grid.reshape(self._days, -1) for grid in cells)
        totals, weights = (grid.reshape(self._means, -1, sites) for grid in sums)
        if not early:
            totals, weights = (convolve1d(grid, kernel, axis=1) for grid in (totals, weights))
        if copies:
            totals, weights = np.concatenate(
                [[totals, weights], np.reshape(copies, (-1, 2, *totals.shape[1:])).swapaxes(0, 1)], axis=1
            )
        with np.errstate(invalid="ignore"):
            return np.divide(totals, weights, out=totals).take(self._wanted, axis=1).transpose(2, 0, 1)

    def long_silent(self, values: Floats, history: Floats) -> NDArray[np.bool_]:
        """(site, time + horizon): where none of the later half of a profile's days has a value."""
        if self._days < self._silence + self._apart:
            return np.zeros((values.shape[1], len(self._day_of_row)), bool)
        seen = np.zeros((self._days + 1, values.shape[1]), np.int32)
        for rows, days in (
            (values, self._day_of_row[: self._rows]),
            (history, np.searchsorted(self._listed, self._remembered_days)),
        ):
            starts = np.flatnonzero(np.diff(days, prepend=-1))
            if len(starts):
                seen[days[starts] + 1] |= np.logical_or.reduceat(~np.isnan(rows), starts)
        so_far, stop = seen.cumsum(axis=0), np.arange(self._days) + 1 - self._apart
        silent = (so_far[stop.clip(0)] == so_far[(stop - self._silence).clip(0)]) & (stop >= self._silence)[:, None]
        return silent.T[:, self._day_of_row]


class _Gatherer:
    """Sorts samples into cells, each a slot of a day."""

    def __init__(self, cell_of_row: Integers, cells: Integers) -> None:
        order = np.argsort(cell_of_row, kind="stable")
        first, last = np.searchsorted(cell_of_row[order], [cells, cells + 1])
        ends = np.append(0, np.cumsum(last - first))
        self._rows = order[np.arange(ends[-1]) + np.repeat(first - ends[:-1], last - first)]
        self._sums = csr_array((np.ones(ends[-1]), np.arange(ends[-1]), ends), shape=(len(cells), ends[-1]))

    def __call__(self, values: Floats) -> Floats:
        """The sum and the count (2, cell, site) of the values (time, site)."""
        seen = ~np.isnan(values := values[self._rows])
        return np.array([self._sums @ np.where(seen, values, 0), self._sums @ seen.astype(float)])


def days_to_remember(constants: Constants, step: pd.Timedelta, lookback: int, horizon: int) -> pd.Timedelta:
    """How much history gives the next forecast the same profiles as the whole table would."""
    return (constants.profile_days + 3) * max(DAY, step) + (lookback + horizon) * step


def steps_unused(constants: Constants, step: pd.Timedelta, horizon: int) -> int:
    """For how many steps after it arrives a sample is sure to reach no forecast through a profile."""
    return max(
        (DAY - pd.Timedelta(minutes=constants.profile_smoothing_minutes) - pd.Timedelta(hours=2)) // step - horizon - 1,
        0,
    )


def _days_apart(times: pd.DatetimeIndex, step: pd.Timedelta, steps: int) -> int:
    """How many days back a profile must start, so that its last value is no later than the origin."""
    uneven = times.tz is not None or (DAY % step and step % DAY)  # clock changes, or drifting slots
    return int(-(-(steps * step + (step + pd.Timedelta(hours=2) if uneven else step * 0)) // DAY))


def _days_before(days: Integers, wanted: Integers, lag: int) -> csr_array:
    """Picks for each wanted day (row) the one of the `days` (column) that came so many before it, if there is one."""
    rows = np.flatnonzero(np.isin(wanted - lag, days))
    return csr_array(
        (np.ones(len(rows)), (rows, days.searchsorted(wanted[rows] - lag))), shape=(len(wanted), len(days))
    )


def _day_weights(
    constants: Constants,
    days: Integers,
    wanted: Integers,
    apart: int,
    both_ways: bool,
    days_off: DaysOff,
    kinds: int,
    varying: np.random.Generator | None,
) -> csr_array:
    """How much each day (column) counts towards each wanted day's profile (row), kind after kind."""
    offsets = np.arange(-constants.profile_days if both_ways else 1, constants.profile_days + 1)
    row = np.repeat(np.arange(len(wanted)), len(offsets))
    day = np.searchsorted(days, wanted)[row]
    other = day - np.tile(offsets, len(wanted))
    usable = (other >= 0) & (other < len(days))
    usable[usable] = np.abs(days[day[usable]] - days[other[usable]]) >= apart
    row, day, other, weekday = row[usable], day[usable], other[usable], days_off.kinds(days)
    day_type = np.maximum(weekday - LESSER_DAY_OFF + 1, 0)
    by_type = np.array(constants.day_type_weights)[day_type[day], day_type[other]]
    by_weekday = np.where(weekday[day] == weekday[other], 1.0, constants.other_weekday_weight * by_type)
    kept = np.where(varying.random(len(row)) < _LEFT_OUT, 1e-3, 1) if varying else 1
    age = np.minimum(days[day] - days[other], 500)  # beyond that, weights would round to nothing
    weights = [by_type * kept, by_weekday * kept, (age > 0) * constants.recent_profile_decay ** np.abs(age)][:kinds]
    places = np.concatenate([row + kind * len(wanted) for kind in range(kinds)]), np.tile(other, kinds)
    return csr_array((np.concatenate(weights), places), shape=(kinds * len(wanted), len(days)))


class StandingProfiles(NamedTuple):
    means: Floats  # (column, day type, slot); NaN at a time of day that had no value
    since: pd.Timestamp  # they are of the rows before this, so they serve only later ones

    @classmethod
    def of(cls, table: pd.DataFrame, step: pd.Timedelta, days_off: DaysOff) -> "StandingProfiles":
        clock, slots = ProfileClock.of(table.index, step), -(-DAY // step)
        by_type = (
            table.groupby(_day_types(clock, days_off) * slots + clock.slot).mean().reindex(range(_DAY_TYPES * slots))
        )
        means = by_type.to_numpy(np.float32).reshape(_DAY_TYPES, slots, -1)
        means = np.where(
            np.isnan(means), table.groupby(clock.slot).mean().reindex(range(slots)).to_numpy(np.float32), means
        )
        return cls(means.transpose(2, 0, 1), table.index[-1] + step)

    @staticmethod
    def places(times: pd.DatetimeIndex, step: pd.Timedelta, days_off: DaysOff) -> tuple[Integers, Integers]:
        """The day types and slots of these times."""
        return _day_types(clock := ProfileClock.of(times, step), days_off), clock.slot

    def fill(
        self,
        profiles: Floats,
        column: int,
        times: pd.DatetimeIndex,
        step: pd.Timedelta,
        days_off: DaysOff,
        silent: NDArray[np.bool_],
    ) -> None:
        """Overwrite one column's `profiles` (kind, time) with its long-term one, where it has long been `silent`."""
        means = self.means[column][self.places(times, step, days_off)]
        np.copyto(profiles, means, where=silent & (times >= self.since) & ~np.isnan(means))


def _day_types(clock: ProfileClock, days_off: DaysOff) -> Integers:
    days, day_of_row = np.unique(clock.day, return_inverse=True)
    return np.clip(days_off.kinds(days) - LESSER_DAY_OFF + 1, 0, _DAY_TYPES - 1)[day_of_row]
