"""Columns of numbers that measure nothing: ids, row numbers, and parts of the date."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ..headers import describes_rows, ends_like_an_id, may_be_a_place, measure_of, names_a_row_number, names_an_id
from ..times.stamps import EXCEL_EPOCH

_DAY = 86_400  # seconds
_SAMPLE = 200  # rows, from the start and again spread over the rest
_LEAST_ROWS = 6
_LARGE = 100_000  # no count stays at such a number


def sampled_rows(length: int) -> Integers:
    return np.union1d(np.arange(min(_SAMPLE, length)), np.linspace(0, length - 1, _SAMPLE).astype(int))


def bookkeeping(names: Sequence[str], values: Floats, rows: Integers, clock: pd.Index) -> list[str]:
    """The columns that measure nothing, judged by `values` (row, name) at these rows and times.

    Where the values alone could be counts, the header must agree.
    """
    filled = pd.DataFrame(values).bfill().ffill().to_numpy() if np.isnan(values[0]).any() else values
    first, gaps = filled[0], np.isnan(values)
    constant = ((values == first) | gaps).all(axis=0) & (first > 0)
    counting = ((values - rows[:, None] == first) | gaps).all(axis=0) & ~gaps[0] & (len(rows) >= _LEAST_ROWS)
    in_runs = (
        (10 * (np.abs(np.diff(filled, axis=0)) > 0).sum(axis=0) < len(rows)) & ~(values <= 0).any(axis=0) & (first > 0)
    )
    dated = np.zeros(len(names), bool)
    for field in _calendar(clock) if (small := np.flatnonzero((first <= 366) & ~gaps.all(axis=0))).size else ():
        if np.ptp(field) and (np.diff(field) <= 0).any():  # one that only rises is as likely a count
            matching = small[(first[small] == field[0]) & ~constant[small]]
            dated[matching] |= (values[:, matching] == field[:, None]).all(axis=0) & (len(rows) >= 4 * _LEAST_ROWS)
    if isinstance(clock, pd.DatetimeIndex) and len(rows) >= _LEAST_ROWS:
        seconds, large = clock.as_unit("s").asi8[:, None], first > EXCEL_EPOCH
        stamps = values[:, large]  # a second one, such as an interval's end, as a Unix time or as Excel's day
        for as_seconds in (stamps, stamps / 1000, (stamps - EXCEL_EPOCH) * _DAY):
            dated[large] |= (np.abs(as_seconds - seconds) <= _DAY).all(axis=0) & (seconds.min() > 1e8)
    return [
        name
        for at in np.flatnonzero(constant | in_runs | counting | dated).tolist()
        if not measure_of(name := names[at])
        and (
            dated[at]
            or (counting[at] and names_a_row_number(name) and not may_be_a_place(name))
            or (constant[at] and first[at] >= _LARGE)
            or ((constant[at] or in_runs[at]) and _names_a_label(name))
        )
    ]


def _names_a_label(name: str) -> bool:
    return describes_rows(name) or ends_like_an_id(name) or (names_an_id(name) and not may_be_a_place(name))


def _calendar(clock: pd.Index) -> Iterator[Any]:
    if not isinstance(clock, pd.DatetimeIndex):
        return
    weekday, hour, minute = (np.asarray(field) for field in (clock.day_of_week, clock.hour, clock.minute))
    sunday_first = (weekday + 1) % 7
    yield from (hour, hour + 1, minute, 60 * hour + minute, weekday, weekday + 1, sunday_first, sunday_first + 1)
    yield from (1 * (weekday >= 5), 1 * (weekday < 5), clock.isocalendar()["week"].to_numpy(int))
    yield from (np.asarray(field) for field in (clock.day, clock.month, clock.quarter, clock.day_of_year))
