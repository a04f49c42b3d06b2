"""Moving intervals and online combiners on, through the horizons that end in a stretch of time."""

import numpy as np
import pandas as pd

from ..data.durations import DAY
from ..ensembles.protocol import Blend
from ..features.memory import Memory
from ..features.spikes import CONTEXT
from ..features.windows import LEAST_OBSERVED, Track
from ..pipeline.fitted import FittedModel
from ..pipeline.snapshots import Snapshot
from ..sites.batch import Batch
from ..sites.bounds import record
from ..sites.model import MODEL
from ..uncertainty.intervals import ForecastRecord

# The outcomes that weigh most in the intervals.
_SPAN, _LEAST_ORIGINS = pd.Timedelta(days=3), 300


def stretches(times: pd.DatetimeIndex, memory: Memory, lead: int = 0) -> list[pd.DatetimeIndex]:
    """Regular runs that cover these times, each with `lead` rows before it. A long pause ends one."""
    pause = max(DAY, 2 * (memory.lookback + memory.horizon + CONTEXT) * memory.step)
    starts = np.flatnonzero(np.append(True, times[1:] - times[:-1] > pause))
    bounds = zip(times[starts], times[np.append(starts[1:], len(times)) - 1], strict=True)
    return [
        pd.date_range(first - lead * memory.step, last, freq=memory.step, name=times.name) for first, last in bounds
    ]


def learn(model: FittedModel, rows: pd.DataFrame, start: pd.Timestamp, stop: pd.Timestamp) -> Snapshot:
    """Learn from the horizons that end from `start` and before `stop`, by the new `rows` and what is remembered.

    The model must be as its snapshot at `start` has it. This returns the snapshot at `stop`.
    """
    memory, step, pending = model.memory, model.memory.step, list[tuple[Batch, Blend]]()
    lag = step * ((memory.horizon - 1) * model.ensemble.online)  # a forecast is made before these horizons have ended
    known = rows.index.union(memory.history.index)
    known = known[(known >= start - lag) & (known < stop)]
    for times in stretches(known, memory, memory.lookback + memory.horizon - 1 + CONTEXT) if len(known) else ():
        earlier = rows[rows.index < times[0]]
        for some in stretches(earlier.index, memory) if len(earlier) else ():
            memory = memory.with_rows(earlier.reindex(some))
        tracks = memory.tracks(rows.reindex(times).fillna(model.memory.known(times)))
        for name, site in model.sites.items():
            first = max(start - lag, *filter(None, [site.learns_from, model.updates.start]))
            if len(origins := _scorable(tracks[name], int(times.searchsorted(first)))):
                ends, batch = times[origins + memory.horizon], Batch.of_site(site, tracks, origins)
                blend = model.ensemble.predict(batch, int(origins[0]) + memory.horizon)
                _recalibrate(model, batch, blend, ends >= start)
                if model.ensemble.online and (due := ends < stop - lag).any():
                    model.ensemble.update(*_part(batch, blend, due))
                if (later := ends >= stop - lag).any():
                    pending.append(_part(batch, blend, later))
    snapshot = Snapshot.of(stop, model.sites, model.ensemble)
    for lesson in pending:
        model.ensemble.update(*lesson)
    return snapshot


def _part(batch: Batch, blend: Blend, rows: np.ndarray) -> tuple[Batch, Blend]:
    return batch.at(batch.origins[rows]), Blend(blend.steps[rows], blend.members[rows], None)


def _scorable(track: Track, first_end: int) -> np.ndarray:
    """Origins with enough of a window, whose horizon was sound when it ended, at that row or later."""
    origins = np.arange(max(first_end - track.horizon, track.lookback - 1), len(track.values) - track.horizon)
    if not len(origins):
        return origins
    return origins[~np.isnan(track.outcomes(origins)) & (track.observed(origins) >= LEAST_OBSERVED)]


def _recalibrate(model: FittedModel, batch: Batch, blend: Blend, rows: np.ndarray) -> None:
    span = max(_SPAN / model.memory.step, _LEAST_ORIGINS)
    for name, intervals in batch.models[0].intervals.items():
        made = record(model.settings, batch, name, blend.steps if name == MODEL else None)
        widening = np.broadcast_to(made.widening, (len(batch), 1))
        intervals.update(
            ForecastRecord(made.forecasts[rows], made.actual[rows], made.volatility[rows], widening[rows]), span
        )
