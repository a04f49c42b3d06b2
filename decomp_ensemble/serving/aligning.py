"""Putting a later table with time stamps onto a model's steps, in its time zone."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from ..data.durations import DAY, duration_text
from ..data.reading.gridding.zones import zone_with
from ..data.reading.options import Context, Reading
from ..data.reading.read import read_table
from ..data.reading.times.spacing import reach_of
from ..data.table import step_of, zone_name
from ..errors import InputError
from ..features.cleaning.spikes import CONTEXT
from ..features.memory import Memory

log = logging.getLogger(__name__)

_HOUR, _MICROSECOND = pd.Timedelta(hours=1), pd.Timedelta(1, "us")
_FEW, _FEW_IF_LATE = 3, 12  # rows, which may by chance be evenly apart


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
