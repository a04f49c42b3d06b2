"""Times of day, and ranges of them, as text."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Floats
from ....errors import InputError
from ...durations import duration_text
from ..cells import part_text

SECOND = 1_000_000  # times here are microseconds since 1970
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND

# Abbreviations in hours from UTC. The American meaning of CST is the one that goes with CDT.
ABBREVIATIONS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "kst": 9},
    **{"awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
}
_CLOCK = re.compile(
    r"(?i)(\d\d?)(?:([:.h])?([0-5]\d)(?:(?(2)[:.])([0-5]\d(?:[.,]\d+)?|60))?)?"
    r" ?(?:([ap])\.?m\.?)?(?: ?(?:UTC|GMT)?([+-])(\d\d?)(?::?(\d\d))?)?"
    r"(?: ?[\[(]?(?:([a-z]\w*/[\w/+-]*)|([a-z]+))[\])]?)?"
)
HALF = r" ?[ap]\.?m\.?"
RANGE = re.compile(rf"(?i)(.*\d({HALF})?) ?(?:-|" "\u2013" rf"|to) ?(\d\d?(?:[:.]?\d\d)?(?::\d\d)?({HALF})?)")
_SLOTS = (48, 72, 96, 144, 288, 480)  # of a day
_LEAST_TIMES = 4

Refuse = Callable[[int, str], InputError]  # from a row's position and what is wrong with it


class Stamps(NamedTuple):
    clock: Any  # (row,): what the clock showed
    offset: Any = None  # (row,): how far that clock was ahead of UTC, if the stamps say
    zone: Any = None  # the zone that they name
    epoch: bool = False
    ends_days: bool = False  # 24:00 occurs, and 00:00 does not
    numbers: Any = None  # the index of rows that have no times. The clock then means nothing

    @property
    def times(self) -> Any:
        """In UTC if the stamps have offsets, and otherwise by the clock."""
        return self.clock if self.offset is None else self.clock - self.offset


class TimeOfDay(NamedTuple):
    time: float
    offset: float = np.nan
    zone: str | None = None


def parse_clock(text: str) -> TimeOfDay | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, _, minute, second, half, sign, hours_ahead, minutes_ahead, zone, short = match.groups("")
    hours = int(hour) if not half else int(hour) % 12 + 12 * (half in "pP") if int(hour) <= 12 else 99
    time = hours * HOUR + int(minute or 0) * MINUTE + round(float(second.replace(",", ".") or 0) * SECOND)
    ahead = ABBREVIATIONS.get(short.lower(), np.inf if short else np.nan)
    ahead = int(f"{sign}1") * (int(hours_ahead) + int(minutes_ahead or 0) / 60) if sign else ahead
    return None if time > DAY or abs(ahead) > 15 else TimeOfDay(time, round(ahead * HOUR, 0), zone or None)


def is_am_or_pm(cell: Any) -> bool:
    return bool(re.fullmatch(HALF, str(cell).strip(), re.I))


def interval_start(text: str) -> TimeOfDay | None:
    """The start of a time of day or a range of them. In 11:00-12:00PM, it is the last 11:00 before the end."""
    if not (match := RANGE.fullmatch(text)):
        return parse_clock(text)
    start, end = parse_clock(match[1]), parse_clock(match[3])
    if start and end and match[4] and not match[2] and start.time < 13 * HOUR:
        return TimeOfDay((end.time - ((end.time - start.time) % (DAY // 2) or DAY // 2)) % DAY)
    return start


def times_of_day(columns: Sequence[pd.Series]) -> pd.Series:
    """A time column, or those of hours, minutes and seconds, in a form that `parse_clock` takes."""
    text, *finer = map(part_text, columns)
    for part in finer:
        text = text + ":" + part.str.zfill(2)
    if text.str.fullmatch(r"\d+").all():  # hours, or hours and minutes that have lost their leading zeros
        longest = text.str.len().max()
        return text if longest <= 2 and text.astype(int).max() <= 24 else text.str.zfill(4 if longest <= 4 else 6)
    if text.str.fullmatch(r"[01]|[01][.,]\d+(?:[eE]-\d+)?").all() and text.str.len().max() > 4:  # Excel's fractions
        seconds = (text.str.replace(",", ".").astype(float) * 86_400).round().astype(int)
        return (seconds // 3600 * 10_000 + seconds // 60 % 60 * 100 + seconds % 60).astype(str).str.zfill(6)
    if text.str.fullmatch(r"\d\d?\.\d\d").any():  # 8.30, saved as a number
        text = text.str.replace(r"^(\d\d?\.\d)$", lambda match: f"{match[1]}0", regex=True)
    ranges = text.str.replace(r"^(\d\d?(?::\d\d)?) ?-(\d\d?(?::\d\d)?)$", r"\1 to \2", regex=True)
    return ranges.str.replace(r"^\S*[-/]\d+[-/]\d+[ T]", "", regex=True)  # a second copy of the date


def with_clocks(midnights: Any, texts: pd.Series, refuse: Refuse) -> Stamps:
    codes, distinct = pd.factorize(texts)
    clocks = [parse_clock(text) for text in distinct]
    # 08:00-08:15 is a range, although 08:00-05:00 has an offset. A zone has few offsets.
    if None in clocks or len({clock.offset for clock in clocks if clock and clock.offset < 0}) > 3:
        clocks = [interval_start(text) for text in distinct]
    times, offsets = np.array([(clock or TimeOfDay(np.nan))[:2] for clock in clocks], float).T
    if np.isnan(times).any():
        raise refuse(int(np.isnan(times)[codes].argmax()), "has no time of day such as 17:05 or 5:05 PM")
    hours = (times // HOUR)[codes]
    wraps = (hours[:-1] == 12) & (hours[1:] < hours[0]) & (np.diff(midnights) == 0)
    if wraps.any() and 1 <= hours.min() <= hours.max() <= 12 and hours[1:][wraps].max() <= 2 and hours[0] < 12:
        raise refuse(int(wraps.argmax()) + 1, "follows noon, so the clock has 12 hours. Add AM and PM to the times")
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


def unit_of_day(values: Floats) -> str | None:
    """The unit in which these numbers would be evenly spaced times of day, unless they are whole hours or HHMM."""
    if len(values := np.unique(values)) < _LEAST_TIMES or not values[0] >= 0 or np.isnan(values[-1]):
        return None
    if values[-1] <= 24 or (values % 1).any():  # as hours and minutes, no fraction is over .59, nor are all .50
        fractions = {*np.round(values % 1, 2)} - {0}
        return "60min" if 1 < values[-1] <= 24 and (fractions == {0.5} or max(fractions, default=0) >= 0.6) else None
    slots = next((count for count in _SLOTS if len(values) in (count, count + count // 24)), None)  # or of 25 hours
    if slots and values[0] <= 1 and np.ptp(values) == len(values) - 1:
        return duration_text(pd.Timedelta(days=1) / slots)
    gaps = np.diff(values)
    step, unit = gaps.min(), 60 if values[-1] <= 1440 else 1
    packed = (values % 100 < 60) & (values // 100 % 100 < 60) & (values <= (2400 if values[-1] < 10_000 else 240_000))
    even = not (values % step).any() and (gaps == step).mean() > 0.8 and not 86_400 % (step * unit)
    return duration_text(pd.Timedelta(seconds=unit)) if even and values[-1] <= 86_400 and not packed.all() else None
