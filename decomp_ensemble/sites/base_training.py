"""Fitting a site's linear base, its correction and its intervals, whatever its ensemble is."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..features.windows import thin
from ..learners.base import features
from ..learners.correction import CorrectionInputs, correction_inputs
from ..settings.schema import Settings
from ..uncertainty.error_features import error_features
from ..uncertainty.intervals import ForecastRecord
from ..uncertainty.quantiles import Residuals
from ..uncertainty.rare_counts import RareCounts
from .baselines import baseline
from .batch import Batch
from .bounds import finished, record
from .model import BASELINES, FALLBACK, MODEL, SiteModel

_BASE_ORIGINS = 100_000  # plenty for a linear model, and it bounds the memory that a long table takes
_CORRECTION_ORIGINS = 60_000
_QUANTILE_ORIGINS = 8000


class BaseTraining:
    """After `fit`, both batches hold the base's forecasts, so that no later stage works its features out again."""

    def __init__(self, settings: Settings, training: Batch, validation: Batch) -> None:
        self.settings, [self.model] = settings, training.models
        self.training, self.validation = training.at(thin(training.origins, _BASE_ORIGINS)), validation

    def fit(self) -> None:
        self._fit_base()
        if self.model.correction:
            self.model.correction.fit(
                *self._correction_examples(self.training), self._correction_examples(self.validation)
            )

    def _fit_base(self) -> None:
        base, batches = self.model.base, (self.training, self.validation)
        given = [features(batch.tracks, batch.origins) for batch in batches]
        examples, held_out = (
            (inputs.values, batch.track.targets(batch.origins), self.weights(batch))
            for inputs, batch in zip(given, batches, strict=True)
        )
        base.fit(*examples, held_out)
        self.out_of_fold = base.cross_predict(*examples)
        base.measure_inputs(given[0].sources, examples[1] - self.out_of_fold, examples[2])
        self.training, self.validation = (
            replace(batch, known_base=base.predict(inputs.known()))
            for inputs, batch in zip(given, batches, strict=True)
        )

    def _correction_examples(self, batch: Batch) -> tuple[CorrectionInputs, Floats]:
        """The correction's inputs, and the errors that it is to learn."""
        batch, counts = batch.at(thin(batch.origins, _CORRECTION_ORIGINS)), self.settings.quantity == "count"
        chunks = [
            correction_inputs(part.tracks, part.origins, part.base.mean(axis=1), counts) for part in batch.chunks()
        ]
        inputs, noise, weight, _ = map(np.concatenate, zip(*chunks, strict=True))
        errors = batch.track.targets(batch.origins).mean(axis=1) - batch.base.mean(axis=1)
        return CorrectionInputs(inputs, noise, weight, chunks[0].kinds), errors

    def weights(self, batch: Batch) -> Floats:
        """Counts are noisier where they are higher, so each origin counts by the inverse of its level."""
        typical = float(batch.track.level)
        if self.settings.quantity != "count" or typical <= 0:
            return np.ones(len(batch))
        level = sum(baseline(name, batch).mean(axis=1) for name in ("last_value", "profile")) / 2
        return 1 / (np.maximum(level, 0) / typical + 0.1)

    def calibrated(self, settings: Settings, steps: Floats) -> SiteModel:
        """The site's model, with bounds for the baselines and for an ensemble that gave these validation steps."""
        model = SiteModel(
            settings, self.validation.track.constants, self.model.inputs, self.model.correction is not None
        )
        model.base, model.correction = self.model.base, self.model.correction
        records = {name: record(settings, self.validation, name) for name in (*BASELINES, FALLBACK)}
        reference, earlier = records["linear_base"], record(settings, self.training, "linear_base", self.out_of_fold)
        records[MODEL] = reference._replace(forecasts=finished(settings, steps))
        horizon = self.validation.track.horizon
        before = record(settings, self.training, FALLBACK)
        for name, intervals in model.intervals.items():
            if name == FALLBACK:  # it has no use for the base's record, whose windows were observed
                intervals.fit(records[name], (before, records[name].forecasts), horizon)
            else:
                intervals.fit(records[name], (earlier, reference.forecasts), horizon)
        self._fit_quantiles(model, records, earlier)
        if settings.quantity == "count":
            made = {MODEL: (earlier, records[MODEL]), FALLBACK: (before, records[FALLBACK])}
            model.rare_counts = {name: part for name, both in made.items() if (part := RareCounts.fitted(*both))}
        return model

    def _fit_quantiles(self, model: SiteModel, records: dict[str, ForecastRecord], earlier: ForecastRecord) -> None:
        """`records` are the validation period's, and `earlier` is the base's in training."""

        def residuals(batch: Batch, made: ForecastRecord, windowed: bool) -> Residuals:
            rows = thin(np.arange(len(batch)), _QUANTILE_ORIGINS)
            known = error_features(batch.track, batch.origins[rows], made.forecasts[rows, 0], windowed)
            return Residuals(known, made.residuals()[rows])

        horizon = self.validation.track.horizon
        ours, reference = (residuals(self.validation, records[name], True) for name in (MODEL, "linear_base"))
        model.quantiles[MODEL].fit(ours, residuals(self.training, earlier, True), reference, horizon)
        some = self.training.at(thin(self.training.origins, _QUANTILE_ORIGINS // 4))
        before = residuals(some, record(self.settings, some, FALLBACK), False)
        fallback = residuals(self.validation, records[FALLBACK], False)
        model.quantiles[FALLBACK].fit(fallback, before, fallback, horizon)
