"""A later table, checked against what a model was fitted on."""

import logging

import numpy as np
import pandas as pd

from ..data.calendar import on_local_clock
from ..data.durations import DAY, duration_text
from ..data.reading.headers import find_name
from ..data.reading.measures import holds, is_measure
from ..data.reading.options import Context, Reading
from ..data.reading.read import measures_in, read_table
from ..data.table import as_table, step_of, zone_name
from ..errors import InputError, listing
from ..features.memory import Memory
from ..frames import as_pandas
from ..pipeline.fitted import FittedModel
from ..sites.checks import check_signs
from ..sites.groups import with_groups

log = logging.getLogger(__name__)


def reading_context(model: FittedModel, given: Reading) -> Context:
    """What to ask of the reader, for data to forecast from."""
    memory, quantity = model.memory, model.settings.quantity
    earlier = model.reading.model_copy(update={"time_zone": zone_name(memory.history.index.tz)})
    return Context(given, earlier, quantity, (), tuple(memory.covariates), memory.measures, memory.step)


def conformed(model: FittedModel, data: pd.DataFrame | pd.Series, any_sites: bool = False) -> pd.DataFrame:
    """The table on the model's clock and under its names, if it has its step. Unless `any_sites` will do, it must
    have one of the model's.
    """
    data = as_pandas(data)
    data = on_local_clock(data if any_sites else _without_unused(model, data), model.zone)
    table = with_groups(as_table(data, reading_context(model, Reading())), model.settings)
    memory, sites = model.memory, model.sites
    if unused := [own for own in measures_in(table) if own not in memory.measures]:
        log.info("The model was trained without the %s, so that is not used.", " and ".join(unused))
        table = table[[name for name in table if name in memory.history or not is_measure(name, unused)]]
    step, known = step_of(table), memory.history
    if step != memory.step:
        mend = f"Resample it with read.step={duration_text(memory.step)}"
        raise InputError(
            f"The data has a step of {duration_text(step)}, but the model was trained on {duration_text(memory.step)}. "
            f"{'Supply data at that step' if memory.step % step else mend}, or train a model on this one."
        )
    spelled = {column: name for name in known if name not in table and (column := find_name(name, table.columns))}
    table = table.rename(columns={column: name for column, name in spelled.items() if column not in known})
    if not any_sites and not any(site in table for site in sites):
        raise InputError(f"The model forecasts {listing(sites)}, but the data has {listing(table.columns)}.")
    table = _on_clock(table, memory)
    check_signs(model.settings, table[[site for site in sites if site in table]])
    return table


def _without_unused(model: FittedModel, data: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Whatever a frame of sites holds beside the model's columns, text included, has no bearing on how it is read."""
    if not isinstance(data, pd.DataFrame) or not isinstance(data.index, pd.DatetimeIndex):
        return data
    columns = [str(name).strip() for name in data.columns]
    if set(columns) <= set(model.memory.history) or not any(find_name(site, columns) for site in model.sites):
        return data
    wanted = {*model.memory.history, *(name for group, own in model.settings.groups for name in (group, *own))}
    used = wanted | {find_name(name, columns) for name in wanted - set(columns)}
    return data.loc[:, [name in used or holds(name, model.memory.measures) for name in columns]]


def _on_clock(table: pd.DataFrame, memory: Memory) -> pd.DataFrame:
    zone, own = memory.history.index.tz, table.index.tz
    if zone is None and own is not None:
        if str(own) == "UTC":
            raise InputError(
                "The model was trained on plain local times, but the data is in UTC. Convert it to the local zone, "
                "or name that with read.time_zone."
            )
        local = table.tz_localize(None)  # of an hour that repeats, the later pass is the one to go on from
        return local[~local.index.duplicated(keep="last")].sort_index().asfreq(memory.step)
    if own is None and zone_name(zone) and memory.step <= pd.Timedelta(hours=1):
        options = Reading(time_zone=zone_name(zone), layout="wide", columns=tuple(table.columns), stamps="start")
        table = read_table(table, Context(options, quantity="other", usual_step=memory.step))
    elif own is None and zone is not None:
        first, last = (time.tz_localize(zone, True, "shift_forward").utcoffset() for time in table.index[[0, -1]])
        if first != last and memory.step % DAY:
            raise InputError(
                f"The rows are {duration_text(memory.step)} apart by the local clock, which changes among them, but "
                "the model's steps all last alike. Train on plain local times, without a zone."
            )
        table = table.set_axis(table.index - last).tz_localize("UTC")
    return table if zone is None else table.tz_convert(zone)


def detectors(table: pd.DataFrame, memory: Memory) -> pd.DataFrame:
    """The columns that the model reads as sites."""
    return table[[name for name in memory.history if name in table and memory.role(name) == "site"]]


def last_origin(table: pd.DataFrame, memory: Memory) -> int:
    """The table's last row, unless the last rows are there only to give covariates that are known ahead."""
    if "ahead" not in memory.covariates.values():
        return len(table) - 1
    observed = np.flatnonzero(detectors(table, memory).notna().any(axis="columns"))
    return int(observed[-1]) if len(observed) else max(len(table) - 1 - memory.horizon, 0)
