import pandas as pd
import pytest

from decomp_ensemble import InputError
from decomp_ensemble.data.events import read_events


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "events").write_bytes(text.encode("latin-1"))
        return read_events(tmp_path / "events", **options)

    return run


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2025-04-13 22:00,2025-04-14 01:00\n",
        "Closures as of 2025-05-01\n\nname;from;to\nworks;13.04.2025 22:00;14.04.2025 01:00\n",
        "04/13/25,22:00:00,01:00:00,41000,Malmö,W 2-1\xa0\n",
        "2025-04-13,22:00,2025-04-14,01:00\n",
    ],
)
def test_each_form_gives_the_same_period(read, text):
    events = read(text)
    assert [*events.starts, *events.ends] == list(pd.to_datetime(["2025-04-13 22:00", "2025-04-14 01:00"]))


def test_a_date_alone_is_its_whole_day(read):
    assert read("day\n2025-04-13\n").ends[0] == pd.Timestamp("2025-04-14")


def test_a_horizon_is_inside_if_any_of_it_is(read):
    events = read("2025-04-13 10:00,2025-04-13 10:20\n", after="10min")
    begins = pd.date_range("2025-04-13 09:50", "2025-04-13 10:30", freq="5min", tz="Europe/Prague")
    expected = ["outside", *["inside"] * 5, "after", "after", "outside"]
    assert events.periods_of(begins, pd.Timedelta("10min")).tolist() == expected
    in_utc = read("2025-04-13T08:00Z,2025-04-13T08:20Z\n", after="10min")
    assert in_utc.periods_of(begins, pd.Timedelta("10min")).tolist() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "has no dates"),
        ("2025-04-13 10:00\n", "no end"),
        ("2025-04-13 10:00,2025-04-12 10:00\n", "row 1 ends an event before it starts"),
        ("2025-04-13 10:00,2025-04-13 11:00\n2025-04-14 10:00,soon\n", "'soon' in row 2"),
    ],
)
def test_an_unusable_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
