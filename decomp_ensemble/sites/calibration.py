"""Fitting sites' intervals and quantiles, once their ensemble has forecast the validation period."""

from torch import Tensor

from ..features.tensors import host, on
from ..settings.schema import Settings
from ..storage.keys import State
from ..uncertainty.intervals import Intervals, ReferenceHistory
from ..uncertainty.quantiles import Quantiles, Residuals
from ..uncertainty.rare_counts import RareCounts, could_be_rare
from ..uncertainty.records import ForecastRecord
from .base_training import BaseTraining
from .baselines import baseline
from .bounds import features_of_errors, finished, record
from .examples import SiteExamples
from .model import FALLBACK, MODEL, WITH_INTERVALS, SiteModel

_QUANTILE_ORIGINS = 8000
_BASE = "linear_base"


def calibrated(base: BaseTraining, settings: Settings, steps: Tensor) -> list[SiteModel]:
    """The sites' models, with bounds for the baselines and for an ensemble that gave these validation steps."""
    training, validation, constants = base.earlier, base.validation, base.validation.batch.columns.constants

    def recorded(examples: SiteExamples, name: str, given: Tensor | None = None) -> ForecastRecord:
        raw = baseline(name, examples.batch) if given is None else given
        return record(settings, examples.batch, name, finished(settings, examples.batch, raw))

    earlier = {_BASE: recorded(training, _BASE, base.out_of_fold), FALLBACK: recorded(training, FALLBACK)}
    later = {name: recorded(validation, name, steps if name == MODEL else None) for name in (MODEL, _BASE, FALLBACK)}
    models = [SiteModel(model.inputs, dict(model.parts)) for model in base.models]

    def keep(key: str, states: list[State]) -> None:
        for model, state in zip(models, states, strict=True):
            model.parts[key] = state

    for name in WITH_INTERVALS:
        known, reference_name = later.get(name) or recorded(validation, name), _BASE if name == MODEL else name
        old = earlier.get(reference_name) or recorded(training, name)  # a rule that learns nothing has its own errors
        history = ReferenceHistory(old, training.mask, later.get(reference_name, known).forecasts)
        intervals = Intervals(settings.coverage, settings.quantity == "count", validation.batch.columns.period)
        keep(f"intervals.{name}", intervals.fit(known, validation.mask, history).split())
    for name, reference_name, most in ((MODEL, _BASE, _QUANTILE_ORIGINS), (FALLBACK, FALLBACK, _QUANTILE_ORIGINS // 4)):
        residuals, reference = (
            _residuals(validation, name, later[source], _QUANTILE_ORIGINS) for source in (name, reference_name)
        )
        quantiles = Quantiles(constants).fit(
            residuals, _residuals(training, name, earlier[reference_name], most), reference
        )
        keep(f"quantiles.{name}", quantiles.split())
        if settings.quantity == "count":
            _fit_rare_counts(models, name, ((training, earlier[reference_name]), (validation, later[name])))
    base.release()
    return models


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
