"""One bad cell, row or value: every site is still forecast, and `status` says what was wrong."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster, InputError, read_series
from decomp_ensemble.forecaster import fitted
from tests import quick

pytestmark = pytest.mark.slow

BOUNDS, SITES = ["forecast", "lower", "upper"], ["sim_1", "sim_2", "sim_3"]


@pytest.fixture
def window(feed):
    return feed.loc[:"2025-03-16 08:00", SITES].iloc[-24:].rename_axis("time")


@pytest.fixture
def night(feed):
    return feed.loc[:"2025-03-17 03:00", SITES].iloc[-24:].copy()


def with_cell(table, value, row=-3):
    table = table.astype(object)
    table.iloc[row, 1] = value
    return table


@pytest.fixture
def forecast(cli, folder, tmp_path):
    def run(table, *flags, code=0):
        table.to_csv(tmp_path / "feed.csv")
        printed = cli("forecast", folder, tmp_path / "feed.csv", "--status", *flags, code=code)
        return printed.err if code else pd.read_csv(io.StringIO(printed.out), index_col="site")

    return run


@pytest.mark.parametrize("value", [-2, "ERR", np.inf, "12 cars"])
def test_a_bad_cell_is_missing(served, forecast, window, value):
    expected = served.predict(with_cell(window, np.nan).astype(float))[BOUNDS]
    for result in (forecast(with_cell(window, value)), served.predict(with_cell(window, value), status=True)):
        assert_allclose(result[BOUNDS], expected, rtol=1e-6)
        assert list(result["status"]) == ["ok", "bad_cell", "ok"]
    assert "sim_2" in forecast(with_cell(window, value), "--strict", code=2)
    for call in (served.predict, served.update):
        with pytest.raises(InputError, match="sim_2"):
            call(with_cell(window, value), strict=True)
    assert served.update(with_cell(window, value)).test_start_ == window.index[-1] + pd.Timedelta("5min")
    assert fitted(served).memory.history.loc[window.index, SITES].count().tolist() == [24, 23, 24]


@pytest.mark.parametrize("value", [-2, "ERR"])
def test_training_data_stays_strict(feed, value):
    with pytest.raises(InputError, match="sim_2"):
        quick.forecaster().fit(with_cell(feed, value))


def test_the_last_of_two_rows_wins(served, forecast, window):
    corrected = window.copy()
    corrected.iloc[-2, 0] += 9
    both = pd.concat([window, corrected.iloc[[-2]]])
    for result in (forecast(both), served.predict(both, status=True)):
        assert_allclose(result[BOUNDS], served.predict(corrected)[BOUNDS], rtol=1e-6)
        assert list(result["status"]) == ["duplicate", "ok", "ok"]
    forecast(both, "--strict", code=2)
    assert fitted(served.update(both)).memory.history.loc[window.index, SITES].equals(corrected)


@pytest.mark.parametrize("stamp", ["ERR", "2025-03-16 07:52:30", "1970-01-01 00:00:00", "2035-03-16 08:05:00"])
def test_a_row_with_a_bad_stamp_is_left_out(served, forecast, window, stamp):
    text = window.set_axis(window.index.astype(str))
    text = pd.concat([text[:-1], text[:1].set_axis([stamp]), text[-1:]]).rename_axis("time")
    assert_allclose(forecast(text)[BOUNDS], served.predict(window)[BOUNDS], rtol=1e-6)
    forecast(text, "--strict", code=2)


@pytest.mark.parametrize("rows", [23, 1])
def test_memory_fills_a_short_window(served, window, rows, caplog):
    expected = served.update(window.iloc[:-1]).predict(window)
    result = served.predict(window.iloc[-rows:], status=True)
    assert_allclose(result[BOUNDS], expected[BOUNDS])
    assert f"The model's memory gives {24 - rows} more." in caplog.text
    assert set(result["status"]) == {"ok"}
    with pytest.raises(InputError, match="24"):
        served.predict(window.iloc[-rows:], strict=True)


def test_forecast_with_update_is_the_two_commands_in_one(served, forecast, folder, window):
    forecast(window.iloc[:-1], "--update")
    result = forecast(window.iloc[-1:], "--update")
    assert_allclose(result[BOUNDS], served.update(window).predict(window)[BOUNDS], rtol=1e-6)
    assert Forecaster.load(folder).test_start_ == served.test_start_


def test_each_fault_has_its_word(served, window):
    def statuses(**changed):
        return served.predict(window.assign(**changed), status=True)["status"].tolist()

    counts, recent = window["sim_2"], np.arange(24) >= 21
    assert "status" not in served.predict(window)
    assert statuses() == ["ok"] * 3
    faults = {"gaps": counts.mask(recent), "no_data": np.nan, "stuck": 77.0, "new_level": counts * 50 + 20_000}
    faults["out_of_range"] = counts.mask(np.arange(24) == 20, 65_535)
    for word, values in faults.items():
        assert statuses(sim_2=values) == ["ok", word, "ok"]
    assert statuses(**{site: window[site].mask(recent) for site in SITES}) == ["stale"] * 3


@pytest.mark.parametrize("row", [-1, -2])
def test_a_lone_spike_counts_as_missing_and_spares_other_sites(served, feed, night, row, caplog):
    clean, spiked = served.predict(night), with_cell(night, feed["sim_2"].quantile(0.9), row).astype(float)
    result = served.predict(spiked, status=True)
    assert_allclose(result["forecast"], clean["forecast"], rtol=0.2)
    expected = served.predict(with_cell(night, np.nan, row).astype(float))
    if row == -1:  # it may yet turn out to be real
        expected.loc[1, "upper"] = 3 * spiked["sim_2"].iloc[-1]
    assert_allclose(result[BOUNDS], expected[BOUNDS])
    assert list(result["status"]) == ["ok", "spike", "ok"]
    assert "implausible for that time of day" in caplog.text


def test_a_surge_that_lasts_or_shows_elsewhere_is_followed(served, night):
    lasting, shared = night.copy(), night.copy()
    lasting.iloc[-3:] += np.outer([190, 200, 210], [0, 1, 0])
    shared.iloc[-1] += 200
    calm = served.predict(night)["forecast"]
    assert served.predict(lasting)["forecast"][1] > 1.5 * calm[1]
    result = served.predict(shared, status=True)
    assert set(result["status"]) == {"ok"}
    assert result["forecast"].sum() > 1.5 * calm.sum()


def test_a_count_that_doubles_or_goes_on_rising_is_no_spike(served, feed, night):
    busy, rising = feed.loc[: feed["sim_2"].idxmax()].iloc[-24:].copy(), night.copy()
    busy.iloc[-1, 1] *= 2
    rising.iloc[-2:] += np.outer([60, 250], [0, 1, 0])
    assert "spike" not in set(served.predict(busy, status=True)["status"])
    followed, ignored = (served.predict(rows) for rows in (rising, with_cell(rising, np.nan, -1).astype(float)))
    assert followed["forecast"][1] > 1.5 * ignored["forecast"][1]


def test_a_long_dead_site_keeps_its_profile(shared_folder):
    later, model = quick.corridor(days=100, sites=4)[SITES], Forecaster.load(shared_folder)
    dead = later.assign(sim_2=np.nan)
    model.update(dead.iloc[2880:-400]).save(shared_folder)
    for hour in ("03:00", "17:00"):
        same_hour = later["sim_2"].iloc[:2880].rolling(3).sum().shift(-3).at_time(hour)
        result = Forecaster.load(shared_folder).predict(dead.loc[: f"2025-06-13 {hour}"].iloc[-24:])
        assert result["forecast"][1] == pytest.approx(same_hour[same_hour.index.day_of_week < 5].mean(), rel=0.15)


def test_a_table_that_was_read_leniently_is_not_trained_on(shared_folder, feed, tmp_path):
    with_cell(feed, "ERR").to_csv(tmp_path / "feed.csv")
    with pytest.raises(InputError, match="ERR"):
        read_series(tmp_path / "feed.csv")
    table = Forecaster.load(shared_folder).read(tmp_path / "feed.csv")
    with pytest.raises(InputError, match="passed over a bad cell"):
        quick.forecaster().fit(table)
