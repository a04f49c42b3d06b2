"""The calendar's cycle by which errors are broken down. It suits the data's step."""

from typing import Any, NamedTuple

import pandas as pd

from ..arrays import Integers
from ..data.durations import DAY


class Cycle(NamedTuple):
    name: str
    part: str
    labels: tuple[str, ...]

    @classmethod
    def of(cls, step: pd.Timedelta) -> "Cycle":
        if step < DAY:
            return cls("time of day", "hour", tuple(map(str, range(24))))
        if step < 7 * DAY:
            return cls("weekday", "weekday", ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"))
        return cls("month", "month", tuple("JFMAMJJASOND"))

    def places(self, times: pd.Series) -> Integers:
        found: Integers = (times.dt.month - 1 if self.part == "month" else getattr(times.dt, self.part)).to_numpy()
        return found

    def mark(self, axis: Any) -> None:
        """An x axis on which each part lies at its place."""
        every = 3 if self.part == "hour" else 1
        axis.set_xticks(range(0, len(self.labels), every), self.labels[::every])
        axis.set_xlabel(f"{self.part} of the origin")
