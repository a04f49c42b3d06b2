"""How a model has been doing, judged by the last rows that it remembers."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ..arrays import Floats, thin
from ..data.durations import DAY
from ..members.sites import MODEL
from ..panel.building import make_panel
from ..panel.faults import CONTEXT
from .forecasts import Request, forecasts
from .model import FittedModel
from .notes import SHIFTED, LevelShift

_DEFAULT_SPAN, _MIN_HORIZONS, _MAX_ORIGINS = 2 * DAY, 24, 300
_BASELINE = "persistence"
# A score needs attention if it is this bad, and statistically significant.
_MAX_BIAS, _MAX_UNDERCOVERAGE, _MAX_RMSE_RATIO = 0.1, 0.15, 1.25
_Z_THRESHOLD, _P_THRESHOLD = 3, 1e-3


class SiteHealth(NamedTuple):
    """One site's recent scores, which are NaN if no recent forecast has an actual."""

    site: str
    last_data: pd.Timestamp | None
    bias: float  # as a share of the mean absolute actual
    coverage: float
    against_persistence: float  # its RMSE over that of repeating the last value
    shifts: list[LevelShift]
    attention: list[str]


class Health(NamedTuple):
    since: pd.Timestamp  # the scores are of the horizons from here on
    last_data: pd.Timestamp
    sites: list[SiteHealth]
    end: pd.Timestamp  # `last_data`, on the model's clock


def health(model: FittedModel, span: pd.Timedelta | None = None) -> Health:
    """Each site's scores over a `span` up to the model's newest value. The training period never counts."""
    memory, sites = model.memory, list(model.sites)
    seen = memory.history[sites].notna()
    last_times = seen.iloc[::-1].idxmax()[seen.any()]
    end = last_times.max() if len(last_times) else memory.history.index[-1]
    span = span or max(_DEFAULT_SPAN, _MIN_HORIZONS * model.horizon)
    first = min(max(end - span, model.validation_start - memory.step, memory.history.index[0]), end)
    count, lead = (end - first) // memory.step + 1, memory.lookback + CONTEXT + DAY // memory.step
    table = memory.known(pd.date_range(end=end, periods=lead + count, freq=memory.step))
    panel, origins = make_panel(memory, table), np.arange(lead, len(table))
    origins, reports = np.append(thin(origins[:-1], _MAX_ORIGINS), origins[-1]), []
    for site, raw in forecasts(model, table, panel, origins, sites, Request(baselines=(_BASELINE,), fallback=False)):
        actual = panel[site].outcomes(origins)
        last, fitted_until = last_times.get(site), model.sites[site].fitted_until
        actual[table.index[origins] < (fitted_until or table.index[0]) - memory.step] = np.nan
        rows = np.array([actual, raw.bounds[_BASELINE][0, :, 0], *raw.bounds[MODEL][:, :, 0]])
        rows = rows[:, ~np.isnan(rows).any(axis=0)]
        scores, flags = _scores(rows, rows.shape[1] / len(origins) * count / memory.horizon, model.settings.coverage)
        shifted = [SHIFTED] if any(shift.recent and not shift.end for shift in raw.shifts) else []
        if last is None or end - last >= memory.lookback * memory.step:
            given = table[site].iloc[-memory.lookback :].dropna().to_numpy()
            wild = memory.range_of(site).wild(given).any()
            flags.insert(0, "out_of_range" if wild else "stuck" if len(given) else "no_data")
        reports.append(SiteHealth(site, last and model.stamps(last), *scores, list(raw.shifts), shifted + flags))
    return Health(model.stamps(first + memory.step), model.stamps(end), reports, end)


def _scores(rows: Floats, horizons: float, target_coverage: float) -> tuple[tuple[float, float, float], list[str]]:
    """Bias, coverage and RMSE ratio, and the names of those that need attention.

    `horizons` is the effective sample size: the number of non-overlapping horizons that the origins span.
    """
    if not rows.size:
        return (np.nan, np.nan, np.nan), []
    actual, baseline, forecast, lower, upper = rows
    errors, horizons, covered = forecast - actual, min(horizons, len(actual)), (lower <= actual) & (actual <= upper)
    squared, baseline_squared, mean_actual = errors**2, (baseline - actual) ** 2, np.abs(actual).mean()

    def significant(values: Floats) -> bool:
        return bool(horizons > _Z_THRESHOLD and abs(values.mean()) * horizons**0.5 > _Z_THRESHOLD * values.std())

    bias = float(errors.mean() / mean_actual) if mean_actual else np.nan
    rmse_ratio = float(np.sqrt(squared.mean() / baseline_squared.mean())) if baseline_squared.any() else np.nan
    flags = {
        "bias": abs(bias) > _MAX_BIAS and significant(errors),
        "coverage": covered.mean() < target_coverage - _MAX_UNDERCOVERAGE
        and bdtr(int(covered.mean() * horizons + 0.5), int(horizons + 0.5), target_coverage) < _P_THRESHOLD,
        "error": rmse_ratio > _MAX_RMSE_RATIO and significant(squared - baseline_squared),
    }
    return (bias, float(covered.mean()), rmse_ratio), [word for word, holds in flags.items() if holds]
