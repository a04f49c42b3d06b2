"""Where each benchmark data set is published, and how its source files become one table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from scipy.io import loadmat

PRAGUE_GANTRIES = "0145 0170 0187 0201 0218"
DELAWARE_SENSORS = """
    ND0009_SB ND0012_SB ND0015_SB ND0016_SB ND0017_SB ND0018_SB ND0020_SB ND0022_SB ND0023_SB ND0024_SB ND0035_SB
    ND0036_NB ND0036_SB ND0037_SB ND0038_NB ND0038_SB ND0041_NB ND0042_NB ND0042_SB ND0043_NB ND0043_SB ND0044_NB
    ND0044_SB ND0045_NB ND0045_SB ND0046_NB ND0046_SB ND0047_NB ND0047_SB ND0181_SB ND0182_SB ND0183_SB ND0006_NB
    ND0007_NB ND0008_NB ND0009_NB ND0012_NB ND0015_NB ND0016_NB ND0017_NB ND0018_NB ND0019_NB ND0021_NB ND0022_NB
    ND0023_NB ND0024_NB ND0224_NB ND0225_NB ND0228_NB ND0230_NB ND0231_NB ND0232_NB ND0233_NB ND0234_NB ND0235_NB
    ND0236_NB
"""
DELAWARE_ARCHIVED = """
    ND0017_SB ND0018_SB ND0036_NB ND0036_SB ND0037_SB ND0038_SB ND0042_NB ND0044_SB ND0045_NB ND0045_SB ND0046_SB
    ND0047_NB ND0182_SB ND0183_SB
"""
DARMSTADT_JUNCTIONS = """
    A003 A005 A007 A008 A009 A011 A012 A015 A016 A017 A019 A020 A021 A022 A023 A024 A027 A028 A033 A034 A035 A036 A038
    A039 A040 A041 A042 A045 A046 A048 A049 A050 A051 A052 A053 A054 A055 A056 A057 A059 A061 A064 A065 A067 A068 A069
    A070 A071 A075 A076 A077 A080 A081 A084 A085 A086 A087 A088 A089 A090 A094 A097 A098 A099 A101 A103 A104 A108 A110
    A116 A117 A118 A126 A127 A131 A141 A142 A146 A147 A149 A154 A155 A160 A161 A162 A170 A174 A181 A182 BSA905
"""
MUENSTER_COUNTERS = """
    100020113 100031297 100031300 100034978 100034980 100034981 100034982 100034983 100035541 300037405 300037544
    300037920 300037926 300037928 300037931 300037933 300037936 300039328 300039331
"""


@dataclass(frozen=True)
class SourceFile:
    """A file in a GitHub repository, at one commit."""

    repository: str
    commit: str
    path: str

    @property
    def url(self) -> str:
        return f"https://raw.githubusercontent.com/{self.repository}/{self.commit}/{quote(self.path)}"


@dataclass(frozen=True)
class DataSet:
    """Source files, a reader for one of them, and a function that joins what was read.

    The checksum is that of the data that the benchmarks were run on.
    """

    files: list[SourceFile]
    read: Callable[[Path], Any]
    checksum: str
    join: Callable[[list[Any]], pd.DataFrame | bytes] = lambda parts: parts[0]


def shaped(values: Any, *shape: int) -> np.ndarray:
    """The values as floats, if they have the expected shape."""
    if np.shape(values) != shape:
        raise ValueError(f"expected values of shape {shape}, found {np.shape(values)}")
    return np.asarray(values, dtype=float)


def numbered(values: np.ndarray, stamps: Iterable[Any], prefix: str = "s") -> pd.DataFrame:
    """A table for a source that has neither stamps nor site names."""
    return pd.DataFrame(values, pd.DatetimeIndex(stamps)).add_prefix(prefix)


def one_site(site: str, stamps: pd.Series, values: pd.Series) -> pd.Series:
    """A site's readings. Where a stamp repeats, the first is kept."""
    if values.empty:
        raise ValueError("there are no rows")
    series = pd.Series(values.to_numpy(float), pd.to_datetime(stamps.to_numpy(), format="ISO8601"), name=site)
    return series[~series.index.duplicated()]


def side_by_side(parts: Iterable[pd.Series], step: str) -> pd.DataFrame:
    """A column for each site, on a regular index. A site may come in several parts."""
    sites: dict[Any, pd.Series] = {}
    for part in parts:
        sites[part.name] = sites[part.name].combine_first(part) if part.name in sites else part
    return pd.DataFrame(sites).sort_index().asfreq(step)


def as_csv(table: pd.DataFrame, index: str) -> bytes:
    return table.to_csv(index_label=index, lineterminator="\n").encode()


def read_unchanged(path: Path, column: str) -> bytes:
    """The file as it is, once it is known to have a column of numbers by that name."""
    pd.read_csv(path, usecols=[column], dtype=float)
    return path.read_bytes()


def read_prague(path: Path) -> list[pd.Series]:
    """One day at one gantry: each lane's count, summed over the nine vehicle classes."""
    _, gantry, day = path.stem.split("-")
    _date, _step, _gantry, lanes, _service, classes, *_ = loadmat(path, simplify_cells=True)["data"].values()
    counts = shaped(np.stack(classes[:9]), 9, 1440, len(lanes))
    totals = np.where(np.isnan(counts).all(axis=0), np.nan, np.nansum(counts, axis=0))
    stamps = pd.date_range(day, periods=1440, freq="min")
    return [pd.Series(totals[:, i], stamps, name=f"{gantry}_l{int(lane)}") for i, lane in enumerate(lanes)]


def join_prague_lanes(days: list[list[pd.Series]]) -> pd.DataFrame:
    """Every lane that has a detector. One is listed in the files but was never installed."""
    return side_by_side((lane for day in days for lane in day), "min").dropna(axis=1, how="all").sort_index(axis=1)


def join_prague(days: list[list[pd.Series]]) -> bytes:
    lanes = join_prague_lanes(days)
    sums = {f"km{name}": lanes.filter(like=name).sum(axis=1, min_count=1) for name in PRAGUE_GANTRIES.split()}
    return as_csv(pd.DataFrame(sums).round().astype("Int64"), "timestamp")


def delaware_file(sensor: str) -> SourceFile:
    """A sensor's file. They were added in two commits and two folders, all in one layout."""
    archived = sensor in DELAWARE_ARCHIVED.split()
    later = archived or sensor >= "ND0224"
    commit = "a7d21c23dad2227538e51f5d1600f87adf3e8a6e" if later else "f2d16aca6b388eca392836081dd4b31b2b5b8acc"
    folder = "DelDOT Archive" if archived else "DelDOT Reformatted"
    return SourceFile("ethanchang34/sensor-failure-detection", commit, f"{folder}/{sensor}.csv")


def read_delaware(path: Path, measure: str) -> pd.Series:
    """One sensor in local clock time, with negative readings blanked."""
    table = pd.read_csv(path)
    series = one_site(path.stem, table["index"].str[:19], table[measure])
    return series.where(series >= 0)


def join_delaware(sensors: list[pd.Series]) -> pd.DataFrame:
    return side_by_side(sensors, "5min").loc["2024-08-01":"2024-08-30"]


def read_darmstadt(path: Path) -> pd.Series:
    table = pd.read_csv(path, usecols=["datetime", "Total"])
    return one_site(path.stem, table["datetime"], table["Total"])


def join_darmstadt(junctions: list[pd.Series]) -> pd.DataFrame:
    table = side_by_side(junctions, "10min").astype("float32")
    table.loc["2024-03-31 02:00":"2024-03-31 02:50"] = np.nan  # the clocks skipped this hour, and the source has zeros
    return table


def read_muenster(path: Path) -> pd.Series:
    """One month at one counter. Its total is headed by its id and place; the other columns are its channels."""
    counter = path.parent.name
    table = pd.read_csv(path).rename(columns=lambda name: name.split(" (")[0])
    return one_site(counter, table["Datetime"], table[counter])


def join_muenster(months: list[pd.Series]) -> pd.DataFrame:
    return side_by_side(months, "15min").astype("float32")


def read_hangzhou(path: Path) -> pd.DataFrame:
    """Entries from 06:00 to midnight, stored as (station, day, interval). The dates are assumed."""
    entries = shaped(loadmat(path)["tensor"], 80, 25, 108).reshape(80, -1).T
    stamps = pd.date_range("2019-01-01", periods=25 * 144, freq="10min")
    return numbered(entries, stamps[stamps.hour >= 6]).asfreq("10min")


def read_pems_d7(path: Path) -> pd.DataFrame:
    """One weekday, named by its number. The dates are assumed."""
    day = pd.Timestamp("2012-05-01") + pd.offsets.BDay(int(path.stem))
    return numbered(shaped(np.loadtxt(path, delimiter=","), 288, 228), pd.date_range(day, periods=288, freq="5min"))


def join_pems_d7(days: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(days).asfreq("5min")


def read_pems08(path: Path) -> pd.DataFrame:
    """Flows stored as (interval, day, sensor)."""
    flows = shaped(loadmat(path)["T"], 288, 62, 170).swapaxes(0, 1).reshape(-1, 170)
    return numbered(flows, pd.date_range("2016-07-01", periods=len(flows), freq="5min")).astype("int16")


def read_pems08_short(path: Path) -> pd.DataFrame:
    return read_pems08(path).iloc[-4 * 288 :, :10]


def read_m_dense(path: Path) -> pd.DataFrame:
    """Two years of hours at 30 sensors. The dates are assumed."""
    stamps = pd.date_range("2018-01-01", "2019-12-31 23:00", freq="h")
    return numbered(shaped(np.loadtxt(path), len(stamps), 30), stamps, prefix="").astype("float32")


def read_ett(path: Path) -> pd.DataFrame:
    table = pd.read_csv(path, index_col="date")[["HUFL", "HULL", "MUFL", "MULL", "LUFL", "LULL", "OT"]]
    return table.set_axis(pd.to_datetime(table.index, format="ISO8601")).astype("float32")


def read_river(path: Path) -> bytes:
    """Daily discharge from a USGS table, whose first row after the header gives the columns' widths."""
    table = pd.read_csv(path, sep="\t", comment="#", dtype=str).iloc[1:]
    return as_csv(one_site("discharge", table["datetime"], table["5707_00060_00003"]).to_frame(), "date")


def files(repository: str, commit: str, *paths: str) -> list[SourceFile]:
    return [SourceFile(repository, commit, path) for path in paths]


PRAGUE = files(
    "worldbreak/MatlabToXML",
    "7b3527cf3929fa55dd4c64a93fdcec1ac13b505d",
    *(f"{gantry}/sokp-{gantry}-201210{day:02}.mat" for gantry in PRAGUE_GANTRIES.split() for day in range(1, 32)),
)
DELAWARE = [delaware_file(sensor) for sensor in DELAWARE_SENSORS.split()]
HANGZHOU = files(
    "xinychen/transdim", "66c27668c8314cec2b238a93e8951d7b9ead54d7", "datasets/Hangzhou-data-set/tensor.mat"
)
PEMS_D7 = files(
    "GaomingOrion/TrafficPrediction",
    "8db7eb8e9271967c7df399652ede9b95da8f9d32",
    *(f"data/train/{day}.csv" for day in range(34)),
)
DARMSTADT = files(
    "bielprze/VN-WGCN",
    "d4b51deb5aca58a7e71c07bda670b4490e73770b",
    *(f"2024-03-01_35/{junction}.csv" for junction in DARMSTADT_JUNCTIONS.split()),
)
MUENSTER = files(
    "od-ms/radverkehr-zaehlstellen",
    "8da9105c29b5528e38913797c4f551c6d19253ef",
    *(f"{counter}/2025-{month:02}.csv" for counter in MUENSTER_COUNTERS.split() for month in (4, 5, 6)),
)
PEMS08 = files("summerdenglei/GTC", "711cc5edce2b4ab365e1af10414d58d541681fd5", "pems08_288_62_170.mat")
ETT = files("zhouhaoyi/ETDataset", "1d16c8f4f943005d613b5bc962e9eeb06058cf07", "ETT-small/ETTh1.csv")
M_DENSE = files("rdemedrano/crann_traffic", "9a02189942246aba32347d89107993c8e57f0f9f", "data/sp_data.csv")
BRITISH_LOAD = files("unit8co/darts", "a6b683ee4fa35e7c978a770e7fccdd2bc4ee531a", "datasets/taylor.csv")
GERMAN_LOAD = files(
    "KalyanPrakashBaishya/Time-Series-using-Python",
    "844bcb9504505fe9f8060d85af6d67f26be3a361",
    "opsd_germany_daily.csv",
)
RIVER = files(
    "HAS-Tools-Fall2020/homework-mekhap", "69a4c30590506bbf2fc1517297f3b6e82642651f", "data/streamflow_week1.txt"
)
BEIJING = files("jbrownlee/Datasets", "d20fcb6402ae34e653d4513b00f39257bb37ed7f", "pollution.csv")
SP500 = files("FateMurphy/CEEMDAN_LSTM", "6c8c0eedb491901bf32fa843c9a4945ef515cb82", "CEEMDAN_LSTM/datasets/sp500.csv")

DATA_SETS = {
    "prague.csv": DataSet(PRAGUE, read_prague, "facc11ada857", join_prague),
    "prague_lanes.parquet": DataSet(PRAGUE, read_prague, "a9e636d782a0", join_prague_lanes),
    "delaware_flow.parquet": DataSet(DELAWARE, partial(read_delaware, measure="volume"), "00302156e550", join_delaware),
    "delaware_speed.parquet": DataSet(DELAWARE, partial(read_delaware, measure="speed"), "7df7fa586bb5", join_delaware),
    "hangzhou.parquet": DataSet(HANGZHOU, read_hangzhou, "d3e9a10fb181"),
    "pems_d7.parquet": DataSet(PEMS_D7, read_pems_d7, "fbe59a0668ff", join_pems_d7),
    "darmstadt.parquet": DataSet(DARMSTADT, read_darmstadt, "736cd75c6737", join_darmstadt),
    "muenster.parquet": DataSet(MUENSTER, read_muenster, "b6f2ba438871", join_muenster),
    "pems08.parquet": DataSet(PEMS08, read_pems08, "d7dfb562095d"),
    "pems08_short.parquet": DataSet(PEMS08, read_pems08_short, "899ea1d8d05f"),
    "ETTh1.parquet": DataSet(ETT, read_ett, "9ae6e49021d6"),
    "m_dense.parquet": DataSet(M_DENSE, read_m_dense, "4cdc7b7e4cfc"),
    "british_load.csv": DataSet(BRITISH_LOAD, partial(read_unchanged, column="Y"), "0c9cbfcb414f"),
    "german_load.csv": DataSet(GERMAN_LOAD, partial(read_unchanged, column="Consumption"), "518dcd776c3b"),
    "river.csv": DataSet(RIVER, read_river, "e54cb922fc7c"),
    "beijing.csv": DataSet(BEIJING, partial(read_unchanged, column="pm2.5"), "892e9559205d"),
    "sp500.csv": DataSet(SP500, partial(read_unchanged, column="close"), "7829bb9fb05f"),
}
