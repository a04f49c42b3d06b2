"""Backtests with refits."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from decomp_ensemble import InputError, find_leak
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.forecasting.backtesting import _stretches
from tests import quick

pytestmark = pytest.mark.slow

FEW = {"correction.networks": 0, "method": "emd"}


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"training": "joint", "groups": {"both": ["sim_1", "sim_2"]}},
        {"training": "apart", "combiner": "ml_poly", "method": "single"},
    ],
    ids=["shared", "joint", "apart"],
)
def test_no_refit_sees_the_future(table, design):
    model = quick.forecaster(**FEW | design).fit(table)
    refit_row = table.index.get_loc(model.test_start_ + pd.Timedelta("1D"))

    def backtest(data):
        return model.backtest(data, start=model.test_start_, refit="1d", quantiles=[0.9])

    assert find_leak(backtest, table, cuts=[refit_row - 2, refit_row - 1]) is None


def test_the_first_stretch_is_the_first_fits_and_the_model_stays_as_it_was(model, table):
    once = model.backtest(table, start=model.test_start_)
    rows = model.backtest(table, start=model.test_start_, refit="16h", baselines=True)
    refitted, stale = (rows[rows["model"] == name].reset_index()[list(once)] for name in ("ensemble", "never_refitted"))
    until = rows.loc[rows["model"] == "ensemble", "fitted_until"].reset_index(drop=True)
    assert list(until.unique()) == list(pd.date_range(model.test_start_, periods=3, freq="16h"))
    assert (until <= refitted["origin"] + pd.Timedelta("5min")).all()
    first = until == model.test_start_
    assert_frame_equal(refitted[first], once[first])
    assert (refitted["forecast"] != once["forecast"])[~first].mean() > 0.9
    assert_frame_equal(stale, once)
    assert_frame_equal(model.backtest(table, start=model.test_start_), once, check_exact=True)


@pytest.mark.parametrize("training", ["shared", "apart"])
def test_training_goes_on_from_the_last_weights(table, training):
    def weights(model):
        shared = training == "shared"
        return (
            model.ensemble.members.weights["projection.weight"]
            if shared
            else model.ensemble.members.sites["sim_1"].networks["members"].weights[0]["network.dense_1.weight"]
        )

    first = fitted(quick.forecaster(**FEW, training=training).fit(table, "sim_1"))
    first.settings = first.settings.model_copy(update={"seed": 1})  # so that a fresh start would be another one
    *_, (last, _, _) = _stretches(first, table, None, "1d")
    assert np.corrcoef(weights(first).ravel(), weights(last).ravel())[0, 1] > 0.7


def test_refits_follow_a_lasting_change_even_from_later_data_alone(model):
    later = quick.corridor(days=20).iloc[8 * 288 :]
    later["sim_1"] = later["sim_2"].shift(3)
    rows = model.backtest(later, start=later.index[-400], refit="6d", baselines=True).query("site == 'sim_1'")
    errors = (rows["actual"] - rows["forecast"]).abs().groupby(rows["model"]).mean()
    assert errors["ensemble"] < 0.9 * errors["never_refitted"]


def test_a_site_that_has_gone_silent_keeps_its_last_fit(model, table):
    broken = table.copy()
    broken.loc[model.validation_start_ :, "sim_1"] = np.nan
    rows = model.backtest(broken, start=model.test_start_, refit="1d")
    assert rows["forecast"].notna().all()
    assert rows.groupby("site")["fitted_until"].nunique().tolist() == [2, 2]


@pytest.mark.parametrize("every", ["7min", "soon", 0, "0 steps", "-1d"])
def test_an_interval_that_does_not_fit_is_refused(model, table, every):
    with pytest.raises(InputError, match="refit"):
        model.backtest(table, start=None, refit=every)
