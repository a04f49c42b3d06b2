"""Steps, duplicates, clock changes and limits."""

import gzip
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from decomp_ensemble import InputError
from decomp_ensemble.data.reading import limits
from tests.data.reading.test_forms import zipped


def text_of(stamps, values=None):
    values = range(len(stamps)) if values is None else values
    return "time,a\n" + "".join(f"{stamp},{value}\n" for stamp, value in zip(stamps, values, strict=True))


def test_resampling_never_passes_a_part_off_as_a_count(read):
    times = pd.date_range("2024-05-13 07:59:40", periods=11, freq="20s")
    text = text_of(times, [9, 1, 2, 3, 4, "", 6, 7, 8, 9, 5])
    counts = read(text, step="1min")
    assert counts.index.equals(pd.date_range("2024-05-13 07:59", periods=4, freq="min"))
    assert_array_equal(counts["a"], [np.nan, 6, np.nan, 24])
    assert_array_equal(read(text, step="1min", quantity="speed")["a"], [9, 2, 5, 8])


def test_uneven_readings_are_averaged_but_uneven_counts_are_refused(read):
    text = text_of([f"2024-05-13 08:{minute:02}" for minute in (1, 12, 19, 33, 44, 53)])
    assert_array_equal(read(text, quantity="travel_time")["a"], [np.nan, 1.5, np.nan, 3, 4, 5])  # 0 is an outage
    with pytest.raises(InputError, match="quantity=travel_time"):
        read(text)


def test_a_step_that_changes_is_not_taken_for_gaps(read):
    times = pd.date_range("2024-05-13", periods=200, freq="min").append(
        pd.date_range("2024-05-14", periods=40, freq="5min")
    )
    with pytest.raises(InputError, match="1min elsewhere, but 5min from 2024-05-14"):
        read(text_of(times))


def test_exact_duplicates_are_dropped_with_a_note_and_others_are_named(read, caplog):
    times = pd.date_range("2024-05-13 08:00", periods=12, freq="min")[[*range(12), 3]]
    assert read(text_of(times, [*range(12), 3]))["a"].tolist() == list(range(12))
    assert "Dropped 1 duplicate row" in caplog.text
    with pytest.raises(InputError, match=r"\(3 and 12\).*2024-05-13 08:03"):
        read(text_of(times))


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M %Z", "%Y-%m-%d %H:%M%z[Europe/Prague]"])
def test_stamps_with_offsets_keep_the_local_clock_through_its_changes(read, day, form):
    times = pd.date_range(day, periods=24, freq="15min", tz="Europe/Prague")
    table = read(text_of(times.strftime(form)))
    assert table["a"].tolist() == list(range(24))
    assert list(map(str, table.index)) == list(map(str, times))


@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Prague", "2024-10-27"), ("America/Chicago", "2024-11-03"), ("Australia/Melbourne", "2024-04-07")],
)
@pytest.mark.parametrize("arrange", [lambda rows: rows, lambda rows: rows[::-1], sorted, lambda rows: rows + rows])
def test_plain_local_time_keeps_both_passes_of_a_repeated_hour(read, zone, day, arrange):
    times = pd.date_range(day, periods=24, freq="15min", tz=zone)
    rows = arrange([f"{time:%Y-%m-%d %H:%M},{10 + n}\n" for n, time in enumerate(times)])
    for options in ({"time_zone": zone}, {}):
        table = read("time,a\n" + "".join(rows), **options)
        assert table["a"].tolist() == list(range(10, 34))
        assert table.index.tz_localize(None).equals(times.tz_localize(None))


def test_a_skipped_hour_is_a_gap_in_plain_time_and_none_in_a_zone(read):
    times = pd.date_range("2024-03-31", periods=24, freq="15min", tz=ZoneInfo("Europe/Prague"))
    text = text_of(times.tz_localize(None))
    assert read(text)["a"].isna().sum() == 4
    assert read(text, time_zone="Europe/Prague").index.equals(times)
    with pytest.raises(InputError, match="2024-03-31 02:00:00, a time that clocks in Europe/Prague skip"):
        read(text_of(pd.date_range("2024-03-31", periods=24, freq="15min")), time_zone="Europe/Prague")


def test_daily_totals_stay_daily_through_a_clock_change(read):
    times = pd.date_range("2024-03-28", periods=7, freq="D", tz="Europe/Prague")
    assert read(text_of(times)).index.equals(times.tz_localize(None))


def test_utc_and_unix_times_are_moved_to_a_named_zone(read):
    for stamps in (["2024-05-13T06:00Z", "2024-05-13T06:01Z"], [1715580000, 1715580060]):
        assert str(read(text_of(stamps), time_zone="Europe/Prague").index[0]) == "2024-05-13 08:00:00+02:00"


@pytest.mark.parametrize("step", ["min", "h", "D"])
@pytest.mark.parametrize("stray", ["1970-01-01 00:00", "2099-12-31 00:00", "9999-12-31 00:00", "2023-05-13 00:00"])
def test_a_stray_date_is_named(read, step, stray):
    with pytest.raises(InputError, match=f"time stamp {stray}"):
        read(text_of([*pd.date_range("2024-05-13", periods=50, freq=step), stray]))


def test_sizes_beyond_the_limits_are_refused(read, monkeypatch):
    text = text_of(pd.date_range("2024-05-13", periods=2000, freq="min"))
    with pytest.raises(InputError, match="limit is 20,000"):
        read("t" + ",a" * 20_001 + "\n2024-05-13" + ",1" * 20_001)
    with pytest.raises(InputError, match="would need a grid"):
        read(text_of([f"2024-{month:02}-13 00:00:0{second}" for month in (1, 9) for second in range(5)]))
    monkeypatch.setattr(limits, "MOST_BYTES", len(text) - 1)
    with pytest.raises(InputError, match="when decompressed"):
        read(gzip.compress(text.encode()))
    with pytest.raises(InputError, match="when decompressed"):
        read(zipped(a=text))


def test_a_speed_of_zero_lowers_no_mean(read):
    speeds = pd.DataFrame({"speed": [60, 0, 62, 64, 0, 0, 70, 71]}, pd.date_range("2024-05-13", periods=8, freq="min"))
    table = read(speeds.to_csv(), quantity="speed", step="2min")
    assert table["speed"].fillna(-1).tolist() == [60, 63, -1, 70.5]
