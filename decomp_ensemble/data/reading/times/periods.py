"""Stamps that name a whole month, quarter or year, and no day."""

import re
from collections.abc import Sequence

import pandas as pd

from ..cells import part_text
from ..headers import names_a_date, names_a_site, names_a_time, words
from .dates import MONTH_NAME

_YEAR = r"(?P<year>1[7-9]\d\d|2[01]\d\d)"
_PART = rf"(?:M?(?P<month>0?[1-9]|1[0-2]|{MONTH_NAME})\.?|Q(?:tr)? ?(?P<quarter>[1-4]))"
_SPELLINGS = [re.compile(pattern, re.I) for pattern in (rf"{_YEAR}[-/.: ]?{_PART}", rf"{_PART}[-/., ]+{_YEAR}", _YEAR)]
_YEARS = ("year", "yr", "yyyy", "jahr", "año", "année", "rok", "jaar")
_MONTHS = ("month", "mon", "mnth", "monat", "mes")
_QUARTERS, _PERIODS = ("quarter", "qtr", "quartal"), ("period", "year month", "yearmonth", "yyyymm", "ym")
_LEADING = 8  # columns
_FINER = re.compile(r"\b(week|wk|day|doy|dd?|hour|hr|period|season|half|month|mm?|time|date)\b")


def period_columns(frame: pd.DataFrame, sample: pd.DataFrame) -> list[str]:
    """The columns that name a period: one such as 2020-01 or 2020Q1, or a year's with any month's or quarter's."""
    texts = {
        name: part_text(sample[name].iloc[::4]) for name in sample.columns[:_LEADING] if sample[name].dtype.kind != "M"
    }
    if months := [name for name, text in texts.items() if _are_months(text, name)]:
        return months[:1]
    years = [name for name, text in texts.items() if _names_a_period(name) and _are_years(text)]
    return _with_part(frame, years[0]) if years else []


def looks_monthly(cell: str) -> bool:
    """Whether a cell names a month or a quarter, and could not be a number."""
    return not cell.strip().replace(".", "").replace(" ", "").isdigit() and _first_day(cell.strip()) is not None


def _names_a_period(name: str) -> bool:
    return words(name) in (*_YEARS, *_MONTHS, *_QUARTERS, *_PERIODS) or names_a_time(name) or names_a_date(name)


def _are_years(text: pd.Series) -> bool:
    return all(map(_SPELLINGS[-1].fullmatch, text))


def _are_months(text: pd.Series, name: str, known: bool = False) -> bool:
    """Whether the cells are months.

    Six digits may also be up to twelve days, unless the header says otherwise, or months are `known`.
    """
    if not text.str.fullmatch(r"[\d.,]*").all():
        return sum(map(looks_monthly, text)) > len(text) / 2
    if not text.str.fullmatch(r"\d{6}|\d\d\.\d{4}").all() or any(_first_day(cell) is None for cell in text):
        return False
    return known or words(name) in (*_MONTHS, *_PERIODS) or (_names_a_period(name) and text.nunique() > 12)


def _with_part(frame: pd.DataFrame, year: str) -> list[str]:
    others = [name for name in frame if name != year]
    parts = [name for name in others if words(name) in (*_MONTHS, *_QUARTERS)]
    time = [year, *sorted(parts, key=lambda name: words(name) in _QUARTERS)[:1]]
    rest = [name for name in others if name not in parts]
    across = sum(bool(re.fullmatch(rf"{MONTH_NAME}|q[1-4]|0?[1-9]|1[0-2]", words(name))) for name in rest) in (4, 12)
    if (across and not parts) or any(_FINER.fullmatch(words(name)) for name in rest):
        return []
    labelled = any(names_a_site(name) or part_text(frame[name][:1]).str.match(r"[^\W\d]").all() for name in rest[:8])
    return time if labelled or not frame.duplicated(time).any() else []


def period_dates(columns: Sequence[pd.Series], known: bool) -> pd.Series | None:
    """Each period's first day, or None for stamps of another kind. `known` says that a model expects months."""
    sample = part_text(columns[0].iloc[:: len(columns[0]) // 200 + 1])
    if not (_are_years(sample) or (not columns[1:] and _are_months(sample, str(columns[0].name), known))):
        return None
    text = part_text(columns[0])
    if columns[1:]:
        part = part_text(columns[1])
        quarters = words(str(columns[1].name)) in (*_QUARTERS, "q") or set(part) == set("1234")
        text = text + "-" + (part.str.replace(r"^(\d)$", r"Q\1", regex=True) if quarters else part)
    return text.map({cell: _first_day(cell) or "?" for cell in text.unique()})


def _first_day(text: str) -> str | None:
    if not (match := next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)):
        return None
    parts = match.groupdict()
    return f"{parts['year']}-{parts.get('month') or 3 * int(parts.get('quarter') or 1) - 2}-1"
