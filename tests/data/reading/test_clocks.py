"""Times that a reader could get wrong without a word, in the layouts of public data, with invented values."""

import pandas as pd
import pytest

from decomp_ensemble import InputError
from tests.data.reading.test_cases import lines

SIX = pd.Timedelta(hours=6)


def series(step, start="2021-03-15", periods=200, zone=None):
    times = pd.date_range(start, periods=periods, freq=step, tz=zone)
    return {time: 100 + 7 * number % 31 for number, time in enumerate(times)}


def text_of(header, written, values):
    return lines(f"{header},n", ((written(time), n) for time, n in values.items()))


HOURS, QUARTERS = series("h", periods=72), series("15min")
DAYTIME = {time: n for time, n in HOURS.items() if 7 <= time.hour < 18}
CASES = {
    "AM or PM in a column": ("Date,Time,Half", "{:%Y-%m-%d,%I:%M,%p }".format, HOURS),
    "that beside a stamp": ("Time,Half", "{:%Y-%m-%d %I:%M,%p}".format, DAYTIME),
    "that beside hours and minutes": ("Date,Hour,Minute,Half", "{:%Y-%m-%d,%I,%M,%p}".format, QUARTERS),
    "that beside 24 hours": ("Date,Time,Peak", "{:%Y-%m-%d,%H:%M,%p}".format, DAYTIME),
    "half hours as decimals": ("Date,Hour", lambda t: f"{t.date()},{t.hour + t.minute / 60:.2f}", series("30min")),
    "quarters as decimals": ("Date,Time", lambda t: f"{t.date()},{t.hour + t.minute / 60}", QUARTERS),
    "dotted minutes": ("Date,Time", "{:%Y-%m-%d,%H.%M}".format, series("10min")),
    "two zones": (
        *(
            "Time GMT,Date Local,Time Local,Date GMT",
            lambda t: f"{t + SIX:%H:%M},{t:%Y-%m-%d,%H:%M},{(t + SIX).date()}",
        ),
        HOURS,
    ),
    "months, month first": ("date", "{:%m/%d/%Y}".format, series("MS", periods=30)),
    "months, with dots": ("date", "{:%m.%d.%Y}".format, series("MS", periods=30)),
    "months, year first": ("date", "{:%y.%m.%d}".format, series("MS", periods=30)),
    "two digits of the 1960s": ("date", "{:%d-%b-%y}".format, series("MS", "1965-01")),
    "packed dates and hours from 1": ("STN,YYYYMMDD,HH", lambda t: f"260,{t:%Y%m%d},{t.hour + 1}", HOURS),
    "MM and mm": ("#YY,MM,DD,hh,mm", "{:%Y,%m,%d,%H,%M}".format, QUARTERS),
    "an end in milliseconds": ("time,close", lambda t: f"{t.timestamp():.0f},{t.timestamp() + 3599:.0f}999", HOURS),
}


@pytest.mark.parametrize("case", CASES)
def test_each_value_has_its_own_time(read, case):
    table = read(text_of(*CASES[case]))
    assert list(table) == ["n"]
    assert table["n"].dropna().to_dict() == CASES[case][-1]


def test_twelve_hours_without_am_or_pm_are_refused(read):
    with pytest.raises(InputError, match=r"'2021-03-15 01:00' in row 8 follows noon"):
        read(text_of("Date,Time", "{:%Y-%m-%d,%I:%M}".format, DAYTIME))


@pytest.mark.parametrize(
    ("header", "written", "values", "options"),
    [
        ("week", "{:%G-W%V}".format, series("7D"), {"time_format": "%G-W%V"}),
        ("Year,Week", "{:%G,%V}".format, series("7D"), {"time": ["Year", "Week"]}),
        (
            "Date,Time",
            lambda t: f"{t.date()},{round(t.hour + t.minute / 100, 2)}",
            QUARTERS,
            {"time": ["Date", "Time"]},
        ),
        (
            *("Date,Period", lambda t: f"{t.date()},{(t - t.normalize()) // pd.Timedelta('30min') + 1}"),
            *(series("30min", "2021-10-29", 194, "Europe/London"), {"time_zone": "Europe/London"}),
        ),
    ],
    ids=range(4),
)
def test_the_option_that_is_asked_for_gives_the_right_times(read, header, written, values, options):
    with pytest.raises(InputError, match=f"read.{next(iter(options))}"):
        read(text := text_of(header, written, values))
    assert read(text, **options)["n"].to_dict() == values


def test_hours_across_the_top_that_are_not_understood_are_no_sites(read):
    names = [f"{hour}:00 {hour + 1}:00" for hour in range(24)]
    rows = [[f"2021-03-{15 + day}", *list(HOURS.values())[24 * day :][:24]] for day in range(3)]
    with pytest.raises(InputError, match=r"read.intervals=\[0:00 1:00, 23:00 24:00\]"):
        read(text := lines(",".join(["Date", *names]), rows))
    assert read(text, intervals=[names[0], names[-1]])["value"].to_dict() == HOURS


def test_years_or_months_across_the_top_are_times(read):
    for times, form in ((series("YS", "1960", 40), "%Y"), (series("MS", periods=40), "%Y-%m")):
        header = ",".join(["Country", *(format(time, form) for time in times)])
        table = read(lines(header, [["Chad", *times.values()], ["Peru", *range(40)]]))
        assert table.to_dict() == {"Chad": times, "Peru": dict(zip(times, range(40), strict=True))}


def test_a_year_a_row_is_refused_by_its_layout(read):
    header = ",".join(["Year", *(f"{time:%b}" for time in series("MS", "2021", 12))])
    with pytest.raises(InputError, match="A row is a year, with its months in the columns 'Jan' to 'Dec'"):
        read(lines(header, ([year, *range(12)] for year in range(1990, 2020))))


def test_a_row_of_units_is_no_header_and_a_check_is_no_series(read):
    rows = ((time, number, n, number % 3) for number, (time, n) in enumerate(HOURS.items()))
    table = read(lines("TIMESTAMP,RECORD,Air,Air_QC\nTS,RN,Deg C,flag", rows), quantity="other")
    assert table.to_dict() == {"Air": HOURS}


def test_an_id_beside_a_days_intervals_tells_sites_apart(read):
    header = ",".join(["zone_id,year,month,day", *(f"h{hour}" for hour in range(1, 25))])
    table = read(lines(header, ([zone, 2021, 3, day, *[zone] * 24] for zone in (1, 2) for day in range(1, 9))))
    assert table.sum().to_dict() == {"1": 192, "2": 384}


@pytest.mark.parametrize("form", ["HE{1}", "HR_{0:02}00", "Kl {0:02}-{1:02}", "VOL_{0:02}00_{1:02}00"])
def test_a_days_hours_under_other_headers(read, form):
    header = ",".join(["Date", *(form.format(hour, hour + 1) for hour in range(24))])
    rows = [[f"2021-03-{15 + day}", *list(HOURS.values())[24 * day :][:24]] for day in range(3)]
    assert read(lines(header, rows))["value"].to_dict() == HOURS
    with pytest.raises(InputError, match=r"read.intervals=\[H1, H24\]"):
        read(lines(",".join(["Date", *(f"H{hour}" for hour in range(1, 26))]), ([*row, 5] for row in rows)))


@pytest.mark.parametrize(
    ("header", "written", "values", "cause"),
    [
        ("Date,Hour,Interval", lambda t: f"{t:%Y-%m-%d,%H},{t.minute // 15}", QUARTERS, "'Interval' tells rows"),
        ("Stamp,Minute", "{:%Y-%m-%d %H:00,%M}".format, QUARTERS, "'Minute' tells rows"),
        ("Date,Time", lambda t: f"{(t - SIX).date()},{t:%H:%M}", HOURS, "has the date of the day before"),
        ("time a,a,time b", lambda t: f"{t},5,{t + 5 * SIX}", HOURS, "'time a' and 'time b' have different times"),
        ("time", "{:%y%m%d%H%M}".format, series("15min", "2017-03-15"), "read.time_format='%y%m%d%H%M'"),
        ("time", lambda t: 3600 * t.hour + 60 * t.minute, series("5min", "2021-03-15 06:00"), "read.time_unit"),
        ("Date", "{0.day} marraskuuta 2021".format, series("D", "2021-11-01", 20), "no date in the calendar"),
        ("Date", "{0.day} juil. 2021".format, series("D", "2021-07-01", 20), "read.time_format"),
        ("tunti,minuutti", "{:%H,%M}".format, series("23s", periods=400), "'minuutti' counts as a clock does"),
    ],
    ids=range(9),
)
def test_times_that_would_be_misread_are_refused_by_their_cause(read, header, written, values, cause):
    with pytest.raises(InputError, match=cause):
        read(text_of(header, written, values), quantity="other")
