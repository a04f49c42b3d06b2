"""From a model's raw steps to its forecast, interval and quantiles. A horizon stands as the mean of its steps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ..arrays import Floats
from ..settings.schema import Settings
from ..uncertainty.error_features import error_features
from ..uncertainty.intervals import ForecastRecord
from ..uncertainty.quantiles import Levels, level_name
from .baselines import baseline
from .batch import Batch
from .model import FALLBACK

_DRIFT = 0.25  # of a level that nothing was fitted to


class QuantileRequest(NamedTuple):
    """The quantiles to give."""

    levels: Levels
    drift: Floats  # (row, 2, 1 + step): see `pipeline.drift`

    def at(self, rows: NDArray[np.bool_]) -> "QuantileRequest":
        return self._replace(drift=self.drift[rows])


def bound_names(levels: Levels = ()) -> list[str]:
    """What the first axis of bounds holds. The others are (row, 1 + step): the horizon's mean, then its steps."""
    return ["forecast", "lower", "upper", *map(level_name, levels)]


def bounded(
    settings: Settings, batch: Batch, name: str, steps: Floats | None = None, wanted: QuantileRequest | None = None
) -> Floats:
    """A baseline's bounds or the fallback's; or the ensemble's, from the `steps` of its blend.

    Baselines have no quantiles, so theirs are NaN.
    """
    forecast, _, volatility, widening = record(settings, batch, name, steps)
    half = batch.each(lambda model, *rows: model.intervals[name].half_widths(*rows), forecast, volatility) * widening
    levels, margin = wanted.levels if wanted else (), batch.track.constants.fallback_widening if name == FALLBACK else 1
    offsets = np.full((len(levels), *forecast.shape), np.nan)
    if wanted and name in batch.models[0].quantiles:
        given = (
            error_features(batch.track, batch.origins, forecast[:, 0], name != FALLBACK),
            wanted.drift * (name != FALLBACK),
        )
        offsets = batch.each(lambda model, known, drift: model.quantiles[name].offsets(known, levels, drift), *given)
        offsets = offsets.swapaxes(0, 1) * widening
    bounds = _around(settings, forecast, half * margin, offsets * margin)
    widening, single = np.broadcast_to(widening, (len(batch), 1)) * margin, len(batch.models) == 1
    for row, model in enumerate(batch.models):
        if rare := model.rare_counts.get(name):
            rows = slice(None) if single else slice(row, row + 1)
            rare.replace_in(bounds[:, rows], settings.coverage, levels, widening[rows])
    return bounds


def at_level(settings: Settings, level: Floats, spread: Floats, horizon: int, levels: Levels) -> Floats:
    """For a site that has left its range. No record applies, so the bounds are a generous guess."""
    noise = np.maximum(spread, np.sqrt(np.abs(level))) if settings.quantity == "count" else spread
    forecast, size = (rows[:, None].repeat(1 + horizon, axis=1) for rows in (level, noise + _DRIFT * np.abs(level)))
    return _around(settings, forecast, ndtri((1 + settings.coverage) / 2) * size, ndtri(levels)[:, None, None] * size)


def _around(settings: Settings, forecast: Floats, half: Floats, offsets: Floats) -> Floats:
    bounds = np.array([forecast, forecast - half, forecast + half, *(forecast + offsets)])
    return bounds if settings.quantity == "other" else np.maximum(bounds, 0)


def record(settings: Settings, batch: Batch, name: str, steps: Floats | None = None) -> ForecastRecord:
    """A model's forecasts beside what came of them. `steps` are its raw forecasts, if already made."""
    track, origins = batch.track, batch.origins
    outcome = finished(settings, baseline(name, batch) if steps is None else steps), _with_mean(track.targets(origins))
    if name == FALLBACK:
        return ForecastRecord(*outcome, np.ones(len(origins)))
    widening = 1 + track.constants.gap_widening * track.missing_share(origins)
    if settings.training != "apart":  # such members read no other column
        widening = np.maximum(
            widening + track.constants.neighbour_gap_widening * batch.inputs_missing, batch.cost_of_absence
        )
    return ForecastRecord(*outcome, batch.volatility, widening[:, None])


def finished(settings: Settings, steps: Floats) -> Floats:
    """Steps with their mean in front. Negative ones are lifted to zero at the others' expense."""
    if settings.quantity != "other":
        wanted, steps = np.maximum(steps.mean(axis=1), 0), np.maximum(steps, 0)
        steps = steps * (wanted / np.where(wanted > 0, steps.mean(axis=1), 1))[:, None]
    return _with_mean(steps)


def _with_mean(steps: Floats) -> Floats:
    return np.column_stack([steps.mean(axis=1), steps])
