"""The next forecast of every site, from a feed's last rows and what the model remembers before them."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.reading.read import faults_in
from ..data.wide_frames import filled
from ..errors import InputError
from ..members.sites import MODEL
from ..panel.building import make_panel
from ..panel.faults import CONTEXT
from ..tracking.bounds import bound_names
from ..tracking.doubts import rows_to_last
from ..tracking.intervals import Levels
from .backtesting import check_length
from .feed import detectors, last_origin
from .forecasts import Request, forecasts
from .model import FittedModel
from .notes import OK, SHIFTED, note_shifts, report_faults
from .stamps import first_refused

log = logging.getLogger(__name__)


class ForecastOptions(NamedTuple):
    """The options of `Forecaster.predict`."""

    steps: bool = False
    levels: Levels = ()
    status: bool = False
    strict: bool = False
    updated: bool = False  # the model has just taken the table in, so its memory fills the table's gaps too


def upcoming(model: FittedModel, table: pd.DataFrame, options: ForecastOptions) -> pd.DataFrame:
    """Every site's forecast from the last origin of a table that `feed.conformed` gave."""
    model = model.with_calendar_of(table)
    memory, sites, faults, (steps, levels, *_) = model.memory, list(model.sites), faults_in(table), options
    table = with_remembered(model, without_strays(model, table, options.strict), options.strict, options.updated)
    last = last_origin(table, memory)
    # An online combiner learns from earlier rows.
    since = 0 if model.online else max(last + 1 - memory.lookback - CONTEXT, 0)
    panel, at = make_panel(memory, table, since=since), np.array([last])
    statuses = report_faults(table, memory, panel, last, faults)
    by_site = dict(forecasts(model, table, panel, at, sites, Request(steps, levels)))
    note_shifts(shifts := [shift for forecast in by_site.values() for shift in forecast.shifts])
    statuses |= {shift.site: SHIFTED for shift in shifts if shift.recent and statuses[shift.site] == OK}
    edges = model.stamps(pd.date_range(table.index[last], periods=memory.horizon + 2, freq=memory.step)[1:])
    edges, columns, factor = (edges, slice(1, None), 1) if steps else (edges[[0, -1]], slice(1), model.factor)
    bounds = np.hstack([by_site[site].bounds[MODEL][:, 0, columns] for site in sites]) * factor
    values = dict(zip(bound_names(levels), bounds, strict=True))
    number, step = np.divmod(np.arange(len(values["forecast"])), len(edges) - 1)
    times = {"origin": model.stamps(table.index[last]), "start": edges[step], "end": edges[step + 1]}
    names = [sites[row] for row in number]
    status = {"status": [statuses[site] for site in names]} if options.status else {}
    return pd.DataFrame({"site": names, **times, **values, **status})


def last_value_time(model: FittedModel, table: pd.DataFrame) -> pd.Timestamp:
    return detectors(table, model.memory).last_valid_index() or table.index[0]


def without_strays(model: FittedModel, table: pd.DataFrame, strict: bool) -> pd.DataFrame:
    """The table without last rows whose stamps cannot be right, since the forecast would start from those."""
    rows = np.flatnonzero(~np.isnan(detectors(table, model.memory).to_numpy(float)).all(axis=1))
    if np.diff(rows).max(initial=0) <= model.memory.lookback:  # only a longer jump is ever refused
        return table
    memory, observed = model.with_calendar_of(table).memory, table.index[rows]
    if not (refusal := first_refused(memory, observed, observed[0])):
        return table
    since = memory.calendar.text(refusal[0])
    if strict:
        raise InputError(f"The rows from {since} on are refused: {refusal[1]}")
    log.warning("The rows from %s on are left out: %s", since, refusal[1])
    return table.loc[: observed[observed < refusal[0]][-1]]


def with_remembered(model: FittedModel, table: pd.DataFrame, strict: bool, gaps_too: bool = False) -> pd.DataFrame:
    """The table, after the remembered rows that a forecast needs. With `gaps_too`, memory also fills its gaps."""
    memory, rows = model.memory, last_origin(table, model.memory) + 1
    if strict and not gaps_too:
        check_length(model, rows)
    lacking = memory.lookback - rows
    lead = max(lacking + CONTEXT, 0)
    if model.online:  # it learns from the horizons that end in the table, which may have begun before
        offset = model.since_validation(table.index[0])
        unseen = max(model.tracker.snapshot(offset + rows - 1).row - offset, 0)
        lead = max(lead, memory.lookback + memory.horizon + CONTEXT - unseen if unseen < rows else 0)
    if memory.discarded is not None:  # whether a stuck value has lasted shows only further back
        lasting = rows_to_last(memory.step, memory.horizon)
        lead = max(lead, lasting - rows if memory.discarded.index[-1] >= table.index[0] - lasting * memory.step else 0)
    if not lead and not gaps_too:
        return table
    times = pd.date_range(end=table.index[-1], periods=lead + len(table), freq=memory.step, name=table.index.name)
    known = memory.known(times if gaps_too else times[:lead])
    values = table.reindex(columns=known.columns).to_numpy()
    whole = pd.DataFrame(np.vstack([known.to_numpy()[:lead], values]), times, known.columns)
    whole = filled(whole, known) if gaps_too else whole
    if lacking > 0 and not gaps_too:
        given = int(known.iloc[-lacking:].notna().to_numpy().any(axis=1).sum())
        log.warning(
            "The data has %d of the %d rows that a forecast needs. The model's memory gives %d more%s.",
            *(rows, memory.lookback, given, "" if given == lacking else ", and the rest count as missing"),
        )
    unknown = int((~np.isnan(whole.to_numpy()[: min(lead, CONTEXT)])).any(axis=1).cumsum().searchsorted(1))
    return whole.iloc[unknown:]  # rows that only precede the window are of no use if they are empty
