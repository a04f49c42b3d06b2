"""The benchmarks' data files are made from invented downloads in each source's layout."""

import io
import urllib.request
from urllib.error import URLError

import numpy as np
import pandas as pd
import pytest
from benchmarks.sources import DATA_SETS
from make_data import checksum, main
from numpy.testing import assert_array_equal
from scipy.io import savemat

TAYLOR = "https://raw.githubusercontent.com/unit8co/darts/a6b683ee4fa35e7c978a770e7fccdd2bc4ee531a/datasets/taylor.csv"


@pytest.fixture(autouse=True)
def served(monkeypatch):
    """The content of each URL that answers. Nothing reaches the network."""
    pages = {}

    def urlopen(url, timeout):
        if url not in pages:
            raise URLError("no route")
        return io.BytesIO(pages[url])

    monkeypatch.setattr(urllib.request, "urlopen", urlopen)
    return pages


def downloads(out, name):
    paths = [out / "downloads" / file.repository / file.path for file in DATA_SETS[name].files]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
    return paths


def made(out, name):
    assert main([name, "--out", str(out)]) == 0
    if name.endswith(".csv"):
        return (out / name).read_bytes().decode()
    table = pd.read_parquet(out / name)
    assert table.index.name == "timestamp"
    return table


def test_prague_sums_classes_then_lanes_and_drops_the_lane_without_a_detector(tmp_path):
    for path in downloads(tmp_path, "prague.csv"):
        lanes = [0, 6, 4] if path.parent.name in ("0145", "0201") else [0, 4]
        counts = np.empty(9, dtype=object)
        for kind in range(9):
            counts[kind] = np.tile(np.add(lanes, int(path.stem[-2:])), (1440, 1)).astype(float)
            counts[kind][1] = np.nan
            if path.parent.name == "0145":
                counts[kind][:, 1] = np.nan
        fields = {"date": "", "time_step": 60, "gantry_id": 0, "lanemap": lanes, "los": 0, "cnt": counts, "occ": 0}
        savemat(path, {"data": fields}, do_compression=True)
    lanes = made(tmp_path, "prague_lanes.parquet")
    assert lanes.shape == (31 * 1440, 11)
    assert lanes.loc["2012-10-02 00:00", ["0201_l0", "0201_l4", "0201_l6"]].tolist() == [18, 54, 72]
    assert made(tmp_path, "prague.csv").splitlines()[:3] == [
        "timestamp,km0145,km0170,km0187,km0201,km0218",
        "2012-10-01 00:00:00,54,54,54,117,54",
        "2012-10-01 00:01:00,,,,,",
    ]


def test_delaware_keeps_clock_time_and_gaps_and_blanks_negative_speeds(tmp_path):
    for i, path in enumerate(downloads(tmp_path, "delaware_flow.parquet")):
        path.write_text(
            "level_0,index,device_id,direction,flow_status,speed,volume,occupancy\n"
            f"0,2024-08-01 00:00:00-04,1.5,SB,1,50.5,{i},1\n1,2024-08-01 00:10:00-04,1.5,SB,1,-1,7,1\n"
        )
    flow = made(tmp_path, "delaware_flow.parquet")
    assert flow.loc["2024-08-01 00:00"].tolist() == list(range(56))
    assert_array_equal(flow["ND0012_SB"], [1, np.nan, 7])
    assert_array_equal(made(tmp_path, "delaware_speed.parquet")["ND0012_SB"], [50.5, np.nan, np.nan])


def test_darmstadt_takes_totals_and_blanks_the_hour_that_the_clocks_skipped(tmp_path):
    stamps = pd.date_range("2024-03-31 01:50", "2024-03-31 03:00", freq="10min", name="datetime")
    for path in downloads(tmp_path, "darmstadt.parquet"):
        pd.DataFrame({"D11Z": 1, "Total": [5, 0, 0, 0, 0, 0, 0, 8]}, stamps).to_csv(path)
    table = made(tmp_path, "darmstadt.parquet")
    assert table.shape == (8, 90)
    assert_array_equal(table["BSA905"], [5, *[np.nan] * 6, 8])


def test_muenster_joins_each_counters_months(tmp_path):
    for path in downloads(tmp_path, "muenster.parquet"):
        counter = path.parent.name
        header = f"Datetime,{counter} (Weg (Süd)),1 (Weg),{counter}-status,1-status"
        path.write_text(f"{header}\n{path.stem}-01 00:00,{path.stem[-1]},1,0,0\n", encoding="utf-8")
    table = made(tmp_path, "muenster.parquet")
    assert table.shape == (61 * 96 + 1, 19)
    assert table["300039331"].dropna().to_dict() == {pd.Timestamp(2025, month, 1): month for month in (4, 5, 6)}


def test_hangzhou_runs_from_six_to_midnight_with_nights_as_gaps(tmp_path):
    entries = np.zeros((80, 25, 108), dtype="uint16")
    entries[3, 1, 6] = 9
    savemat(downloads(tmp_path, "hangzhou.parquet")[0], {"tensor": entries})
    table = made(tmp_path, "hangzhou.parquet")
    assert table.loc["2019-01-02 07:00", "s3"] == table.sum().sum() == 9
    assert table["s0"].isna().sum() == 24 * 36


def test_pems_d7_lays_numbered_days_on_weekdays(tmp_path):
    for path in downloads(tmp_path, "pems_d7.parquet"):
        path.write_text((",".join([path.stem] * 228) + "\n") * 288)
    daily = made(tmp_path, "pems_d7.parquet")["s227"].resample("D").mean()
    assert_array_equal(daily["2012-05-04":"2012-05-07"], [3, np.nan, np.nan, 4])
    assert daily.dropna().tolist() == list(range(34))


def test_pems08_puts_days_end_to_end_and_its_short_set_is_the_last_four(tmp_path):
    flows = np.zeros((288, 62, 170), dtype="uint8")
    flows[12, 60, 9] = 7
    savemat(downloads(tmp_path, "pems08.parquet")[0], {"T": flows})
    for name, shape in [("pems08.parquet", (17856, 170)), ("pems08_short.parquet", (1152, 10))]:
        table = made(tmp_path, name)
        assert table.shape == shape
        assert table.loc["2016-08-30 01:00", "s9"] == table.sum().sum() == 7


def test_m_dense_is_given_two_years_of_hours(tmp_path):
    downloads(tmp_path, "m_dense.parquet")[0].write_text("".join(f"{'0 ' * 29}{i}.5\n" for i in range(17520)))
    assert made(tmp_path, "m_dense.parquet").loc["2019-01-01 00:00", "29"] == 8760.5


def test_etth1_keeps_its_stamps_and_columns(tmp_path):
    text = "date,HUFL,HULL,MUFL,MULL,LUFL,LULL,OT\n2020-02-03 04:00:00,1,2,3,4,5,6,7.5\n"
    downloads(tmp_path, "ETTh1.parquet")[0].write_text(text)
    assert made(tmp_path, "ETTh1.parquet").loc[pd.Timestamp(2020, 2, 3, 4)].tolist() == [1, 2, 3, 4, 5, 6, 7.5]


def test_the_river_is_cut_to_two_columns(tmp_path):
    downloads(tmp_path, "river.csv")[0].write_text(
        "# notes\nagency_cd\tsite_no\tdatetime\t5707_00060_00003\t5707_00060_00003_cd\n5s\t15s\t20d\t14n\t10s\n"
        "USGS\t01\t2030-01-01\t12\tA\nUSGS\t01\t2030-01-02\t3.5\tP:e\n"
    )
    assert made(tmp_path, "river.csv") == "date,discharge\n2030-01-01,12.0\n2030-01-02,3.5\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("british_load.csv", '"Y"\n1\n2\n'),
        ("german_load.csv", "Date,Consumption,Wind,,\n1/2/2030,1.5,,,\n"),
        ("beijing.csv", "No,year,pm2.5,cbwd\n1,2030,NA,NW"),
        ("sp500.csv", "date,open,close\r\n2030/1/2,1,2\r\n"),
    ],
)
def test_a_single_series_is_copied_unchanged_with_a_warning_if_it_is_other_data(tmp_path, capsys, name, text):
    downloads(tmp_path, name)[0].write_bytes(text.encode())
    assert made(tmp_path, name) == text
    assert f"warning: {name} differs" in capsys.readouterr().err


def test_a_tables_checksum_follows_its_contents_and_not_their_types():
    table = pd.DataFrame({"a": [1, 2], "b": [3, 4]}, pd.date_range("2030-01-01", periods=2, unit="ns"))
    assert checksum(table.astype("float32").set_axis(table.index.as_unit("us"))) == checksum(table)
    changed = [table, table.where(table > 1), table.shift(freq="D"), table.add_prefix("s"), table.iloc[::-1]]
    assert len({checksum(each) for each in changed}) == 5


def test_a_download_is_kept_and_not_fetched_again(tmp_path, served):
    command = ["british_load", "--out", str(tmp_path / "out"), "--downloads", str(tmp_path / "kept")]
    for content in (b"Y\n1\n", b"Y\n2\n"):
        served[TAYLOR] = content
        assert main(command) == 0
        assert (tmp_path / "out/british_load.csv").read_bytes() == b"Y\n1\n"
    assert (tmp_path / "kept/unit8co/darts/datasets/taylor.csv").read_bytes() == b"Y\n1\n"


def test_a_failed_download_is_one_line_and_the_other_sets_are_still_made(tmp_path, served, capsys):
    served[TAYLOR] = b"Y\n1\n"
    assert main(["--out", str(tmp_path)]) == 1
    errors = [line for line in capsys.readouterr().err.splitlines() if line.startswith("error: ")]
    assert len(errors) == len(DATA_SETS) - 1
    assert errors[0].startswith("error: prague.csv: could not download https://")
    assert "sokp-0145-20121001.mat" in errors[0]
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["british_load.csv", "taylor.csv"]


@pytest.mark.parametrize("name", DATA_SETS)
@pytest.mark.parametrize("text", ["<html>\nNot found\n</html>\n", "1,2\n3,4\n"])
def test_a_file_of_the_wrong_layout_is_named_with_its_url(tmp_path, capsys, name, text):
    path = downloads(tmp_path, name)[0]
    path.write_text(text)
    assert main([name, "--out", str(tmp_path)]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert f"{path} has the wrong layout" in line
    assert line.endswith(DATA_SETS[name].files[0].url)
    assert not (tmp_path / name).exists()


def test_the_list_gives_repositories_and_urls(capsys):
    assert main(["--list"]) == 0
    listing = capsys.readouterr().out
    assert f"british_load.csv: unit8co/darts\n  {TAYLOR}\n" in listing
    assert "/DelDOT%20Archive/ND0017_SB.csv\n" in listing


def test_an_unknown_name_is_refused_with_the_choices(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["wind"])
    assert "no data set is called wind; choose from prague.csv" in capsys.readouterr().err
