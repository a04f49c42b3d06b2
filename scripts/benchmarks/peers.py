"""Peers that forecast all of a table's sites.

Each gives its steps (origin, site, step) at the task's origins, for each measure that it can be trained for.
"""

from typing import Any

import numpy as np
import pandas as pd
import torch
from pandas.tseries.frequencies import to_offset

from decomp_ensemble.arrays import Floats

from . import nhits, stid
from .peer_training import OBJECTIVES
from .task import Task

_DAY = pd.Timedelta(days=1)
_CHRONOS_FORECASTS = 300


def plain_stid(task: Task) -> dict[str, Floats]:
    return {measure: stid.stid(task, objective) for measure, objective in OBJECTIVES.items()}


def stid_with_profile(task: Task) -> dict[str, Floats]:
    return {measure: stid.stid(task, objective, profile=True) for measure, objective in OBJECTIVES.items()}


def plain_nhits(task: Task) -> dict[str, Floats]:
    return {measure: nhits.nhits(task, objective) for measure, objective in OBJECTIVES.items()}


def _long(task: Task) -> pd.DataFrame:
    """Standardised by site, and on a plain clock, as Nixtla's libraries take it."""
    (centre, spread), sites = task.scaling, task.table.shape[1]
    times = pd.date_range(task.table.index[0].tz_localize(None), periods=len(task.table), freq=task.step)
    return pd.DataFrame(
        {
            "unique_id": np.arange(sites).repeat(len(times)),
            "ds": np.tile(times, sites),
            "y": ((task.filled - centre) / spread).to_numpy().T.ravel(),
            **{name: np.tile(values, sites) for name, values in task.clock.items()},
        }
    )


def boosted(task: Task) -> dict[str, Floats]:
    """LightGBM on mlforecast's lags and seasonal means. It learns the horizon's mean, so it has no single steps."""
    import lightgbm
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    frame, sites = _long(task), task.table.shape[1]
    day, horizon = _DAY // task.step, task.horizon
    means: Any = {1: [RollingMean(size) for size in sorted({3, 6, horizon, task.lookback})]}
    for days in (1, 2, 7, 14):  # that day's horizon, and what led up to it
        means |= {days * day - horizon + 1: [RollingMean(horizon)], days * day + 1: [RollingMean(horizon)]}
    maker: Any = MLForecast([], to_offset(task.step), lags=range(1, min(task.lookback, 12) + 1), lag_transforms=means)
    inputs = maker.preprocess(frame, static_features=[], dropna=False).drop(columns=["ds", "y"])
    inputs = inputs.assign(weekday=np.tile(task.table.index.day_of_week, sites)).to_numpy(np.float32)
    centre, spread = task.scaling
    actual = ((task.table - centre) / spread).rolling(horizon).mean().shift(1 - horizon).to_numpy().T.ravel()
    row, (first, second) = np.tile(np.arange(len(task.table)), sites), task.edges  # where a horizon starts
    learnt, held_out = (
        lightgbm.Dataset(inputs[rows], actual[rows], categorical_feature=[0])
        for start, stop in ((task.lookback, first), (first, second))
        for rows in [(row >= start) & (row + horizon <= stop) & ~np.isnan(actual)]
    )
    options = {"learning_rate": 0.06, "num_leaves": 63, "min_data_in_leaf": 200, "feature_fraction": 0.6}
    options |= {"bagging_fraction": 0.3, "bagging_freq": 1, "num_threads": 1, "seed": 0, "verbose": -1}
    trees = lightgbm.train(options, learnt, 600, [held_out], callbacks=[lightgbm.early_stopping(40, verbose=False)])
    level = trees.predict(inputs[np.isin(row, task.origins + 1)], num_threads=1)
    return {"rmse": (np.reshape(level, (sites, -1)).T * spread.to_numpy() + centre.to_numpy())[..., None]}


def chronos(task: Task) -> dict[str, Floats]:
    """amazon/chronos-2, zero-shot with its whole context, at a sample of the test forecasts. The rest are NaN.

    Its median is scored by the MAE, and the mean of its quantile function by the RMSE.
    """
    from chronos import Chronos2Pipeline

    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2")
    scored = np.argwhere(~np.isnan(task.targets[task.tested]).any(axis=2))
    rows, sites = np.random.default_rng(0).permutation(scored)[:_CHRONOS_FORECASTS].T
    rows, values = rows + task.tested.start, task.table.to_numpy(np.float32, copy=True)
    past = [
        values[: end + 1, site][-pipeline.model_context_length :]
        for end, site in zip(task.origins[rows], sites, strict=True)
    ]
    levels = np.array(pipeline.quantiles)
    quantiles, _ = pipeline.predict_quantiles(past, task.horizon, pipeline.quantiles, batch_size=1)
    sampled = torch.cat(quantiles).numpy()
    steps = np.full((2, *task.targets.shape), np.nan)
    steps[0, rows, sites] = sampled @ np.diff([0, *(levels[1:] + levels[:-1]) / 2, 1])
    steps[1, rows, sites] = sampled[..., pipeline.quantiles.index(0.5)]
    return {"rmse": steps[0], "mae": steps[1]}
