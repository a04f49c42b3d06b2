"""Forecasts keep within a series' limits, and intervals follow its cycle. All the data is simulated."""

import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import Forecaster, find_leak
from decomp_ensemble.panel.faults import limits_in
from tests import quick

pytestmark = pytest.mark.slow

HOURS = pd.date_range("2024-03-01", periods=24 * 200, freq="h")
WIND = 0.5 + quick.swing(len(HOURS), 0.95, 0.15)


def backtested(values, **settings):
    table = pd.DataFrame({"a": values}, HOURS)
    model = quick.base_alone(**{"quantity": "other", "horizon": "6h"} | settings).fit(table)
    return model, table, model.backtest(table, steps=True, quantiles=[0.01, 0.99])


def width(rows):
    return (rows["upper"] - rows["lower"]).mean()


@pytest.mark.parametrize("horizon", ["1h", "24h"])
def test_solar_intervals_follow_the_sun(horizon):
    sun = np.sin((HOURS.hour.to_numpy() - 6) * np.pi / 12).clip(0).round(6)
    rows = backtested(1000 * sun * (0.7 + quick.swing(len(HOURS), 0.93, 0.08)).clip(0.1, 1), horizon=horizon)[2]
    hours = rows["start"].dt.hour
    night, noon = rows[~hours.between(5, 19)], rows[hours.between(10, 14)]
    assert width(night) < width(noon) / 10
    assert quick.coverage(noon) > 0.85
    assert width(noon) < 5 * quick.rmse(noon)
    assert quick.coverage(night) > 0.85
    assert rows["lower"].min() == 0


def test_so_do_those_of_a_level_series_that_is_noisy_in_the_evening():
    noise = np.random.default_rng(0).normal(size=len(HOURS)) * np.where(HOURS.hour >= 18, 8, 1)
    rows = backtested(100 + noise)[2]
    for _, part in rows.groupby(rows["start"].dt.hour >= 18):
        assert 0.86 < quick.coverage(part) < 0.94


@pytest.mark.parametrize(
    ("values", "limits"),
    [
        (2000 * WIND.clip(0, 1), (0, 2000)),
        (WIND.clip(-0.2, None), (-0.2, np.inf)),
        (1 / (1 + np.exp(2 - 4 * WIND)), (0, 1)),
        (2000 * WIND.clip(0.1, 1) + np.random.default_rng(0).normal(0, 3, len(WIND)), (170, 2030)),
        (100 + WIND, (0, np.inf)),
        (WIND, (-np.inf, np.inf)),
    ],
)
def test_limits_are_zero_a_whole_share_and_wherever_values_pile_up(values, limits):
    assert limits_in(values) == pytest.approx(limits, rel=0.02, abs=0.01)


def test_a_limit_holds_until_a_value_has_passed_it_and_is_then_gone_for_good(tmp_path):
    values, breach = 2000 * WIND.clip(0, 1), 24 * 165
    values[breach] = -50
    model, table, rows = backtested(values)
    early = rows["origin"] < HOURS[breach]
    assert rows.loc[early, ["lower", "q0.01"]].min().tolist() == [0, 0]
    assert rows[["upper", "q0.99"]].max().tolist() == [2000, 2000]
    assert rows.loc[~early, "lower"].min() < 0
    assert find_leak(model.backtest, table, cuts=[breach - 1]) is None
    calm = pd.DataFrame({"a": 0.0}, pd.date_range(HOURS[-1], periods=24 * 90, freq="h")[1:])
    model.update(calm).save(tmp_path)
    assert Forecaster.load(tmp_path).predict(calm[-48:])["lower"].item() < 0
    assert model.update(table[breach : breach + 1] * 0).predict(calm[-48:])["lower"].item() == 0  # corrected


def test_stated_bounds_take_the_place_of_those():
    rows = backtested(2000 * WIND.clip(0, 1), bounds=[-100, 2100])[2]
    assert (rows["q0.01"].min(), rows["q0.99"].max()) == (-100, 2100)


def test_each_baseline_has_intervals_of_its_own_shape():
    table = pd.DataFrame({"a": quick.swing(len(HOURS)) + 20 * (HOURS.hour % 12 < 3)}, HOURS)
    rows = quick.base_alone(quantity="other", horizon="3h").fit(table).backtest(table, baselines=True)
    assert rows.groupby("model").apply(quick.coverage).between(0.85, 0.95).all()
