"""Peers that are trained across sites. Each gives its steps (origin, site, step) at the task's origins."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from decomp_ensemble.arrays import Floats

from .network_task import NetworkTask
from .peers import clock

_DAY = pd.Timedelta(days=1)
_CHRONOS_FORECASTS, _CHRONOS_HISTORY = 300, 2048
_NHITS_SAMPLES = 6_000_000  # a step cuts every window of its sites before it draws 512, so long series go in fewer


def _long(task: NetworkTask) -> pd.DataFrame:
    """Standardised by site, and on a plain clock, as Nixtla's libraries take it."""
    (centre, spread), sites = task.scaling, task.table.shape[1]
    times = pd.date_range(task.table.index[0].tz_localize(None), periods=len(task.table), freq=task.spans.step)
    return pd.DataFrame(
        {
            "unique_id": np.arange(sites).repeat(len(times)),
            "ds": np.tile(times, sites),
            "y": ((task.spans.filled - centre) / spread).to_numpy().T.ravel(),
            "available_mask": task.table.notna().to_numpy(float).T.ravel(),
            **{name: np.tile(own, sites) for name, own in clock(task.table.index).items()},
        }
    )


def _restored(task: NetworkTask, steps: Floats) -> Floats:
    centre, spread = (own.to_numpy()[:, None] for own in task.scaling)
    return steps * spread + centre


def nhits(task: NetworkTask, quantiles: Sequence[float] = ()) -> Floats:
    """neuralforecast's, with the clock and each site's identity. It trains on a million windows.

    Given rising `quantiles`, it trains on those, and they are its answer's first axis.
    """
    from neuralforecast import NeuralForecast
    from neuralforecast.losses.pytorch import MSE, MQLoss
    from neuralforecast.models import NHITS

    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    frame, sites, spans = _long(task), task.table.shape[1], task.spans
    identities = pd.DataFrame(np.eye(sites)).add_prefix("site_")
    network = NHITS(
        h=spans.horizon,
        input_size=spans.lookback,
        futr_exog_list=list(clock(task.table.index[:1])),
        stat_exog_list=list(identities),
        mlp_units=[[256, 256]] * 3,
        loss=MQLoss(quantiles=list(quantiles)) if quantiles else MSE(),
        scaler_type="identity",
        max_steps=2000,
        num_lr_decays=3,
        batch_size=int(np.clip(_NHITS_SAMPLES // (len(task.table) * (spans.lookback + spans.horizon)), 2, 16)),
        windows_batch_size=512,
        inference_windows_batch_size=4096,
        accelerator="cpu",
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )
    rows = NeuralForecast([network], freq=to_offset(spans.step)).cross_validation(
        frame,
        identities.assign(unique_id=range(sites)),
        n_windows=None,
        test_size=len(task.table) - spans.edges[0],
        step_size=1,
    )
    steps = rows.sort_values(["cutoff", "unique_id", "ds"]).filter(like="NHITS").to_numpy().T
    steps = _restored(task, steps.reshape(len(steps), -1, sites, spans.horizon))
    return np.sort(steps, axis=0) if quantiles else steps[0]


def boosted(task: NetworkTask) -> Floats:
    """LightGBM on mlforecast's lags and seasonal means. It learns the horizon's mean, so it has no single steps."""
    import lightgbm
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean

    frame, spans, sites = _long(task), task.spans, task.table.shape[1]
    day, horizon = _DAY // spans.step, spans.horizon
    means: Any = {1: [RollingMean(size) for size in sorted({3, 6, horizon, spans.lookback})]}
    for days in (1, 2, 7, 14):  # that day's horizon, and what led up to it
        means |= {days * day - horizon + 1: [RollingMean(horizon)], days * day + 1: [RollingMean(horizon)]}
    maker: Any = MLForecast([], to_offset(spans.step), lags=range(1, min(spans.lookback, 12) + 1), lag_transforms=means)
    inputs = maker.preprocess(frame, static_features=[], dropna=False).drop(columns=["ds", "y", "available_mask"])
    inputs = inputs.assign(weekday=np.tile(task.table.index.day_of_week, sites)).to_numpy(np.float32)
    centre, spread = task.scaling
    actual = ((task.table - centre) / spread).rolling(horizon).mean().shift(1 - horizon).to_numpy().T.ravel()
    row, (first, second) = np.tile(np.arange(len(task.table)), sites), spans.edges  # where a horizon starts
    learnt, held_out = (
        lightgbm.Dataset(inputs[rows], actual[rows], categorical_feature=[0])
        for start, stop in ((spans.lookback, first), (first, second))
        for rows in [(row >= start) & (row + horizon <= stop) & ~np.isnan(actual)]
    )
    options = {"learning_rate": 0.06, "num_leaves": 63, "min_data_in_leaf": 200, "feature_fraction": 0.6}
    options |= {"bagging_fraction": 0.3, "bagging_freq": 1, "num_threads": 1, "seed": 0, "verbose": -1}
    trees = lightgbm.train(options, learnt, 600, [held_out], callbacks=[lightgbm.early_stopping(40, verbose=False)])
    level = trees.predict(inputs[np.isin(row, task.origins + 1)], num_threads=1)
    return _restored(task, np.reshape(level, (sites, -1, 1)).swapaxes(0, 1))


def chronos(task: NetworkTask) -> Floats:
    """The median of amazon/chronos-2, zero-shot, at a sample of the test forecasts. The rest are NaN."""
    from chronos import Chronos2Pipeline

    pipeline, steps = Chronos2Pipeline.from_pretrained("amazon/chronos-2"), np.full(task.targets.shape, np.nan)
    scored = np.argwhere(~np.isnan(task.targets[task.tested]).any(axis=2))
    rows, sites = np.random.default_rng(0).permutation(scored)[:_CHRONOS_FORECASTS].T
    rows, values = rows + task.tested.start, task.table.to_numpy(np.float32, copy=True)
    past = [values[: end + 1, site][-_CHRONOS_HISTORY:] for end, site in zip(task.origins[rows], sites, strict=True)]
    _, medians = pipeline.predict_quantiles(past, task.spans.horizon, [0.5], batch_size=16)
    steps[rows, sites] = [own[0].numpy() for own in medians]
    return steps
