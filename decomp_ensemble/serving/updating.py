"""Moving a fitted model's profiles and intervals forward with new observations."""

import logging

import pandas as pd

from ..errors import InputError
from ..pipeline.batch import Batch
from ..pipeline.bounds import record
from ..pipeline.fitted import FittedModel
from ..pipeline.site_model import MODEL
from .feed import last_origin

log = logging.getLogger(__name__)

# The outcomes that weigh most in the intervals.
_SPAN, _LEAST_ORIGINS = pd.Timedelta(days=3), 300


def take_in(model: FittedModel, table: pd.DataFrame) -> None:
    """Recalibrate the model on each horizon that ends from its `test_start` on, and remember the table."""
    memory, unseen = model.memory, model.test_start
    table, known, step = table.iloc[: last_origin(table, memory) + 1], memory.history, memory.step
    if table.index[-1] < unseen:
        log.warning("Nothing is new: the data ends at %s, and the model is past that.", table.index[-1])
        return
    if (table.index[0] - known.index[-1]) % step:
        raise InputError(
            f"The data starts at {table.index[0]}, which is off the model's steps: it last saw {known.index[-1]}. "
            "Check the time stamps, and read.stamps."
        )
    first = max(table.index[0], unseen)
    if first > table.index[0]:
        memory = memory.with_rows(table[table.index < first])
    lead = memory.lookback + memory.horizon - 1  # the first origin whose horizon ends on a new row needs these
    times = pd.date_range(first - lead * step, table.index[-1], freq=step)
    recent = table.reindex(times, columns=known.columns).fillna(known.reindex(times))
    tracks = memory.tracks(recent)
    for site, own in model.sites.items():
        if len(origins := tracks[site].examples(0, len(recent))):
            _recalibrate(model, Batch.of_site(own, tracks, origins), max(_SPAN / step, _LEAST_ORIGINS))
    model.memory, model.test_start = memory.with_rows(recent), table.index[-1] + step


def _recalibrate(model: FittedModel, batch: Batch, span: float) -> None:
    """Move one site's intervals and an online combiner on."""
    blend = model.ensemble.blend(batch, int(batch.origins[0]) + batch.own.horizon)
    for name, intervals in batch.models[0].intervals.items():
        intervals.update(record(model.settings, batch, name, blend.steps if name == MODEL else None), span)
    model.ensemble.learn(batch, blend)
