"""Layouts of files from other fields, with invented values, and the ways in for stamps that are not understood."""

import csv
import re

import pandas as pd
import pytest

from decomp_ensemble import Forecaster, InputError, read_series
from tests.data.reading.test_cases import CASES, COUNTS, HOURS, lines, saved

POINTS, ENDS = {"columns": "all_motor_vehicles"}, {"stamps": "end", "time_zone": "America/New_York"}
# The options, the first stamp, the step, the sites, and the number and the sum of the values.
RIGHT = {
    "count_points_other_days.csv": (POINTS, "2022-06-14 07:00", "1h", 10, 120, 50_060),
    "count_points_same_day.csv": (POINTS, "2022-06-14 07:00", "1h", 10, 120, 50_052),
    "end_time_midnight_same_date.csv": ({"columns": "Trafikkmengde"}, "2022-05-16", "1h", 3, 288, 42_826),
    "hour_ending_clock_change.csv": (ENDS, "2021-03-10", "1h", 1, 384, 1_781_861),
    "dates_with_spaces.csv": ({"columns": "Active Power (kW)"}, "2020-03-12", "10min", 1, 252, 423_357.69),
    "seconds_from_midnight.csv": ({}, "2017-05-15", "15min", 2, 336, 89_340),
    "rdb_format_row.txt": ({}, "2021-01-01", "24h", 1, 180, 6_429.7),
}
NO_TABLES = {
    "series_per_line.tsf": ("series.tsf", "2015-01-05", "168h", 30, 1_200, 108_114.46),
    "sumo_loops.xml": ("loops.xml", "2023-02-03", "1min", 2, 72, 558),
    "fixed_width.vol": ("counts.vol", "2016-05-01", "1h", 4, 2_016, 602_289),
}
DATES = {
    r"\d{4}-\d\d-\d\d": "%Y-%m-%d",
    r"\d\d\.\d\d\.\d{4}": "%d.%m.%Y",
    r"\d+/\d+/21": "%m/%d/%y",
    r"\d\d \d\d \d{4}": "%d %m %Y",
}


def dated(rows, form):
    def respelled(cell):
        for pattern, codes in DATES.items():
            if match := re.match(pattern, cell):
                return format(pd.to_datetime(match[0], format=codes), form) + cell[match.end() :]
        return cell

    return [list(map(respelled, row)) for row in rows]


FORMS = {
    "as it is": saved,
    "tabs and capitals": lambda rows: saved(rows, "\t").upper(),
    "quoted, in lower case": lambda rows: saved(rows, ";", quoting=csv.QUOTE_ALL).lower(),
    "dotted dates": lambda rows: saved(dated(rows, "%d.%m.%Y"), "|"),
    "named months": lambda rows: saved(dated(rows, "%d %b %Y")),
    "spaced dates": lambda rows: saved(dated(rows, "%Y %m %d"), ";"),
}


def check(table, start, step, sites, count, total):
    assert (table.index[0].tz_localize(None), table.index[1] - table.index[0]) == (
        pd.Timestamp(start),
        pd.Timedelta(step),
    )
    assert (table.shape[1], table.count().sum(), table.sum().sum()) == (sites, count, pytest.approx(total))


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", RIGHT)
def test_a_layout_is_read_right(read, case, form):
    text, (options, *right) = (CASES / case).read_text("cp1252"), RIGHT[case]
    table = read(FORMS[form](list(csv.reader(text.splitlines(), delimiter="\t" if "\t" in text else ","))), **options)
    check(table, *right)
    if "same_date" in case:
        assert table.iloc[[0, 8, 23], 2].tolist() == [30, 628, 43]
    if "clock_change" in case:
        assert table.loc["2021-11-07"].iloc[:4, 0].tolist() == [4128, 4119, 4118, 4114]
        assert table.loc["2021-03-14"].iloc[:4, 0].tolist() == [4132, 4114, 4110, 4153]


@pytest.mark.slow
@pytest.mark.parametrize("case", NO_TABLES)
def test_the_manuals_recipes_read_the_formats_that_are_no_tables(case):
    name, *right = NO_TABLES[case]
    with pytest.raises(InputError, match="has recipes"):
        read_series(CASES / case)
    blocks = re.findall(r"(?s)```python\n(.*?)```", (CASES.parents[2] / "docs" / "reading.md").read_text("utf-8"))
    [recipe] = [paragraph for block in blocks for paragraph in block.split("\n\n") if f'"{name}"' in paragraph]
    exec(recipe.replace(f'"{name}"', repr(str(CASES / case))), names := {"pd": pd, "read_series": read_series})
    check(names["table"], *right)


def column(table):
    return table.iloc[:, 0].dropna().to_dict()


GAPPY = {time: count for time, count in zip(HOURS, COUNTS, strict=True) if time.hour != 5}


@pytest.mark.parametrize(
    ("codes", "written"),
    [
        ("%Y%j_%H", None),
        ("%H:%M on %d|%m|%Y", None),
        ("%Y_%m_%d_%H-%M", None),
        ("%Hh %d. %B %Y", lambda time: f"{time:%Hh %d}. März {time.year}"),
        ("%H:%M, %d de %b de %Y", lambda time: f"{time:%H:%M, %d} de mar. de {time.year}"),
    ],
)
def test_any_spelling_has_a_way_in_and_is_never_told_to_drop_its_times(read, codes, written, caplog):
    text = saved(
        [["when", "flow"], *([written(time) if written else format(time, codes), n] for time, n in GAPPY.items())], "\t"
    )
    with pytest.raises(InputError, match=r"read\.time_format") as refusal:
        read(text)
    assert "read.step" not in str(refusal.value)
    assert column(read(text, time_format=codes)) == GAPPY


def test_a_format_may_span_columns_have_offsets_and_names_the_row_that_does_not_fit(read):
    text = lines("clock,day,flow", ((f"{time:%H}h+0100", f"{time:%j/%Y}", n) for time, n in GAPPY.items()))
    table = read(text, time_format="%Hh%z %j/%Y")
    assert (str(table.index[0]), column(table.tz_localize(None))) == ("2021-03-15 00:00:00+01:00", GAPPY)
    with pytest.raises(InputError, match=r"in row 48 does not fit read\.time_format"):
        read(text + "soon,,4\n", time_format="%Hh%z %j/%Y")
    for codes, problem in (("%H:%M", "has no year"), ("%Y %Q", "strptime"), ("%Y~%m", "No column fits")):
        with pytest.raises(InputError, match=problem):
            read(text, time_format=codes)


def test_start_and_step_do_not_silently_replace_times(read, caplog):
    read(lines("when,flow", ((f"{time:%Y_%m_%d_%H}", n) for time, n in GAPPY.items())), start="2021-03-15", step="1h")
    assert "That hides any missing rows" in caplog.text
    elapsed = lines("elapsed,flow", (((time - HOURS[0]) // pd.Timedelta("1min"), n) for time, n in GAPPY.items()))
    with pytest.raises(InputError, match=r"not evenly spaced.*read\.time_unit"):
        read(elapsed, start="2021-03-15", step="1h")
    assert column(read(elapsed, start="2021-03-15", time="elapsed", time_unit="1min")) == GAPPY


HALVES = pd.date_range("2021-03-15", periods=96, freq="30min")


@pytest.mark.parametrize(
    "count",
    [
        lambda slot: 1800 * slot,
        lambda slot: f"{1800 * slot:,}".replace(",", "."),
        lambda slot: 30 * slot,
        lambda slot: slot,
        lambda slot: slot + 1,
    ],
)
def test_a_count_within_the_day_is_a_time_and_never_an_id(read, count):
    rows = [(time.date(), count(at % 48), site, 10 + at) for site in "ab" for at, time in enumerate(HALVES)]
    expected = {time: 10 + at for at, time in enumerate(HALVES)}
    assert column(read(lines("date,settlement period,site,flow", rows))) == expected
    with pytest.raises(InputError, match=r"'Takt' could hold the times of each day.*read\.time=\[date, Takt\]"):
        read(lines("date,Takt,site,flow", rows))
    assert column(read(lines("date,Takt,site,flow", rows), time=["date", "Takt"])) == expected


def test_an_unknown_id_that_changes_within_a_site_is_pointed_out(read, caplog):
    rows = [(time, 7 + at // 24, way, 10 + at) for at, time in enumerate(HOURS) for way in "NS"]
    assert list(read(lines("time,survey_no,direction,flow", rows))) == ["N", "S"]
    assert "read.site_column=[survey_no, direction]" in caplog.text
    assert list(read(lines("time,meter_no,direction,flow", rows))) == ["7 N", "7 S", "8 N", "8 S"]


@pytest.mark.parametrize(
    ("header", "written"),
    [
        ("day,seconds", lambda time: f"{time.date()},{time.hour * 3600 + time.minute * 60}"),
        ("day,hour", lambda time: f"{time.date()},{time.hour + time.minute / 60}"),
        ("day,clock,half", "{:%Y-%m-%d,%I:%M,%p}".format),
        ("day,until", lambda time: f"{time.date()},{time + HALVES.freq:%H:%M}"),
    ],
)
def test_a_model_reads_a_single_later_row_as_it_read_its_data(tmp_path, header, written):
    times = pd.date_range("2021-03-15", periods=480, freq="30min")
    (tmp_path / "all.csv").write_text(
        lines(f"{header},flow", ((written(time), 9 + at % 7) for at, time in enumerate(times)))
    )
    model = Forecaster(horizon="30min", learners=[], correction={"networks": 0}).fit(read_series(tmp_path / "all.csv"))
    for time in pd.to_datetime(["2021-03-25 00:30", "2021-03-25 23:30"]):
        (tmp_path / "row.csv").write_text(lines(f"{header},flow", [(written(time), 9)]))
        assert list(model.read(tmp_path / "row.csv").index) == [time]


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ('[{"time": "2021-03-15 00:00", "flow": 3},\n{"time": "2021-03-15 01:00", "flow": 4}]', "JSON"),
        ("<!DOCTYPE html>\n<html><body>2021-03-15 00:00, 4</body></html>", "web page"),
        ('<?xml version="1.0"?>\n<rows><row time="2021-03-15"/></rows>', "XML"),
        ('<detector>\n<interval begin="0" end="60" id="a" nVehContrib="3"/></detector>', "SUMO"),
        ("@relation r\n@attribute a numeric\n@data\n1\n", "ARFF"),
        ("@frequency monthly\n@attribute series_name string\n@data\nT1:1,2\n", "tsf"),
        ("X" + "0123456789" * 8 + "\nX" + "0123456789" * 8 + "\n", "fixed widths"),
        (b"SQLite format 3\x00" + bytes(90), "SQLite"),
        (b"\x80\x04\x95" + bytes(20), "pickle"),
        (b"MATLAB 5.0 MAT-file" + bytes(20), "MATLAB"),
        (b"<stata_dta><header>" + bytes(20), "Stata"),
        (b"\x89PNG\r\n" + bytes(20), "picture"),
        (b"CDF\x01" + bytes(20), "NetCDF"),
        (b"ARROW1\x00\x00" + bytes(20), "Feather"),
        (b"7z\xbc\xaf\x27\x1c" + bytes(20), "7-Zip"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_format_that_is_not_read_is_refused_by_its_name(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


def test_so_is_a_compression_that_is_lacking(tmp_path):
    pytest.importorskip("tables")
    frame = pd.DataFrame({"a": COUNTS * 10}, pd.date_range("2021-03-15", periods=480, freq="h"))
    frame.to_hdf(tmp_path / "a.h5", key="data", complevel=5, complib="blosc")
    with pytest.raises(InputError, match="no compression but zlib"):
        read_series(tmp_path / "a.h5")
