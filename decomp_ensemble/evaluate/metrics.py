"""Error measures over a backtest's rows. A row without an actual or a forecast is never scored."""

import numpy as np
import pandas as pd

from ..arrays import Floats

DAY_HOURS = range(6, 22)


def scored(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.dropna(subset=["actual", "forecast"])


def score(rows: pd.DataFrame) -> dict[str, float]:
    """Measures for rows of `origin, actual, forecast, lower, upper`. One that is undefined is NaN.

    MAPE and MPE are percentages over the non-zero actuals; a positive MPE means forecasts run low.
    Coverage is the share of actuals inside the interval, also for origins from 06:00 to 22:00 and the rest.
    """
    rows = scored(rows)
    actual = rows["actual"]
    error = actual - rows["forecast"]
    relative = 100 * error[actual != 0] / actual[actual != 0].abs()
    covered = actual.between(rows["lower"], rows["upper"])
    by_day = rows["origin"].dt.hour.isin(DAY_HOURS)
    squared, variance = (error**2).mean(), actual.var(ddof=0)
    measures = {
        "rmse": np.sqrt(squared),
        "mae": error.abs().mean(),
        "mape": relative.abs().mean(),
        "mpe": relative.mean(),
        "r2": 1 - squared / variance if variance > 0 else np.nan,
        "coverage": covered.mean(),
        "coverage_day": covered[by_day].mean(),
        "coverage_night": covered[~by_day].mean(),
    }
    return {name: float(value) for name, value in measures.items()} | {"origins": len(rows)}


def score_table(backtest: pd.DataFrame) -> pd.DataFrame:
    """A row of measures for each site and model."""
    groups = backtest.groupby(["site", "model"], sort=False)
    return pd.DataFrame([{"site": site, "model": model, **score(rows)} for (site, model), rows in groups])


class StepErrors:
    """MAE, RMSE and MAPE for each step ahead, over all that is added. MAPE leaves out zero actuals."""

    def __init__(self, horizon: int) -> None:
        self._sums = np.zeros((5, horizon))

    def add(self, forecast: Floats, actual: Floats) -> None:
        """Both are (origin, step), with NaN where unknown."""
        errors = np.abs(actual - forecast)
        relative = 100 * errors / np.where(actual != 0, np.abs(actual), np.nan)
        self._sums += np.nansum([errors, errors**2, relative, ~np.isnan(errors), ~np.isnan(relative)], axis=1)

    def by_step(self) -> list[dict[str, float]]:
        errors, squares, relative, counts, nonzero = self._sums
        with np.errstate(invalid="ignore"):
            measures = {"mae": errors / counts, "rmse": np.sqrt(squares / counts), "mape": relative / nonzero}
        return list(pd.DataFrame({"step": np.arange(len(counts)) + 1, **measures}).to_dict("records"))
