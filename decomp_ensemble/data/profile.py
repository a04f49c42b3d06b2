"""Daily profiles: what a site usually sees at each time of day, judged from other days."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from ..arrays import Floats, Integers
from .days_off import are_holidays

DAY = pd.Timedelta(days=1)
PROFILE_DAYS = 56  # older days are forgotten, so that profiles follow the seasons
BY_DAY_TYPE, BY_WEEKDAY = 0, 1

_SMOOTHING = pd.Timedelta(minutes=12)  # to each side
# How much a day of each type (column) counts towards one of each type (row). The least weights matter only where no
# like day has a value. Holidays are too few to go by alone, so they lean on Sundays.
_ALIKE = np.array(
    [
        [1, 1e-3, 1e-3, 1e-3],  # working day
        [1e-3, 1, 0.05, 0.05],  # Saturday
        [1e-3, 0.05, 1, 0.05],  # Sunday
        [1e-3, 0.05, 0.5, 1],  # public holiday
    ]
)
_SAME_TYPE = 0.2  # in the weekday profile, the weight of other weekdays, since a month has only four alike


@dataclass(frozen=True)
class Clock:
    """Where each time stamp falls on the local calendar."""

    day: Integers  # since 1970-01-01, a Thursday
    slot: Integers  # of the day, one step wide

    @classmethod
    def of(cls, times: pd.DatetimeIndex, step: pd.Timedelta) -> "Clock":
        day, since_midnight = np.divmod(times.tz_localize(None).as_unit("ns").asi8, DAY.value)
        return cls(day, since_midnight // step.value)


class Profiler:
    """Builds profiles for a table's rows and the horizon after them.

    `history` holds the time stamps of days remembered from earlier. A profile uses earlier days only,
    unless `both_ways`, which is for the training period: there it uses every other day, so that the first
    days have profiles as good as the last.
    """

    def __init__(
        self,
        times: pd.DatetimeIndex,
        step: pd.Timedelta,
        horizon: int,
        history: pd.DatetimeIndex,
        both_ways: bool = False,
        holidays: str | None = None,
    ) -> None:
        ahead = pd.date_range(times[0], periods=len(times) + horizon, freq=step)
        wanted, remembered = Clock.of(ahead, step), Clock.of(history, step)
        days = np.union1d(wanted.day, remembered.day)
        self._shape = (len(days), -(-DAY // step))
        self._wanted, self._remembered = (
            np.searchsorted(days, clock.day) * self._shape[1] + clock.slot for clock in (wanted, remembered)
        )
        self._reach = _SMOOTHING // step
        self._weights = _day_weights(days, _days_apart(times, step, horizon + self._reach), both_ways, holidays)

    def __call__(self, values: Floats, history: Floats) -> Floats:
        """One site's profiles (kind, time + horizon); NaN where no other day has a value."""
        given = self._by_cell(self._wanted[: len(values)], values)
        cells = np.where(given[1] > 0, given, self._by_cell(self._remembered, history))
        kernel = self._reach + 1.0 - np.abs(np.arange(-self._reach, self._reach + 1))
        smooth = [np.convolve(row, kernel)[self._reach :][: len(row)].reshape(self._shape) for row in cells]
        totals, weights = (np.array([kind @ grid for kind in self._weights]) for grid in smooth)
        with np.errstate(invalid="ignore"):
            return (totals / weights).reshape(len(totals), -1)[:, self._wanted]

    def _by_cell(self, cells: Integers, values: Floats) -> Floats:
        """The sum and the count of the values in each slot of each day."""
        seen, size = ~np.isnan(values), self._shape[0] * self._shape[1]
        return np.array([np.bincount(cells[seen], values[seen], size), np.bincount(cells, seen, size)], float)


def days_to_remember(step: pd.Timedelta, lookback: int, horizon: int) -> pd.Timedelta:
    """How much history gives the next forecast the same profiles as the whole table would."""
    return (PROFILE_DAYS + 3) * max(DAY, step) + (lookback + horizon) * step


def steps_unused(step: pd.Timedelta, horizon: int) -> int:
    """For how many steps after it arrives a sample is sure to reach no forecast through a profile."""
    return max((DAY - _SMOOTHING - pd.Timedelta(hours=2)) // step - horizon - 1, 0)


def _days_apart(times: pd.DatetimeIndex, step: pd.Timedelta, steps: int) -> int:
    """How many days back a profile must start, so that its last value is no later than the origin."""
    uneven = times.tz is not None or (DAY % step and step % DAY)  # clock changes, or drifting slots
    return int(-(-(steps * step + (step + pd.Timedelta(hours=2) if uneven else step * 0)) // DAY))


def _day_weights(days: Integers, apart: int, both_ways: bool, holidays: str | None) -> list[csr_array]:
    """For each kind of profile, how much each day (column) counts towards each other day's (row)."""
    offsets = np.arange(-PROFILE_DAYS if both_ways else 1, PROFILE_DAYS + 1)
    row = np.repeat(np.arange(len(days)), len(offsets))
    column = row - np.tile(offsets, len(days))
    inside = (column >= 0) & (column < len(days))
    row, column = row[inside], column[inside]
    far = np.abs(days[row] - days[column]) >= apart
    row, column = row[far], column[far]
    weekday = np.where(are_holidays(days, holidays), 7, (days + 3) % 7)
    day_type = np.maximum(weekday - 4, 0)
    by_type = _ALIKE[day_type[row], day_type[column]]
    by_weekday = np.where(weekday[row] == weekday[column], 1.0, _SAME_TYPE * by_type)
    return [csr_array((kind, (row, column)), shape=(len(days),) * 2) for kind in (by_type, by_weekday)]
