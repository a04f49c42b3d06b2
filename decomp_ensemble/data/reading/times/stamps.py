"""One column of dates or time stamps, as text or numbers, into clock readings and offsets from UTC."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute

from ..cells import unquoted
from ..options import Context
from .clocks import DAY, RANGE, SECOND, Refuse, Stamps, parse_clock, with_clocks
from .dates import DATE, days_of

_SHORTEST, _LONGEST = 6, 100  # characters
_STAMP = re.compile(
    rf"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?(?P<date>{DATE})(?:[T ,_:-]+(?P<rest>.*))?$"
)
_ZONE_NAME, _EN_DASH = r"(?: ?\([A-Z/ ]+\))?", "\N{EN DASH}"
_TWO_STAMPS = (
    r"(?i)^(.*?(?:\d:\d\d\w*(?:[+-]\d\d:?\d\d)?(?: [ap]m)?|\d ))"
    + rf"{_ZONE_NAME} ?(?:[-/{_EN_DASH}]|to) ?(?:{DATE})(?:[T ].*)?$"
)
_SPACED = r"^(\d{4}|\d\d?) (\d\d?) (\d{4}|\d\d?)($|[ T]\d\d?:\d\d)"  # a date's parts; then nothing, or a clock
_TEN_DIGITS = re.compile(r"\d\d(0[1-9]|1[0-2])[0-3]\d([01]\d|2[0-4])[0-5]\d")
EXCEL_EPOCH = 25_569  # 1970-01-01, in Excel's days
NAME_THE_FORMAT = "If it is a date, give its spelling in strptime's codes, such as read.time_format='%d %m %Y %H:%M'"
NAME_THE_UNIT = "If it counts from a start, set read.time to its column, with read.start and such as read.time_unit=1s"


def plain_stamps(text: pd.Series) -> pd.Series:
    """The text with slashes where only spaces separate a date's parts, and the start of a range of two stamps."""
    if text.iloc[:: len(text) // 20 + 1].map(re.compile(_TWO_STAMPS).match).any():
        text = text.map(lambda cell: re.sub(_TWO_STAMPS, r"\1", cell).strip())
    return text.str.replace(_SPACED, r"\1/\2/\3\4", regex=True) if text.iloc[:200].str.match(_SPACED).any() else text


def looks_dated(cell: str) -> bool:
    """Whether a cell has the form of a date, with or without a time, or of an epoch or Excel time."""
    if not _SHORTEST <= len(cell := cell.strip()) <= _LONGEST:
        return False
    cell = " ".join(cell.split()).strip("=\"'")
    cell = re.sub(_TWO_STAMPS, r"\1", cell).strip() if len(cell) > 2 * _SHORTEST + 2 else cell
    if re.search(r"\b(19|20)\d\d\b|:", cell):  # or three small counts would do
        cell = re.sub(_SPACED, r"\1/\2/\3\4", cell)
    if match := _STAMP.match(cell):
        return not match["rest"] or parse_clock(match["rest"]) is not None or bool(RANGE.fullmatch(match["rest"]))
    return bool(re.fullmatch(r"[12]\d{9}(?:\d{2,9}|[.,]\d+)?|[3-5]\d{4}[.,]\d{2,}", cell))


def date_in(text: str) -> str | None:
    """The first date among the words of a title."""
    match = re.search(rf"(?i)(?<![\d:])({DATE})(?![\d:])", text.replace("_", "-"))
    return match[1] if match else None


def dated(column: pd.Series, context: Context, refuse: Refuse) -> Stamps:
    if pd.api.types.is_datetime64_any_dtype(column):
        times = pd.DatetimeIndex(column)
        if times.hasnans:
            raise refuse(int(times.isna().argmax()), "is empty")
        times = (times + pd.Timedelta(500, "ns") if times.unit == "ns" else times).as_unit("us")  # rounded
        clock = times.tz_localize(None).asi8
        return Stamps(clock) if times.tz is None else Stamps(clock, clock - times.asi8, times.tz)
    text = plain_stamps(unquoted(column))
    numeric = text.str.fullmatch(r"-?\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?")
    if six := bool(text.str.fullmatch(r"\d{5,6}").all() and text.str.len().max() == 6):
        text = text.str.zfill(6).str.replace(r"(..)(..)(..)", r"\1-\2-\3", regex=True)
    elif numeric.mean() > 0.5:
        packed = text.str.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:[0-2]\d(?:\d\d){0,2})?")
        if packed.mean() < 0.9:
            return _counted(pd.to_numeric(text.where(numeric).str.replace(",", ".")).to_numpy(float), context, refuse)
        text = (text.str[:8] + " " + text.str[8:]).str.strip()
    parts = pyarrow.compute.extract_regex(pyarrow.array(text.to_numpy(object), pyarrow.string()), _STAMP.pattern)
    if parts.null_count:
        raise refuse(
            int(np.argmax(parts.is_null())), f"is not a time stamp such as 2024-03-31 17:05. {NAME_THE_FORMAT}"
        )
    days = days_of(parts.field("date").to_pandas(), context, refuse, packed=six)
    return with_clocks(days * DAY, parts.field("rest").to_pandas().replace("", "0:00"), refuse)


def _counted(values: Any, context: Context, refuse: Refuse) -> Stamps:
    """The stamps from Excel's day numbers, or from Unix times in seconds, milliseconds, microseconds or nanoseconds."""
    typical = np.nanmedian(values)
    unit = next((unit for unit in (1e6, 1e3, 1, 1e-3) if 1e14 < typical * unit < 5e15), None)
    distinct = np.unique(values[np.isfinite(values)])
    seconds = len(gaps := np.diff(distinct)) > 2 and not (gaps % 15).any()  # as days, they would be an odd step
    if unit == 1e6 and len(distinct) > 60 and all(_TEN_DIGITS.fullmatch(f"{value:.0f}") for value in distinct):
        raise refuse(0, "is too like a date to be a Unix time. Set read.time_format='%y%m%d%H%M'")
    if unit is None and (seconds or not 20_000 < typical < 80_000):
        raise refuse(0, f"is not a time stamp. {NAME_THE_FORMAT}. {NAME_THE_UNIT}")
    clock = values * unit if unit else np.round((values - EXCEL_EPOCH) * 86_400) * SECOND
    if not (valid := np.abs(clock) < 6e16).all():
        raise refuse(int(valid.argmin()), "is not a time stamp")
    context.note(f"The time stamps are {'Unix times, in UTC' if unit else 'Excel day numbers'}.")
    return Stamps(np.round(clock).astype(np.int64), epoch=unit is not None)
