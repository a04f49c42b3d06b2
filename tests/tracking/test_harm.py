"""Adaptation must never do much worse than none. All the data is simulated."""

import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import find_leak
from tests import quick
from tests.tracking.cases import CHANGE, DAY, scaled, unadapted

pytestmark = pytest.mark.slow

HOUR = DAY / 24


@pytest.fixture(scope="module")
def month():
    return quick.corridor(days=26, sites=4, seed=3)


@pytest.mark.parametrize(
    ("quantity", "factor", "days"), [("count", 0.02, 1), ("count", 0.02, 10), ("count", 0.5, 2), ("other", 0, 2)]
)
def test_the_end_of_a_fault_does_no_harm_at_its_site_or_at_others(month, quantity, factor, days):
    model = quick.base_alone(quantity=quantity, horizon="30min", split={"test": 0}).fit(month[: CHANGE - DAY])
    end = CHANGE + days * DAY
    table = scaled(month, factor, ["sim_2"], days * DAY)[: end + DAY]
    ours, none = (each.backtest(table).dropna() for each in (model, unadapted(model)))
    assert quick.rmse(ours[ours["origin"].between(end - DAY / 2, end - HOUR)]) < quick.rmse(
        none[none["origin"].between(end - DAY / 2, end - HOUR)]
    )
    for first, last in ((0, 3), (3, 12), (12, 23)):
        for own in (True, False):
            rows = (ours["origin"].between(end + first * HOUR, end + last * HOUR)) & ((ours["site"] == "sim_2") == own)
            assert quick.rmse(ours[rows]) < 1.3 * quick.rmse(none[rows]), (first, own)
    assert find_leak(model.backtest, table, cuts=table.index.get_loc(end) + np.array([-1, 1])) is None


def test_a_series_that_turns_negative_is_followed():
    table = quick.prices()
    model = quick.forecaster(quantity="other", horizon="5min", method="single").fit(table[:"2025-01-14"])
    table["2025-01-16":] -= 70
    rows = model.backtest(table, start="2025-01-15").query("origin >= '2025-01-17'")
    assert quick.rmse(rows) < 1.2 * table["price"].diff()["2025-01-17":].std()
    assert quick.coverage(rows) > 0.85
    assert find_leak(model.backtest, table[:"2025-01-16 06:00"], cuts=15 * 288 + np.array([0, 20])) is None


def test_a_trend_that_has_ended_is_not_extrapolated():
    values = np.minimum(np.arange(1000), 700) * 0.5 + np.random.default_rng(0).normal(100, 2, 1000)
    table = pd.DataFrame({"a": values}, pd.date_range("2020-01-01", periods=1000))
    model = quick.base_alone(quantity="other", horizon="14D").fit(table)
    errors = model.backtest(table, baselines=True).groupby("model").apply(quick.rmse)
    assert errors["ensemble"] < errors["persistence"] < quick.rmse(unadapted(model).backtest(table))
