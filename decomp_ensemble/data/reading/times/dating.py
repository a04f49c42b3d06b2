"""From the columns that date the rows to their stamps, by whichever reading the options and the values call for."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....errors import InputError
from ...calendars.months import Months
from ...durations import parse_duration
from ..headers import names_a_day_of_year
from ..options import Context
from .dates import Refuse
from .periods import period_stamps
from .spellings import by_format, ends_a_day, unit_of_day, whole_numbers
from .stamps import DAY, Stamps, dated, part_text, unquoted, written_stamps


def parse_stamps(columns: Sequence[pd.Series], context: Context, refuse: Refuse) -> Stamps:
    """The stamps in one column; or a date and a time; or a date, hour and minute; or a year, month, day and so on."""
    stamps = (
        _formatted(columns, context, refuse)
        or _elapsed(columns, context, refuse)
        or period_stamps(columns, isinstance(context.calendar, Months), refuse)
        or written_stamps(columns, context, refuse)
    )
    return _with_late_midnights(stamps, context) if columns[0].dtype.kind != "M" or columns[1:] else stamps


def joined_text(columns: Sequence[pd.Series], codes: str) -> pd.Series:
    """The columns joined by spaces, which is the text that a format describes. HHMM gets its leading zeros back."""
    widths = [{"%H%M": 4, "%H%M%S": 6}.get(part, 0) for part in codes.split()]
    widths = widths if len(widths) == len(columns) else [0] * len(columns)
    first, *later = (part_text(column).str.zfill(width) for column, width in zip(columns, widths, strict=True))
    return first.str.cat(later, sep=" ") if later else first


def _formatted(columns: Sequence[pd.Series], context: Context, refuse: Refuse) -> Stamps | None:
    """The stamps by `read.time_format`, or None. A model's format holds only for stamps that fit it."""
    codes = context.given.time_format or context.earlier.time_format
    if not codes or (columns[0].dtype.kind == "M" and not columns[1:]):
        return None
    places, distinct = pd.factorize(joined_text(columns, codes))
    if re.search("%[YyG]", codes):
        clock, offset = by_format(pd.Series(distinct), codes)
    elif context.given.start:
        clock, offset = by_format(f"{pd.Timestamp(context.given.start).year} " + pd.Series(distinct), f"%Y {codes}")
    else:
        raise InputError(f"read.time_format={codes!r} has no year. Add %Y, or give the year with read.start.")
    if not context.given.time_format and clock.isna().all():
        return None
    if clock.hasnans:
        raise refuse(int(clock.isna().to_numpy()[places].argmax()), f"does not fit read.time_format={codes!r}")
    context.infer("time_format", codes)
    times = pd.DatetimeIndex(clock).as_unit("us").asi8
    offsets = None if offset is None else pd.TimedeltaIndex(offset).as_unit("us").asi8[places]
    return Stamps(times[places], offsets, ends_days=bool(ends_a_day(pd.Series(distinct), codes).any()))


def _elapsed(columns: Sequence[pd.Series], context: Context, refuse: Refuse) -> Stamps | None:
    """The stamps from a count of units, or None: since `read.start` if alone, and since midnight beside a date."""
    if len(columns) > 2 or columns[-1].dtype.kind == "M" or not (columns[1:] or context.given.start):
        return None
    if names_a_day_of_year(str(columns[-1].name)):
        return None
    places, distinct = pd.factorize(part_text(columns[-1]))
    counts = pd.to_numeric(distinct.str.replace(",", "."), errors="coerce").to_numpy(float)
    counts = whole_numbers(pd.Series(distinct)) if columns[1:] else counts
    unit = context.given.time_unit or (None if np.isnan(counts).all() else context.earlier.time_unit)
    if not (unit := unit or (unit_of_day(counts) if columns[1:] else None)):
        return None
    elapsed = np.round(counts * (parse_duration(context.infer("time_unit", unit)) / pd.Timedelta(1, "us")))
    if not (valid := (elapsed >= 0) & (elapsed <= DAY) if columns[1:] else np.abs(elapsed) < 6e15).all():
        raise refuse(
            int(valid[places].argmin()), f"has no count of read.time_unit={unit}{' within a day' * len(columns[1:])}"
        )
    if not columns[1:]:
        start = dated(pd.Series([pd.Timestamp(context.given.start)]).repeat(len(places)), context, refuse)
        return start._replace(clock=start.clock + elapsed.astype(np.int64)[places])
    midnights = dated(columns[0].mask(unquoted(columns[0]) == "").ffill(), context, refuse).clock // DAY * DAY
    return Stamps(midnights + elapsed.astype(np.int64)[places], ends_days=DAY in elapsed and 0 not in elapsed)


def _with_late_midnights(stamps: Stamps, context: Context) -> Stamps:
    """The stamps, with 0:00 moved to the end of its day where it comes last under its date."""
    clock, midnight = stamps.clock, stamps.clock % DAY == 0
    gaps = np.diff(clock)
    arrivals = gaps[midnight[1:] & (gaps != 0)]
    late = (
        len(arrivals)
        and ((arrivals > -DAY) & (arrivals < -DAY / 2)).mean() > 0.9
        and (gaps > 0).sum() > (gaps < 0).sum()
    )
    told = (
        context.earlier.midnight
        if context.earlier.time == tuple(context.inferred.get("time") or context.given.time or ())
        else None
    )
    if (context.given.midnight or told or ("ends" if late and context.given.stamps != "start" else None)) != "ends":
        return stamps
    context.infer("midnight", "ends")
    return stamps._replace(clock=clock + midnight * DAY, ends_days=True)
