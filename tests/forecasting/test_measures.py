"""Sites with several measures."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError, find_leak, read_series
from tests import quick

pytestmark = pytest.mark.slow

TIMES = pd.date_range("2025-01-06", periods=2000, freq="5min", name="timestamp")


def jams():
    """Simulated counts and speeds, in which a fall in speed comes three steps before one in flow."""
    rng = np.random.default_rng(0)
    slowing = pd.DataFrame(rng.normal(size=(2000, 3)), TIMES, list("abc")).rolling(3, min_periods=1).mean()
    return (200 + 40 * slowing.shift(3).fillna(0) + rng.normal(0, 5, slowing.shape)).round(), (90 + 9 * slowing).round(
        1
    )


FLOW, SPEED = jams()
BOTH = FLOW.join(SPEED.add_suffix(" speed"))
SETTINGS = {"method": "single", "shared.batches": 30, "lstm.dense": [24, 24], "correction.networks": 0}


@pytest.fixture(scope="module")
def model():
    return quick.forecaster(**SETTINGS).fit({"flow": FLOW[["a", "b"]], "speed": SPEED})


def error(rows, column="forecast"):
    return (rows["actual"] - rows[column]).std()


def test_the_base_and_the_lstms_both_learn_from_the_speed(model):
    without = quick.forecaster(**SETTINGS).fit(FLOW).backtest(FLOW, start=model.test_start_)
    rows = model.backtest(BOTH, start=model.test_start_, members=True)
    assert model.sites_ == ["a", "b"]
    assert max(error(rows, name) for name in ("forecast", "member:linear_base", "member:5min")) < 0.7 * error(without)


@pytest.mark.parametrize("training", ["shared", "joint"])
def test_no_later_speed_is_seen_and_a_site_may_lack_it(training, tmp_path):
    table = BOTH.drop(columns="b speed")
    model = quick.active(quick.forecaster(measures="Speed", training=training).fit(table))
    assert find_leak(model.backtest, table, cuts=1) is None
    model.save(tmp_path)
    last = model.backtest(table, start=None, quantiles=0.9).groupby("site").last()
    assert_allclose(Forecaster.load(tmp_path).predict(table, quantiles=0.9)["q0.9"], last["q0.9"], rtol=1e-9)


def test_a_missing_speed_gives_a_note_and_a_wider_interval(model, caplog):
    whole, without = model.predict(BOTH), model.predict(FLOW)
    assert "'a speed' has 0% of the last" in caplog.text
    assert (without["upper"] - without["lower"] > whole["upper"] - whole["lower"]).all()
    assert_allclose(without["forecast"], 600, rtol=0.25)


def test_updates_new_sites_and_refits_take_it_too(model, tmp_path):
    model.save(tmp_path)
    grown = Forecaster.load(tmp_path).add_sites(BOTH.iloc[:1600])
    assert grown.sites_ == ["a", "b", "c"]
    assert_frame_equal(grown.predict(BOTH)[:2], model.predict(BOTH))
    rows = grown.update(BOTH.iloc[:1650]).backtest(BOTH, start=TIMES[1650], refit="1d")
    assert error(rows[rows["site"] == "c"]) < 25


def layouts():
    flow, speed = FLOW[["a", "b"]][:60], SPEED[["a", "b"]][:60]
    long = pd.concat({"flow": flow.stack(), "speed": speed.stack(), "speed_std_dev": speed.stack()}, axis=1)
    yield long.rename_axis(["time", "site"]), ["a", "b"]
    yield flow.join(speed.add_suffix(" speed")), ["a", "b"]
    yield flow.add_prefix("flow_").join(speed[["b", "a"]].add_prefix("speed_")), ["flow_a", "flow_b"]
    lanes = [f"Lane {lane} Flow (Veh/5 Minutes)" for lane in (1, 2)]
    yield flow.set_axis(lanes, axis=1).join(speed.set_axis(["Lane 1 Speed (mph)", "Lane 2 Speed (mph)"], axis=1)), lanes


@pytest.mark.parametrize(("frame", "sites"), list(layouts()))
def test_each_layout_pairs_the_measures_and_resamples_each_in_its_own_way(frame, sites, tmp_path):
    frame.to_csv(tmp_path / "export.csv")
    table = read_series(tmp_path / "export.csv", measures="speed", step="15min")
    assert list(table) == [*sites, *(f"{site} speed" for site in sites)]
    assert_allclose(
        table,
        np.hstack([FLOW[:60].resample("15min").sum().iloc[:, :2], SPEED[:60].resample("15min").mean().iloc[:, :2]]),
    )
    assert_frame_equal(read_series(table.reset_index(), measures="speed"), table)


def test_speeds_may_be_forecast_with_counts_beside_them():
    table = read_series({"count": FLOW, "speed": SPEED}, quantity="speed", step="10min")
    assert_allclose(table[["a", "a count"]].iloc[0], [SPEED["a"][:2].mean(), FLOW["a"][:2].sum()])


def test_a_log_of_vehicles_gives_both(tmp_path):
    rng = np.random.default_rng(0)
    log = pd.DataFrame(
        {"time": TIMES[0] + pd.to_timedelta(rng.integers(1, 20, 400).cumsum(), "s"), "speed": rng.integers(40, 90, 400)}
    )
    table = read_series(log, measures="speed")
    assert_allclose(table, log.resample("1min", on="time")["speed"].agg(["count", "mean"]))


@pytest.mark.parametrize(
    ("name", "site", "total"),
    [
        ("webtris_title_rows.csv", "Total Carriageway Flow", 735_502),
        ("stockholm_semicolons.csv", "flow", 9_546_805),
    ],
)
def test_real_exports(real_data, name, site, total):
    table = read_series(real_data / "exports" / name, measures=["speed"])
    assert table[site].sum() == total
    assert 15 < table[f"{site} speed"].mean() < 130


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (FLOW, {"measures": "speed"}, "No column holds the speed"),
        (FLOW, {"measures": "flow"}, "what quantity=count forecasts"),
        ({"speed": SPEED}, {}, "exactly one source"),
        ({"count": FLOW, "speed": SPEED.add_prefix("x")}, {}, "but the sites are"),
        ({"count": FLOW, "speed": SPEED.shift(100, "D")}, {}, "no time stamp in common"),
        ({"count": FLOW, "speed": SPEED.tz_localize("UTC")}, {}, "time zone"),
        ({"count": FLOW, "speed": SPEED[::3]}, {}, "Reading the speed"),
        (FLOW[["a"]].assign(**{"Speed (mph)": 50, "Speed (km/h)": 80}), {"measures": "speed"}, "could be in any of"),
    ],
)
def test_measures_that_cannot_be_paired_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        read_series(source, **options)


def test_a_measure_is_never_ignored_or_forecast_in_silence():
    with pytest.raises(InputError, match="the speed of no site"):
        quick.forecaster(measures="speed").fit(FLOW)
    with pytest.raises(InputError, match="another measure of a site"):
        quick.forecaster(measures="speed").fit(BOTH, "a speed")
    with pytest.raises(InputError, match="training=apart lacks"):
        quick.forecaster(training="apart").fit({"count": FLOW, "speed": SPEED})


def test_the_commands_take_a_file_for_each(cli, tmp_path):
    FLOW.to_csv(tmp_path / "flow.csv")
    SPEED.to_csv(tmp_path / "speed.csv")
    files = tmp_path / "flow.csv", f"speed={tmp_path / 'speed.csv'}"
    cli("train", *files, "--site", "a", "--out", tmp_path / "run", *quick.FLAGS, "--set", "split.test=0")
    printed = pd.read_csv(io.StringIO(cli("forecast", tmp_path / "run/model", *files).out))
    assert_allclose(printed["forecast"], Forecaster.load(tmp_path / "run/model").predict(BOTH)["forecast"], rtol=1e-6)
    assert "Sites: 3" in cli("inspect", *files).out


def test_a_table_that_was_read_with_a_measure_can_be_used_without_it():
    table = read_series({"count": FLOW, "speed": SPEED})
    model = quick.forecaster(**SETTINGS, learners=[]).fit(table[["a", "b"]])
    assert_frame_equal(model.predict(table), model.predict(FLOW))
    assert model.add_sites(table).sites_ == ["a", "b", "c"]
