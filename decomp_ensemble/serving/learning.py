"""Updating intervals and online combiners with the horizons that end in a stretch of time."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..adaptation.levelling import Leveller
from ..ensembles.protocol import Blend
from ..features.cleaning.spikes import CONTEXT
from ..features.tensors import on
from ..features.track_making import make_tracks
from ..features.tracks import LEAST_OBSERVED, Track
from ..pipeline.fitted import FittedModel
from ..pipeline.snapshots import Snapshot
from ..pipeline.walking import walk
from ..sites.baselines import baseline
from ..sites.batch import Batch
from ..sites.bounds import finished, intervals_of, record
from ..sites.model import MODEL, RECALIBRATED

# The outcomes that weigh most in the intervals.
_SPAN, _MIN_ORIGINS = pd.Timedelta(days=3), 300


def learn(model: FittedModel, rows: pd.DataFrame, start: pd.Timestamp, stop: pd.Timestamp) -> Snapshot:
    """Learn from the horizons that end from `start` and before `stop`, by the new `rows` and what is remembered.

    The model must be as its snapshot at `start` has it. This returns the snapshot at `stop`.
    """
    memory, step, pending = model.memory, model.memory.step, list[tuple[Batch, Blend]]()
    lag = step * ((memory.horizon - 1) * model.ensemble.online)  # a forecast is made before these horizons have ended
    for seen, table in walk(memory, rows, start - lag, stop, memory.lookback + memory.horizon - 1 + CONTEXT):
        times, tracks = table.index, make_tracks(seen, table)
        if adaptation := model.adaptation:
            leveller = Leveller(seen, times, tracks, model.since_validation(times[0]))
            tracks |= leveller(adaptation.timing.spec, adaptation.shifts, adaptation.timing.easing)
        for stack in model.stacks(list(model.sites), tracks, len(times)):
            firsts = [max(start - lag, *filter(None, [site.learns_from, model.updates.start])) for site in stack.models]
            first_ends = zip(stack.names, times.searchsorted(firsts), strict=True)
            scorable = np.array([_scorable(tracks[site], row) for site, row in first_ends])
            if not len(origins := np.flatnonzero(scorable.any(axis=0))):
                continue
            whole = Batch(stack, tracks, origins)
            for batch in [whole] if model.ensemble.online else whole.chunks():
                ends = times[batch.origins + memory.horizon]
                blend = model.ensemble.predict(batch, int(origins[0]) + memory.horizon)
                if not model.adaptation:
                    _recalibrate(model, batch, blend, scorable[:, batch.origins] & (ends >= start))
                if model.ensemble.online and (due := ends < stop - lag).any():
                    model.ensemble.update(*_at_origins(batch, blend, due))
                if (later := ends >= stop - lag).any():
                    pending.append(_at_origins(batch, blend, later))
    snapshot = Snapshot.of(stop, model.sites, model.ensemble)
    for examples in pending:
        model.ensemble.update(*examples)
    return snapshot


def _at_origins(batch: Batch, blend: Blend, origins: NDArray[np.bool_]) -> tuple[Batch, Blend]:
    places = on(batch.device, np.flatnonzero(origins))
    return batch.at(origins), Blend(blend.steps[..., places], blend.members[..., places], None)


def _scorable(track: Track, first_end: int) -> NDArray[np.bool_]:
    """Which rows are origins with enough of a window, and a fault-free horizon that ends at `first_end` or later."""
    origins = np.arange(len(track.values))
    late = origins >= max(first_end - track.horizon, track.lookback - 1)
    return late & track.sound(origins) & (track.observed(origins) >= LEAST_OBSERVED)


def _recalibrate(model: FittedModel, batch: Batch, blend: Blend, counted: NDArray[np.bool_]) -> None:
    """Update the intervals with the errors at the `counted` (site, origin)."""
    settings, span = model.settings, max(_SPAN / model.memory.step, _MIN_ORIGINS)
    for name in RECALIBRATED:
        steps, intervals = blend.steps if name == MODEL else baseline(name, batch), intervals_of(settings, batch, name)
        intervals.update(
            record(settings, batch, name, finished(settings, batch, steps)), on(batch.device, counted)[:, None], span
        )
        for site, state in zip(batch.stack.models, intervals.split(), strict=True):
            site.parts[f"intervals.{name}"] = state
