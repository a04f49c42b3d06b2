"""Files that a reader could get wrong, with invented values. Each is read rightly, or by following the advice."""

import re

import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import InputError, parse_overrides, read_series
from tests.data.reading.test_cases import CASES, COUNTS, HOURS, lines

OTHER = {"quantity": "other"}
PARTS = [f"column {number}" for number in (1, 3, 4, 5, 6)]


def advised(refusal, number=0):
    """The option that a message spells out, as `--set` would read it."""
    setting = re.findall(r"read\.\w+=(?:\[[^\]]*\]|'[^']*'|[\w/]+)", str(refusal.value))[number]
    return {name.removeprefix("read."): value for name, value in parse_overrides([setting]).items()}


def figures(table):
    step = table.index[1] - table.index[0]
    return (
        str(table.index[0])[:16],
        step // pd.Timedelta("1min"),
        *table.shape,
        table.count().sum(),
        round(table.sum().sum(), 2),
    )


@pytest.mark.parametrize(
    ("case", "options", "right"),
    [
        ("range_of_two_dates.csv", OTHER, ("2021-10-28 00:00", 60, 145, 2, 287, 1_010_814)),
        ("range_with_zone_name.csv", OTHER, ("2021-03-25 00:00", 60, 144, 3, 286, 181_561)),
        ("hours_with_a_suffix.xlsx", {}, ("2023-04-03 00:00", 60, 168, 6, 960, 391_272)),
        ("ids_of_15_digits.csv", {"columns": "q_alle"}, ("2023-06-12 00:00", 60, 72, 4, 288, 66_650)),
        ("year_doy_hhmm.csv", OTHER, ("2020-04-09 00:00", 1, 360, 1, 330, 1_145.15)),
        ("year_doy_hhmm.csv", {"time_format": "%Y %j %H%M"}, ("2020-04-09 00:00", 1, 360, 1, 330, 1_145.15)),
    ],
)
def test_a_rare_layout_is_read_rightly(case, options, right):
    assert figures(read_series(CASES / case, **options)) == right


@pytest.mark.parametrize(
    ("case", "options", "right"),
    [
        ("missing_as_minus_200.csv", {"missing": [-200]}, ("2022-03-14 00:00", 60, 240, 3, 632, 14_750.4)),
        (
            "date_parts_without_header.dat",
            {"time": PARTS, "columns": "column 8"},
            ("2020-02-03 10:00", 1, 240, 1, 216, 85_961.1),
        ),
        (
            "day_of_year_and_hhmm.txt",
            {
                "time_format": "%j %H%M",
                "time": ["90001", "2020"],
                "header": 1,
                "start": "2020-01-01",
                "columns": "1000",
            },
            ("2020-01-01 00:00", 1, 1440, 1, 1440, 172_200),
        ),
    ],
)
def test_one_that_is_unclear_names_the_option_that_reads_it(case, options, right):
    with pytest.raises(InputError, match=f"read.{next(iter(options))}"):
        read_series(CASES / case, **OTHER)
    assert figures(read_series(CASES / case, **OTHER, **options)) == right


def test_a_month_a_row_is_refused_by_its_layout():
    with pytest.raises(InputError, match="A row is a month, with its days in the columns 'D01' to 'D31'"):
        read_series(CASES / "month_per_row.csv", **OTHER)


def test_start_and_step_do_not_close_a_gap_that_a_clock_shows():
    with pytest.raises(InputError, match="counts as a clock does"):
        read_series(CASES / "date_parts_without_header.dat", start="2020-02-03 10:00", step="1min", **OTHER)


SERIES = dict(zip(HOURS, COUNTS, strict=True))
CODED = {time: -200 if time.hour == 3 else count for time, count in SERIES.items()}
HOURLY = ",".join(f"x{chr(97 + hour)}" for hour in range(24))
DAYS, MONTHS = (pd.date_range("1991-01-01", periods=48, freq=step) for step in ("D", "MS"))
SECONDS = [HOURS[0] + pd.Timedelta(seconds=n * 9 + n * n % 23) for n in range(100)]


@pytest.mark.parametrize(
    ("text", "given", "number", "right"),
    [
        (lines("time,n", CODED.items()), OTHER, 0, {time: n for time, n in CODED.items() if n > 0}),
        (lines("time,n", CODED.items()), OTHER, 1, CODED),
        (
            lines(
                f"date,site,{HOURLY}", [[HOURS[at].date(), site, *COUNTS[at:][:24]] for at in (0, 24) for site in "ab"]
            ),
            {},
            0,
            SERIES,
        ),
        (lines("date,godzina,n", ((time.date(), time.hour, n) for time, n in SERIES.items())), {}, 0, SERIES),
        (lines("date,Takt,n", ((time.date(), time.hour * 60, n) for time, n in SERIES.items())), {}, 0, SERIES),
        (
            lines("time,n", ((time + pd.Timedelta(minutes=20 * (n % 5 == 0)), n) for time, n in SERIES.items())),
            {},
            1,
            SERIES,
        ),
        (
            lines("time,kind", ((time, 1 + n % 3) for n, time in enumerate(SECONDS))),
            {},
            0,
            pd.Series(1, SECONDS).resample("min").sum()[:15].to_dict(),
        ),
        (lines("a,b", ((hour % 24, n) for hour, n in enumerate(COUNTS))), {"columns": "b"}, 1, dict(enumerate(COUNTS))),
    ],
    ids=range(8),
)
def test_the_option_that_a_message_spells_out_gives_the_right_table(read, text, given, number, right):
    with pytest.raises(InputError) as refusal:
        read(text, **given)
    assert read(text, **given, **advised(refusal, number)).iloc[:, 0].dropna().to_dict() == right


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (
            lines(
                "time,n",
                (
                    (f"{time:%d/%m/%Y %H:%M}".replace("15/", "01/").replace("16/", "02/"), n)
                    for time, n in SERIES.items()
                ),
            ),
            {"date_order": "day_first"},
        ),
        (lines("time,n", ((f"{time:%Y_%m_%d_%H}", n) for time, n in SERIES.items())), {"time_format": "%Y_%m_%d_%H"}),
        (lines("month,n", zip(MONTHS.strftime("%b-%y"), COUNTS, strict=True)), {"time_format": "%b-%y"}),
        (
            lines("date,c,n", ((HOURS[0].date(), f"00h{at:02}", n) for at, n in enumerate(COUNTS))),
            {"time": ["date", "c"]},
        ),
        (
            lines("date,n", ((f"{day:%y-%m-%d}", n) for day, n in zip(DAYS, COUNTS, strict=True))),
            {"date_order": "year_first"},
        ),
        (lines("time,n,note", ((time, n if n > 100 else "off", "") for time, n in SERIES.items())), {"missing": "off"}),
        (lines("time,flow,n", ((time, 1 + n % 7, n) for time, n in SERIES.items())), {"columns": "n"}),
        (lines("time;n", ((f"{time};{n}.000",) for time, n in SERIES.items())), {"decimal": "point"}),
    ],
    ids=range(8),
)
def test_so_does_the_option_that_it_names(read, text, option):
    with pytest.raises(InputError, match=f"read.{next(iter(option))}"):
        read(text)
    assert read(text, **option)["n"].fillna(100).tolist() == COUNTS


@pytest.mark.parametrize("between", [" - ", " to ", "/"])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%MZ", "%d/%m/%Y %H:%M:%S", "%Y-%m-%d %H:%M+01:00", "%b %d %Y %I:%M %p"])
def test_a_range_of_two_stamps_gives_its_start(read, form, between):
    table = read(
        lines("period,n", ((f"{time:{form}}{between}{time + HOURS.freq:{form}}", n) for time, n in SERIES.items()))
    )
    assert table["n"].tz_localize(None).to_dict() == SERIES


def test_a_place_is_no_quality_mark_but_a_mark_is(read):
    rows = [(time, n, n + 5, 2 * n, 100 - n % 13, 100 - (n == 100)) for time, n in SERIES.items()]
    table = read(lines("time,North,Ramp 5% grade,Quality Row,North quality,Data status", rows))
    assert list(table) == ["North", "Ramp 5% grade", "Quality Row"]


def test_a_nul_matters_only_in_a_cell_that_is_read(read):
    text = lines("time,n,remark", ((time, n, "a\0b" if n == 100 else "fine") for time, n in SERIES.items()))
    assert read(text)["n"].to_dict() == SERIES
    with pytest.raises(InputError, match=r"Column 'n' has .* \(row 3\)"):
        read(text.replace(",107,", ",1\x007,", 1))


def test_nuls_that_pad_a_name_make_no_other_site(read):
    text = lines("time,site,n", ((time, site, n) for time, n in SERIES.items() for site in "ab"))
    assert read(text.replace(",a,", ",a\0\0,", 3)).to_dict() == {"a": SERIES, "b": SERIES}


def test_prices_below_zero_and_frames_have_no_codes(read):
    prices = np.maximum(np.array(COUNTS) - 125, -20)
    assert read(lines("time,price", zip(HOURS, prices, strict=True)), **OTHER)["price"].tolist() == prices.tolist()
    assert read_series(pd.Series(CODED), **OTHER).min().item() == -200


@pytest.mark.parametrize("written", [lambda time: time.timestamp(), lambda time: time.timestamp() / 86_400 + 25_569])
def test_an_intervals_end_is_no_series(read, written):
    text = lines("time,closed,volume", ((time, written(time + HOURS.freq), n) for time, n in SERIES.items()))
    assert read(text, **OTHER).to_dict() == {"volume": SERIES}


def test_a_year_and_its_day_are_a_date_also_as_decimals(read):
    days = read(lines("year,doy,n", ((2021, 74 + at, n) for at, n in enumerate(COUNTS))))
    assert days["n"].to_dict() == dict(zip(pd.date_range("2021-03-15", periods=48), COUNTS, strict=True))
    rows = ((2021.0, float(time.day_of_year), 100.0 * time.hour, n) for time, n in SERIES.items())
    assert read(lines("Year,DOY,MST,n", rows))["n"].to_dict() == SERIES
