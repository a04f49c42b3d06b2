"""Values that may or may not be real. All the data is simulated."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from decomp_ensemble import find_leak
from tests import quick

pytestmark = pytest.mark.slow

DAY, BOUNDS = 288, ["forecast", "lower", "upper"]


def last(model, table, **options):
    return model.predict(table, status=True, **options).iloc[0]


@pytest.fixture(scope="module")
def rivers():
    rng = np.random.default_rng(1)
    rain = rng.exponential(3, 822) * (rng.random(822) < 0.3)
    rain[820] = 150
    flow = (5 + lfilter([1], [1, -0.8], rain))[:, None] * [1, 2.5, 4] * np.exp(0.02 * rng.normal(size=(822, 3)))
    table = pd.DataFrame(flow, pd.date_range("2020-01-01", periods=822), ["a", "b", "c"])
    return quick.base_alone(quantity="other", horizon="1D").fit(table[:800]), table


@pytest.fixture(scope="module")
def road():
    table = quick.corridor(days=24, sites=2).interpolate().round()
    return quick.base_alone(horizon="15min", split={"test": 0}).fit(table[: 14 * DAY]), table


def test_a_lone_extreme_is_no_basis_but_the_interval_and_the_outer_quantiles_cover_it(rivers):
    model, table = rivers[0], rivers[1][:821].copy()
    table.iloc[-1, 1:] = table.iloc[-2, 1:]
    row, flood = last(model, table, quantiles=[0.05, 0.5, 0.95]), table["a"].iloc[-1]
    assert max(row["forecast"], row["q0.5"]) < flood / 5
    assert row["upper"] == row["q0.95"] == flood
    assert row["status"] == "out_of_range"


def test_an_extreme_that_other_sites_bear_out_is_the_basis_at_once(rivers):
    model, table = rivers
    row = last(model, table[:821])
    assert (row["forecast"], row["status"]) == (table["a"].iloc[820], "new_level")
    assert row["lower"] < table["a"].iloc[819]
    assert row["upper"] > row["forecast"]
    assert find_leak(model.backtest, table, cuts=[818, 819, 820]) is None


def test_a_price_at_its_cap_is_followed_and_let_go():
    table = quick.prices(17)
    model = quick.base_alone(quantity="other", horizon="5min").fit(table[: 14 * DAY])
    table.iloc[-30:-10] = 15_000.0
    held, after = last(model, table[:-10]), last(model, table[:-9])
    assert held["forecast"] == 15_000
    assert held["lower"] < 100
    assert after["forecast"] < 100


def test_a_value_well_outside_the_range_is_covered_even_where_the_model_expects_a_return(road):
    speeds = 100 - road[1] / 10 + np.random.default_rng(0).normal(0, 2, road[1].shape)
    model = quick.base_alone(quantity="speed", horizon="15min").fit(speeds)
    speeds.iloc[-3:, 0] = [22, 18, 20]
    assert 10 < last(model, speeds)["lower"] < 19


def test_a_jump_within_the_range_stays_covered_once_its_second_value_has_come(road):
    model, table = road[0], road[1][: 15 * DAY + 36].copy()
    table.iloc[-2:, 0] = [200, 205]
    assert last(model, table)["upper"] >= 3 * 205


@pytest.mark.parametrize("days", [30, 200], ids=["rarely before", "often before"])
def test_a_turbine_at_rated_power_is_forecast_there(days):
    times = pd.date_range("2025-01-01", periods=144 * days, freq="10min")
    wind = 7.5 + quick.swing(len(times), 0.995, 0.25)
    table = pd.DataFrame({"T1": (2000 * np.clip((wind - 3) / 10, 0, 1) ** 3).round()}, times)
    table.iloc[-46:, 0] = [1500, 1600, 1700, 1800, 1900, 1950] + [2000] * 40
    row = last(quick.base_alone().fit(table[:-144]), table)
    assert 1900 < row["forecast"] <= row["upper"] == 2000


def test_a_closed_road_is_covered_at_once_and_forecast_as_closed_once_that_has_lasted(road):
    model, table, noon = copy.deepcopy(road[0]), road[1].copy(), 15 * DAY + 144
    table.iloc[noon - 24 :, 0] = 0
    soon = last(model, table[:noon])
    assert (soon["lower"], soon["status"]) == (0, "stuck")
    assert soon["forecast"] > 100
    end = noon + 8 * DAY
    expected = model.backtest(table[:end]).query("site == 'sim_1'").iloc[-1]
    row = last(model.update(table[14 * DAY : end]), table[end - 24 : end])
    assert (row["forecast"], row["lower"], row["status"]) == (0, 0, "stuck")
    assert row["upper"] > soon["forecast"] / 2
    assert_allclose(row[BOUNDS].astype(float), expected[BOUNDS].astype(float))


@pytest.mark.parametrize("fault", [0, 77, 5000])
def test_whether_a_value_has_lasted_is_judged_by_the_past_alone(road, fault):
    model, table = road[0], road[1][: 16 * DAY].copy()
    table.iloc[15 * DAY :, 0] = fault
    assert find_leak(model.backtest, table, cuts=15 * DAY + np.array([0, 1, 100, 142, 143])) is None


@pytest.mark.parametrize("quantity", ["count", "other"])
def test_hours_that_were_never_observed_are_not_forecast_with_confidence(road, quantity):
    table = road[1].copy()
    table[table.index.hour < 6] = np.nan
    model = quick.base_alone(horizon="15min", quantity=quantity).fit(table)
    least = 0 if quantity == "count" else table["sim_1"].quantile(0.01)
    assert last(model, table[: 22 * DAY + 36])["lower"] <= least
    assert model.predict(table[: 22 * DAY + 1], steps=True)["lower"][2] <= least  # 00:15, after a whole window
    assert last(model, table[: 22 * DAY + 144])["lower"] > 2 * table["sim_1"].quantile(0.01)
