"""From the columns that date the rows to their stamps, by whichever reading the options and the values call for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ...calendars.months import Months
from ...durations import parse_duration
from ..cells import part_text, rough, unquoted
from ..headers import names_a_day_of_year, names_a_week
from ..options import Context
from .clocks import DAY, HOUR, Refuse, Stamps, is_am_or_pm, times_of_day, unit_of_day, with_clocks
from .dates import LAST_YEAR
from .formats import by_format, formatted
from .periods import period_dates
from .stamps import dated


def parse_stamps(columns: Sequence[pd.Series], context: Context, refuse: Refuse) -> Stamps:
    """The stamps in one column; or a date and a time; or a date, hour and minute; or a year, month, day and so on."""
    if columns[0].dtype.kind == "M" and not columns[1:]:
        return dated(columns[0], context, refuse)
    stamps = formatted(columns, context, refuse)
    if columns[1:] and is_am_or_pm(columns[-1].iloc[0]):
        columns = [*columns[:-2], part_text(columns[-2]) + " " + part_text(columns[-1])]
    if not stamps and context.given.start and not columns[1:]:
        stamps = _since_start(columns[0], context, refuse)
    stamps = stamps or _written(_with_one_date(columns, context), context, refuse)
    _refuse_operating_days(stamps.clock, refuse)
    return _with_late_midnights(stamps, context)


def _with_one_date(columns: Sequence[pd.Series], context: Context) -> Sequence[pd.Series]:
    """The columns, with those of a date's parts joined, and a month, quarter or year written as its first day."""
    lead = part_text(columns[0].iloc[:1]).iloc[0] if columns[0].dtype.kind != "M" else ""
    if len(lead) == 4 and lead.isdigit() and columns[1:] and (codes := _within_a_year(columns[1])):
        days = by_format(columns[:2], codes, context).clock
        return [pd.Series(np.datetime_as_string(days, "D"), columns[0].index), *columns[2:]]
    if len(lead) in (2, 4) and lead.isdigit() and columns[2:]:
        year, month, day = map(part_text, columns[:3])
        year = year.mask(year.str.len() == 2, year.le(str(LAST_YEAR)[2:]).map({True: "20", False: "19"}) + year)
        return [year + "-" + month + "-" + day, *columns[3:]]
    periods = period_dates(columns, isinstance(context.calendar, Months)) if lead and not columns[2:] else None
    return columns if periods is None else [periods]


def _within_a_year(column: pd.Series) -> str | None:
    """The format of a year and this column, if it numbers the year's weeks or days."""
    if names_a_week(name := str(column.name)):
        return "%G %V"
    return "%Y %j" if names_a_day_of_year(name) or np.mean(rough(column) > 12) > 0.5 else None


def _written(columns: Sequence[pd.Series], context: Context, refuse: Refuse) -> Stamps:
    first, *later = columns
    if not later:
        return dated(first, context, refuse)
    first = first.mask(unquoted(first) == "").ffill()  # a date may be written only where it changes
    if not later[1:] and later[0].dtype.kind != "M" and (counted := _since_midnight(first, later[0], context, refuse)):
        return counted
    stamps = dated(first, context, refuse)
    times = with_clocks(stamps.clock // DAY * DAY, times_of_day(later), refuse)
    return times if times.offset is not None else times._replace(offset=stamps.offset, zone=times.zone or stamps.zone)


def _elapsed(counts: Floats, context: Context, *, in_a_day: bool) -> tuple[Floats, str] | None:
    """The microseconds that these counts of `read.time_unit` stand for, and that unit; or None if there is none."""
    unit = context.given.time_unit or (None if np.isnan(counts).all() else context.earlier.time_unit)
    if not (unit := unit or (unit_of_day(counts) if in_a_day else None)):
        return None
    return np.round(counts * (parse_duration(context.infer("time_unit", unit)) / pd.Timedelta(1, "us"))), unit


def _since_start(column: pd.Series, context: Context, refuse: Refuse) -> Stamps | None:
    """The stamps from a count since `read.start`, or None if the column is no such count."""
    if not (found := _elapsed(rough(column, thousands=False), context, in_a_day=False)):
        return None
    elapsed, unit = found
    if not (valid := abs(elapsed) < 6e15).all():
        raise refuse(int(valid.argmin()), f"has no count of read.time_unit={unit}")
    start = dated(pd.Series([pd.Timestamp(context.given.start)]).repeat(len(column)), context, refuse)
    return start._replace(clock=start.clock + elapsed.astype(np.int64))


def _since_midnight(dates: pd.Series, column: pd.Series, context: Context, refuse: Refuse) -> Stamps | None:
    """The stamps from a count within each date, or None if the column is no such count."""
    if not (found := _elapsed(rough(column), context, in_a_day=True)):
        return None
    elapsed, unit = found
    zone = context.known("time_zone") if (elapsed > DAY).any() else None
    if not (valid := (elapsed >= 0) & (elapsed <= DAY + HOUR * bool(zone))).all():
        problem = f"has no count of read.time_unit={unit} within a day"
        raise refuse(int(valid.argmin()), f"{problem}. If the clock went back on it, set read.time_zone")
    midnights, ends_days = dated(dates, context, refuse).clock // DAY * DAY, DAY in elapsed and 0 not in elapsed
    if not zone:
        return Stamps(midnights + elapsed.astype(np.int64), ends_days=ends_days)
    local = pd.to_datetime(midnights, unit="us").tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return dated(pd.Series(local + pd.to_timedelta(elapsed, "us")), context, refuse)._replace(ends_days=ends_days)


def _with_late_midnights(stamps: Stamps, context: Context) -> Stamps:
    """The stamps, with 0:00 moved to the end of its day where it comes last under its date."""
    midnight, gaps = stamps.clock % DAY == 0, np.diff(stamps.clock)
    arrivals = gaps[midnight[1:] & (gaps != 0)]
    late = np.sum((arrivals > -DAY) & (arrivals < -DAY / 2)) > 0.9 * len(arrivals) and np.sign(gaps).sum() > 0
    found = "ends" if late and context.given.stamps != "start" else None
    if (context.given.midnight or context.before("midnight") or found) != "ends":
        return stamps
    context.infer("midnight", "ends")
    return stamps._replace(clock=stamps.clock + midnight * DAY, ends_days=True)


def _refuse_operating_days(clock: Integers, refuse: Refuse) -> None:
    """Refuse a night's hours that are listed under the day before: at midnight, time runs back, and later leaps."""
    gaps, times = np.diff(clock), clock[1:] % DAY
    if len(gaps) and 0 < (step := np.median(gaps[:1000])) <= HOUR:
        back, leaps = (gaps == step - DAY) & (times < step), (gaps == step + DAY) & (times > step)
        if back.any() and leaps.any() and not ((gaps == step) & (times < step)).any():
            raise refuse(
                int(back.argmax()) + 1, "follows midnight, but has the date of the day before. Give it its own"
            )
