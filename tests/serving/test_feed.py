"""Forecasting through faults in the feed, with holidays and covariates, and updating a model."""

from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.evaluate.metrics import score
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.panel.faults import found_stuck
from tests import quick
from tests.tracking.cases import unadapted

pytestmark = pytest.mark.slow

BOUNDS = ["forecast", "lower", "upper"]


@pytest.fixture
def busy(table):
    return table.loc[:"2025-03-13 17:00"].copy()


def widths(forecast):
    return (forecast["upper"] - forecast["lower"]).to_numpy()


def test_gaps_widen_the_interval_and_are_reported(model, busy, caplog):
    before = model.predict(busy)
    assert not caplog.text
    busy.iloc[-5:, 0] = np.nan
    after = model.predict(busy)
    assert "'sim_1' is missing 5 of its last 24 values" in caplog.text
    assert widths(after)[0] > widths(before)[0]


def test_with_a_tenth_of_the_inputs_removed_little_is_lost(month):
    model = quick.forecaster(method="single").fit(month, "sim_2")
    intact = model.backtest(month, start=model.test_start_)
    gappy = model.backtest(month.mask(np.random.default_rng(0).random(month.shape) < 0.1), start=model.test_start_)
    measures = score(gappy.assign(actual=intact["actual"]))
    assert measures["rmse"] < 1.05 * score(intact)["rmse"]
    assert measures["coverage"] > 0.85


def test_without_its_neighbour_a_site_does_as_if_it_never_had_one(month):
    one_site = month[["sim_2"]]
    paired, alone = (quick.forecaster(method="single").fit(data, "sim_2") for data in (month, one_site))
    assert fitted(paired).sites["sim_2"].inputs == ["sim_2", "sim_1"]
    silent, never = (score(model.backtest(one_site, start=model.test_start_)) for model in (paired, alone))
    assert silent["rmse"] < 1.05 * never["rmse"]
    assert silent["coverage"] > 0.85


@pytest.mark.parametrize("fault", [np.nan, 0, 77])
def test_a_dead_or_stuck_site_falls_back_to_its_profile_and_the_others_go_on(model, busy, caplog, fault):
    before = model.predict(busy)
    profile = (
        model.backtest(busy, start=None, baselines=True)
        .query("model == 'profile' and site == 'sim_1'")["forecast"]
        .iloc[-1]
    )
    busy.iloc[-20:, 0] = fault
    after = model.predict(busy)
    assert after["forecast"][0] == pytest.approx(profile)
    plain = unadapted(model)  # errors from before the fault was recognised would count
    assert plain.predict(busy)["forecast"][1] == pytest.approx(plain.predict(busy[["sim_2"]])["forecast"][1])
    assert (widths(after) > widths(before)).all()
    assert "falls back to its daily profile" in caplog.text
    assert (f"stuck: it read {fault} from 2025-03-13 15:25" in caplog.text) == (fault is not np.nan)


def test_a_stale_feed_is_named(model, busy, caplog):
    busy.iloc[-36:] = np.nan
    assert model.predict(busy)["forecast"].notna().all()
    assert "stale: no site has a value since 2025-03-13 14:00:00, 3 hours before" in caplog.text


def test_without_profiles_the_fallback_is_the_mean(table, caplog):
    short = table.iloc[:600]
    model = quick.forecaster(method="single").fit(short, "sim_1")
    assert "too short for daily profiles" in caplog.text
    assert model.predict(short * np.nan)["forecast"].item() == pytest.approx(3 * short["sim_1"].iloc[:420].mean())


def test_a_quiet_night_is_not_a_stuck_detector():
    values, step = np.r_[3, np.zeros(200), 2], pd.Timedelta("1min")
    assert (found_stuck(values, np.full(202, 0.1), step, "count") == 202).all()
    assert found_stuck(values, np.full(202, 2), step, "count").tolist() == [202, *[50] * 200, 202]


def test_stuck_values_are_not_learned(table):
    stuck, missing = table.copy(), table.copy()
    stuck.iloc[700:900, 0], missing.iloc[700:900, 0] = 999, np.nan
    first, second = (quick.forecaster(method="single").fit(data, "sim_1").predict(table) for data in (stuck, missing))
    assert_allclose(first[BOUNDS], second[BOUNDS], rtol=0.03)


def test_plain_local_times_are_put_on_the_models_clock(table):
    local = table.tz_localize("America/Chicago", nonexistent="NaT")
    local = local[local.index.notna()]
    model = quick.forecaster(method="single").fit(local, "sim_1")
    assert_frame_equal(model.predict(table.tail(30)), model.predict(local.tail(30)))
    autumn = table.head(48).set_axis(pd.date_range("2025-11-02", periods=48, freq="5min", tz="America/Chicago"))
    assert_frame_equal(model.predict(autumn.tz_localize(None)), model.predict(autumn))


def test_a_model_of_plain_times_forecasts_through_the_repeated_hour(model, table):
    times = pd.date_range("2025-10-26 00:00", periods=60, freq="5min", tz="Europe/Prague")
    forecast = model.predict(table.head(60).set_axis(times))
    assert forecast["origin"][0] == pd.Timestamp("2025-10-26 03:55")


def test_a_public_holiday_is_forecast_as_a_day_off():
    times = pd.date_range("2025-04-01", "2025-05-08 23:00", freq="h")
    off = (times.day_of_week >= 5) | times.normalize().isin(
        pd.to_datetime(["2025-04-18", "2025-04-21", "2025-05-01", "2025-05-08"])
    )
    table = pd.DataFrame({"a": np.random.default_rng(0).poisson(np.where(off, 200, 1000))}, times)
    profiles = []
    for code in ("cz", None):
        model = quick.forecaster(method="single", lookback="6h", horizon="1h", holidays=code).fit(table)
        profiles.append(
            model.backtest(table, start=None, baselines=True).query("model == 'profile'")["forecast"].iloc[-12]
        )
    assert profiles[0] == pytest.approx(200, rel=0.15)
    assert profiles[1] > 700


def test_holiday_codes_are_checked():
    assert [Forecaster(holidays=code).settings.holidays for code in (False, "au-vic")] == ["NO", "AU-VIC"]
    with pytest.raises(InputError, match="no holiday calendar 'XX'"):
        Forecaster(holidays="XX")


@pytest.fixture(scope="module")
def driven():
    """`event` acts at once, and `rain` three steps later."""
    table, rng = quick.white_noise(3000)[["a"]], np.random.default_rng(1)
    table["event"], table["rain"] = rng.integers(0, 2, (2, len(table))).astype(float)
    return table.assign(a=table["a"] + 60 * table["event"] + 60 * table["rain"].shift(3, fill_value=0))


@pytest.fixture(scope="module")
def informed(driven):
    return quick.forecaster(method="single", covariates={"ahead": "event", "past": "rain"}).fit(driven)


def test_covariates_are_used_and_not_forecast(informed, driven):
    assert informed.sites_ == ["a"]
    assert score(informed.backtest(driven, start=informed.test_start_))["r2"] > 0.95


def test_rows_after_the_last_observation_give_what_is_known_ahead(informed, driven, tmp_path, caplog):
    informed.save(tmp_path)
    feed = driven.iloc[-40:].copy()
    feed.loc[feed.index[-3:], ["a", "rain"]] = np.nan
    forecast = Forecaster.load(tmp_path).predict(feed).set_index("origin")
    assert not caplog.text
    assert_allclose(
        forecast[BOUNDS], informed.backtest(driven, start=None).set_index("origin").loc[[feed.index[-4]], BOUNDS]
    )
    assert informed.predict(feed.iloc[:-3])["forecast"].notna().all()
    assert "'event' has gaps in the lookback or the horizon" in caplog.text


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariates.past": "rian"}, "Did you mean 'rain'"),
        ({"covariates": {"past": "rain", "ahead": "rain"}}, "both ahead and past"),
        ({"covariates.past": "rain", "training": "apart"}, "training=joint"),
    ],
)
def test_wrong_covariates_are_refused(driven, settings, message):
    with pytest.raises(InputError, match=message):
        quick.forecaster(**settings).fit(driven)


@pytest.fixture(scope="module")
def month():
    return quick.corridor(days=28)


@pytest.fixture
def early(month, tmp_path_factory):
    """A folder with a model of the first ten days, which learns only in updates."""
    folder = tmp_path_factory.getbasetemp() / "early"
    if not folder.exists():
        quick.forecaster(method="single", split={"test": 0}, adapt=False).fit(month.iloc[:2880], "sim_2").save(folder)
    return folder


def test_after_an_update_the_recent_rows_give_the_forecast_of_the_whole_table(early, month, tmp_path):
    model = Forecaster.load(early)
    whole = model.predict(month)["forecast"].item()
    assert model.predict(month.tail(24))["forecast"].item() != pytest.approx(whole)
    model.update(month.iloc[2880:]).save(tmp_path)
    assert Forecaster.load(tmp_path).predict(month.tail(24))["forecast"].item() == pytest.approx(whole)
    assert "test" not in set(model.backtest(month.iloc[:-1], start=None)["period"])


def test_updates_may_come_a_row_at_a_time_or_twice(early, month):
    at_once, by_row = Forecaster.load(early).update(month.iloc[:2903]), Forecaster.load(early)
    for row in range(2880, 2903):
        by_row.update(month.iloc[[row]])
    by_row.update(month.iloc[2890:2903])
    assert_frame_equal(by_row.predict(month.iloc[2879:2903]), at_once.predict(month.iloc[2879:2903]))
    assert not np.allclose(widths(at_once.predict(month)), widths(Forecaster.load(early).predict(month)))


def test_an_update_restores_coverage_after_the_noise_grows(early, month):
    noisy = month.copy()
    noisy.iloc[2880:] *= np.random.default_rng(0).lognormal(0, 0.25, (len(month) // 6, 2)).repeat(6, axis=0)[2880:]
    model, later = Forecaster.load(early), month.index[6500]
    assert score(model.backtest(noisy, start=later))["coverage"] < 0.8
    model.update(noisy.iloc[2880:6500])
    assert score(model.backtest(noisy, start=later))["coverage"] == pytest.approx(0.9, abs=0.04)


def test_an_update_after_a_long_pause_keeps_the_profiles(early, month, caplog):
    model, later = Forecaster.load(early), month.iloc[2880:2990].shift(52 * 7, "D")
    before = model.predict(later)["forecast"].item()
    assert "Bring them forward with update" in caplog.text
    assert model.update(later).predict(later)["forecast"].item() == pytest.approx(before)


def test_rows_off_the_models_steps_are_refused(early, month):
    with pytest.raises(InputError, match="off the model's steps"):
        Forecaster.load(early).update(month.shift(2, "min"))


def test_a_table_that_was_read_is_not_shifted_again(table):
    model = quick.forecaster(method="single", read={"stamps": "end"})
    read = model.read(table.reset_index())
    assert model.fit(read).predict(read.drop(read.index[-5]))["origin"][0] == table.index[-2]


@pytest.mark.parametrize("library", ["zoneinfo", "pytz", "dateutil"])
def test_plain_local_times_after_a_clock_change_keep_their_hour_whichever_library_made_the_zone(library, tmp_path):
    makers = {"zoneinfo": ("zoneinfo", "ZoneInfo"), "pytz": ("pytz", "timezone"), "dateutil": ("dateutil.tz", "gettz")}
    zone = getattr(pytest.importorskip(makers[library][0]), makers[library][1])("Europe/Prague")
    if library == "dateutil" and pd.__version__ < "3" and version("python-dateutil") >= "4":
        pytest.skip("this pandas cannot use this dateutil's zones")
    table = quick.corridor(sites=1)
    table.index = pd.date_range("2024-10-10", periods=len(table), freq="5min", tz=zone)
    model = quick.forecaster(learners=[]).fit(table)
    model.save(tmp_path)
    later = table[-48:].set_axis(pd.date_range(end="2024-10-29 12:00", periods=48, freq="5min"))
    for forecaster in (model, Forecaster.load(tmp_path)):
        assert forecaster.predict(later)["start"][0] == pd.Timestamp("2024-10-29 12:05+01:00")
