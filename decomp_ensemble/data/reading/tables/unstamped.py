"""Tables of numbers alone. Whatever may be a time keeps a table from being one, so that no stamps are thrown away."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ....errors import InputError
from ...calendars.row_numbers import ROW
from ..cells import unquoted
from ..headers import may_be_a_place, names_a_count_of_time, names_a_row_number, names_an_id, words
from ..options import Context
from ..times.periods import looks_monthly
from ..times.slots import clock_slots
from ..times.stamps import looks_dated
from ..times.timing import may_be_a_time
from ..times.unread import clock_column
from .numbers import is_numeric, rough_numbers
from .rows import Rows

_LEADING, _SAMPLE = 8, 2000  # columns; rows
_LEAST_ROWS = 12  # that can show what a column holds
_COUNTERS = ("t", "i", "x", "step", "time", "time step", "timestep", "sample", "period")
_TIMES = ("week", "quarter", "period", "doy")


def lacks_stamps(frame: pd.DataFrame, context: Context) -> bool:
    given = context.given
    if given.first_row is not None:
        return True
    if given.start or given.step or given.time or given.time_format or given.time_unit:
        return False
    if context.calendar.has_times if context.calendar else len(frame) < _LEAST_ROWS:
        return False
    for name, kind in zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True):
        if kind.kind in "Mm" or (kind.kind not in "iufb" and not is_numeric(frame[name], context)):
            return False
    headers = frame.columns[:_LEADING]
    timed = sum(not name.isdigit() and (looks_dated(name) or looks_monthly(name)) for name in headers)
    if 2 * timed > len(headers) or 2 * len(clock_slots(frame)) > frame.shape[1]:
        return False
    if not context.calendar and clock_column(frame):
        return False
    known = {counter_of(frame), *context.model_columns}
    names = [name for at, name in enumerate(frame) if name not in known and (at < _LEADING or may_be_a_time(name))]
    sample = frame.iloc[:_SAMPLE]
    for name, values in zip(names, rough_numbers(sample, names).T, strict=True):
        if _may_be_stamps(sample[name], values) or (frame.shape[1] > 1 and _labels_rows(name, values, frame)):
            return False
    return True


def _may_be_stamps(cells: pd.Series, values: Floats) -> bool:
    """Whether a column of numbers may be time stamps.

    Dates with dots pass for numbers. Values may be of the size of Unix times, but they are not evenly spaced.
    """
    text = unquoted(cells.iloc[:_LEAST_ROWS])
    if text.str.fullmatch(r"\d+\.\d\d?\.\d+\.?( .*)?|\d+ \d\d? .*").mean() > 0.5:
        return True
    dated = text.map(looks_dated).mean() > 0.5
    return bool(dated and (_is_even(np.unique(values)) or _is_ordered(values)))


def _labels_rows(name: str, values: Floats, frame: pd.DataFrame) -> bool:
    """Whether a column may hold times, or the ids of a long table."""
    timed = may_be_a_time(name) or names_a_count_of_time(name) or words(name) in _TIMES
    distinct = np.unique(values[~np.isnan(values)])
    if timed and (len(words(name)) > 1 or _is_ordered(values) or np.mean(np.diff(values) == 1) > 0.8):
        return True
    if names_an_id(name) and not may_be_a_place(name) and 1 < len(distinct) <= len(values) / 3:
        return not (distinct % 1).any()
    return name == frame.columns[0] and _is_ordered(values) and _is_even(distinct)


def _is_ordered(values: Floats) -> bool:
    gaps = np.diff(values)
    return bool(np.count_nonzero(gaps) > 2 and max(np.mean(gaps >= 0), np.mean(gaps <= 0)) > 0.95)


def _is_even(values: Floats) -> bool:
    gaps = np.diff(values[~np.isnan(values)])
    return bool(len(gaps) > 1 and np.isclose(gaps, np.median(gaps), rtol=0.05, atol=0).mean() > 0.7)


def counter_of(frame: pd.DataFrame) -> str | None:
    """A first column that numbers the rows, one by one."""
    name = frame.columns[0]
    if frame.shape[1] < 2 or not (names_a_row_number(name) or words(name) in (*_COUNTERS, "column 1")):
        return None
    numbers = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
    if not (numbers[0] % 1 == 0 and (np.diff(numbers) == 1).all()) or (len(numbers) < 3 and words(name) != ROW):
        return None
    return str(name) if numbers[0] < 1000 or words(name) in (ROW, "index", "unnamed 1") else None


def numbered_rows(parts: Mapping[str, pd.DataFrame], index: pd.Index | None, context: Context) -> Rows:
    """The parts' rows, numbered one after another. `index` is the user's, if the data was given as a frame."""
    frame = pd.concat(parts)
    if len({tuple(part.columns) for part in parts.values()}) > 1:
        raise InputError("The files have no time stamps, and their columns differ. Join them into one table.")
    if counter := counter_of(frame):
        numbers, frame = pd.to_numeric(frame[counter]).to_numpy(np.int64), frame.drop(columns=counter)
    elif index is not None:
        numbers = row_numbers(index)
    else:
        gaps = np.concatenate([np.append(1, _line_gaps(part.index, context)) for part in parts.values()])
        numbers = np.cumsum(gaps) - 1
    first = context.given.first_row
    meant = first is not None or (index is not None and index.name == ROW)
    numbers = numbers if first is None else numbers - numbers[0] + first
    return Rows(frame, [], pd.Index(numbers, name=ROW if meant else None))


def row_numbers(index: pd.Index) -> Integers:
    """An index of whole numbers as row numbers. It may skip some, which are then gaps."""
    if not pd.api.types.is_integer_dtype(index) or not (
        index.is_monotonic_increasing and index.is_unique and index[-1] - index[0] < 1.9 * len(index) + 1
    ):
        raise InputError(
            f"The index ({', '.join(map(str, index[:3]))}) holds neither time stamps nor row numbers in order. If it "
            "holds times, convert it with pandas.to_datetime. If the rows just follow each other, use "
            "reset_index(drop=True)."
        )
    return np.asarray(index, np.int64)


def _line_gaps(lines: pd.Index, context: Context) -> Integers:
    """The rows between consecutive lines. An empty line is a row without values, unless one follows every row."""
    gaps = np.diff(np.asarray(lines, np.int64))
    gaps //= max(np.gcd.reduce(gaps), 1) if len(gaps) > 1 else 1
    if (gaps > 1).any():
        context.note(f"Empty lines are read as rows without values, from line {lines[int(np.argmax(gaps > 1))] + 1}.")
    return np.asarray(gaps, np.int64)
