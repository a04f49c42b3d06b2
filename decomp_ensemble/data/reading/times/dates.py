"""Written dates into days since 1970, in whichever order their parts come."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ..options import Context
from .clocks import Refuse

MONTH_NAME = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = "|".join(
    [
        r"\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?[.日]?",
        r"\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)\.?",
        rf"\d{{4}}[-/. ]{MONTH_NAME}[-/. ]\d\d?",
        rf"\d\d?(?:st|nd|rd|th)?[-/. ]*{MONTH_NAME}[-/., ]*(?:\d{{4}}|\d\d)",
        rf"{MONTH_NAME}[-/. ]+\d\d?(?:st|nd|rd|th)?[-/., ]+(?:\d{{4}}|\d\d)",
        r"(?:19|20)\d\d[01]\d[0-3]\d",
    ]
)
_PART = re.compile(rf"\d+|(?={MONTH_NAME})(?!marr)...", re.I)  # the Finnish marraskuu is November
_IN_ANY_ORDER = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
_FORMATS = {
    "day_first": ("%d %m %Y", "%d %m %y"),
    "month_first": ("%m %d %Y", "%m %d %y"),
    "year_first": ("%y %m %d", "%d %m %Y"),
}
LAST_YEAR = pd.Timestamp.now().year + 10  # that two digits can stand for
_CLOSER = 10  # times, for one reading of the dates to beat another


def days_of(dates: pd.Series, context: Context, refuse: Refuse, *, packed: bool) -> Integers:
    """Each date in days since 1970. `packed` dates were six digits, which have no conventional order."""
    codes, distinct = pd.factorize(dates)
    parts = np.array([" ".join(_PART.findall(date)) for date in distinct], object)
    is_open = np.array([bool(re.match(r"\d\d? \d", date)) for date in parts])
    days = _parsed(parts, _IN_ANY_ORDER, ~is_open)
    if is_open.any():
        readings = {
            order: np.fmax(days, _parsed(parts, formats, is_open))[codes] for order, formats in _FORMATS.items()
        }
        order = context.given.date_order or _order(readings, list(distinct), context, refuse, packed)
        days = readings[context.infer("date_order", order) if order else "day_first"]
    else:
        days, order = days[codes], None
    if np.isnan(days).any():
        row = int(np.isnan(days).argmax())
        how = f" when read {order.replace('_', ' ')}. Correct it, or set read.date_order" if order else ""
        raise refuse(row, f"is no date in the calendar{how * bool(is_open[codes[row]])}")
    return days.astype(np.int64)


def _parsed(dates: np.ndarray, formats: Sequence[str], wanted: np.ndarray) -> Floats:
    """The `wanted` dates in days since 1970, each by the first format that fits. The others are NaN."""
    days = np.full(len(dates), np.nan)
    for codes in formats:
        if (left := wanted & np.isnan(days)).any():
            found = pd.to_datetime(dates[left], format=codes, errors="coerce")
            since = in_its_century(found, codes).to_numpy("datetime64[D]") - np.datetime64(0, "D")
            days[left] = since / np.timedelta64(1, "D")
    return days


def in_its_century(times: pd.DatetimeIndex, codes: str) -> pd.DatetimeIndex:
    """The times, with a two-digit year that would be far in the future taken from the last century."""
    ahead = times.year > LAST_YEAR
    return times.where(~ahead, times - pd.DateOffset(years=100)) if "%y" in codes and ahead.any() else times


def _is_monthly(days: Floats) -> bool:
    """Whether the days are evenly spaced months, over a year or more. Years could be misread days."""
    gaps = np.diff(np.unique(days))
    return bool(gaps.sum() >= 365 and 28 <= gaps.min() < 365 and np.ptp(gaps) <= 3)


def _order(readings: dict[str, Floats], dates: list[str], context: Context, refuse: Refuse, packed: bool) -> str | None:
    """The order of the dates' parts, or None if it makes no difference."""
    earlier, (by_day, by_month, by_year) = context.earlier.date_order, readings.values()
    short = all(re.fullmatch(r"\d\d\W\d\d\W\d\d", date) for date in dates)
    monthly = [order for order in list(readings)[: 2 + short] if _is_monthly(readings[order])]
    if len(monthly) == 1 and not earlier:  # any other order makes them a few days of each January
        return monthly[0]
    if short and not np.isnan(span := np.ptp(by_year)):
        other = np.fmin(np.ptp(by_day), np.ptp(by_month))  # 21-03-15 and 21-03-16 are days in a row, or a year apart
        if earlier == "year_first" or (not earlier and (_CLOSER * span < other or (packed and np.isnan(other)))):
            return "year_first"
        if packed and not earlier and _CLOSER * other >= span:
            problem = "could have the year first or last, and no other row settles it"
            raise refuse(0, f"{problem}. Set read.date_order to year_first, day_first or month_first")
    if np.isnan(by_day).any() or np.isnan(by_month).any():
        order = min(("day_first", "month_first"), key=lambda order: np.isnan(readings[order]).sum())
        return earlier if earlier == "year_first" else order
    if earlier or all("." in date for date in dates):  # no country writes the month first with dots
        return earlier or "day_first"
    if (differ := by_day != by_month).any():
        problem = "could have the day or the month first, and no other row settles it"
        raise refuse(int(differ.argmax()), f"{problem}. Set read.date_order to day_first or month_first")
    return None
