"""Business days, months and bare rows, from fitting to serving."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.forecaster import fitted
from tests.calendars import KINDS, forecaster, series

DAYS, MONTHS, ROWS = map(series, KINDS)
HELD_BACK = 60


@pytest.fixture(scope="module")
def models():
    return {kind: forecaster(learners=[], combiner="sum").fit(series(kind)[:-HELD_BACK]) for kind in KINDS}


@pytest.fixture
def on(models):
    return lambda kind: copy.deepcopy(models[kind])


def stamps(*days):
    return list(pd.to_datetime(list(days)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "starts", "horizon"),
    [
        ("business days", stamps("2022-06-27", "2022-06-28", "2022-06-29"), "3 business days"),
        ("months", stamps("2020-01-31", "2020-02-29", "2020-03-31"), "3 months"),
        ("rows", [420, 421, 422], "3 rows"),
    ],
)
def test_results_have_the_users_stamps_after_saving_and_updating(on, tmp_path, caplog, kind, starts, horizon):
    table = series(kind)
    on(kind).save(tmp_path)
    model = Forecaster.load(tmp_path)
    assert model.settings.horizon == horizon
    rows = model.backtest(table, start=table.index[-HELD_BACK], steps=True).query("site == 'a'").dropna()
    assert list(rows["origin"].unique()) == list(table.index[-HELD_BACK - 1 : -1])
    assert list(rows["actual"]) == list(table["a"][rows["start"]])
    assert (rows["actual"] - rows["forecast"]).std() < 6  # the noise has 3, and the season 21
    model.update(table[-HELD_BACK - 1 :]).save(tmp_path)
    upcoming = Forecaster.load(tmp_path).predict(table[-30:], steps=True, status=True)
    assert list(upcoming["start"][:3]) == starts
    assert set(upcoming["status"]) == {"ok"}
    assert model.test_start_ == starts[0]
    assert "1970" not in caplog.text


def test_positions_give_the_weekday_across_closed_days(on):
    memory = fitted(on("business days")).memory
    times = memory.calendar.times(DAYS.index[:-HELD_BACK])
    assert set(np.diff(times)) == {memory.step.to_timedelta64()}
    assert list(memory.calendar.positions(times, memory.step) % 5) == list(DAYS.index[:-HELD_BACK].day_of_week)


def test_holidays_close_future_days_only_if_the_data_was_closed_on_them(caplog):
    days = pd.bdate_range("2021-01-01", "2022-04-14")
    table = pd.DataFrame({"a": DAYS["a"].to_numpy()[: len(days)]}, days)
    german = stamps("2021-01-01", "2021-04-02", "2021-04-05", "2021-05-13", "2021-05-24")
    for data, start in ((table.drop(german), "2022-04-19"), (table, "2022-04-15")):
        model = forecaster(learners=[], combiner="sum", holidays="DE").fit(data)
        assert model.predict(data)["start"].item() == pd.Timestamp(start)
        assert ("rows on holidays of DE" in caplog.text) == (data is table)


def test_a_day_between_two_updates_may_come_late(on):
    new = DAYS[-HELD_BACK:][:4]
    in_order, late = on("business days").update(new), on("business days").update(new[2:]).update(new[:2])
    assert_frame_equal(late.predict(new), in_order.predict(new))


def test_values_on_a_closed_day_are_left_out_or_refused(on, caplog):
    model, odd = on("business days"), pd.concat([DAYS, DAYS[-1:].shift(1, "D")])
    assert_frame_equal(model.predict(odd), model.predict(DAYS))
    assert "Sat 2022-06-25" in caplog.text
    with pytest.raises(InputError, match="has as closed"):
        model.predict(odd, strict=True)


def test_two_writers_keep_each_others_closed_days(on, tmp_path):
    on("business days").save(tmp_path)
    first, second = Forecaster.load(tmp_path), Forecaster.load(tmp_path)
    first.update(DAYS[-HELD_BACK:-55]).save(tmp_path)
    second.update(DAYS[-56:]).save(tmp_path)
    assert_frame_equal(
        Forecaster.load(tmp_path).predict(DAYS[-1:]), on("business days").update(DAYS).predict(DAYS[-1:])
    )


@pytest.mark.parametrize(
    ("kind", "data", "message"),
    [
        ("months", DAYS, "step of 1 month"),
        ("months", MONTHS[::3], "step of 1 month"),
        ("business days", MONTHS, "step of 1 business day"),
        ("business days", DAYS.resample("12h").ffill(), "step of 1 business day"),
        ("business days", ROWS, "trained with time stamps|No column holds time stamps"),
        ("rows", DAYS, "trained without time stamps"),
    ],
)
def test_data_on_another_calendar_is_refused(on, kind, data, message):
    with pytest.raises(InputError, match=message):
        on(kind).predict(data)


@pytest.mark.parametrize(
    ("data", "horizon", "message"),
    [
        (MONTHS, "30D", "counted in months"),
        (ROWS, "1h", "counted in rows"),
        (DAYS, "1 month", "counted in business days"),
        (DAYS.set_axis(pd.date_range("2024", periods=len(DAYS), freq="5min")), 10, "Write '10min' or '10 steps'"),
    ],
)
def test_a_horizon_in_another_unit_is_refused(data, horizon, message):
    with pytest.raises(InputError, match=message):
        forecaster(horizon=horizon).fit(data)


@pytest.mark.parametrize("rows", [slice(0, 420), slice(0, 150), slice(320, 360)])
def test_rows_that_have_lost_their_numbers_are_known_if_they_begin_or_end_as_the_models_do(on, rows):
    model = on("rows")
    assert model.settings.season == (12,)
    assert_frame_equal(model.predict(ROWS[rows].reset_index(drop=True)), model.predict(ROWS[rows].rename_axis("row")))
    assert set(model.predict(ROWS[rows].reset_index(drop=True))["origin"]) == {rows.stop - 1}


@pytest.mark.parametrize("first", [101, 331, 371])
def test_other_rows_are_refused_until_they_are_numbered_since_their_place_in_the_season_is_unknown(on, first):
    data = ROWS[first:].reset_index(drop=True)
    with pytest.raises(InputError, match=r"place in the season.*RangeIndex.*n is 360"):
        on("rows").predict(data)
    numbered = data.set_axis(pd.RangeIndex(first, first + len(data), name="row"))
    assert_frame_equal(on("rows").predict(numbered), on("rows").predict(ROWS[first:]))


def test_an_update_without_numbers_follows_the_last_row_and_is_refused_if_it_would_repeat_some():
    values = list(ROWS["a"])
    model = forecaster(learners=[], combiner="sum", season=12).fit(values[:360])
    whole = copy.deepcopy(model).update(values)
    model.update(values[360:361]).update(values[361:370])
    for overlapping in ([*values[362:369], values[369] + 1, *values[370:400]], values[300:330]):
        with pytest.raises(InputError, match=r"begins with values that the model has.*n is 370"):
            model.update(overlapping)
    model.update(np.array(values[370:])).update(values[365:])
    assert model.test_start_ == whole.test_start_ == 420
    assert_allclose(model.predict(values[-24:])["forecast"], whole.predict(values)["forecast"])


@pytest.mark.parametrize(
    ("data", "given", "horizon", "end"),
    [
        (DAYS, "2W", "10 business days", "2022-07-11"),
        (MONTHS[-144:], "1 year", "12 months", "2021-01-31"),  # a tenth of it is too little to validate on
        (DAYS.set_axis(pd.date_range(end="2024-01-07", periods=len(DAYS), freq="W")), "4 weeks", "28D", "2024-02-11"),
    ],
)
def test_weeks_and_years_are_counted_in_the_datas_steps(data, given, horizon, end):
    model = forecaster(learners=[], combiner="sum", horizon=given).fit(data)
    assert model.settings.horizon == horizon
    assert set(model.predict(data)["end"]) == {pd.Timestamp(end)}
