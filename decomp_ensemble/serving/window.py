"""The rows that the next forecast is made from: a feed's last ones, and what the model remembers before them."""

import logging

import numpy as np
import pandas as pd

from ..backtesting.forecasts import check_length
from ..data.wide_frames import filled
from ..errors import InputError
from ..features.cleaning.doubts import rows_to_last
from ..features.cleaning.spikes import CONTEXT
from ..pipeline.fitted import FittedModel
from .clock import first_refused
from .feed import detectors, last_origin

log = logging.getLogger(__name__)


def last_value_time(model: FittedModel, table: pd.DataFrame) -> pd.Timestamp:
    return detectors(table, model.memory).last_valid_index() or table.index[0]


def without_strays(model: FittedModel, table: pd.DataFrame, strict: bool) -> pd.DataFrame:
    """The table without last rows whose stamps cannot be right, since the forecast would start from those."""
    observed = table.index[detectors(table, model.memory).notna().to_numpy().any(axis=1)]
    if len(observed) < 2 or not (refusal := first_refused(model.with_calendar_of(table).memory, observed, observed[0])):
        return table
    since = model.with_calendar_of(table).memory.calendar.text(refusal[0])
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
    if model.ensemble.online:  # it learns from the horizons that end in the table, which may have begun before
        unseen = max(min(model.unseen(table, site) for site in model.sites), 0)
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
