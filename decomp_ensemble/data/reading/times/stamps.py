"""Dates and times of day, as text or numbers, into clock readings and offsets from UTC."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.compute

from ..headers import names_a_day_of_year
from ..options import Context
from .dates import DATE, Refuse, days_of

SECOND = 1_000_000  # times here are microseconds since 1970
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND

_SHORTEST, _LONGEST = 6, 100  # characters
_STAMP = re.compile(
    rf"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?(?P<date>{DATE})(?:[T ,_:-]+(?P<rest>.*))?$"
)
_CLOCK = re.compile(
    r"(?i)(?:(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?|(?P<packed>\d{3,6}))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?(?: ?(?:UTC|GMT)?(?P<offset>[+-]\d\d?(?::?\d\d)?))?"
    r"(?: ?[\[(]?(?P<zone>[a-z][\w/+-]*)[\])]?)?"
)
_HALF = r" ?[ap]\.?m\.?"
_RANGE = re.compile(rf"(?i)(.*\d({_HALF})?) ?(?:-|" "\u2013" rf"|to) ?(\d\d?(?:[:.]?\d\d)?(?::\d\d)?({_HALF})?)")
_ZONE_NAME, _EN_DASH = r"(?: ?\([A-Z/ ]+\))?", "\N{EN DASH}"
_TWO_STAMPS = (
    r"(?i)^(.*?(?:\d:\d\d\w*(?:[+-]\d\d:?\d\d)?(?: [ap]m)?|\d ))"
    + rf"{_ZONE_NAME} ?(?:[-/{_EN_DASH}]|to) ?(?:{DATE})(?:[T ].*)?$"
)
_SPACED = r"^(\d{4}|\d\d?) (\d\d?) (\d{4}|\d\d?)($|[ T]\d\d?:\d\d)"  # a date's parts; then nothing, or a clock
_UNTIDY = re.compile(r"[^!-&(-<>-~ ]|\| | [| ]")  # what `unquoted` may change, in cells that bars enclose
# Abbreviations in hours from UTC. The American meaning of CST is the one that goes with CDT.
ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
EXCEL_EPOCH = 25_569  # 1970-01-01, in Excel's days
NAME_THE_FORMAT = "If it is a date, give its spelling in strptime's codes, such as read.time_format='%d %m %Y %H:%M'"
NAME_THE_UNIT = "If it counts from a start, set read.time to its column, with read.start and such as read.time_unit=1s"


class Stamps(NamedTuple):
    clock: Any  # (row,): what the clock showed
    offset: Any = None  # (row,): how far that clock was ahead of UTC, if the stamps say
    zone: Any = None  # the zone that they name
    epoch: bool = False
    ends_days: bool = False  # 24:00 occurs, and 00:00 does not
    numbers: Any = None  # the index of rows that have no times. The clock then means nothing


class TimeOfDay(NamedTuple):
    time: float
    offset: float = np.nan
    zone: str | None = None


def unquoted(cells: pd.Series) -> pd.Series:
    """Text without padding, odd spaces, or the wrapping that keeps a spreadsheet from converting it."""
    if pd.api.types.is_float_dtype(cells) and (cells.dropna().abs() < 2**53).all() and (cells.dropna() % 1 == 0).all():
        cells = cells.astype("Int64").astype(object).where(cells.notna(), "")
    text = cells.astype(str).fillna("")
    if not _UNTIDY.search("|".join(["", *text.tolist(), ""])):
        return text
    text = text.str.replace("[\\s\u00a0\u202f\u2009\u200b]+", " ", regex=True).str.strip()
    return text.str.replace(r'^="(.*)"$', r"\1", regex=True).str.replace(r"^'([-=+@\d])", r"\1", regex=True)


def part_text(cells: pd.Series) -> pd.Series:
    """`unquoted`, for a part of a stamp, which may have been saved as 15.0."""
    return unquoted(cells).str.replace(r"^(\d+)\.0$", r"\1", regex=True)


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
        return not match["rest"] or parse_clock(match["rest"]) is not None or bool(_RANGE.fullmatch(match["rest"]))
    return bool(re.fullmatch(r"[12]\d{9}(?:\d{2,9}|[.,]\d+)?|[3-5]\d{4}[.,]\d{2,}", cell))


def parse_clock(text: str) -> TimeOfDay | None:
    match = _CLOCK.fullmatch(text)
    if not match:
        return None
    hour, minute, second = match["hour"], match["minute"] or "0", match["second"] or "0"
    if packed := match["packed"]:
        packed = packed.zfill(4 if len(packed) <= 4 else 6)
        hour, minute, second = packed[:2], packed[2:4], packed[4:] or "0"
    hours, seconds = int(hour), float(second.replace(",", "."))
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p") if hours <= 12 else 99
    time = hours * HOUR + int(minute) * MINUTE + round(seconds * SECOND)
    offset, zone = np.nan, match["zone"]
    if zone and "/" not in zone:
        if zone.lower() in ("am", "pm") or (zone.lower() not in ABBREVIATIONS and not match["offset"]):
            return None
        offset, zone = ABBREVIATIONS.get(zone.lower(), 0) * HOUR, None
    if match["offset"]:
        digits = match["offset"][1:].replace(":", "")
        whole, part = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        offset = (int(whole) * HOUR + int(part) * MINUTE) * (-1 if match["offset"][0] == "-" else 1)
    return (
        TimeOfDay(time, offset, zone)
        if time <= DAY and int(minute) < 60 and seconds <= 60 and not abs(offset) > 15 * HOUR
        else None
    )


def interval_start(text: str) -> TimeOfDay | None:
    """The start of a time of day or a range of them. In 11:00-12:00PM, it is the last 11:00 before the end."""
    if not (match := _RANGE.fullmatch(text)):
        return parse_clock(text)
    start, end = parse_clock(match[1]), parse_clock(match[3])
    if start and end and match[4] and not match[2] and start.time < 13 * HOUR:
        return TimeOfDay((end.time - ((end.time - start.time) % (DAY // 2) or DAY // 2)) % DAY)
    return start


def date_in(text: str) -> str | None:
    """The first date among the words of a title."""
    match = re.search(rf"(?i)(?<![\d:])({DATE})(?![\d:])", text.replace("_", "-"))
    return match[1] if match else None


def written_stamps(columns: Sequence[pd.Series], context: Context, refuse: Refuse) -> Stamps:
    """The stamps in columns whose format needs no option."""
    if len(columns) >= 2 and _are_days_of_years(*columns[:2]):
        days = pd.to_datetime(part_text(columns[0]) + " " + part_text(columns[1]), format="%Y %j", errors="coerce")
        columns = [days.dt.strftime("%Y-%m-%d").fillna("?"), *columns[2:]]
    if len(columns) >= 3 and part_text(columns[0].iloc[:1]).str.fullmatch(r"\d{4}|\d\d").all():
        year, month, day = map(part_text, columns[:3])
        year = year.mask(year.str.len() == 2, year.lt("69").map({True: "20", False: "19"}) + year)
        columns = [year + "-" + month + "-" + day, *columns[3:]]
    first, *later = columns
    if later:
        first = first.mask(unquoted(first) == "").ffill()  # a date may be written only where it changes
    stamps = dated(first, context, refuse)
    if not later:
        return stamps
    times = _with_clocks(stamps.clock // DAY * DAY, _times_of_day(later), refuse)
    return times if times.offset is not None else times._replace(offset=stamps.offset, zone=times.zone or stamps.zone)


def _are_days_of_years(years: pd.Series, days: pd.Series) -> bool:
    if not part_text(years.iloc[:1]).str.fullmatch(r"\d{4}").all():
        return False
    return names_a_day_of_year(str(days.name)) or bool(pd.to_numeric(part_text(days), errors="coerce").median() > 12)


def dated(column: pd.Series, context: Context, refuse: Refuse) -> Stamps:
    if pd.api.types.is_datetime64_any_dtype(column):
        times = pd.DatetimeIndex(column)
        if times.hasnans:
            raise refuse(int(times.isna().argmax()), "is empty")
        times = times.round("us").as_unit("us") if times.unit == "ns" else times.as_unit("us")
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
    return _with_clocks(days * DAY, parts.field("rest").to_pandas().replace("", "0:00"), refuse)


def _counted(values: Any, context: Context, refuse: Refuse) -> Stamps:
    """The stamps from Excel's day numbers, or from Unix times in seconds, milliseconds, microseconds or nanoseconds."""
    typical = np.nanmedian(values)
    unit = next((unit for unit in (1e6, 1e3, 1, 1e-3) if 1e14 < typical * unit < 5e15), None)
    if unit is None and not 20_000 < typical < 80_000:
        raise refuse(0, f"is not a time stamp. {NAME_THE_FORMAT}. {NAME_THE_UNIT}")
    clock = values * unit if unit else np.round((values - EXCEL_EPOCH) * 86_400) * SECOND
    if not (valid := np.abs(clock) < 6e16).all():
        raise refuse(int(valid.argmin()), "is not a time stamp")
    context.note(f"The time stamps are {'Unix times, in UTC' if unit else 'Excel day numbers'}.")
    return Stamps(np.round(clock).astype(np.int64), epoch=unit is not None)


def _times_of_day(columns: Sequence[pd.Series]) -> pd.Series:
    """A time column, or those of hours, minutes and seconds, in a form that `parse_clock` takes."""
    text, *finer = map(part_text, columns)
    for part in finer:
        text = text + ":" + part.str.zfill(2)
    if text.str.fullmatch(r"\d+").all():  # hours, or hours and minutes that have lost their leading zeros
        longest = text.str.len().max()
        return text if longest <= 2 and text.astype(int).max() <= 24 else text.str.zfill(4 if longest <= 4 else 6)
    if (
        text.str.fullmatch(r"[01]|[01][.,]\d+(?:[eE]-\d+)?").all() and text.str.len().max() > 4
    ):  # Excel's share of a day
        seconds = (text.str.replace(",", ".").astype(float) * 86_400).round().astype(int)
        return (seconds // 3600 * 10_000 + seconds // 60 % 60 * 100 + seconds % 60).astype(str).str.zfill(6)
    ranges = text.str.replace(r"^(\d\d?(?::\d\d)?) ?-(\d\d?(?::\d\d)?)$", r"\1 to \2", regex=True)
    return ranges.str.replace(r"^\S*[-/]\d+[-/]\d+[ T]", "", regex=True)  # a second copy of the date


def _with_clocks(midnights: Any, texts: pd.Series, refuse: Refuse) -> Stamps:
    codes, distinct = pd.factorize(texts)
    clocks = [parse_clock(text) for text in distinct]
    # 08:00-08:15 is a range, although 08:00-05:00 has an offset. A zone has few offsets.
    if None in clocks or len({clock.offset for clock in clocks if clock and clock.offset < 0}) > 3:
        clocks = [interval_start(text) for text in distinct]
    times, offsets = np.array([(clock or TimeOfDay(np.nan))[:2] for clock in clocks], float).T
    if np.isnan(times).any():
        raise refuse(int(np.isnan(times)[codes].argmax()), "has no time of day such as 17:05 or 5:05 PM")
    zones, plain = {clock.zone for clock in clocks if clock and clock.zone}, np.isnan(offsets)[codes]
    if plain.any() and not plain.all():
        raise refuse(
            int((plain != plain[0]).argmax()), "differs from the rows before it in having an offset from UTC or none"
        )
    if len(zones) > 1:
        raise refuse(0, f"is in one of several time zones: {', '.join(sorted(zones))}. Read each zone's rows apart")
    return Stamps(
        midnights + times.astype(np.int64)[codes],
        None if plain.any() else offsets.astype(np.int64)[codes],
        next(iter(zones), None),
        ends_days=bool((times == DAY).any() and not (times == 0).any()),
    )
