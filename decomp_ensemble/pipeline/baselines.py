"""Forecasts that need no ensemble. Values are per step, in the data's units."""

import numpy as np

from ..arrays import Floats
from ..data.profile import BY_DAY_TYPE
from ..data.windows import in_chunks
from ..learners.correction import context
from .batch import Batch
from .site_model import FALLBACK


def baseline(name: str, batch: Batch) -> Floats:
    """A baseline's steps (row, step), or the fallback's."""
    if name == "linear_base":
        return batch.base
    own, steps = batch.own, []
    for chunk in in_chunks(batch.origins):
        if name == FALLBACK:
            usual = own.profiles[BY_DAY_TYPE, chunk[:, None] + np.arange(1, own.horizon + 1)]
            steps.append(np.where(np.isnan(usual), own.levels(chunk)[:, None], usual))
        elif name == "profile":
            steps.append(own.windows(chunk).usual[BY_DAY_TYPE, :, own.lookback :].copy())
        else:
            last = own.windows(chunk).past[:, -own.horizon :].mean(axis=1, keepdims=True)
            steps.append(last.repeat(own.horizon, axis=1))
    return np.concatenate(steps)


def corrected_base(batch: Batch, counts: bool) -> Floats:
    """(row, part, step): the linear base, and its correction if there is one."""
    base = batch.base
    if not batch.models[0].correction:
        return base[:, None]
    correction = np.concatenate([_correction(chunk, counts) for chunk in batch.chunks()])
    return np.stack(np.broadcast_arrays(base, correction[:, None]), axis=1)


def _correction(batch: Batch, counts: bool) -> Floats:
    given = context(batch.tracks, batch.origins, batch.base.mean(axis=1), counts)
    return batch.each(lambda model, inputs: model.correction.predict(inputs), given.inputs) * given.noise * given.trust
