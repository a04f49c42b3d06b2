"""Moving a fitted model's profiles and intervals forward with new observations."""

import logging

import numpy as np
import pandas as pd

from ..data.durations import duration_text, rough_text
from ..errors import InputError
from ..pipeline.fitted import FittedModel
from ..sites.batch import Batch
from ..sites.bounds import record
from ..sites.model import MODEL
from .feed import detectors

log = logging.getLogger(__name__)

# The outcomes that weigh most in the intervals.
_SPAN, _LEAST_ORIGINS = pd.Timedelta(days=3), 300
_FAR, _FAR_LOOKBACKS = pd.Timedelta(days=27), 4  # a wrong month is at least that far


def take_in(model: FittedModel, table: pd.DataFrame) -> None:
    """Recalibrate each site on the horizons that the table completes, and remember the table."""
    memory, known, step = model.memory, model.memory.history, model.memory.step
    if (table.index[0] - known.index[-1]) % step:
        raise InputError(
            f"The data starts at {table.index[0]}, which is off the model's steps: it last saw {known.index[-1]}. "
            "Check the time stamps, and read.stamps."
        )
    observed = table.index[detectors(table, memory).notna().any(axis="columns")]
    if not len(believed := _believed(model, observed)):
        if not len(observed):
            log.warning("Nothing is new: the data has no values for the model's sites.")
        return
    table = table.loc[: believed[-1]]
    new = {site: times for site in model.sites if site in table and len(times := _new(model, table[site]))}
    if not new:
        log.warning("Nothing is new: the data ends at %s, and the model is past that.", table.index[-1])
        model.memory = memory.with_rows(table)
        return
    first = min(times[0] for times in new.values())
    if first > table.index[0]:
        memory = memory.with_rows(table[table.index < first])
    lead = memory.lookback + memory.horizon - 1  # the first origin whose horizon ends on a new row needs these
    trail = min((memory.horizon - 1) * step, max(model.test_start - step - table.index[-1], 0 * step))  # a late row's
    times = pd.date_range(first - lead * step, table.index[-1] + trail, freq=step)
    recent = table.reindex(times, columns=known.columns).fillna(known.reindex(times))
    tracks = memory.tracks(recent)
    for site, own in model.sites.items():
        own.learnt_until = max([model.learnt_until(site), *(new[site][-1:] + step if site in new else ())])
        if site in new:
            origins = tracks[site].examples(0, int(times.searchsorted(own.learnt_until)))
            so_far = np.cumsum(times.isin(new[site]))
            if len(origins := origins[so_far[origins + memory.horizon] > so_far[origins]]):
                _recalibrate(model, Batch.of_site(own, tracks, origins), max(_SPAN / step, _LEAST_ORIGINS))
    model.memory, model.test_start = memory.with_rows(recent), max(model.test_start, table.index[-1] + step)


def _believed(model: FittedModel, observed: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Those of the times that do not follow a far jump, unless a whole lookback of rows bears it out."""
    memory, believed = model.memory, observed
    end, far = memory.history.index[-1], max(_FAR, _FAR_LOOKBACKS * memory.lookback * memory.step)
    later = observed[observed > end]
    jumps = np.flatnonzero(later - later.insert(0, end)[:-1] > far)
    for start, stop in zip(jumps[::-1], [len(later), *jumps[:0:-1]], strict=False):
        if stop - start >= max(memory.lookback, 2):
            break
        believed = observed[observed < later[start]]
    if len(believed) < len(observed):
        stray = observed[len(believed)]
        log.warning(
            "The rows from %s on are refused: they come %s after all others, so their stamps are probably wrong. If "
            "the feed really paused, supply at least %s of rows after the pause in one update.",
            stray,
            rough_text(stray - max([end, *believed[-1:]])),
            duration_text(max(memory.lookback, 2) * memory.step),
        )
    return believed


def _new(model: FittedModel, series: pd.Series) -> pd.DatetimeIndex:
    """The times of a site's values that it has not learnt from: those past its place, and late ones."""
    times, known = series.dropna().index, model.memory.history[series.name]
    late = (times >= known.index[0]) & known.reindex(times).isna().to_numpy()
    return times[late | (times >= model.learnt_until(str(series.name)))]


def _recalibrate(model: FittedModel, batch: Batch, span: float) -> None:
    """Move one site's intervals and an online combiner on."""
    blend = model.ensemble.predict(batch, int(batch.origins[0]) + batch.track.horizon)
    for name, intervals in batch.models[0].intervals.items():
        intervals.update(record(model.settings, batch, name, blend.steps if name == MODEL else None), span)
    model.ensemble.update(batch, blend)
