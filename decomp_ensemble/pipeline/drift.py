"""How a site's errors of the last two days ranked among its quantiles, so that those can follow a change.

Nothing is stored. The forecasts are made again, at a fixed sample of times, from the table and from what the model
remembers of the days before it. Only horizons that had ended by an origin count for it.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..features.spikes import CONTEXT
from ..features.windows import Track
from ..sites.batch import Batch
from ..sites.bounds import QuantileRequest, record
from ..sites.model import MODEL
from ..uncertainty.error_features import error_features
from ..uncertainty.quantiles import Levels, Residuals
from ..views.protocols import usable
from .fitted import FittedModel, RawForecasts

_GOLDEN = (5**0.5 - 1) / 2


class Drift:
    """For forecasts from these `origins` of the table. `tracks` are the table's, if they are at hand and whole."""

    def __init__(
        self, model: FittedModel, table: pd.DataFrame, origins: Integers, tracks: Mapping[str, Track] | None = None
    ) -> None:
        memory, step = model.memory, model.memory.step
        self._model, self._constants = model, (constants := memory.constants)
        self._span = max(
            pd.Timedelta(days=constants.drift_days) // step, constants.drift_least_horizons * memory.horizon
        )
        held_out = int((model.validation_start - table.index[0]) // step) - 1
        first = max(int(origins[0]) - memory.horizon - self._span + 1, held_out)
        lead = max(memory.lookback - 1 - first, 0)
        if lead:
            before = pd.date_range(end=table.index[0] - step, periods=lead, freq=step)
            table = pd.concat([memory.history.reindex(before), table.reindex(columns=memory.history.columns)])
        self._origins, self._start, self._lead = origins + lead, table.index[0], lead
        rows = np.arange(first + lead, self._origins[-1] - memory.horizon + 1)
        since_held_out = rows - lead - held_out  # so that the sample does not depend on where the table starts
        self._sample = rows[since_held_out * _GOLDEN % 1 < constants.drift_sample / self._span]
        if len(self._sample):
            self._tracks = (
                tracks
                if tracks and not lead
                else memory.tracks(table, since=max(rows[0] + 1 - memory.lookback - CONTEXT, 0))
            )

    def of(self, site: str, levels: Levels, made: RawForecasts | None = None) -> QuantileRequest:
        """Forecasts that were `made` from the same tracks are not made again."""
        model, fitted, horizon = self._model, self._model.sites[site], self._model.memory.horizon
        sample, sums = self._sample, np.zeros((1, 2, 1 + horizon))
        if fitted.fitted_until is not None:
            sample = sample[sample >= (fitted.fitted_until - self._start) // model.memory.step - 1]
        if len(sample):
            track = self._tracks[site]
            sample = sample[usable(model.settings.protocol, track, sample) & ~np.isnan(track.outcomes(sample))]
        if len(sample):
            batch = Batch.of_site(fitted, self._tracks, sample)
            past = record(model.settings, batch, MODEL, self._steps(batch, made))
            errors = Residuals(error_features(track, sample, past.forecasts[:, 0], True), past.residuals())
            sums = np.concatenate([sums, fitted.quantiles[MODEL].drift(errors).cumsum(axis=0)])
        start, stop = (np.searchsorted(sample, self._origins - horizon - back, "right") for back in (self._span, 0))
        counts = stop - start + self._constants.drift_prior * min(self._constants.drift_sample, self._span)
        return QuantileRequest(levels, (sums[stop] - sums[start]) / counts[:, None, None])

    def _steps(self, batch: Batch, made: RawForecasts | None) -> Floats:
        """An online ensemble's are those of its stored weights, as they are for `predict`."""
        ensemble, sample = self._model.ensemble, batch.origins
        steps, wanted = np.empty((len(sample), batch.track.horizon)), np.ones(len(sample), bool)
        if made and not self._lead and not ensemble.online:
            wanted = ~np.isin(sample, made.origins)
            steps[~wanted] = made.steps[np.searchsorted(made.origins, sample[~wanted])]
        if wanted.any():
            steps[wanted] = ensemble.predict(batch.at(sample[wanted]), len(batch.track.values)).steps
        return steps
