"""Across fit, predict and update: what must change nothing, and what must stay in proportion."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError, find_leak, simulate_corridor
from tests.quick import active, forecaster
from tests.tracking.cases import unadapted

pytestmark = pytest.mark.slow

TRAININGS = ["shared", "joint", "apart"]
NOON, BOUNDS = "2021-03-08 12:00", ["forecast", "lower", "upper"]


def counts(days=8, seed=0):
    """Simulated. At noon, a's horizon has about 210 vehicles, and b's twice that."""
    times = pd.date_range("2021-03-01", periods=days * 288, freq="5min")
    level = 40 - 30 * np.cos(2 * np.pi * (times.hour + times.minute / 60).to_numpy() / 24)
    return pd.DataFrame(np.random.default_rng(seed).poisson(np.outer(level, [1, 2])), times, ["a", "b"], dtype=float)


def fit(table, training="joint", **settings):
    return forecaster(training=training, method="emd", **settings).fit(table, progress=False)


def copied(model, folder):
    model.save(folder)
    return Forecaster.load(folder)


@pytest.fixture(scope="module", params=TRAININGS)
def trained(request):
    return active(fit(counts(), request.param, split={"test": 0}))


def test_the_order_of_columns_extra_columns_and_saving_change_nothing(trained, tmp_path):
    table = counts(9)[-60:]
    other = table[["b", "a"]].assign(note="fine", spare=np.inf, station_id=7, empty=np.nan)
    one, two = copied(trained, tmp_path), copied(trained, tmp_path)
    assert_frame_equal(one.predict(other), trained.predict(table))
    assert_frame_equal(one.backtest(other, start=None), trained.backtest(table, start=None))
    assert_frame_equal(one.update(other).predict(table), two.update(table).predict(table))


def test_the_size_of_updates_and_saving_between_them_change_nothing(trained, tmp_path):
    table, whole, parts = counts(9), copied(trained, tmp_path), copied(trained, tmp_path)
    whole.update(table[-288:])
    cuts = [-288, *sorted(np.random.default_rng(0).choice(np.arange(-287, 0), 5, replace=False)), None]
    for start, stop in pairwise(cuts):
        parts = copied(parts.update(table[start:stop]).update(table[start - 9 : stop]), tmp_path)
    assert_frame_equal(parts.predict(table[-24:]), whole.predict(table[-24:]), rtol=1e-5)
    assert not whole.predict(table[-24:]).equals(trained.predict(table[-24:]))


def test_each_site_keeps_its_place_and_late_rows_are_taken_in(trained, tmp_path):
    table, (whole, by_site, late) = counts(10), (copied(trained, tmp_path) for _ in range(3))
    new = table[-576:] * 1.5
    whole.update(new)
    copied(by_site.update(new[["a"]]), tmp_path)
    by_site = Forecaster.load(tmp_path).update(new[["b"]])
    late.update(new[300:]).update(new[:300])
    expected = whole.predict(table[-24:])
    plain = unadapted(trained)  # adaptation may take out more error than the change brings
    before, after = (
        model.predict(table[-24:]).eval("upper - lower") for model in (plain, unadapted(plain).update(new))
    )
    assert (after > 1.05 * before).all()
    assert not np.allclose(expected.upper, trained.predict(table[-24:]).upper, rtol=0.02)
    for model in (by_site, late):
        assert model.test_start_ == whole.test_start_
        np.testing.assert_allclose(model.predict(table[-24:]).forecast, expected.forecast, rtol=1e-6)
    assert by_site.predict(table[-24:]).upper[1] == pytest.approx(expected.upper[1])  # a's learnt without b's rows
    np.testing.assert_allclose(late.predict(table[-24:]).upper, expected.upper, rtol=0.1)


@pytest.mark.parametrize(("days", "refused"), [(365, True), (30, True), (3, False)])
def test_a_stray_stamp_loses_nothing(trained, tmp_path, caplog, days, refused):
    table, (plain, misled) = counts(9), (copied(trained, tmp_path) for _ in range(2))
    misled.update(table[-288:-287].shift(freq=f"{days}D"))
    assert ("are refused" in caplog.text) == (misled.test_start_ == trained.test_start_) == refused
    assert_frame_equal(
        misled.update(table[-288:]).predict(table[-24:]), plain.update(table[-288:]).predict(table[-24:])
    )


def test_a_stray_stamp_among_real_rows_is_refused_alone(trained, tmp_path, caplog):
    new = counts(9)[-288:]
    model = copied(trained, tmp_path)
    with pytest.raises(InputError, match="2022-03-09 00:00:00 is 364 days from the rest"):
        model.update(pd.concat([new, new[:1].shift(freq="365D")]), strict=True)
    assert model.update(pd.concat([new, new[:1].shift(freq="365D")])).test_start_ == pd.Timestamp("2021-03-10")
    assert "Dropped 1 row stamped far from all others: 2022-03-09 00:00:00" in caplog.text
    assert model.update(pd.concat([new, new[:1].shift(freq="31D")])).test_start_ == pd.Timestamp("2021-03-10")
    assert "The rows from 2021-04-09 00:00:00 on are refused" in caplog.text


@pytest.mark.parametrize("training", TRAININGS)
def test_the_units_and_the_order_of_columns_in_training_change_nothing(training):
    table = counts(5)
    one, other = (fit(data, training, quantity="other").predict(data) for data in (table, table[["b", "a"]] * 1024))
    np.testing.assert_allclose(other.set_index("site").loc[["a", "b"], BOUNDS] / 1024, one[BOUNDS], rtol=0.02)


@pytest.mark.parametrize("wild", [[1e9], [65535] * 4])
def test_a_wild_value_counts_as_missing_at_its_site_and_its_neighbours(trained, caplog, wild):
    recent = counts().loc[:NOON]
    faulty, gappy = recent.copy(), recent.copy()
    faulty.iloc[-len(wild) :, 1], gappy.iloc[-len(wild) :, 1] = wild, np.nan
    assert_frame_equal(trained.predict(faulty), trained.predict(gappy))
    assert f"'b' reads {wild[0]:g} at" in caplog.text


def test_a_site_that_leaves_its_range_is_forecast_at_its_new_level_from_the_past_alone(trained, caplog):
    table = counts().loc[:NOON].copy()
    table.iloc[-12:, 1] *= 20
    made = trained.predict(table).set_index("site")
    assert made.lower["b"] < 20 * 420 < made.upper["b"]
    assert made.forecast["b"] == pytest.approx(20 * 420, rel=0.2)
    assert made.forecast["a"] < 2 * 210
    assert "train again" in caplog.text
    assert_frame_equal(trained.predict(table[-24:]), trained.predict(table))
    assert trained.backtest(table, start=None).forecast.iloc[-1] == made.forecast["b"]
    assert find_leak(lambda data: trained.backtest(data, start=None), table[-40:], cuts=[27, 28, 29, 34]) is None


@pytest.mark.parametrize("training", TRAININGS)
def test_constant_sparse_and_opening_sites_stay_in_proportion(training, caplog):
    table, rng = counts(), np.random.default_rng(1)
    table = table.assign(level=7.0, sparse=rng.poisson(0.02, len(table)), station_id=102, hour=table.index.hour)
    table.loc[:"2021-03-08 06:00", "b"] = 0
    model = fit(table, training)
    assert model.sites_ == ["a", "b", "level", "sparse"]
    assert "Left out 'station_id', 'hour'" in caplog.text
    made = model.backtest(table, start=None).set_index(["site", "origin"])[BOUNDS]
    assert np.isfinite(made).all(axis=None)
    assert (made.forecast.groupby("site").max() <= 2 * 3 * table[model.sites_].max()).all()
    np.testing.assert_allclose(made.forecast["level"], 21, atol=0.5)
    assert made.lower["b", NOON] < 420 < made.upper["b", NOON] < 2 * 420


@pytest.mark.parametrize("training", ["shared", "joint"])
def test_a_constant_or_rare_covariate_cannot_throw_a_forecast(training, caplog):
    table = counts().assign(grip=0.3, rain=np.where(np.arange(2304) // 2 == 400, 0.1, 0), event=0.0)
    model = active(fit(table, training, covariates={"past": ["grip", "rain"], "ahead": ["event"]}))
    recent = table.loc[:"2021-03-08 12:15"].copy()
    recent.iloc[-3:, :2] = np.nan
    normal = model.predict(recent)
    recent.iloc[-27:, 2:] = 0.4, 5, 1
    made = model.predict(recent.assign(spare=1.0))
    assert list(made.origin) == [pd.Timestamp(NOON)] * 2
    np.testing.assert_allclose(made.forecast, normal.forecast, rtol=0.25)
    assert "'grip' reads 0.4, and training saw only 0.3" in caplog.text
    assert "'rain' reads 5, and training saw 0 to 0.1" in caplog.text


@pytest.mark.parametrize("training", TRAININGS)
def test_validation_at_night_leaves_the_ensemble_near_its_base(training, caplog):
    table = simulate_corridor(2, 1)[:2088]
    model = fit(table, training, horizon="10min")
    made = model.backtest(table, start=model.test_start_, baselines=True).dropna()
    rmse = ((made.actual - made.forecast) ** 2).groupby(made.model).mean() ** 0.5
    assert rmse["ensemble"] < 1.25 * rmse["linear_base"]
    assert made.actual.between(made.lower, made.upper)[made.model == "ensemble"].mean() > 0.8
    assert "The data is short" in caplog.text


@pytest.mark.parametrize("trained_until", ["2021-10-20", "2021-11-05"])
def test_days_in_a_zone_are_calendar_days(tmp_path, trained_until):
    times = pd.date_range("2021-06-01", "2021-11-08", freq="D", tz="Europe/Prague")
    table = pd.DataFrame({"a": np.random.default_rng(0).poisson(900, len(times))}, times)
    model = copied(fit(table[:trained_until], lookback="14 steps", horizon="1 steps", learners=[]), tmp_path)
    assert model.predict(table).start[0].isoformat() == "2021-11-09T00:00:00+01:00"
    long_day = model.predict(table[:"2021-10-30"].tz_convert("UTC")).iloc[0]
    assert long_day.end - long_day.start == pd.Timedelta(hours=25)
    assert list(model.backtest(table, start=times[-12]).origin) == list(times[-13:])
    assert model.update(table[-1:]).test_start_.isoformat() == "2021-11-09T00:00:00+01:00"


def test_settings_take_their_values_in_any_letter_case():
    given = {"quantity": "speed", "method": "vmd", "combiner": "mlp", "horizon": "1h", "lookback": "24 steps"}
    given |= {"training": "shared", "learners": "lstm", "accelerator": "cpu", "shared.loss": "mae", "holidays": "cz"}
    given |= {"read.separator": "tab", "read.layout": "long", "read.time_zone": "Europe/Prague", "read.step": "5min"}
    assert Forecaster(**{name: value.upper() for name, value in given.items()}).settings == Forecaster(**given).settings
    assert Forecaster(combiner="LINEAR", protocol="Causal", learners=["LSTM"]).settings == Forecaster().settings
