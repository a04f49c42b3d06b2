"""Forecasts that need no ensemble. Values are per step, in the data's units."""

import numpy as np

from ..arrays import Floats
from ..features.profiles import BY_DAY_TYPE
from ..features.windows import in_chunks
from ..learners.correction import correction_inputs
from .batch import Batch
from .model import FALLBACK


def baseline(name: str, batch: Batch) -> Floats:
    """A baseline's steps (row, step), or the fallback's."""
    if name == "linear_base":
        return batch.base
    track, steps = batch.track, []
    for chunk in in_chunks(batch.origins):
        if name == FALLBACK:
            profile = track.profiles[BY_DAY_TYPE, chunk[:, None] + np.arange(1, track.horizon + 1)]
            steps.append(np.where(np.isnan(profile), track.levels(chunk)[:, None], profile))
        elif name == "profile":
            steps.append(track.windows(chunk).profiles[BY_DAY_TYPE, :, track.lookback :].copy())
        else:
            last = track.windows(chunk).past[:, -track.horizon :].mean(axis=1, keepdims=True)
            steps.append(last.repeat(track.horizon, axis=1))
    return np.concatenate(steps)


def corrected_base(batch: Batch, counts: bool) -> Floats:
    """(row, part, step): the linear base, and its correction if there is one."""
    base = batch.base
    if not batch.models[0].correction:
        return base[:, None]
    correction = np.concatenate([_correction(chunk, counts) for chunk in batch.chunks()])
    return np.stack(np.broadcast_arrays(base, correction[:, None]), axis=1)


def _correction(batch: Batch, counts: bool) -> Floats:
    given = correction_inputs(batch.tracks, batch.origins, batch.base.mean(axis=1), counts)
    return batch.each(lambda model, rows: model.correction.predict(rows), given.features) * given.noise * given.weight
