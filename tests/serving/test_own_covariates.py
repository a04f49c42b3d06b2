"""Covariates of which each site has its own, from every kind of file to the report."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError
from tests import quick

SITES, BOUNDS = ["T1", "T2", "T3"], ["forecast", "lower", "upper"]
SETTINGS = {"quantity": "other", "lookback": "12h", "horizon": "3h", "covariates": {"ahead": "wind", "past": "heat"}}


@pytest.fixture(scope="module")
def farm():
    """Simulated turbines, whose power follows their own wind. The heat is the same for all, and tells nothing."""
    rng, times = np.random.default_rng(0), pd.date_range("2025-01-06", periods=900, freq="1h", name="timestamp")
    wind = pd.DataFrame(rng.uniform(3, 12, (900, 3)).round(2), times, SITES)
    power = (10 * wind + rng.normal(size=wind.shape)).round(2)
    return power.join(wind.add_suffix(" wind")).assign(heat=rng.normal(size=900).round(2))


def long(farm, sites=SITES):
    parts = [
        pd.DataFrame({"turbine": site, "power": farm[site], "wind": farm[f"{site} wind"], "heat": farm["heat"]})
        for site in sites
    ]
    return pd.concat(parts).reset_index()


def upcoming(farm, origin):
    rows = farm.iloc[: origin + 4].copy()
    rows.loc[rows.index[-3:], [*SITES, "heat"]] = np.nan
    return rows


@pytest.fixture(scope="module")
def model(farm):
    return quick.active(quick.forecaster(**SETTINGS).fit(long(farm)))


def test_every_layout_gives_the_same_table(farm, tmp_path):
    long(farm).to_csv(tmp_path / "long.csv", index=False)
    (tmp_path / "each").mkdir()
    for site in SITES:
        long(farm, [site]).drop(columns="turbine").to_csv(tmp_path / "each" / f"{site}.csv", index=False)
    farm.rename(columns={f"{site} wind": f"Wind_{site}" for site in SITES}).to_csv(tmp_path / "wide.csv")
    farm[SITES].to_csv(tmp_path / "power.csv")
    farm[["heat"]].rename(columns={"heat": "degrees"}).to_csv(tmp_path / "heat.csv")
    long(farm)[["timestamp", "turbine", "wind"]].to_csv(tmp_path / "wind.csv", index=False)
    read, apart = Forecaster(**SETTINGS).read, {name: tmp_path / f"{name}.csv" for name in ("power", "wind", "heat")}
    tables = [read(tmp_path / "long.csv"), read(tmp_path / "wide.csv"), read(apart)]
    for table in (*tables, read(tmp_path / "each", site_column="file")):
        assert_frame_equal(table, farm, check_like=True, check_freq=False, check_index_type=False)


def test_each_site_follows_its_own(model, farm):
    assert model.sites_ == SITES
    rows = model.backtest(farm, start=model.test_start_, steps=True)
    assert ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["site"]).mean().max() ** 0.5 < 0.25 * farm[
        "T1"
    ].std()


def test_a_sites_covariate_is_seen_as_far_as_it_is_known_and_by_that_site_alone(model, farm):
    before, later = model.predict(rows := upcoming(farm, 880)), farm.copy()
    assert_frame_equal(model.predict(long(rows)), before)
    later.iloc[884:] *= 0.5
    made = model.backtest(later, start=farm.index[881])
    assert_allclose(made.loc[made["origin"] == farm.index[880], BOUNDS], before[BOUNDS], rtol=1e-9)
    rows.loc[rows.index[-3:], "T2 wind"] += 1
    assert_allclose(model.predict(rows)["forecast"] - before["forecast"], [0, 10, 0], rtol=0.25, atol=1e-9)


def test_a_feed_in_which_the_winds_agree_is_still_by_site(model, farm):
    rows = upcoming(farm, 880).assign(**{f"{site} wind": 7.0 for site in SITES})
    assert_frame_equal(model.predict(long(rows)), model.predict(rows))


def test_a_gap_in_one_sites_covariate_marks_that_site(model, farm):
    rows = upcoming(farm, 880)
    rows.loc[rows.index[-3:], "T3 wind"] = np.nan
    made = model.predict(rows, status=True)
    assert made["status"].tolist() == ["ok", "ok", "covariate"]
    assert (widths := made["upper"] - made["lower"])[2] > 2 * widths[0]


def test_a_shared_covariate_that_later_differs_is_refused_for_that(model, farm):
    rows = long(farm).assign(heat=lambda frame: frame["heat"] + (frame["turbine"] == "T2"))
    with pytest.raises(InputError, match="The covariate 'heat' has different values"):
        model.backtest(rows, start=None)


def test_a_site_may_lack_its_own_and_a_new_site_brings_one(farm, caplog):
    model = quick.forecaster(**SETTINGS).fit(farm[["T1", "T2", "T1 wind", "heat"]])
    assert "no 'T2 wind'" in caplog.text
    made = model.add_sites(farm.iloc[:800], "T3").predict(upcoming(farm, 880), status=True).set_index("site")
    assert set(made["status"]) == {"ok"}
    assert made.loc["T3", "forecast"] == pytest.approx(farm["T3"].iloc[881:884].mean(), abs=10)


@pytest.mark.slow
def test_the_report_says_what_each_earns(farm, tmp_path, cli):
    farm[[*SITES, "heat"]].to_csv(power := tmp_path / "power.csv")
    long(farm)[["timestamp", "turbine", "wind"]].to_csv(wind := tmp_path / "wind.csv", index=False)
    given = ["quantity=other", "horizon=3h", "learners=[]", "covariates.ahead=wind", "covariates.past=heat"]
    flags = [part for setting in given for part in ("--set", setting)]
    cli("train", power, f"wind={wind}", "--out", tmp_path / "run", *flags)
    gains = json.loads((tmp_path / "run" / "metrics.json").read_text())["covariates"]
    assert gains["wind"]["rmse_ratio"] > 15
    assert gains["wind"]["sites_helped"] == 3
    assert gains["heat"]["rmse_ratio"] == pytest.approx(1, abs=0.03)
    assert "What each covariate earns" in (tmp_path / "run" / "report.html").read_text()
