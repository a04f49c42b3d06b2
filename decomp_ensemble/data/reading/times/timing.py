"""Which columns date the rows."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError
from ..cells import part_text, rough, unquoted
from ..headers import (
    column_named,
    measure_of,
    names_a_count_of_time,
    names_a_date,
    names_a_day_of_year,
    names_a_time,
    names_an_end,
    names_an_id,
    words,
)
from ..options import Context
from .clocks import ABBREVIATIONS, HALF, interval_start, is_am_or_pm, unit_of_day
from .formats import by_format
from .periods import period_columns
from .slots import CLOCK_LIKE
from .stamps import looks_dated, plain_stamps
from .unread import first_row, refuse_periods_across, refuse_tables_side_by_side, refuse_unless_stampless

_SAMPLE = 200  # rows
_WHOLE_CLOCK = r"(?i)(?:^|[ T])(?:00?|1[3-9]|2\d)(?::|$)|\d ?[ap]\.?m|^\d{3,6}$"
_SIX_DIGITS = r"\d?\d[0-3]\d{3}"
# The headers of a stamp's parts, likeliest first, and the values that must bear them out.
_PARTS = {
    "year": ("year yr yyyy yy y jahr año ano anio année annee rok jaar", r"(19|20)?\d\d"),
    "month": ("month mon mnth mth mo m mm monat mes mois měsíc maand", r"0?[1-9]|1[0-2]|[^\W\d]{3,9}"),
    "day": ("day dd d dy dom tag día dia jour den dag", r"0?[1-9]|[12]\d|3[01]"),
    "hour": ("hour hr hh h stunde hora heure uur hodina", r"[01]?\d|2[0-4]"),
    "minute": ("minute min mi mn mm m minuto minuta", r"[0-5]?\d"),
    "second": ("second sec ss", r"[0-5]?\d([.,]\d+)?"),
}
_CLOCK_HEADERS = ("hour", "hr", "hhmm", "hour ending", "stunde", *ABBREVIATIONS.keys() - {"z", "west", "wet"})
_HEADERS = {*_CLOCK_HEADERS, *(header for headers, _ in _PARTS.values() for header in headers.split())}


def time_columns(frame: pd.DataFrame, context: Context) -> list[str]:
    if context.given.time:
        return [column_named(name, frame, "read.time") for name in context.given.time]
    stampless = context.given.start and not context.earlier.time_unit
    if context.earlier.time and all(name in frame for name in context.earlier.time) and not stampless:
        return list(context.earlier.time)
    if codes := context.given.time_format:
        return _fitting(frame, codes, context)
    first, kinds = frame.columns[0], zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True)
    likely = [name for name, kind in kinds if kind.kind not in "iufb" or name == first or may_be_a_time(name)]
    spread = np.unique(np.linspace(0, len(frame) - 1, _SAMPLE).astype(int) // 2 * 2)
    sample = frame[likely].iloc[np.append(spread, np.arange(min(_SAMPLE, len(frame))))]
    dated = [name for name in likely if _holds_dates(sample[name], name, name == first)]
    periods = [] if dated and _is_written(sample[dated[0]]) else period_columns(frame, sample)  # 202403 may be either
    if dated := [name for name in dated if [name] != periods]:
        dated = [name for name in dated if names_a_time(name) or _is_written(sample[name])] or dated  # or ids
        refuse_tables_side_by_side(sample, dated, list(frame.columns))
        most = max(sample[name].nunique() for name in dated)
        best = max(dated, key=lambda name: _merit(sample[name], name, most)) if dated[1:] else dated[0]
        if _has_times_of_day(sample[best]):
            return [best, *_half_of_day(sample, best)]
        others = [name for name in sample if name != best and (name not in dated or _has_times_of_day(sample[name]))]
        others.sort(key=lambda name: {*words(name).split()}.isdisjoint(words(best).split()))  # Date GMT, Time GMT
        repeats = not frame[best].is_unique
        return [best, *(_time_of_day(sample[others], repeats) or _counted_time(frame, repeats))]
    date, days = _parts(sample, ("year", "month", "day")), list(filter(names_a_day_of_year, sample))
    refuse_periods_across(frame, date)
    if len(date) == 3 or (date and days):
        date = date if len(date) == 3 else [date[0], days[0]]
        return [*date, *_time_of_day(sample.drop(columns=date), repeats=frame.duplicated(date).any())]
    if periods and not (context.given.start and context.known("step")):
        return periods
    refuse_unless_stampless(frame, context)
    return []


def _fitting(frame: pd.DataFrame, codes: str, context: Context) -> list[str]:
    """The fewest columns in a row that the format describes."""
    sample = frame.iloc[:20, :_SAMPLE]
    for count in range(1, min(codes.count(" ") + 1, 6) + 1):
        for at in range(sample.shape[1] - count + 1):
            names = list(sample.columns[at : at + count])
            if pd.notna(by_format([sample[name] for name in names], codes, context).clock).mean() >= 0.5:
                return names
    raise InputError(f"No column fits read.time_format={codes!r}: the first row is {first_row(frame)!r}.")


def _counted_time(frame: pd.DataFrame, repeats: bool) -> list[str]:
    """A column that counts the seconds, minutes or intervals of each day, and says so."""
    return [name for name in frame if repeats and names_a_count_of_time(name) and unit_of_day(rough(frame[name]))][:1]


def may_be_a_time(name: str) -> bool:
    return words(name) in _HEADERS or names_a_day_of_year(name) or names_a_time(name) or names_a_date(name)


def _parts(sample: pd.DataFrame, units: Iterable[str]) -> list[str]:
    """A column for each unit in turn, as far as there is one."""
    found: list[str] = []
    for unit in units:
        headers, pattern = _PARTS[unit]
        named = [name for header in headers.split() for name in sample if words(name) == header and name not in found]
        fitting = (name for name in named if words(name) == unit or _mostly(sample[name], pattern))
        if (name := next(fitting, None)) is None:
            break
        found.append(name)
    return found


def _mostly(sample: pd.Series, pattern: str) -> bool:
    return bool(part_text(sample).str.fullmatch(pattern).mean() > 0.9)


def _time_of_day(sample: pd.DataFrame, repeats: bool) -> list[str]:
    """The columns that hold the time of day.

    Where no date `repeats`, a column H is more likely a site than the hour.
    """
    parts = _parts(sample, ("hour", "minute", "second"))
    parts = parts if repeats or (parts and words(parts[0]) == "hour") else []
    clocks = sorted((name for name in sample if _holds_clocks(sample[name], name)), key=names_an_end)
    found = parts if parts[1:] or not clocks else clocks[:1]
    return found and [*found, *_half_of_day(sample, found[0])]


def _half_of_day(sample: pd.DataFrame, clock: str) -> list[str]:
    """A column of AM and PM, if the clock needs one."""
    named = [name for name, cell in sample.iloc[len(sample) // 4].items() if is_am_or_pm(cell)]
    named = [name for name in named if _mostly(sample[name], f"(?i){HALF}")][:1]
    return [] if named and part_text(sample[clock]).str.contains(_WHOLE_CLOCK).any() else named


def _holds_dates(sample: pd.Series, name: str, first: bool) -> bool:
    if pd.api.types.is_datetime64_any_dtype(sample):
        return True
    plain = pd.api.types.is_numeric_dtype(sample) or all(len(str(cell)) < 6 for cell in sample.tolist())
    if plain and not (first or names_a_time(name) or names_a_date(name)):
        return False
    text = unquoted(sample)
    text = text[text != ""].iloc[::4] if len(text) > _SAMPLE else text[text != ""]
    if text.empty or text.str.match(r"00?\.\d\d\.|\d\d?\.00\.").any():  # times of day, with dots
        return False
    if names_a_date(name) and text.str.fullmatch(_SIX_DIGITS).all() and text.str.len().max() == 6:
        return True
    if text.str.fullmatch(r"[\d.,]+").mean() > 0.5 and text.str.count(r"\.").max() < 2:
        if names_a_time(name) and text.str.fullmatch(r"[2-7]\d{4}(?:[.,]\d+)?").mean() > 0.5:
            return True
        if not (names_a_time(name) or names_a_date(name) or (first and text.nunique() > 1 and not names_an_id(name))):
            return False
    return bool(text.map(looks_dated).mean() >= 0.5)


def _merit(sample: pd.Series, name: str, most: int) -> tuple[bool, ...]:
    """A dated column's rank. The best is an interval's start, written out, that changes from row to row."""
    return (
        4 * sample.nunique() > min(len(sample), 8) or _has_times_of_day(sample),
        _is_written(sample),
        not names_an_end(name),
        sample.nunique() + 1 >= most,  # a date in another zone may have one more
    )


def _is_written(sample: pd.Series) -> bool:
    return not unquoted(sample).str.fullmatch(r"\d*\.?\d*").all()


def _has_times_of_day(sample: pd.Series) -> bool:
    text = plain_stamps(unquoted(sample))
    if text.str.fullmatch(r"\d{9,}(?:\.\d+)?|\d{5}(?:[.,]\d+)?").all():
        return bool(text.str.contains(r"\d{9}|[.,]\d*[1-9]").any())
    return bool(
        text.str.extract(
            r"[T _](\d\d?[:.h]\d\d[:\d]*(?: ?[AaPp])?|\d{4,6}$|\d\d?(?: ?[AaPp][Mm])?$)", expand=False
        ).nunique()
        > 1
    )


def _holds_clocks(sample: pd.Series, name: Any) -> bool:
    named = names_a_time(name) or words(name) in _CLOCK_HEADERS
    if measure_of(name) or not (named or re.search("[:mM]", "".join(map(str, sample.tolist())))):
        return False
    text = part_text(sample)
    if text.str.contains(rf"(?i){CLOCK_LIKE}|^1899-12-3\d[ T]").mean() > 0.5:
        return True
    if not named or "day" in words(name).replace("of day", ""):
        return False
    plausible = text.map(lambda cell: bool(interval_start(cell.zfill(3))) or cell.startswith(("0.", "0,")))
    return bool(plausible.mean() > 0.9)
