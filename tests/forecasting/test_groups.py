import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster, InputError, read_series
from tests import quick

pytestmark = pytest.mark.slow

GROUPS = {"road": ["km 1.5", "sim_3"], "km 1.5": ["sim_1", "sim_2"]}
CHEAP = {"method": "single", "learners": ["ridge"]}


@pytest.fixture(scope="module")
def lanes():
    return quick.corridor(sites=4)


@pytest.fixture(scope="module")
def grouped(lanes):
    return quick.forecaster(groups=GROUPS, **CHEAP).fit(lanes)


def assert_adds_up(rows, by):
    wide = rows.pivot(index=by, columns="site", values="forecast")
    assert wide.notna().all(axis=None)
    for group, members in GROUPS.items():
        assert_allclose(wide[group], wide[members].sum(axis="columns"), atol=1e-8)
    assert ((rows["lower"] >= 0) & (rows["lower"] <= rows["forecast"]) & (rows["forecast"] <= rows["upper"])).all()


@pytest.mark.parametrize("method", ["bottom_up", "top_down", "middle_out", "ols", "wls_structural", "wls", "mint"])
def test_sites_and_groups_add_up_before_and_after_saving(lanes, tmp_path, method):
    model = quick.forecaster(groups=GROUPS, reconcile={"sites": method}, **CHEAP).fit(lanes, "sim_1")
    assert set(model.sites_) == {"road", "km 1.5", "sim_1", "sim_2", "sim_3"}
    model.save(tmp_path)
    rows = Forecaster.load(tmp_path).backtest(lanes, start=None)
    assert rows.equals(model.backtest(lanes, start=None))
    assert_adds_up(rows, "origin")
    assert_adds_up(model.predict(lanes, steps=True), "start")


def test_the_baselines_show_the_forecasts_before_reconciling(grouped, lanes):
    rows = grouped.backtest(lanes, start=grouped.test_start_, baselines=True)
    before = rows[rows["model"] == "unreconciled"].pivot(index="origin", columns="site", values="forecast")
    assert "sim_4" not in before
    assert not np.allclose(before["road"], before["km 1.5"] + before["sim_3"])


def test_a_silent_lane_leaves_the_others_nearly_alone(grouped, lanes):
    silent = lanes.drop(columns="sim_1")
    rows = grouped.backtest(silent, start=grouped.test_start_, baselines=True)
    assert_adds_up(rows[rows["model"] == "ensemble"], "origin")
    by_model = rows[rows["site"] == "sim_2"].pivot(index="origin", columns="model", values="forecast")
    assert (by_model["ensemble"] - by_model["unreconciled"]).abs().mean() < 0.005 * by_model["ensemble"].mean()


def test_groups_come_from_the_command_line_and_survive_an_update(cli, lanes, tmp_path):
    lanes.iloc[:-50].to_csv(tmp_path / "a.csv")
    lanes.iloc[-50:].to_csv(tmp_path / "b.csv")
    flags = ["--set", "groups.road=[km 1.5, sim_3]", "--set", "groups.km 1.5=[sim_1, sim_2]", "--site", "road"]
    cli("train", tmp_path / "a.csv", "--out", tmp_path, *quick.FLAGS, *flags, "--set", "method=single")
    assert_adds_up(pd.read_csv(tmp_path / "predictions.csv"), "origin")
    cli("update", tmp_path / "model", tmp_path / "b.csv")
    cli("forecast", tmp_path / "model", tmp_path / "b.csv", "--out", tmp_path / "next.csv")
    assert_adds_up(pd.read_csv(tmp_path / "next.csv"), "origin")


def test_a_groups_own_column_is_used_and_a_mismatch_noted(lanes, caplog):
    table = lanes.assign(both=1.2 * (lanes["sim_1"] + lanes["sim_2"]))
    model = quick.forecaster(groups={"both": ["sim_1", "sim_2"]}, **CHEAP).fit(table, "both")
    assert "'both' differs from the sum of its sites" in caplog.text
    rows = model.backtest(table, start=None).groupby("site")["actual"].mean()
    assert rows["both"] == pytest.approx(1.2 * (rows["sim_1"] + rows["sim_2"]), rel=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": {"a": ["b"], "b": ["a"]}}, "groups: The groups form a cycle"),
        ({"groups": {"a": ["sim_1", "sim_22"]}}, "'a' lists 'sim_22'.*Did you mean 'sim_2'"),
        ({"groups": ["sim_1"]}, "each group's name and its sites"),
        ({"groups": GROUPS, "quantity": "speed"}, "speeds do not"),
        ({"groups": GROUPS, "covariates.past": ["sim_1"]}, "is a covariate"),
        ({"reconcile.time": "ols"}, "Set method=multires"),
    ],
)
def test_wrong_groups_are_refused(lanes, settings, message):
    with pytest.raises(InputError, match=message):
        quick.forecaster(**settings).fit(lanes)


def test_the_lanes_of_a_real_station_add_up(real_data):
    table = read_series(real_data / "exports" / "pems_station.xlsx")
    *lanes, station = table.columns
    model = Forecaster(groups={station: lanes}, **CHEAP).fit(table)
    wide = model.backtest(table, start=None).pivot(index="origin", columns="site", values="forecast")
    assert_allclose(wide[lanes].sum(axis="columns"), wide[station])
