"""How a site's errors of the last two days ranked among its quantiles, so that those can follow a change.

Nothing is stored. The forecasts are made again, at a fixed sample of times, from the table and from what the model
remembers of the days before it. Only horizons that had ended by an origin count for it.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..combine.quantiles import Errors, Levels
from ..data.windows import Track
from .batch import Batch
from .bounds import Quantiled, record
from .fitted import FittedModel, Made
from .protocols import usable
from .signs import signs
from .site_model import MODEL

_SPAN, _LEAST_HORIZONS = pd.Timedelta(days=2), 48
_SAMPLE = 300  # origins in that span
_DOUBT = 0.1  # of the sample: as many more count as having shown no drift
_GOLDEN = (5**0.5 - 1) / 2


class Drift:
    """For forecasts from these `origins` of the table. `tracks` are the table's, if they are at hand and whole."""

    def __init__(
        self, model: FittedModel, table: pd.DataFrame, origins: Integers, tracks: Mapping[str, Track] | None = None
    ) -> None:
        memory, step = model.memory, model.memory.step
        self._model, self._span = model, max(_SPAN // step, _LEAST_HORIZONS * memory.horizon)
        held_out = int((model.validation_start - table.index[0]) // step) - 1
        first = max(int(origins[0]) - memory.horizon - self._span + 1, held_out)
        lead = max(memory.lookback - 1 - first, 0)
        if lead:
            before = pd.date_range(end=table.index[0] - step, periods=lead, freq=step)
            table = pd.concat([memory.history.reindex(before), table.reindex(columns=memory.history.columns)])
        self._origins, self._start, self._lead = origins + lead, table.index[0], lead
        rows = np.arange(first + lead, self._origins[-1] - memory.horizon + 1)
        since_held_out = rows - lead - held_out  # so that the sample does not depend on where the table starts
        self._sample = rows[since_held_out * _GOLDEN % 1 < _SAMPLE / self._span]
        if len(self._sample):
            self._tracks = tracks if tracks and not lead else memory.tracks(table, since=rows[0] + 1 - memory.lookback)

    def of(self, site: str, levels: Levels, made: Made | None = None) -> Quantiled:
        """Forecasts that were `made` from the same tracks are not made again."""
        model, own, horizon = self._model, self._model.sites[site], self._model.memory.horizon
        sample, sums = self._sample, np.zeros((1, 2, 1 + horizon))
        if own.fitted_until is not None:
            sample = sample[sample >= (own.fitted_until - self._start) // model.memory.step - 1]
        if len(sample):
            track = self._tracks[site]
            sample = sample[usable(model.settings.protocol, track, sample) & ~np.isnan(track.outcomes(sample))]
        if len(sample):
            batch = Batch.of_site(own, self._tracks, sample)
            past = record(model.settings, batch, MODEL, self._steps(batch, made))
            errors = Errors(signs(batch, past.forecasts[:, 0], True), past.misses())
            sums = np.concatenate([sums, own.quantiles[MODEL].drift(errors).cumsum(axis=0)])
        start, stop = (np.searchsorted(sample, self._origins - horizon - back, "right") for back in (self._span, 0))
        counts = stop - start + _DOUBT * min(_SAMPLE, self._span)
        return Quantiled(levels, (sums[stop] - sums[start]) / counts[:, None, None])

    def _steps(self, batch: Batch, made: Made | None) -> Floats:
        """An online ensemble's are those of its stored weights, as they are for `predict`."""
        ensemble, sample = self._model.ensemble, batch.origins
        steps, wanted = np.empty((len(sample), batch.own.horizon)), np.ones(len(sample), bool)
        if made and not self._lead and not ensemble.online:
            wanted = ~np.isin(sample, made.origins)
            steps[~wanted] = made.steps[np.searchsorted(made.origins, sample[~wanted])]
        if wanted.any():
            steps[wanted] = ensemble.blend(batch.at(sample[wanted]), len(batch.own.values)).steps
        return steps
