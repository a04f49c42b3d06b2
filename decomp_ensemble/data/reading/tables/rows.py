"""The rows of all sources as one frame."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ....errors import InputError, listing, prefixed
from ...durations import parse_duration
from ..headers import name_key
from ..options import Context
from ..times.clocks import Stamps
from ..times.dating import parse_stamps
from ..times.timing import time_columns

FRAME = "the table"  # as the name of a source that is no file


class BadStampError(InputError):
    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class Rows:
    frame: pd.DataFrame  # indexed by source and row number
    time: list[str]  # the columns that make up the time stamp; none for a bare array
    numbers: pd.Index | None = None  # of rows that are counted, and not timed

    def where(self, row: int) -> str:
        source, number = self.frame.index[row]
        return f"row {number}" + (f" of {source}" if len(self.frame.index.levels[0]) > 1 else "")

    def when(self, row: int) -> str:
        if self.numbers is not None:
            return f"number {self.numbers[row]}"
        cells = [str(self.frame[name].iloc[row]).strip() for name in self.time]
        return " ".join(cells) if cells else f"step {row + 1}"

    def stamps(self, context: Context) -> Stamps:
        if self.numbers is not None:
            return Stamps(np.zeros(len(self.frame), np.int64), numbers=self.numbers)
        if self.time:
            return parse_stamps([self.frame[name] for name in self.time], context, self._refusal)
        start, step = pd.Timestamp(context.given.start), parse_duration(context.known("step"))
        try:
            times = pd.Series(pd.date_range(start, periods=len(self.frame), freq=step))
        except (ValueError, OverflowError):
            raise InputError(f"{len(self.frame):,} rows of read.step from read.start run off the calendar.") from None
        if start.tz is None and (zone := context.known("time_zone")):  # the rows run on through a clock change
            first = start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
            times = pd.Series(pd.date_range(first, periods=len(times), freq=step))
        return parse_stamps([times], context, self._refusal)

    def _refusal(self, row: int, problem: str) -> InputError:
        return BadStampError(f"{self.when(row)!r} in {self.where(row)} {problem}.", row)


def joined(parts: Mapping[str, pd.DataFrame], context: Context) -> Rows:
    """The parts' rows as one.

    Columns are matched by name, whatever their case and spacing, and time columns by role.
    """
    frames, time, spelling = {}, None, dict[str, str]()
    for source, frame in parts.items():
        with prefixed(len(parts) > 1 and source):
            part_time = time_columns(frame, context)
        time = part_time if time is None else time
        if len(part_time) != len(time):
            raise InputError(
                f"{source} has its time in {listing(part_time)}, unlike the rest: {listing(time)}. Read it apart."
            )
        if len(parts) == 1:
            frames[source] = frame
            break
        names = {name: spelling.get(name_key(name), name) for name in frame} | dict(zip(part_time, time, strict=True))
        frames[source] = frame.rename(columns=names) if len(set(names.values())) == len(names) else frame
        spelling = {name_key(name): name for name in frame} | spelling
    for name in time or ():
        if len({frame[name].dtype for frame in frames.values() if name in frame}) > 1:
            frames = {source: frame.astype({name: str}) for source, frame in frames.items()}
    if time:
        context.infer("time", time)
    return Rows(pd.concat(frames), time or [])
