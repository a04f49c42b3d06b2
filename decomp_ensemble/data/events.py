"""Event periods, such as matches or incidents: read from a file, and matched to the times that are forecast."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .calendars.calendar import Calendar
from .durations import parse_duration
from .reading.cells import unquoted
from .reading.options import Reading
from .reading.records import cell_grids, plain_context
from .reading.times.clocks import parse_clock
from .reading.times.dating import parse_stamps
from .reading.times.stamps import looks_dated

INSIDE, AFTER, OUTSIDE = "inside", "after", "outside"

_FORMS = "Give a start and an end a row, as two time stamps, or as a date and two times of day."


@dataclass(frozen=True)
class Events:
    starts: pd.DatetimeIndex  # in UTC if the file gives offsets, and otherwise plain local times
    ends: pd.DatetimeIndex
    after: pd.Timedelta | None = None  # how long after each end is scored separately

    @property
    def periods(self) -> list[str]:
        return [INSIDE, AFTER, OUTSIDE] if self.after else [INSIDE, OUTSIDE]

    def periods_on(self, calendar: Calendar, begins: pd.DatetimeIndex, length: pd.Timedelta) -> Any:
        """`periods_of`, for spans on a model's clock."""
        if not calendar.has_times:
            raise InputError("Events have times, and the data has none. Set read.start and read.step.")
        starts = calendar.beginnings(begins)
        return self.periods_of(starts, calendar.beginnings(begins + length) - starts)

    def periods_of(self, begins: Any, length: pd.Timedelta) -> Any:
        """For each span of that `length`: whether it overlaps an event, the time after one, or neither."""
        begins, starts, ends = pd.DatetimeIndex(begins), self.starts, self.ends
        if starts.tz is not None and begins.tz is None:
            raise InputError("The events have UTC offsets, but the data has no time zone. Set read.time_zone.")
        begins = begins.tz_localize(None) if starts.tz is None else begins.tz_convert("UTC")
        periods = np.full(len(begins), OUTSIDE)
        if self.after:
            periods[_overlap(begins, length, ends, ends + self.after)] = AFTER
        periods[_overlap(begins, length, starts, ends)] = INSIDE
        return periods


def _overlap(begins: pd.DatetimeIndex, length: pd.Timedelta, starts: pd.DatetimeIndex, ends: pd.DatetimeIndex) -> Any:
    begin, start, end = (times.as_unit("us").asi8 for times in (begins, starts, ends))
    begun = np.searchsorted(np.sort(start), begin + length // pd.Timedelta("1us"))
    return begun > np.searchsorted(np.sort(np.maximum(end, start + 1)), begin, "right")


def read_events(path: Path, after: str | None = None, date_order: Any = None) -> Events:
    """Read a file of events. A header and further columns are ignored. A date alone stands for that whole day.

    `date_order`, which is the data's, settles dates that could be read either way.
    """
    context = plain_context()
    context.earlier = Reading(date_order=date_order)
    spans = [_spans(name, cells.apply(unquoted), context) for name, cells in cell_grids(path, context)]
    if not spans or len({span[0].tz for span in spans}) > 1:
        raise InputError(f"{path} must hold events that all have UTC offsets, or none. {_FORMS}")
    starts, ends = (first.append(list(rest)) for first, *rest in zip(*spans, strict=True))
    return Events(starts, ends, parse_duration(after) if after else None)


def _spans(name: str, cells: pd.DataFrame, context: Any) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    dated = cells.map(lambda cell: looks_dated(cell) and not cell.replace(".", "", 1).isdigit())
    timed = cells.map(lambda cell: ":" in cell and parse_clock(cell) is not None)
    if not dated.any(axis=None):
        raise InputError(f"{name} has no dates. {_FORMS}")
    marks = (dated | timed).sum(axis="columns")
    cells = cells.loc[(marks >= marks[marks > 0].median()).idxmax() :]  # a title may hold a date too
    cells = cells[~cells.iloc[:, 0].str.startswith("#")]
    dates, clocks = (
        [column for column in cells if marked.loc[cells.index, column].mean() >= 0.5] for marked in (dated, timed)
    )
    if len(dates) >= 2:
        columns = [[day, *clocks[number : number + 1] * (len(clocks) >= 2)] for number, day in enumerate(dates[:2])]
    elif len(dates) == 1 and len(clocks) != 1:
        columns = [[*dates, *clocks[number : number + 1]] for number in range(2)]
    else:
        raise InputError(f"{name} has no end for its events. {_FORMS}")
    count = len(cells)
    both = [pd.concat([cells[names[part]] for names in columns], ignore_index=True) for part in range(len(columns[0]))]

    def refuse(row: int, problem: str) -> InputError:
        text = " ".join(column.iloc[row] for column in both)
        return InputError(f"{name}: {text!r} in row {cells.index[row % count]} {problem}.")

    stamps = parse_stamps(both, context, refuse)
    times = pd.DatetimeIndex(stamps.times.astype("datetime64[us]"))
    times = times if stamps.offset is None else times.tz_localize("UTC")
    starts, ends, day = times[:count], times[count:], pd.Timedelta(days=1)
    if len(both) == 1:
        bare = ~both[0].iloc[count:].str.contains(":").to_numpy()
        if len(dates) == 1 and not bare.all():
            raise InputError(f"{name} has no end for its events. {_FORMS}")
        ends += bare.astype(int) * day
    elif len(dates) == 1:
        ends += (ends < starts).astype(int) * day
    if (ends < starts).any():
        raise refuse(count + int((ends < starts).argmax()), "ends an event before it starts")
    return starts, ends
