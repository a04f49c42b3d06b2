"""Stamps that are wrong, and the hour that repeats."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.forecaster import fitted
from tests import quick

pytestmark = pytest.mark.slow

ZONE, CHANGE = "America/New_York", pd.Timestamp("2024-11-03 06:00", tz="UTC")
STEP = pd.Timedelta("5min")


@pytest.fixture
def file(tmp_path):
    def written(table):
        table.rename_axis("time").to_csv(tmp_path / "feed.csv")
        return tmp_path / "feed.csv"

    return written


@pytest.fixture(scope="module")
def autumn(feed):
    return feed.iloc[:, :2].set_axis(pd.date_range("2024-10-22", periods=len(feed), freq=STEP, tz=ZONE))


def ending(table, last):
    return table.set_axis(pd.date_range(end=last, periods=len(table), freq=STEP))


def test_max_age_refuses_stamps_from_the_future(cli, shared_folder, feed, file):
    now, window = pd.Timestamp.now().floor(STEP), feed.iloc[:24]
    cli("forecast", shared_folder, file(ending(window, now - STEP)), "--max-age", "15min")
    ahead = file(ending(window, now + pd.Timedelta("9h")))
    assert "ahead of this machine's clock" in cli("forecast", shared_folder, ahead, "--max-age", "15min", code=2).err
    assert "ahead of this machine's clock" in cli("forecast", shared_folder, ahead).err
    stale = ending(window, now - pd.Timedelta("5h"))
    stale.loc[now + pd.Timedelta("1D"), "sim_1"] = 50
    assert "is stale" in cli("forecast", shared_folder, file(stale), "--max-age", "15min", code=2).err


@pytest.mark.parametrize(("rows", "days"), [(24, 36_500), (1, 36_500), (2, 365)])
def test_rows_of_a_wrong_year_are_refused_and_the_rest_kept(cli, served, folder, feed, file, rows, days, caplog):
    good, wrong = feed.iloc[2880:2900], feed.iloc[2900 : 2900 + rows].shift(days, "D")
    with pytest.raises(InputError, match="refused"):
        served.update(wrong, strict=True)
    assert served.update(wrong).update(good).test_start_ == good.index[-1] + STEP
    assert "are refused" in caplog.text
    cli("update", folder, file(wrong), code=2)
    cli("update", folder, file(pd.concat([good, wrong])), code=2)
    assert Forecaster.load(folder).test_start_ == served.test_start_


@pytest.mark.parametrize("zoned", [True, False])
def test_every_cycle_through_the_autumn_change_is_forecast(cli, autumn, file, tmp_path, zoned):
    training = autumn.loc[:"2024-11-01"]
    model = quick.forecaster(learners=[]).fit(training if zoned else training.tz_localize(None))
    model.save(tmp_path / "model")
    for end in CHANGE + STEP * np.array([-1, 0, 1, 11, 12, 13, 22, 23]):
        window = autumn.loc[:end].iloc[-24:]
        made = pd.read_csv(io.StringIO(cli("forecast", tmp_path / "model", file(window.tz_localize(None))).out))
        np.testing.assert_allclose(made["forecast"], model.predict(window)["forecast"], rtol=1e-6 if zoned else 0.2)
        assert made["origin"][0].startswith(f"{window.index[-1]:%Y-%m-%d %H:%M}")


@pytest.mark.parametrize("rows", [1, 3])
def test_updates_through_the_repeated_hour_keep_both_passes(autumn, rows):
    night = autumn.loc[CHANGE - 14 * STEP : CHANGE + 14 * STEP]
    model = quick.forecaster(learners=[]).fit(autumn.loc[: night.index[0] - STEP])
    for stop in range(1, len(night) + 1):
        for _ in range(2):  # a scheduler may send them again
            model.update(night.iloc[max(stop - rows, 0) : stop].tz_localize(None))
    assert fitted(model).memory.history.loc[night.index[0] :].to_numpy().tolist() == night.to_numpy().tolist()


def with_offset(table):
    """As it is read from stamps that all have one offset from UTC."""
    return table.tz_convert(datetime.timezone(table.index[0].utcoffset()))


def test_a_model_that_knows_one_offset_learns_its_zone_at_the_clock_change(autumn, tmp_path):
    summer, winter = autumn.loc[: CHANGE - 12 * STEP], autumn.loc[CHANGE:]
    zoned, fixed = (quick.base_alone(split={"test": 0}).fit(rows) for rows in (summer, with_offset(summer)))
    np.testing.assert_allclose(fixed.backtest(with_offset(winter))["forecast"], zoned.backtest(winter)["forecast"])
    fixed.save(tmp_path)
    Forecaster.load(tmp_path).update(with_offset(winter[:200])).save(tmp_path)
    fixed.update(with_offset(winter[200:400])).save(tmp_path)
    made, expected = Forecaster.load(tmp_path).predict(winter[376:400].tz_localize(None)), zoned.predict(winter[:400])
    assert made["origin"].tolist() == expected["origin"].tolist()
    np.testing.assert_allclose(made["forecast"], expected["forecast"], rtol=0.01)


def test_one_row_from_the_future_is_refused_and_cannot_blind_status(cli, feed, file, tmp_path):
    table = ending(feed.iloc[:1500, :1], pd.Timestamp.now().floor(STEP))
    quick.base_alone().fit(table[:-24]).save(folder := tmp_path / "model")
    assert "probably wrong" in cli("update", folder, file(table[-1:].shift(12, "h")), code=2).err
    assert "old. Check that updates" in cli("status", folder, "--max-age", "30min", code=1).out
    cli("update", folder, file(table[-24:].shift(12, "h")))
    assert "ahead of this machine's clock" in cli("status", folder, "--max-age", "30min", code=1).out


@pytest.mark.parametrize("as_file", [True, False])
@pytest.mark.parametrize(
    ("rows", "seconds"),
    [
        ([0], [3]),
        ([0], [-2]),
        ([0, 1], [3, 5]),
        (range(30), [4] * 30),
        ([-9, -7, -5], [0] * 3),
        (range(-20, -2, 3), [0] * 6),
    ],
)
def test_rows_a_little_off_the_step_or_evenly_scattered_are_taken(shared_folder, feed, file, rows, seconds, as_file):
    model, new = Forecaster.load(shared_folder), feed.iloc[2880 + np.array(rows), :3] + 1
    sent = new.set_axis(new.index + pd.to_timedelta(seconds, "s"))
    model.update(model.read(file(sent)) if as_file else sent)
    assert fitted(model).memory.history.loc[new.index, new.columns].equals(new)
