"""A long-term profile, for a site that has been silent so long that its recent days give none."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...arrays import Floats, Integers
from ...data.calendars.days_off import LESSER_DAY_OFF, DaysOff
from ...data.durations import DAY
from .daily import ProfileClock

_DAY_TYPES = 3  # working days, the lesser day off, and days of rest with holidays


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
