"""Quantiles at any level, from one fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import norm

from decomp_ensemble import Forecaster, InputError, find_leak
from decomp_ensemble.panel.constants import Constants
from decomp_ensemble.tracking.quantiles import Quantiles, Residuals
from tests import quick

pytestmark = pytest.mark.slow

LEVELS = [1e-9, 0.001, 0.05, 0.25, 0.5, 0.5001, 0.75, 0.95, 0.9999]


def quantile_columns(rows):
    return rows.filter(regex=r"^q\d")


def test_the_size_side_and_shape_of_errors_are_learnt():
    rng = np.random.default_rng(0)

    def errors(count):
        features = rng.uniform(-1, 1, (count, 2))
        values = np.exp(features[:, 0]) * (0.3 * features[:, 1] + 1 - rng.exponential(1, count))
        return Residuals(quick.one_site(features), quick.one_site(values), quick.all_origins(count))

    validation, later, levels = errors(3000), errors(40_000), (0.05, 0.5, 0.95)
    quantiles = Quantiles(Constants()).fit(validation, errors(8000), validation)
    offsets = quantiles.offsets(later.features, levels, later.values.new_zeros(1, 2, 1, 40_000))[0, :, 0].T.numpy()
    features, values = later.features[0].T.numpy(), later.values[0].T.numpy()
    for corner in ([1, 1], [1, -1], [-1, 1], [-1, -1]):
        rows = (features * corner > 0).all(axis=1)
        assert_allclose((values < offsets)[rows].mean(axis=0), levels, atol=0.04)
    assert (offsets[:, 1] - offsets[:, 0] > 3 * (offsets[:, 2] - offsets[:, 1])).all()


def test_they_are_calibrated_and_speeds_fall_further_than_they_rise():
    rng, times = np.random.default_rng(0), pd.date_range("2025-01-06", periods=30_000, freq="5min")
    speeds = pd.Series(100 - rng.exponential(6, len(times)), times, name="a").clip(lower=0)
    model = quick.forecaster(quantity="speed", learners=[], correction={"networks": 0}).fit(speeds)
    for steps in (False, True):
        rows = model.backtest(speeds, start=model.test_start_, steps=steps, quantiles=[0.05, 0.5, 0.95]).dropna()
        assert_allclose(quantile_columns(rows).gt(rows["actual"], axis=0).mean(), [0.05, 0.5, 0.95], atol=0.03)
        assert (rows["q0.5"] - rows["q0.05"]).mean() > 1.3 * (rows["q0.95"] - rows["q0.5"]).mean()


@pytest.mark.parametrize("steps", [False, True])
def test_they_never_cross_nor_change_the_forecast_even_through_faults(model, table, steps):
    broken = table.copy()
    broken.iloc[2000:2080, 0], broken.iloc[2200:, 1] = np.nan, 1e5 + np.arange(len(table) - 2200)
    rows = model.backtest(broken, start=None, steps=steps, quantiles=LEVELS[::-1])
    values = quantile_columns(rows)
    assert list(values) == ["q0.000000001", *(f"q{level}" for level in LEVELS[1:])]
    assert (np.diff(values, prepend=0) >= 0).all()
    assert_frame_equal(rows.drop(columns=list(values)), model.backtest(broken, start=None, steps=steps))
    assert_frame_equal(model.backtest(broken, start=None, steps=steps, quantiles=0.25)[["q0.25"]], values[["q0.25"]])


def test_the_leak_audit_covers_them(model, table):
    def peeking(data):
        return model.backtest(data, start=None, quantiles=[0.9]).assign(**{"q0.9": lambda rows: rows["actual"]})

    assert find_leak(lambda data: model.backtest(data, start=None, quantiles=[0.9]), table, cuts=1) is None
    assert find_leak(peeking, table, cuts=1)


@pytest.mark.parametrize(("shift", "size"), [(1.5, 1), (0, 1.5)])
def test_they_follow_a_lasting_change_in_the_errors(shift, size):
    rng, times = np.random.default_rng(0), pd.date_range("2025-01-06", periods=12_000, freq="5min")
    noise = pd.Series(rng.normal(0, 5, len(times)), times, name="a")
    model = quick.forecaster(quantity="other", learners=[], correction={"networks": 0}, base={"profiles": False})
    model.fit(noise[:6000])
    noise.iloc[6000:] = size * noise.iloc[6000:] + shift
    rows = model.backtest(noise, start=times[6600], quantiles=[0.1, 0.5, 0.9]).dropna()
    levels, under = np.array([0.1, 0.5, 0.9]), quantile_columns(rows).gt(rows["actual"], axis=0).mean()
    if_fixed = norm.cdf((norm.ppf(levels) - shift / (5 / 3**0.5)) / size)  # of the mean of three steps
    assert np.abs(under - levels).sum() < 0.75 * np.abs(if_fixed - levels).sum()


def test_the_last_lookback_is_enough_where_the_model_remembers_the_days_before(model, table, tmp_path):
    assert_frame_equal(model.predict(table[-24:], quantiles=0.9), model.predict(table, quantiles=0.9), rtol=1e-9)
    model.save(tmp_path)
    later = table.shift(7, "D")[288:] * 1.3
    updated = Forecaster.load(tmp_path).update(later)
    assert_frame_equal(updated.predict(later[-24:], quantiles=0.9), updated.predict(later, quantiles=0.9), rtol=1e-9)


@pytest.mark.parametrize("levels", [[0], [1], [5, 95], [np.nan], ["0.5"], "median", [True]])
def test_a_level_outside_zero_to_one_is_refused(model, table, levels):
    with pytest.raises(InputError, match="above 0 and below 1"):
        model.predict(table, quantiles=levels)


def test_an_earlier_releases_model_says_what_it_lacks(table):
    folder = min((Path(__file__).parents[1] / "fixtures").glob("format_2/*/model.json")).parent
    old = Forecaster.load(folder)
    with pytest.raises(InputError, match="interval is still there"):
        old.predict(table, quantiles=[0.5])
