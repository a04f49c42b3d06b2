"""Refusing times that are not understood, so that their table is never misread, nor read as plain rows."""

import re

import numpy as np
import pandas as pd

from ....arrays import Floats
from ....errors import InputError
from ..cells import part_text, rough, unquoted
from ..headers import names_a_count_of_time, names_a_time, names_an_end
from ..options import Context
from .dates import MONTH_NAME
from .slots import clock_slots
from .stamps import NAME_THE_FORMAT, NAME_THE_UNIT

_LEADING = 8  # columns
_ACROSS = {1: ("year", "month", 12, MONTH_NAME), 2: ("month", "day", 31, r"(d|day|dia|tag)[ _]?\d\d?")}
_DATE_LIKE = (
    rf"(?i)\d[^\d.,]+\d+\D+\d|(?:19|20)\d\d\d*[^\d.,]+\d|\d[^\d.,]+(?:\. )?(?:19|20)\d\d\b|^{MONTH_NAME}\W+\d\d$"
)


def refuse_unless_stampless(frame: pd.DataFrame, context: Context) -> None:
    """Refuse a table in which no time stamps were found, unless `read.start` and `read.step` can stand for them."""
    if len(clock_slots(frame)) > frame.shape[1] / 2:
        raise InputError("The columns are times of day, but no column holds their date. Add one.")
    stepped = context.given.start and context.known("step")
    for name in frame.columns[:_LEADING]:
        cells, found = part_text(frame[name].iloc[:200]), f"Column {name!r} seems to hold times"
        gaps = _gaps(cells)
        counted = (gaps >= 0).all() and gaps.any() and (names_a_time(name) or names_a_count_of_time(name))
        if not counted and (cells.str.contains(_DATE_LIKE).mean() <= 0.9 or cells.nunique() < 2):
            continue
        advice = NAME_THE_FORMAT + f". {NAME_THE_UNIT}" * bool(counted)
        if not stepped:
            raise InputError(f"{found}, such as {cells.iloc[0][:40]!r}, which are not understood. {advice}.")
        if not counted:
            context.note(f"{found}, but read.start and read.step replace them. That hides any missing rows. {advice}.")
        elif np.ptp(gaps := _gaps(frame[name])) > np.median(gaps) / 2:
            raise InputError(f"{found}, and they are not evenly spaced, as read.step would make them. {advice}.")
        return
    if (clock := clock_column(frame)) and not (stepped and _never_skips(_gaps(frame[clock]))):
        raise InputError(
            f"Column {clock!r} counts as a clock does, so the rows may have times. Name their columns from the year "
            "down, such as read.time=[year, month, day, hour, minute], or with read.time_format, such as '%j %H%M'. "
            "If it is no clock, set read.first_row=0."
        )
    if not stepped:
        raise InputError(
            f"No column holds time stamps: the first row is {first_row(frame)!r}. Name their column with read.time, or "
            "their columns from the year down. If there is none, give the first row's time and the step, such as "
            "read.start='2018-01-01 00:00' and read.step=5min"
            + ("." if context.calendar else "; or, to count rows in place of time, read.first_row=0.")
        )


def refuse_tables_side_by_side(sample: pd.DataFrame, dated: list[str], names: list[str]) -> None:
    """Refuse `dated` columns that each head an equal share of the `names`, with other times than the first."""
    width = len(names) // len(dated)
    if not (1 < width < len(names) and names[::width] == dated and len(names) == width * len(dated)):
        return
    first, second = (unquoted(sample[name]) for name in dated[:2])
    alike = abs(len(first.iloc[0]) - len(second.iloc[0])) <= 2 and 2 * second.nunique() > first.nunique()
    if alike and (first != second).any() and not names_an_end(dated[1]):
        raise InputError(
            f"{dated[0]!r} and {dated[1]!r} have different times, each before values of its own. Read each part with "
            "read.time and read.columns."
        )


def refuse_periods_across(frame: pd.DataFrame, date: list[str]) -> None:
    """Refuse a year or a month a row. `date` has the columns of the year, and of any month."""
    if len(date) not in _ACROSS:
        return
    period, part, count, pattern = _ACROSS[len(date)]
    if len(across := [name for name in frame if re.fullmatch(pattern, name, re.I)]) == count:
        raise InputError(
            f"A row is a {period}, with its {part}s in the columns {across[0]!r} to {across[-1]!r}. That layout is not "
            f"read. Make a {part} a row with pandas.melt, without any value that a flag rules out, and read that frame."
        )


def first_row(frame: pd.DataFrame) -> str:
    return ", ".join(str(cell) for cell in frame.iloc[0, :4])[:80]


def clock_column(frame: pd.DataFrame) -> str | None:
    """A leading column of written numbers that climbs, in even steps or to 59, and wraps round as minutes do."""
    for name in frame.columns[:_LEADING] if frame.shape[1] > 1 else ():
        if frame[name].dtype.kind not in "iufb" and len(gaps := _gaps(cells := frame[name].iloc[:2000])) >= 12:
            step, minutes = np.median(gaps), set(rough(cells)) == set(range(60))
            even = step > 0 and not step % 1 and 0.7 < np.mean(gaps == step) < 1
            if even or (minutes and np.sum(gaps > 0) > 4 * np.sum(gaps < 0)):
                return str(name)
    return None


def _gaps(column: pd.Series) -> Floats:
    return np.diff(rough(column, thousands=False))


def _never_skips(gaps: Floats) -> bool:
    """Whether a clock only climbs by its step, or wraps, always from one place. As HHMM, it also leaps at each hour."""
    return bool(np.isin(gaps[gaps >= 0], np.median(gaps) + np.array([0, 40])).all() and len(set(gaps[gaps < 0])) < 2)
