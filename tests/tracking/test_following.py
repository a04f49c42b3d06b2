"""Adaptation through the forecaster, on simulated data with injected changes."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.members.ensemble import Ensemble
from tests import quick
from tests.tracking.cases import CHANGE, DAY, rmse, scaled, unadapted

pytestmark = pytest.mark.slow

BOUNDS = ["forecast", "lower", "upper"]
LEVELS = {"steps": True, "quantiles": [0.1, 0.9]}
ALL = [*BOUNDS, "q0.1", "q0.9"]


@pytest.fixture(scope="module")
def clean(adapting, weeks):
    return adapting.backtest(weeks, start=CHANGE).dropna()


def from_the_second_day(rows):
    return rows[rows["origin"] >= CHANGE + DAY].dropna()


@pytest.mark.parametrize("factor", [0.5, 1.5])
def test_a_lasting_shift_is_followed_named_and_kept_from_other_sites(adapting, weeks, clean, factor, caplog):
    shifted = scaled(weeks, factor, ["sim_2"])
    rows = from_the_second_day(adapting.backtest(shifted, start=CHANGE, baselines=True))
    ours, last = (rows[rows["model"] == name] for name in ("ensemble", "last_value"))
    site_rows = ours[ours["site"] == "sim_2"]
    days = site_rows.groupby((site_rows["origin"] - CHANGE) // DAY)[["forecast", "actual"]].sum()
    assert_allclose(days["forecast"] / days["actual"], 1, atol=0.05)
    assert rmse(ours)["sim_2"] < rmse(last)["sim_2"]
    assert (rmse(ours) / rmse(from_the_second_day(clean))).drop("sim_2").mean() < 1.01
    assert 0.85 < site_rows["actual"].between(site_rows["lower"], site_rows["upper"]).mean() < 0.95
    [(site, size, start)] = noted_shifts(caplog)
    assert (site, size) == ("sim_2", pytest.approx(factor - 1, abs=0.05))
    assert abs(start - CHANGE) < pd.Timedelta("2h")

    plain = from_the_second_day(unadapted(adapting).backtest(shifted, start=CHANGE, baselines=True))
    assert rmse(plain[plain["model"] == "ensemble"])["sim_2"] > 1.3 * rmse(ours)["sim_2"]
    for name in ("last_value", "profile", "linear_base"):  # baselines stay what they say they are
        assert_allclose(*(both.loc[both["model"] == name, BOUNDS] for both in (rows, plain)))


def noted_shifts(caplog):
    found = re.findall(r"'(\w+)' by ([+-]\d+)% since (\d{4}-\d\d-\d\d \d\d:\d\d)", caplog.text)
    return [(site, int(size) / 100, pd.Timestamp(start)) for site, size, start in found]


def test_a_whole_network_is_followed_down_and_back(adapting, weeks):
    rows = adapting.backtest(scaled(weeks, 0.7, list(weeks), 3 * DAY), start=CHANGE, baselines=True).dropna()
    for _, day in rows[rows["origin"] >= CHANGE].groupby((rows["origin"] - CHANGE) // DAY):
        ours, last = (rmse(day[day["model"] == name]).mean() for name in ("ensemble", "last_value"))
        assert ours < last


def test_so_are_a_networks_speeds_from_the_first_minutes(weeks):
    speeds = 100 - 40 * (weeks / weeks.max()) ** 2 + np.random.default_rng(0).normal(0, 2, weeks.shape)
    model = quick.forecaster(method="single", horizon="30min", quantity="speed").fit(speeds[: CHANGE - DAY])
    slowed = speeds.mul(np.where((speeds.index >= CHANGE) & (speeds.index < CHANGE + 2 * DAY), 0.7, 1), axis=0)
    rows = model.backtest(slowed, start=CHANGE, baselines=True).dropna()
    for _, day in rows[rows["origin"] >= CHANGE].groupby((rows["origin"] - CHANGE) // DAY):
        ours, last = (rmse(day[day["model"] == name]).mean() for name in ("ensemble", "last_value"))
        assert ours < last
    for origin in CHANGE + pd.to_timedelta(["-5min", "10min", "11h", "49h"]):
        expected = rows[(rows["origin"] == origin) & (rows["model"] == "ensemble")]
        assert_allclose(model.predict(slowed[:origin])[BOUNDS], expected[BOUNDS], rtol=1e-9)


@pytest.mark.parametrize(
    ("fault", "hours"),
    [
        (lambda counts: counts * 0, 30),
        (lambda counts: counts * 0 + 77, 30),
        (lambda counts: counts * 0 + 9999, 30),
        (lambda counts: counts // 4, 3),
    ],
    ids=["dead", "stuck", "code", "incident"],
)
def test_faults_and_incidents_are_not_chased(adapting, weeks, clean, fault, hours, caplog):
    broken, end = weeks.copy(), CHANGE + pd.Timedelta(hours=hours)
    broken.loc[CHANGE:end, "sim_2"] = fault(broken.loc[CHANGE:end, "sim_2"])
    after = end + pd.Timedelta("125min")
    ours, plain = (model.backtest(broken, start=after).dropna() for model in (adapting, unadapted(adapting)))
    assert (rmse(ours) < 1.03 * np.maximum(rmse(plain), rmse(clean[clean["origin"] >= after]))).all()
    assert "shifted" not in caplog.text


@pytest.mark.parametrize(
    "settings",
    [
        {"groups": {"both": ["sim_1", "sim_2"]}},
        {"training": "joint", "learners": ["ridge"]},
        {"training": "apart", "method": "multires", "learners": ["ridge"], "combiner": "ml_poly", "split.test": 0},
    ],
    ids=["shared", "joint", "online"],
)
def test_a_backtest_updates_and_a_forecast_from_the_new_rows_agree(weeks, known, settings, tmp_path):
    table = scaled(weeks, 0.5, ["sim_2"]).iloc[:, :3]
    table.loc["2025-03-21 03:00":"2025-03-21 11:00", "sim_1"] = 60  # stuck
    table.loc["2025-03-22 09:00":"2025-03-22 10:00", "sim_3"] = np.nan
    model = quick.forecaster(**{"method": "single", "horizon": "30min"} | settings).fit(table[: known.index[-1]])
    rows, never_updated = model.backtest(table, start=known.index[-1], **LEVELS), copy.deepcopy(model)
    last = known.index[-1]
    for origin in CHANGE + pd.to_timedelta(["0h", "5min", "6h", "9h", "20h", "30h", "75h"]):
        expected, new = rows.loc[rows["origin"] == origin, ALL], table[last:origin].iloc[1:]
        assert_allclose(model.predict(new, **LEVELS)[ALL], expected, rtol=1e-8, atol=1e-8)
        model.update(new).save(tmp_path)
        model, last = Forecaster.load(tmp_path), origin
        assert_allclose(model.predict(table[:origin].iloc[-24:], **LEVELS)[ALL], expected, rtol=1e-8, atol=1e-8)
    assert_allclose(never_updated.predict(table[known.index[-1] : origin], **LEVELS)[ALL], expected, rtol=1e-8)
    assert fitted(model).tracker.shifts.gains.size
    whole = never_updated.backtest(table, start=known.index[-1])
    assert_allclose(whole["forecast"], rows.groupby(["site", "origin"], sort=False)["forecast"].sum(), rtol=1e-8)
    if "groups" in settings:
        by_site = whole.pivot(index="origin", columns="site", values="forecast")
        assert_allclose(by_site["both"], by_site["sim_1"] + by_site["sim_2"])


def test_late_and_corrected_rows_give_what_they_would_have_in_order(adapting, weeks):
    table = scaled(weeks, 0.5, ["sim_2"])[CHANGE - DAY :]
    once, jumbled = copy.deepcopy(adapting).update(table), copy.deepcopy(adapting)
    for rows in (weeks[CHANGE - DAY :].drop(columns="sim_4"), table[CHANGE + DAY :], table[["sim_2", "sim_4"]]):
        jumbled.update(rows)
    assert_allclose(*(model.predict(table.iloc[-24:], **LEVELS)[ALL] for model in (once, jumbled)), rtol=1e-8)


@pytest.mark.parametrize("hours", [0, 3, 5, 7, 10, 26])
def test_how_long_a_shift_will_last_does_not_reach_earlier_forecasts(adapting, weeks, hours):
    origin = CHANGE + pd.Timedelta(hours=hours)
    lasting, brief = (scaled(weeks, 0.5, ["sim_2"], span)[: origin + DAY] for span in (9 * DAY, origin - CHANGE))
    ours, theirs = (adapting.backtest(table, start=CHANGE - DAY, quantiles=0.1) for table in (lasting, brief))
    past = ours["origin"] < origin
    assert_allclose(ours.loc[past, ALL[:4]], theirs.loc[past, ALL[:4]], rtol=1e-10)
    assert not np.allclose(ours["forecast"], theirs["forecast"])


def test_intervals_and_quantiles_follow_noisier_days_within_a_backtest(adapting, weeks):
    noise = np.random.default_rng(0).normal(0, 3, weeks.shape) * np.sqrt(weeks) * (weeks.index >= CHANGE - DAY)[:, None]
    noisy = (weeks + noise).round().clip(lower=0)
    for steps in (False, True):
        ours, plain = (
            model.backtest(noisy, start=CHANGE + 2 * DAY, steps=steps, quantiles=[0.05, 0.95]).dropna()
            for model in (adapting, unadapted(adapting))
        )
        held = [rows["actual"].between(rows["lower"], rows["upper"]).mean() for rows in (ours, plain)]
        assert held[1] < 0.85 < held[0] < 0.93
        assert 0.85 < ours["actual"].between(ours["q0.05"], ours["q0.95"]).mean() < 0.97


def test_errors_that_come_back_each_day_are_learnt(adapting, weeks):
    changed = weeks.copy()
    changed.loc[(weeks.index >= CHANGE - 3 * DAY) & weeks.index.hour.isin([11, 15])] *= 1.4
    ours, plain = (
        rmse(model.backtest(changed, start=CHANGE + 2 * DAY).dropna()) for model in (adapting, unadapted(adapting))
    )
    assert ours.mean() < 0.97 * plain.mean()


def test_a_shift_is_still_followed_once_its_start_is_forgotten(adapting, caplog):
    table = scaled(quick.corridor(days=90, sites=5, seed=3), 0.5, ["sim_2"])
    model = copy.deepcopy(adapting)
    for _, rows in table[CHANGE - DAY : "2025-05-29"].groupby(pd.Grouper(freq="10D")):
        model.update(rows)
    assert len(noted_shifts(caplog)) == 1
    ledger = fitted(model).tracker.ledger
    assert np.ptp(ledger.origins[1:]) < 22 * 288
    rows = model.backtest(table["2025-05-29":], start="2025-05-30").dropna().query("site == 'sim_2'")
    assert rows["forecast"].sum() / rows["actual"].sum() == pytest.approx(1, abs=0.03)
    assert set(model.predict(table.iloc[-24:], status=True)["status"]) <= {"ok", "gaps"}


def test_switching_it_off_changes_nothing_else_and_ablations_leave_it_off(adapting, known, weeks):
    plain = quick.forecaster(method="single", horizon="30min", adapt=False).fit(known)
    assert_allclose(*(model.backtest(weeks, start=CHANGE)[BOUNDS] for model in (plain, unadapted(adapting))))
    assert not Forecaster(shared={"base": False}).settings.adapt
    assert Forecaster(shared={"base": False}, adapt=True).settings.changed()["adapt"]
    assert not Forecaster.from_config("paper_eemd").settings.adapt


def test_a_forecast_of_an_updated_model_remakes_no_earlier_one(adapting, known, monkeypatch):
    batch_sizes, predict = [], Ensemble.predict
    monkeypatch.setattr(
        Ensemble,
        "predict",
        lambda ensemble, batch, *rest: batch_sizes.append(len(batch.origins)) or predict(ensemble, batch, *rest),
    )
    for rows in (known, known.iloc[-24:], known[["sim_1"]]):
        adapting.predict(rows, **LEVELS)
    assert batch_sizes == [1, 1, 1]
