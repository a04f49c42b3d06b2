"""Seasonal profiles: which data gets them, what earns a place in them, and that they hold in service."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster, find_leak
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.panel.seasonal_profiles import PARTS
from tests import quick

pytestmark = pytest.mark.slow

PLAIN = {"learners": [], "correction": {"networks": 0}, "quantity": "other"}
BOUNDS = ["forecast", "lower", "upper"]


def daily(values):
    return pd.DataFrame({"x": values}, pd.date_range("2012-01-02", periods=len(values), freq="D"))


def noise(rows, seed=0):
    return np.random.default_rng(seed).normal(size=rows)


def step_errors(model, table):
    rows = model.backtest(table, start=model.test_start_, baselines=True, steps=True)
    return ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["model"]).mean() ** 0.5


def seasons(model):
    return fitted(model).memory.seasons.columns["x"]


@pytest.mark.parametrize("horizon", [1, 20])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_random_walk_gets_its_last_value(horizon, seed):
    table = daily(100 + noise(1500, seed).cumsum())
    model = Forecaster(quantity="other", horizon=f"{horizon} steps", accelerator="cpu").fit(table, progress=False)
    errors = step_errors(model, table)
    assert errors["ensemble"] < 1.02 * errors["persistence"]
    assert seasons(model).anchor == 1
    assert not seasons(model).year.any()


def test_growth_is_followed_far_beyond_the_training_range():
    table = daily(np.exp(np.linspace(0, 7, 900) + 0.01 * noise(900).cumsum()))
    errors = step_errors(Forecaster(**PLAIN).fit(table), table)
    assert table["x"].iloc[-1] > 6 * table["x"].iloc[:630].max()
    assert errors["ensemble"] < errors["persistence"]


def test_a_fault_code_is_not_followed_though_the_series_wanders():
    table = daily(100 + noise(900).cumsum())
    model, last = Forecaster(**PLAIN).fit(table), table["x"].iloc[-2]
    table.iloc[-1] = -999
    [row] = model.predict(table, status=True).itertuples()
    assert row.forecast == pytest.approx(last, abs=1)
    assert row.status != "ok"


def test_a_trend_and_a_week_are_forecast_down_to_the_noise():
    days = np.arange(1500)
    table = daily(0.2 * days + 3 * np.sin(2 * np.pi * days / 7) + noise(1500))
    model = Forecaster(**PLAIN, horizon="30D").fit(table)
    assert step_errors(model, table)["ensemble"] < 1.1
    spec = fitted(model).memory.seasons.spec
    assert seasons(model).weights[PARTS.index("trend")] / spec.level_span == pytest.approx(0.2, rel=0.02)


@pytest.mark.parametrize("step", ["1D", "7D"])
def test_the_year_is_used_where_there_is_one(step):
    times = pd.date_range("2012-01-02", "2021-12-31", freq=step)
    year = 8 * np.cos(2 * np.pi * times.day_of_year / 365.25) + 5 * np.cos(6 * np.pi * times.day_of_year / 365.25)
    table = pd.DataFrame({"x": year + noise(len(times))}, times)
    model = Forecaster(**PLAIN, horizon="84D", lookback="56D").fit(table)
    assert step_errors(model, table)["ensemble"] < 1.3
    assert not seasons(Forecaster(**PLAIN, horizon="84D").fit(table.sub(year, axis=0))).year.any()


@pytest.mark.parametrize(
    ("settings", "seasonal"),
    [
        ({}, False),
        ({"quantity": "other"}, False),
        ({"horizon": "6h"}, True),
        ({"horizon": "6h", "base.profiles": False}, False),
    ],
)
def test_traffic_keeps_daily_profiles_at_short_horizons(table, settings, seasonal):
    model = Forecaster(**PLAIN | {"quantity": "count"} | settings).fit(table)
    assert bool(fitted(model).memory.seasons) == seasonal


def test_minutes_that_wander_get_seasonal_profiles_even_as_counts():
    table = pd.DataFrame({"x": 500 + noise(4000).cumsum()}, pd.date_range("2025-01-06", periods=4000, freq="5min"))
    assert seasons(Forecaster(**PLAIN | {"quantity": "count"}).fit(table)).wanders


@pytest.fixture(scope="module")
def hours():
    """Simulated, across a change of the clock, with gaps."""
    times = pd.date_range("2025-01-01", "2025-04-20", freq="1h", tz="Europe/Berlin")
    shape = np.asarray(np.sin(2 * np.pi * times.hour / 24) * (10 - 6 * (times.day_of_week > 4)))
    level, rng = noise(len(times)).cumsum(), np.random.default_rng(2)
    values = np.column_stack([shape + level, 2 * shape, np.roll(level, 2) - shape]) + rng.normal(size=(len(times), 3))
    return pd.DataFrame(200 + values, times, ["a", "b", "c"]).mask(rng.random(values.shape) < 0.01)


@pytest.fixture(scope="module")
def served(hours):
    model = quick.forecaster(quantity="other", lookback="48h", horizon="6h")
    return quick.active(model.fit(hours[["a", "b"]].iloc[:-100]))


def test_the_last_window_and_the_memory_give_the_whole_tables_forecast(served, hours, tmp_path):
    served.save(tmp_path)
    model = Forecaster.load(tmp_path)
    model.update(hours.iloc[-100:-10])
    expected = served.backtest(hours, start=hours.index[-8], steps=True)
    found = model.predict(hours.iloc[-55:-7], steps=True)
    assert fitted(model).memory.history.index[0] > hours.index[0]
    assert_allclose(found[BOUNDS], expected.loc[expected["origin"] == hours.index[-8], BOUNDS], rtol=1e-6)


def test_an_added_site_gets_its_own_seasons_and_changes_no_other(served, hours, tmp_path):
    served.save(tmp_path)
    hours = hours.assign(c=hours["c"].iloc[-600:])
    before, model = served.predict(hours), Forecaster.load(tmp_path).add_sites(hours.iloc[:-100], progress=False)
    assert_allclose(model.predict(hours)[BOUNDS][:2], before[BOUNDS], rtol=1e-9)
    rows = model.backtest(hours, start=hours.index[-100], baselines=True, steps=True).query("site == 'c'")
    errors = (rows["actual"] - rows["forecast"]).abs().groupby(rows["model"]).mean()
    assert errors["ensemble"] < 0.7 * errors["persistence"]


def test_refits_keep_to_seasonal_profiles(served, hours):
    rows = served.backtest(hours, start=hours.index[-200], baselines=True, refit="5D").dropna(subset="actual")
    errors = (rows["actual"] - rows["forecast"]).abs().groupby(rows["model"]).mean()
    assert rows["fitted_until"].nunique() > 1
    assert errors["ensemble"] < 0.6 * errors["persistence"]


@pytest.mark.parametrize(
    ("freq", "busy"),
    [("D", lambda days: days.day == 1), ("D", lambda days: days.is_month_end), ("B", lambda days: days.is_month_start)],
    ids=["the first", "the last", "the first business day"],
)
def test_a_peak_on_one_day_of_the_month_is_learnt(freq, busy):
    days = pd.date_range("2021-01-01", periods=500, freq=freq)
    table = pd.DataFrame({"y": np.random.default_rng(1).poisson(200 + 300 * busy(days)) * 1.0}, days)
    model = quick.base_alone(horizon="5").fit(table)
    rows = model.backtest(table, steps=True).dropna()
    for _, part in rows.groupby(rows["start"].isin(days[busy(days)])):
        assert part["forecast"].mean() == pytest.approx(part["actual"].mean(), rel=0.05)
    assert quick.rmse(rows) < 20
    assert find_leak(model.backtest, table, cuts=1) is None
