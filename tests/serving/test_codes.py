"""Numbers that stand for a missing value. All the data is simulated."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.panel.screening import screened
from tests import quick

CELLS = [*range(500, 503), 1700, *range(2000, 2004), -1]  # in training, in validation, in the test, and the last


def with_cells(table, column, value, rows=CELLS):
    table = table.copy()
    table.iloc[rows, column] = value
    return table


def assert_as_a_gap(table, column, code, **settings):
    coded, empty = (with_cells(table, column, value) for value in (code, np.nan))
    ours, right = (quick.base_alone(**settings).fit(data) for data in (coded, empty))
    assert_frame_equal(ours.backtest(coded), right.backtest(empty))
    assert_frame_equal(ours.update(coded[-300:]).predict(coded), right.update(empty[-300:]).predict(empty))


@pytest.mark.parametrize("code", [9999, -9999, 65535, 999.9, 8888, 1e30])
def test_a_code_at_a_site_is_a_gap_in_training_and_in_service(table, code, caplog):
    assert_as_a_gap(table, 0, code, groups={"both": ["sim_1", "sim_2"]})
    assert f"'sim_1' reads {code:g}" in caplog.text


@pytest.mark.parametrize("code", [-9999, -1, 99.9, 255])
def test_a_code_in_a_covariate_is_a_gap(table, code):
    wind = (8 + quick.swing(len(table), size=1.2)).clip(0)
    assert_as_a_gap(table.assign(wind=wind), 2, code, covariates={"ahead": ["wind"]})


def test_a_speed_of_zero_is_a_gap_as_a_site_and_as_a_measure(table):
    speeds = 110 - table / 10 + np.random.default_rng(0).normal(size=table.shape)
    assert_as_a_gap(speeds, 0, 0, quantity="speed")
    assert_as_a_gap(table.join(speeds.add_suffix(" speed")), 2, 0, measures=["speed"])


@pytest.mark.parametrize("rows", [CELLS[:3], range(7, 1600, 17)], ids=["three", "many"])
@pytest.mark.parametrize("column", [0, 2], ids=["site", "covariate"])
def test_wild_values_that_are_no_known_code_spoil_no_fit(table, column, rows):
    table = table.assign(wind=8 + quick.swing(len(table)))
    table["sim_1"] += (10 * table["wind"]).round()

    def error(value):
        data = with_cells(table, column, value, list(rows))
        return quick.rmse(quick.base_alone(covariates={"ahead": ["wind"]}).fit(data).backtest(data))

    assert error(54_321) < 1.05 * error(np.nan)


@pytest.mark.parametrize(
    "values",
    [
        np.arange(2000.0) % 1200,
        np.tile([79.0, 89, 99], 600),
        np.tile([0.0, 255], 900),
        np.tile([-1.0, 0, 1], 600),
        np.linspace(30, -12, 2000).round(),
    ],
    ids=["through 999", "prices", "a flag", "signs", "into the frost"],
)
def test_such_numbers_stay_where_they_are_ordinary(values):
    table = pd.DataFrame({"a": values}, pd.date_range("2025", periods=len(values), freq="h"))
    assert_frame_equal(screened(table, Forecaster(quantity="other").settings, ["a"], 1600).table, table)


def test_stated_bounds_keep_a_cap_and_drop_what_lies_beyond(table):
    settings = Forecaster(bounds=[0, 999]).settings
    kept = screened(with_cells(with_cells(table, 0, 999), 1, 1234), settings, list(table), 1600).table.iloc[CELLS]
    assert (kept["sim_1"] == 999).all()
    assert kept["sim_2"].isna().all()
    with pytest.raises(InputError, match=r"bounds is .* 'sim_1' lies outside"):
        Forecaster(bounds=[0, 1]).fit(table)
    assert screened(table.assign(sim_2=1234.0), settings, ["sim_1"], 1600).faults == []  # it is only an input
    with pytest.raises(InputError, match="least value must come first"):
        Forecaster(bounds=[1, 0])


def test_a_series_that_has_risen_to_such_a_number_keeps_it_also_one_row_at_a_time():
    times = pd.date_range("2025-01-06", periods=2000, freq="5min")
    counts = pd.DataFrame({"a": np.random.default_rng(0).poisson(40, 2000) * 1.0}, times)
    counts.iloc[[1800, 1900, 1901, 1902, 1903], 0] = [99, 92, 104, 99, 99]
    model = fitted(Forecaster(learners=[], correction={"networks": 0}).fit(counts[:1700]).update(counts[1700:1902]))
    assert screened(counts, model.settings, ["a"], 1400).table["a"].isna().to_numpy().nonzero()[0].tolist() == [1800]
    assert screened(counts[1902:1903], model.settings, ["a"], 0, model.memory).table["a"].item() == 99
