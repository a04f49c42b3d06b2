"""Moving a fitted model's profiles and intervals forward with new observations."""

from collections.abc import Mapping

import pandas as pd

from .data.memory import Memory
from .errors import InputError
from .site_model import SiteModel

# The outcomes that weigh most in the intervals.
_SPAN, _LEAST_ORIGINS = pd.Timedelta(days=3), 300


def take_in(table: pd.DataFrame, unseen: pd.Timestamp, memory: Memory, models: Mapping[str, SiteModel]) -> Memory:
    """Recalibrate `models` on each horizon that ends from `unseen` on, and return the memory with the table in it."""
    known, step = memory.history, memory.step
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
    for site, model in models.items():
        if len(origins := tracks[site].examples(0, len(recent))):
            model.recalibrate([tracks[name] for name in model.inputs], origins, max(_SPAN / step, _LEAST_ORIGINS))
    return memory.with_rows(recent)
