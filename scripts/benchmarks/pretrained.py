"""What the preset `pretrained` earns over the default, on a sample of the test period's origins."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from decomp_ensemble import Forecaster, read_series
from decomp_ensemble.arrays import Floats
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.forecasting.backtesting import BacktestOptions, site_backtests
from decomp_ensemble.forecasting.feed import conformed
from decomp_ensemble.learners.chronos import Pipeline
from decomp_ensemble.members.sites import MODEL

from .series import parsed

_STRIDE = 5  # origins. It divides neither a week nor a day's steps


def report(given: Sequence[str], seeds: int) -> None:
    """Each of `given` is FILE:COLUMN:STEPS. A table of several columns holds counts."""
    logging.disable(logging.WARNING)
    print(
        "| data | steps | forecasts | the default's RMSE | `pretrained` over that | its weight | its coverage |\n"
        + "|---" * 7
        + "|"
    )
    with mock.patch.object(Pipeline, "__call__", _remembering(Pipeline.__call__)):
        for path, column, horizon in map(parsed, given):
            table, rows = read_series(path, quantity="other", columns=column), []
            settings = {
                "quantity": "count" if table.shape[1] > 1 else "other",
                "horizon": f"{horizon} steps",
                "adapt": False,
            }
            for seed in range(seeds):
                models = Forecaster(seed=seed, **settings), Forecaster.from_config("pretrained", seed=seed, **settings)
                (count, default, _), (_, ours, covered) = (
                    _scores(model.fit(table, progress=False), table) for model in models
                )
                member = fitted(models[1]).pretrained
                rows.append([default, ours / default, member.weight if member else 0, covered])
            cells = "{:.4g} | {:.3f} | {:.2f} | {:.0%}".format(*np.mean(rows, axis=0))
            print(f"| {Path(path).stem} | {horizon} | {count} | {cells} |", flush=True)


def _scores(model: Forecaster, table: pd.DataFrame) -> tuple[int, float, float]:
    """The number of forecasts, and over their single steps the RMSE and the intervals' coverage."""
    table = conformed(fitted(model), table)
    sites = list(site_backtests(fitted(model), table, model.test_start_, BacktestOptions(steps=True, stride=_STRIDE)))
    actual = np.vstack([site.actual for site in sites])
    forecast, lower, upper = np.concatenate([site.forecasts.bounds[MODEL][..., 1:] for site in sites], axis=1)
    known = ~np.isnan(actual)
    return (
        len(actual),
        np.sqrt(np.mean((forecast - actual)[known] ** 2)),
        ((lower <= actual) & (actual <= upper))[known].mean(),
    )


def _remembering(forecast: Callable[[Pipeline, Floats, int], Floats]) -> Callable[[Pipeline, Floats, int], Floats]:
    """Every seed asks the pretrained model the same."""
    known = dict[bytes, Floats]()

    def remembered(pipeline: Pipeline, windows: Floats, steps: int) -> Floats:
        if (key := windows.tobytes()) not in known:
            known[key] = forecast(pipeline, windows, steps)
        return known[key]

    return remembered
