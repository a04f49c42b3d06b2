import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.evaluate.metrics import score
from tests import quick

pytestmark = pytest.mark.slow

OLD = ["sim_1", "sim_2", "sim_4"]
BOUNDS = ["forecast", "lower", "upper"]


@pytest.fixture(scope="module")
def whole():
    return quick.corridor(days=21, sites=4)


@pytest.fixture(scope="module")
def saved(whole, tmp_path_factory):
    quick.active(quick.forecaster().fit(whole[OLD])).save(folder := tmp_path_factory.mktemp("three"))
    return folder


def last_week(model, table):
    return table[table.index < model.test_start_].iloc[-7 * 288 :]


@pytest.mark.parametrize("training", ["shared", "joint"])
def test_an_added_site_does_nearly_as_well_as_one_trained_with_the_rest_and_changes_no_other(whole, training, tmp_path):
    settings = {"training": training, "method": "single", "shared.batches": 60, "lstm.dense": [32, 32]}
    model, together = (quick.forecaster(**settings).fit(table) for table in (whole[OLD], whole))
    before = model.backtest(whole, start=None)
    assert model.add_sites(last_week(model, whole), "sim_3") is model
    assert model.sites_ == [*OLD, "sim_3"]
    assert_frame_equal(model.backtest(whole, start=None).query("site != 'sim_3'"), before)
    added, from_the_start = (
        score(forecaster.backtest(whole, start=forecaster.test_start_).query("site == 'sim_3'"))
        for forecaster in (model, together)
    )
    assert added["rmse"] < 1.1 * from_the_start["rmse"]
    assert 0.84 < added["coverage"] < 0.95
    model.save(tmp_path)
    assert_frame_equal(
        Forecaster.load(tmp_path).backtest(whole, start=None), model.backtest(whole, start=None), check_exact=True
    )
    assert_allclose(
        model.predict(whole)[BOUNDS], model.backtest(whole, start=None).groupby("site", sort=False).last()[BOUNDS]
    )


def test_a_site_that_opens_after_training_is_out_of_sample_only_after_its_own_rows(saved, whole):
    model, later = Forecaster.load(saved), quick.corridor(days=30, sites=4)
    later.iloc[: 22 * 288, 2] = np.nan
    before, end = model.predict(later), 27 * 288
    rows = model.add_sites(later.iloc[:end]).backtest(later, start=None)
    assert_frame_equal(model.predict(later).head(3), before)
    first = rows[rows["period"] == "test"].groupby("site")["origin"].min() + pd.Timedelta("5min")
    assert (first["sim_1"], first["sim_3"]) == (model.test_start_, later.index[end])
    assert model.update(later.iloc[end:]).predict(later.tail(24))["forecast"].notna().all()


def test_the_future_does_not_reach_an_added_sites_forecasts(saved, whole):
    model, cut = Forecaster.load(saved), 5500
    model.add_sites(last_week(model, whole), "sim_3")
    altered = pd.concat([whole.iloc[:cut], 2 * whole.iloc[cut:] + 1])
    before, after = (
        model.backtest(table, start=None).query("site == 'sim_3'").set_index("origin")[BOUNDS]
        for table in (whole, altered)
    )
    assert_allclose(after[: whole.index[cut - 1]], before[: whole.index[cut - 1]], rtol=1e-10)
    assert (after[whole.index[cut] :] != before[whole.index[cut] :])["forecast"].all()


def test_a_column_that_was_only_an_input_can_become_a_site(whole):
    model = quick.active(quick.forecaster().fit(whole, OLD))
    before = model.predict(whole)
    after = model.add_sites(last_week(model, whole), ["sim_3"]).predict(whole)
    assert_frame_equal(after.head(3), before)
    assert after["site"][3] == "sim_3"


@pytest.mark.parametrize(
    ("change", "sites", "message"),
    [
        (lambda week: week, "sim_1", "already forecasts 'sim_1'"),
        (lambda week: week, "sim3", "no site 'sim3'"),
        (lambda week: week[OLD], None, "no new site"),
        (lambda week: week.tail(288), "sim_3", "1.0 days of 'sim_3'"),
        (lambda week: week.assign(sim_3=np.nan), "sim_3", "no values for 'sim_3'"),
        (lambda week: week.assign(sim_3=-2), "sim_3", "cannot be negative"),
        (lambda week: week[["sim_3"]], "sim_3", "needs other sites"),
        (lambda week: week.iloc[::2], "sim_3", "step of 10min"),
        (lambda week: week.shift(freq="1min"), "sim_3", "off the model's steps"),
    ],
)
def test_what_cannot_be_added_is_refused_and_the_model_stays(saved, whole, change, sites, message):
    model = Forecaster.load(saved)
    with pytest.raises(InputError, match=message):
        model.add_sites(change(last_week(model, whole)), sites)
    assert_frame_equal(model.predict(whole), Forecaster.load(saved).predict(whole))


def test_the_command_adds_every_new_column(cli, saved, whole, tmp_path):
    whole.tail(4 * 288).to_csv(tmp_path / "days.csv")
    assert "Added 'sim_3'" in cli("add-sites", saved, tmp_path / "days.csv", "--out", tmp_path / "four").out
    assert "sim_3," in cli("forecast", tmp_path / "four", tmp_path / "days.csv").out
    assert Forecaster.load(saved).sites_ == OLD
