"""Which columns become sites, in each layout."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from decomp_ensemble import InputError

TIMES = pd.date_range("2024-05-13 08:00", periods=6, freq="5min")


def long_text(header, *ids, rest=lambda site, n: [10 * site + n]):
    rows = [[time, name, *rest(site, n)] for n, time in enumerate(TIMES) for site, name in enumerate(ids)]
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize("header", ["time,Station ID,value", "Zeit,Zählstelle,Kfz", "时间,站点,流量"])
@pytest.mark.parametrize("ids", [("007", "07"), ("NA", "<b>")])
def test_a_long_table_keeps_its_ids_as_written(read, header, ids):
    table = read(long_text(header, *ids))
    assert table.to_dict("list") == {ids[0]: [0, 1, 2, 3, 4, 5], ids[1]: [10, 11, 12, 13, 14, 15]}


def test_of_several_measures_the_quantity_picks_one(read):
    text = long_text("time,site,speed,flow,quality", "a", "b", rest=lambda site, n: [90 + n, n + site, 100])
    assert read(text).iloc[0].to_dict() == {"a": 0, "b": 1}
    assert read(text, quantity="speed").iloc[0].to_dict() == {"a": 90, "b": 90}
    assert list(read(text, columns=["flow", "speed"])) == ["a flow", "a speed", "b flow", "b speed"]


def test_an_unclear_choice_lists_the_candidates(read):
    with pytest.raises(InputError, match=r"candidates are 'cars', 'trucks'.*--site"):
        read(long_text("time,site,cars,trucks", "a", "b", rest=lambda site, n: [n, site]))
    with pytest.raises(InputError, match="candidates are 'flow', 'q95'"):
        read(long_text("time,flow,q95", 3))


def test_two_columns_may_tell_the_sites_apart(read):
    table = read(long_text("time,station,lane,count", "s,1", "s,2", "t,1", "t,2"))
    assert table.iloc[1].to_dict() == {"s 1": 1, "s 2": 11, "t 1": 21, "t 2": 31}


def test_ids_and_quality_marks_do_not_become_sites(read, caplog):
    header = "time,Link Id,Lane 1 Flow,Lane 2 Flow,Speed,% Observed,# Lane Points,Ref,Road"
    table = read(long_text(header, 42, rest=lambda _, n: [n, 2 * n, 90, 100, 2, 30012772, "A3"]))
    assert list(table) == ["Lane 1 Flow", "Lane 2 Flow"]
    assert "'Speed', '% Observed', '# Lane Points', 'Ref', 'Road'" in caplog.text


def test_sites_with_the_names_of_other_things_are_still_sites(read):
    table = read(long_text("time,Five Points,station,Madrid,0970", 7, rest=lambda _, n: [n % 3, n, n]))
    assert list(table) == ["Five Points", "station", "Madrid", "0970"]


@pytest.mark.parametrize(
    "slots",
    [
        [f"V{n:02}" for n in range(96)],
        [f"H{n}" for n in range(1, 25)],
        [f"{n}:00" for n in range(24)],
        [f"{n:02}:00" for n in range(1, 25)],
        [f"{n // 2:02}{n % 2 * 30:02}" for n in range(48)],
    ],
)
def test_a_day_a_row(read, slots):
    values = np.arange(4 * len(slots)).reshape(2, 2, -1)
    rows = [
        [f"0{site}", "12.5", f"{13 + 2 * day}/5/2024", *values[site, day], 9999] for site in (0, 1) for day in (0, 1)
    ]
    table = read("\n".join(",".join(map(str, row)) for row in [["Site", "Lat", "Date", *slots, "Total"], *rows]))
    assert table.index.equals(pd.date_range("2024-05-13", "2024-05-16", 3 * len(slots) + 1)[:-1])
    assert table.loc["2024-05-14"].isna().all(axis=None)
    assert list(table) == ["00", "01"]
    assert_array_equal(table.dropna().T, values.reshape(2, -1))


@pytest.fixture
def vehicles():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-05-13 08:00") + pd.to_timedelta(np.sort(rng.integers(0, 1800, 90)), "s")
    return pd.DataFrame({"time": times, "detector": rng.choice(["a", "b"], 90), "speed": rng.integers(60, 63, 90)})


def test_a_row_a_vehicle_is_counted_or_averaged(read, vehicles):
    vehicles = pd.concat([vehicles, vehicles.head(1)])  # two alike in one second are two vehicles
    minutes = vehicles.groupby([pd.Grouper(key="time", freq="min"), "detector"])["speed"]
    text = vehicles.to_csv(index=False)
    assert_array_equal(read(text)[["a", "b"]], minutes.size().unstack().asfreq("min").fillna(0))
    assert_array_equal(read(text, quantity="speed")[["a", "b"]], minutes.mean().unstack().asfreq("min"))
    assert read(vehicles[["time"]].to_csv(index=False), step="15min").sum().to_dict() == {"count": 91}


def test_a_count_each_second_is_not_a_row_a_vehicle(read):
    table = pd.DataFrame({"vehicle": [0, 1, 2] * 20}, pd.date_range("2024-05-13", periods=60, freq="s"))
    assert_array_equal(read(table.to_csv()), table)


def test_a_day_without_vehicles_is_a_gap(read, vehicles):
    later = vehicles.assign(time=vehicles["time"] + pd.Timedelta("1D"))
    table = read(pd.concat([vehicles, later]).to_csv(index=False))
    assert table.loc["2024-05-13 09:00":"2024-05-14 07:00"].isna().all(axis=None)
    assert table.sum().sum() == 180


def test_an_interval_within_which_recording_began_or_ended_is_left_out(read):
    def counts(first, last):
        seconds = np.sort(np.random.default_rng(0).uniform(first, last, last - first))
        times = (pd.Timestamp("2024-05-01 08:00") + pd.to_timedelta(seconds, "s")).round("ms")
        return read(pd.DataFrame({"time": times, "speed": 90 + np.arange(len(times)) % 7}).to_csv(index=False))

    assert counts(40, 610).index.minute.tolist() == list(range(1, 10))
    assert counts(0, 600).sum().item() == 600
