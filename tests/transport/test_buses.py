import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble import InputError
from decomp_ensemble.data.reading.options import Reading
from decomp_ensemble.reconcile import R4R
from decomp_ensemble.transport.buses.experiment import Experiment
from decomp_ensemble.transport.buses.trips import read_trips


def simulated(days=12):
    """A bus every half hour past four stops, slower around noon. Its id comes again each day."""
    rng, rows = np.random.default_rng(0), []
    for start in pd.date_range("2025-03-03", periods=48 * days, freq="30min"):
        if 6 <= start.hour < 20:
            links = rng.normal([300, 900, 1500], 20) * (1 + 0.2 * np.sin((start.hour - 6) / 14 * np.pi))
            times = start + pd.to_timedelta(np.append(0, links.round().cumsum()), "s")
            rows += [(f"t{start:%H%M}", stop, time) for stop, time in zip("DCAB", times, strict=True)]
    return pd.DataFrame(rows, columns=["trip_id", "stop_id", "departure_time"])


def read(tmp_path, text, **chosen):
    (tmp_path / "trips.csv").write_text(text.replace(" | ", "\n"))
    return read_trips(tmp_path / "trips.csv", Reading(), chosen)


@pytest.mark.parametrize(
    "text",
    [
        "trip_id,stop_sequence,date,departure_time | 1,1,2025-03-03,23:58 | 1,2,2025-03-03,24:01 | "
        "1,10,2025-03-03,24:05",
        "trip_id,stop_id,date,departure_time | 1,z,2025-03-03,00:05 | 1,y,2025-03-03,00:01 | 1,z,2025-03-03,23:58",
        "Trip ID;Stop ID;Arrival Time;Departure Time | 1;x;;2025-03-03 23:58 | 1;y;2025-03-04 00:00;2025-03-04 00:01 | "
        "1;z;2025-03-04 00:05;2025-03-04 00:30",
        "trip_id,segment,date,start_time,end_time | 1.0,2.0,2025-03-04,00:01,00:05 | 1.0,1.0,2025-03-03,23:58,00:00",
        "trip_id,stop_id,departure_time | 1,x,2025-10-26T02:58+02:00 | 1,y,2025-10-26T02:01+01:00 | "
        "1,z,2025-10-26T02:05+01:00",
    ],
)
def test_links_run_from_departure_to_departure_in_every_layout(tmp_path, text):
    assert read(tmp_path, text).links.to_numpy().tolist() == [[180, 240]]


def test_what_is_dropped_is_counted():
    records = simulated(1).assign(stop_sequence=lambda own: own.index % 4)
    records.loc[9, "departure_time"] -= pd.Timedelta("1h")
    records = pd.concat([records.drop(5), records.iloc[:1], records.iloc[:1].assign(stop_sequence=7)])
    assert list(read_trips(records, Reading(), {}).tally.values()) == [113, 0, 1, 1, 28, 1, 1, 26]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trip_id,stop_id,time | 1,a,08:00", "no column 'departure_time'"),
        ("trip_id,stop_id,departure_time | 1,a,08:00", "Add a column date"),
        ("trip_id,stop_id,date,departure_time | 1,a,2025-03-03,08:00 | 1,b,2025-03-03,soon", "'soon' in row 3"),
        ("trip_id,stop_sequence,departure_time | 1,a,2025-03-03 08:00", "'stop_sequence' has 'a' in row 2"),
        ("trip_id,stop_id,departure_time,route_id | 1,a,2025-03-03 08:00,7 | 2,a,2025-03-03 08:00,9", "with --route"),
        ("trip_id,stop_id,departure_time | 1,a,2025-03-03 08:00", "no two stops in common"),
    ],
)
def test_unusable_records_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, route=None)


def test_no_trip_that_is_running_or_later_reaches_any_forecast():
    records, moment = simulated(), pd.Timestamp("2025-03-12 12:00")
    later = records["departure_time"] > moment
    late = records.assign(
        departure_time=records["departure_time"] + pd.to_timedelta(later * (records.index % 4), "min")
    )
    edges = pd.to_datetime(["2025-03-03", "2025-03-09", "2025-04-01"])
    before, after = (Experiment(read_trips(own, Reading(), {}), edges, R4R(), None) for own in (records, late))
    times = before.times[before.test]
    assert ((times[0] < moment) & (times[3] > moment)).any()
    for name, forecasts in before.forecasts.items():
        assert_array_equal(after.forecasts[name][times[0] <= moment], forecasts[times[0] <= moment])
        assert name == "base" or not np.allclose(after.forecasts[name], forecasts)
    online = [own._served(own.models["r4r_tuned"], 2)[times[2] <= moment] for own in (before, after)]
    assert_allclose(*online)


def test_the_command_writes_its_tables_and_plots(cli, tmp_path):
    pd.concat([simulated().assign(direction=1.0), simulated(1).assign(direction=2.0)]).to_csv(tmp_path / "trips.csv")
    command = ["transport", "buses", tmp_path / "trips.csv", "--out", tmp_path / "out", "--direction", 1]
    assert "change --start or --train-days" in cli(*command, code=2).err
    cli(*command, "--train-days", 6, "--set", "holidays=MD")
    results = pd.read_csv(tmp_path / "out" / "results.csv", index_col="model")
    assert list(results) == ["link_rmse", "trip_rmse"]
    assert results.loc[["r4r", "r4r_tuned", "ols", "wls", "mint"], "trip_rmse"].max() < results.at["base", "trip_rmse"]
    assert {path.name for path in (tmp_path / "out").glob("*.png")} == {
        "error_by_link.png",
        "error_by_stops_passed.png",
    }


def test_on_the_kandy_route_r4r_lowers_the_trips_error(real_data):
    trips = read_trips(real_data / "buses", Reading(), {})
    assert trips.links.shape == (6512, 15)
    edges = pd.Timestamp("2021-10-01") + pd.to_timedelta([0, 30, 90], "D")
    results = next(Experiment(trips, edges, R4R(), None).sheets()).table.set_index("model")
    ratios = results / results.loc["base"]
    assert (ratios.loc["r4r"] <= [1, 0.98]).all()
    assert ratios.at["r4r_tuned", "trip_rmse"] <= 0.9
