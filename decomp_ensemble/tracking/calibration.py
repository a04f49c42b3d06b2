"""Fitting sites' intervals and quantiles, once their ensemble has forecast the validation period."""

from dataclasses import replace
from functools import cached_property

from torch import Tensor

from ..members.base_training import BaseTraining, SiteExamples
from ..members.batch import baseline
from ..members.sites import BASELINES, FALLBACK, MODEL, SiteModel
from ..panel.tensors import host, on
from .bounds import features_of_errors, finished, record
from .intervals import ForecastRecord, Intervals, ReferenceHistory
from .quantiles import Quantiles, Residuals
from .rare_counts import RareCounts, could_be_rare

_QUANTILE_ORIGINS = 8000
_BASE = "linear_base"


class Calibration:
    """The bounds of some sites, whose `base` must be fitted first. Its baselines' are fitted once for any ensembles."""

    def __init__(self, base: BaseTraining) -> None:
        self.base, self._settings = base, base.settings

    def __call__(self, steps: Tensor) -> list[SiteModel]:
        """The sites' models, with bounds for an ensemble that gave these validation steps, and for the baselines."""
        models, later = [replace(model, parts=dict(model.parts)) for model in self._models], self._later(MODEL, steps)
        self._fit_intervals(models, MODEL, later, *self._of_base)
        self._fit_quantiles(models, MODEL, later, *self._of_base, _QUANTILE_ORIGINS)
        self.base.release()
        return models

    @cached_property
    def _of_base(self) -> tuple[ForecastRecord, ForecastRecord]:
        return self._record(self.base.earlier, _BASE, self.base.out_of_fold), self._later(_BASE)

    @cached_property
    def _models(self) -> list[SiteModel]:
        models = [SiteModel(model.inputs, dict(model.parts)) for model in self.base.models]
        for name in (*BASELINES, FALLBACK):  # a rule that learns nothing has its own earlier errors
            old, later = self._of_base if name == _BASE else (self._record(self.base.earlier, name), self._later(name))
            self._fit_intervals(models, name, later, old, later)
        self._fit_quantiles(models, FALLBACK, later, old, later, _QUANTILE_ORIGINS // 4)
        return models

    def _later(self, name: str, steps: Tensor | None = None) -> ForecastRecord:
        return self._record(self.base.validation, name, steps)

    def _record(self, examples: SiteExamples, name: str, steps: Tensor | None = None) -> ForecastRecord:
        steps = baseline(name, examples.batch) if steps is None else steps
        return record(self._settings, examples.batch, name, finished(self._settings, examples.batch, steps))

    def _fit_intervals(
        self, models: list[SiteModel], name: str, own: ForecastRecord, old: ForecastRecord, beside: ForecastRecord
    ) -> None:
        """`old` and `beside` are a reference model's records: of the training period, and of the validation period."""
        settings, validation = self._settings, self.base.validation
        intervals = Intervals(settings.coverage, settings.quantity == "count", validation.batch.panel.period)
        intervals.fit(own, validation.mask, ReferenceHistory(old, self.base.earlier.mask, beside.forecasts))
        for model, state in zip(models, intervals.split(), strict=True):
            model.parts[f"intervals.{name}"] = state

    def _fit_quantiles(
        self,
        models: list[SiteModel],
        name: str,
        own: ForecastRecord,
        old: ForecastRecord,
        beside: ForecastRecord,
        most: int,
    ) -> None:
        training, validation = self.base.earlier, self.base.validation
        residuals, reference = (_residuals(validation, name, each, _QUANTILE_ORIGINS) for each in (own, beside))
        quantiles = Quantiles(validation.batch.panel.constants).fit(
            residuals, _residuals(training, name, old, most), reference
        )
        for model, state in zip(models, quantiles.split(), strict=True):
            model.parts[f"quantiles.{name}"] = state
        if self._settings.quantity == "count":
            _fit_rare_counts(models, name, ((training, old), (validation, own)))


def _residuals(examples: SiteExamples, name: str, recorded: ForecastRecord, most: int) -> Residuals:
    thinned, places = examples.thinned(most)
    if thinned is not examples:
        recorded = ForecastRecord(*(part[..., on(part.device, places)] for part in recorded))
    return Residuals(features_of_errors(thinned.batch, name, recorded), recorded.residuals(), thinned.mask)


def _fit_rare_counts(
    models: list[SiteModel], name: str, periods: tuple[tuple[SiteExamples, ForecastRecord], ...]
) -> None:
    quiet = host(
        could_be_rare([recorded.actual for _, recorded in periods], [period.mask.valid for period, _ in periods])
    )
    for site in quiet.nonzero()[0].tolist():
        records = [[host(part[site])[:, period.used[site]] for part in recorded[:2]] for period, recorded in periods]
        if rare := RareCounts.fitted(records):
            models[site].parts[f"rare_counts.{name}"] = rare.state()
