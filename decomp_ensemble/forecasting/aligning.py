"""Putting a later table on a model's clock: its steps and zone, or its business days, months or rows."""

import logging
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Floats
from ..data.calendars.business_days import BusinessDays
from ..data.calendars.calendar import CountedCalendar, stamp_text
from ..data.calendars.months import Months
from ..data.calendars.row_numbers import ROW
from ..data.durations import DAY, duration_text
from ..data.reading.gridding.zones import zone_with
from ..data.reading.options import Context, Fault, Reading
from ..data.reading.read import read_table
from ..data.reading.times.spacing import reach_of
from ..data.table import step_of, zone_name
from ..errors import InputError
from ..panel.faults import CONTEXT
from ..panel.memory import Memory
from .model import FittedModel

log = logging.getLogger(__name__)

_HOUR, _MICROSECOND = pd.Timedelta(hours=1), pd.Timedelta(1, "us")
_FEW, _FEW_IF_LATE = 3, 12  # rows, which may by chance be evenly apart

_MIN_ROWS = 4  # fewer cannot show their step
_LEAST_SHARED = 8  # values, by which rows without stamps are known to be remembered ones


def at_models_step(table: pd.DataFrame, memory: Memory) -> pd.DataFrame:
    if (step := step_of(table)) == memory.step:
        return table
    late = table.index[-1].tz_localize(None) < memory.history.index[-1].tz_localize(None)
    if not step % memory.step and len(table) <= (_FEW_IF_LATE if late else _FEW):
        return table.asfreq(memory.step)
    mend = f"Resample it with read.step={duration_text(memory.step)}"
    raise InputError(
        f"The data has a step of {duration_text(step)}, but the model was trained on {duration_text(memory.step)}. "
        f"{'Supply data at that step' if memory.step % step else mend}, or train a model on this one."
    )


def on_models_clock(table: pd.DataFrame, memory: Memory, context: Context, latest: bool) -> pd.DataFrame:
    """The table in the model's zone and unit of time. Stamps that are a little off its steps are moved onto them."""
    table, known = _in_zone(table, memory, context, latest), memory.history.index
    off = (table.index[0] - known[-1] + memory.step / 2) % memory.step - memory.step / 2
    if off and abs(off) <= reach_of(memory.step // _MICROSECOND) * _MICROSECOND:
        log.info("Moved the time stamps onto the model's steps, by %gs.", abs(off.total_seconds()))
        table = table.shift(-1, off)
    return table.set_axis(
        pd.date_range(table.index[0], periods=len(table), freq=memory.step, name=table.index.name, unit=known.unit)
    )


def _in_zone(table: pd.DataFrame, memory: Memory, context: Context, latest: bool) -> pd.DataFrame:
    """The table in the model's time zone, or in plain local times if the model has none.

    A model that knows only one offset from UTC has not yet met a clock change. The table then shows its zone.
    """
    zone, table_zone = memory.history.index.tz, table.index.tz
    if zone is None and table_zone is not None:
        if str(table_zone) == "UTC":
            raise InputError(
                "The model was trained on plain local times, but the data is in UTC. Convert it to the local zone, "
                "or name that with read.time_zone."
            )
        window = table.iloc[-memory.lookback - CONTEXT :]
        if latest and (offset := window.index[-1].utcoffset()) != window.index[0].utcoffset():
            return window.tz_convert(None).shift(1, offset)  # unbroken, by the clock that now holds
        local = table.tz_localize(None)  # of an hour that repeats, the later pass is the one to go on from
        return local[~local.index.duplicated(keep="last")].sort_index().asfreq(memory.step)
    if table_zone is not None and not zone_name(zone) and (shown := _zone_shown(table.index, memory.history.index)):
        if memory.step <= _HOUR:
            return table.tz_convert(shown)
        if (table.index[-1] - memory.history.index[-1]) % memory.step:  # such steps are even only by the local clock
            return table.tz_localize(None).tz_localize(zone)
    if table_zone is None and zone_name(zone) and memory.step <= _HOUR:
        options = Reading(time_zone=zone_name(zone), layout="wide", columns=tuple(table.columns), stamps="start")
        plain = Context(options, quantity="other", usual_step=memory.step, second_pass=context.second_pass)
        table = read_table(table, plain)
    elif table_zone is None and zone is not None:
        first, last = (time.tz_localize(zone, True, "shift_forward").utcoffset() for time in table.index[[0, -1]])
        if first != last and memory.step % DAY:
            raise InputError(
                f"The rows are {duration_text(memory.step)} apart by the local clock, which changes among them, but "
                "the model's steps all last alike. Train on plain local times, without a zone."
            )
        table = table.set_axis(table.index - last).tz_localize("UTC")
    return table if zone is None else table.tz_convert(zone)


def _zone_shown(times: pd.DatetimeIndex, known: pd.DatetimeIndex) -> Any:
    """A zone with the offsets of both, if the clock has changed by up to an hour from the `known` times to these."""
    stamps = [known[0], known[-1], times[0], times[-1]]
    offsets = np.array([stamp.utcoffset() // _MICROSECOND for stamp in stamps])
    if not 0 < np.ptp(offsets) <= _HOUR // _MICROSECOND:
        return None
    return zone_with(pd.to_datetime(stamps, utc=True), offsets, *[times.tz] * bool(zone_name(times.tz)))


def check_kind(model: FittedModel, table: pd.DataFrame) -> None:
    """Check that the table has time stamps if and only if the model's data had, and is not monthly by mistake."""
    if (stamped := isinstance(table.index, pd.DatetimeIndex)) != model.memory.calendar.has_times:
        raise InputError(
            "The model was trained without time stamps, but the data has them. Give its values alone."
            if stamped
            else "The model was trained with time stamps, but the data has none. Give it a DatetimeIndex, or set "
            "read.start and read.step."
        )
    if model.memory.calendar.is_clock and len(table) > 2 and (months := Months.of(table.index)):
        raise InputError(
            f"The data has a step of {months.step_text(DAY)}, but the model was trained on "
            f"{model.memory.calendar.step_text(model.memory.step)}. Supply data at that step."
        )


def placed(
    model: FittedModel, calendar: CountedCalendar, table: pd.DataFrame, lenient: bool, new: bool, faults: list[Fault]
) -> pd.DataFrame:
    """The table on the model's clock. `faults` are moved onto that clock too, and added to.

    The result's calendar may know more closed days than the model's.
    """
    if not calendar.has_times:
        shift = _first_row(model.memory, table, new) - int(table.index[0])
        table = table.set_axis(table.index + shift)
        stamps = [pd.Index([int(fault.time or 0) + shift]) for fault in faults]
    else:
        table, stamps = table.tz_localize(None), [pd.DatetimeIndex([fault.time or 0]) for fault in faults]
        _check_step(calendar, table)
        if isinstance(calendar, BusinessDays):
            calendar, table = _on_open_days(model, calendar, table, lenient, faults)
    faults[: len(stamps)] = [
        fault._replace(time=fault.time and calendar.times(stamp)[0].isoformat())
        for fault, stamp in zip(faults, stamps, strict=False)
    ]
    return calendar.regular(table)


def _check_step(calendar: CountedCalendar, table: pd.DataFrame) -> None:
    index = table.index
    if isinstance(calendar, Months):
        gaps = np.diff(calendar.numbers(index))
        fits = calendar.is_on_step(index).all() and (gaps > 0).all() and (len(index) < _MIN_ROWS or gaps.min() == 1)
    else:
        gaps = (index[1:].normalize() - index[:-1].normalize()) // DAY
        fits = (gaps > 0).all() and (len(index) < _MIN_ROWS or gaps.min() < 7)
    if not fits:
        raise InputError(
            f"The model was trained on a step of {calendar.step_text(calendar.step)}, with stamps such as "
            f"{calendar.text(pd.Timestamp(0))}, but the data has {', '.join(map(stamp_text, index[:3]))}. Supply data "
            "at that step, or train a model on this one."
        )


def _on_open_days(
    model: FittedModel, calendar: BusinessDays, table: pd.DataFrame, lenient: bool, faults: list[Fault]
) -> tuple[BusinessDays, pd.DataFrame]:
    sites = [name for name in table if model.memory.role(name) == "site"]
    observed = table[sites].notna().to_numpy().any(axis=1)
    kept = ~observed | np.isin(table.index.day_of_week, calendar.weekdays)
    calendar = calendar.having_seen(table.index[kept], observed[kept])
    is_open = calendar.is_open(table.index)
    if len(stray := table.index[observed & ~is_open]):
        problem = (
            f"The data has values on {len(stray)} day{'s' * (len(stray) > 1)} that the model has as closed, such as "
            f"{stray[-1]:%a %Y-%m-%d}. Its business days are {calendar.week_text}, less those that its data skipped."
        )
        if not lenient or not is_open.any():
            raise InputError(f"{problem} Remove those rows, or train again.")
        log.warning("%s Those rows are left out.", problem)
        faults.append(Fault("stray_row"))
    if not is_open.any():
        raise InputError(f"The data has no row on a business day: those are {calendar.week_text}.")
    return calendar, table[is_open]


def _first_row(memory: Memory, table: pd.DataFrame, new: bool) -> int:
    """The number of the first row of a table without time stamps. `new` rows are an update's."""
    given, kept = int(table.index[0]), memory.known(memory.history.index)
    known = kept.set_axis(memory.calendar.stamps(kept.index)).reindex(columns=table.columns).astype(np.float32)
    following, values = int(known.index[-1]) + 1, table.to_numpy(np.float32)

    def remembered_from(first: int) -> bool:
        differences = values - known.reindex(range(first, first + len(table))).to_numpy()
        agrees = differences[~np.isnan(differences)] == 0
        return len(agrees) >= _LEAST_SHARED and agrees.mean() > 0.9  # a few may have been revised

    if table.index.name == ROW or given > 1 or remembered_from(given):
        return given
    if remembered_from(following - len(table)):
        return following - len(table)
    advice = (
        "Number the rows from their first, n: give them the index pandas.RangeIndex(n, n + len(data), name='row'), "
        f"or a file read.first_row=n. For rows that follow the model's last, n is {following}."
    )
    if not new and (seasons := memory.calendar.cycles(memory.step)):
        raise InputError(
            f"The data has no time stamps, so its place in the season of {seasons[-1]} rows is unknown. {advice}"
        )
    if new and _begins_as_seen(values, known.to_numpy()):
        raise InputError(f"The data has no time stamps, and begins with values that the model has already. {advice}")
    log.warning("The data has no time stamps, and is taken to follow the model's last row, from row %d.", following)
    return following


def _begins_as_seen(values: Floats, known: Floats) -> bool:
    """Whether the first rows are varied, and nearly all those of one stretch of the `known` ones."""
    first = values[: 3 * _LEAST_SHARED]
    stretches = sliding_window_view(
        np.pad(known, ((0, len(first)), (0, 0)), constant_values=np.nan), len(first), axis=0
    )
    differences = stretches - first.T
    compared, equal = (flags.sum(axis=(1, 2)) for flags in (~np.isnan(differences), differences == 0))
    return (
        len(np.unique(first)) > _LEAST_SHARED // 2
        and ((compared >= _LEAST_SHARED) & (equal > 0.85 * compared)).sum() == 1
    )
