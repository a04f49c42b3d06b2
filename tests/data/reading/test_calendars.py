"""Business days, months and bare rows, as the reader gives them."""

import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import InputError, read_series
from decomp_ensemble.data.reading.options import Context, Reading
from decomp_ensemble.data.table import as_table

VALUES = np.random.default_rng(0).integers(10, 900, 200)


def text_of(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, VALUES, strict=False))]) + "\n"


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat"])
def test_days_that_never_occur_and_holidays_are_not_missing(read, week):
    days = pd.bdate_range("2024-01-01", periods=60, freq="C", weekmask=week).delete([7, 30, 31])
    table = read(text_of("date,n", days.date))
    assert list(table.index) == list(days)
    assert list(table["n"]) == list(VALUES[:57])
    assert len(read(text_of("date,n", days.date), step="1D")) == (days[-1] - days[0]).days + 1


def test_a_long_absence_and_an_empty_row_are_gaps_among_business_days():
    whole = pd.Series(VALUES[:100], pd.bdate_range("2024-01-01", periods=100), float, name="n")
    whole.iloc[[5, *range(40, 50)]] = np.nan
    table = read_series(whole.drop(whole.index[40:50]))
    assert list(table.index) == list(whole.index)
    assert list(table["n"].isna()) == list(whole.isna())


def test_daily_data_with_gaps_keeps_every_day(read):
    days = pd.date_range("2024-01-01", periods=60).delete([5, 6, 12, 30])
    assert read(text_of("date,n", days.date))["n"].isna().sum() == 4


@pytest.mark.parametrize(
    ("freq", "form"),
    [
        *((freq, "%F") for freq in ("MS", "ME", "BMS", "BME", "QS", "QE", "QS-FEB", "YS", "YE", "6MS")),
        *(("MS", form) for form in ("%Y-%m", "%b %Y", "%B-%Y", "%m/%Y", "%YM%m", "%Y%m", "%m.%Y")),
        ("YS", "%Y"),
    ],
)
def test_months_keep_their_stamps_and_an_absent_one_is_a_gap(read, freq, form):
    times = pd.date_range("2001-01-01", periods=20, freq=freq)
    table = read(text_of("period,n", times.delete(4).strftime(form)))
    assert list(table.index) == list(times)
    assert list(table["n"].dropna()) == list(VALUES[:19])
    assert np.isnan(table["n"].iloc[4])


def test_periods_may_be_in_parts_or_in_an_index(read):
    months, quarters = (pd.period_range("2001", periods=30, freq=freq) for freq in "MQ")
    for periods, table in (
        (months, read(text_of("Year,Month,n", months.year, months.month))),
        (months, read(text_of("Year,Month,n", months.year, months.strftime("%b")))),
        (months, read_series(pd.Series(VALUES[:30], months))),
        (quarters, read(text_of("year,quarter,n", quarters.year, quarters.quarter))),
        (quarters, read(text_of("when,n", quarters))),
    ):
        assert list(table.index) == list(periods.to_timestamp())
        assert table.to_numpy().tolist() == VALUES[:30, None].tolist()


@pytest.mark.parametrize("scale", [1, 37.25, 1e7])
def test_numbers_alone_are_rows_even_if_they_are_as_large_as_times(read, scale):
    values = (VALUES + 900) * scale
    for table in (read(text_of("a,b", values)), read("a\n" + "\n".join(map(str, values))), read_series(values)):
        assert list(table.index) == list(range(200))
        assert list(table.iloc[:, 0]) == list(values)


def test_rows_keep_their_numbers_and_their_gaps(read):
    assert read(text_of("row,n", range(500, 520))).to_dict() == {"n": dict(enumerate(VALUES[:20], 500))}
    assert read(text_of("n"), first_row=7).index[0] == 7
    with_gap = read(text_of("n").replace(f"\n{VALUES[3]}\n", "\n\n", 1))["n"]
    assert list(with_gap.dropna().items()) == list(read_series(pd.Series(VALUES).drop(3))["value"].dropna().items())
    assert with_gap[4] == VALUES[4]


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("when", [f"2024 wk{week}" for week in range(1, 41)]),
        ("when", [f"{hour}:00" for hour in range(24)]),
        ("when", [f"{day}.13.2024" for day in range(1, 31)]),
        ("time", np.arange(40) / 12 + 1949),
        ("elapsed", np.arange(40) * 300),
        ("a", np.arange(40) * 0.25),
        ("hour", np.arange(48) % 24),
        ("station", np.repeat([401, 402], 20)),
        ("year,week", [f"{2020 + week // 20},{week % 20 + 1}" for week in range(40)]),
    ],
)
def test_a_column_that_may_time_the_rows_is_never_passed_over(read, header, column):
    with pytest.raises(InputError, match=r"read\.time|calendar"):
        read(text_of(f"{header},n", column))


@pytest.mark.parametrize("index", [np.arange(200) * 300, np.arange(200)[::-1], np.arange(200) / 4])
def test_an_index_that_is_no_row_numbers_is_refused(index):
    with pytest.raises(InputError, match="neither time stamps nor row numbers"):
        read_series(pd.Series(VALUES, index))


def test_first_rows_without_values_stay_and_a_total_below_months_goes(read):
    assert read("n\nNaN\nNA\n" + text_of("5"))["n"].first_valid_index() == 2
    months = read(text_of("month,n\n2000-12,", pd.period_range("2001", periods=9, freq="M")) + "Total,5\n")
    assert list(months.index) == list(pd.date_range("2000-12", periods=10, freq="MS"))


def test_times_across_the_top_are_not_taken_for_sites(read):
    with pytest.raises(InputError, match="times of day"):
        read(pd.DataFrame(np.ones((20, 24)), columns=[f"{hour}:00" for hour in range(24)]).to_csv(index=False))
    days = pd.date_range("2024-01-01", periods=10)
    assert list(as_table(pd.DataFrame(VALUES.reshape(20, 10), columns=days), Context(Reading())).index) == list(days)
