"""Fitting a site's linear base, its correction and its intervals, whatever its ensemble is."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..combine.intervals import Record
from ..combine.quantiles import Errors
from ..data.windows import thin
from ..learners.base import features
from ..learners.correction import Context, context
from ..settings.schema import Settings
from .baselines import baseline
from .batch import Batch
from .bounds import finished, record
from .signs import signs
from .site_model import BASELINES, FALLBACK, MODEL, SiteModel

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
            self.model.correction.fit(*self._context(self.training), self._context(self.validation))

    def _fit_base(self) -> None:
        base, batches = self.model.base, (self.training, self.validation)
        given = [features(batch.tracks, batch.origins) for batch in batches]
        examples, held_out = (
            (own.values, batch.own.targets(batch.origins), self.weights(batch))
            for own, batch in zip(given, batches, strict=True)
        )
        base.fit(*examples, held_out)
        self.out_of_fold = base.cross_predict(*examples)
        self.training, self.validation = (
            replace(batch, known_base=base.predict(own.known())) for own, batch in zip(given, batches, strict=True)
        )

    def _context(self, batch: Batch) -> tuple[Context, Floats]:
        """What the correction goes by, and the errors that it is to learn."""
        batch, counts = batch.at(thin(batch.origins, _CORRECTION_ORIGINS)), self.settings.quantity == "count"
        chunks = [context(own.tracks, own.origins, own.base.mean(axis=1), counts) for own in batch.chunks()]
        inputs, noise, trust, _ = map(np.concatenate, zip(*chunks, strict=True))
        misses = batch.own.targets(batch.origins).mean(axis=1) - batch.base.mean(axis=1)
        return Context(inputs, noise, trust, chunks[0].kinds), misses

    def weights(self, batch: Batch) -> Floats:
        """Counts are noisier where they are higher, so each origin counts by the inverse of its level."""
        typical = float(batch.own.level)
        if self.settings.quantity != "count" or typical <= 0:
            return np.ones(len(batch))
        level = sum(baseline(name, batch).mean(axis=1) for name in ("last_value", "profile")) / 2
        return 1 / (np.maximum(level, 0) / typical + 0.1)

    def calibrated(self, settings: Settings, steps: Floats) -> SiteModel:
        """The site's model, with bounds for the baselines and for an ensemble that gave these validation steps."""
        model = SiteModel(settings, self.model.inputs, self.model.correction is not None)
        model.base, model.correction = self.model.base, self.model.correction
        records = {name: record(settings, self.validation, name) for name in (*BASELINES, FALLBACK)}
        reference, earlier = records["linear_base"], record(settings, self.training, "linear_base", self.out_of_fold)
        records[MODEL] = reference._replace(forecasts=finished(settings, steps))
        horizon = self.validation.own.horizon
        for name, intervals in model.intervals.items():
            if name == FALLBACK:  # it has no use for the base's record, whose windows were observed
                intervals.fit(records[name], (record(settings, self.training, name), records[name].forecasts), horizon)
            else:
                intervals.fit(records[name], (earlier, reference.forecasts), horizon)
        self._fit_quantiles(model, records, earlier)
        return model

    def _fit_quantiles(self, model: SiteModel, records: dict[str, Record], earlier: Record) -> None:
        """`records` are the validation period's, and `earlier` is the base's in training."""

        def errors(batch: Batch, own: Record, windowed: bool) -> Errors:
            rows = thin(np.arange(len(batch)), _QUANTILE_ORIGINS)
            known = signs(batch.at(batch.origins[rows]), own.forecasts[rows, 0], windowed)
            return Errors(known, own.misses()[rows])

        horizon = self.validation.own.horizon
        own, reference = (errors(self.validation, records[name], True) for name in (MODEL, "linear_base"))
        model.quantiles[MODEL].fit(own, errors(self.training, earlier, True), reference, horizon)
        some = self.training.at(thin(self.training.origins, _QUANTILE_ORIGINS // 4))
        before = errors(some, record(self.settings, some, FALLBACK), False)
        own = errors(self.validation, records[FALLBACK], False)
        model.quantiles[FALLBACK].fit(own, before, own, horizon)
