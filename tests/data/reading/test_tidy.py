import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from decomp_ensemble import InputError, read_series

TIMES = pd.date_range("2024-05-01 08:00", periods=5, freq="15min", name="timestamp")
TABLE = pd.DataFrame({"007": [1, 2, np.nan, np.nan, 0], "NA": [5, np.nan, np.nan, 8, 9.5]}, TIMES)
LONG = TABLE.rename_axis("ds").melt(var_name="unique_id", value_name="y", ignore_index=False).dropna().reset_index()


def assert_is_the_table(table):
    assert_frame_equal(
        table.set_axis(table.index.as_unit(TIMES.unit)), TABLE, check_freq=False, check_column_type=False
    )
    assert table.index.freq == "15min"


@pytest.mark.parametrize("name", ["t.csv", "t.csv.gz", "t.parquet"])
@pytest.mark.parametrize("frame", [TABLE.dropna(how="all").reset_index(), LONG[["unique_id", "ds", "y"]]])
def test_wide_and_long_files_give_one_table(tmp_path, name, frame):
    (frame.to_parquet if "parquet" in name else frame.to_csv)(tmp_path / name, index=False)
    assert_is_the_table(read_series(tmp_path / name))


@pytest.mark.parametrize(
    "frame",
    [
        TABLE,
        TABLE.iloc[::-1],
        TABLE.astype("Float64"),
        TABLE.to_period(),
        pd.concat([TABLE, TABLE.head(2)]),
        LONG.assign(covariate=3),
        LONG.set_axis(["time", "site", "flow"], axis="columns"),
        LONG.set_index(["unique_id", "ds"]),
    ],
)
def test_frames_give_the_same_table_and_are_not_altered(frame):
    kept = frame.copy()
    assert_is_the_table(read_series(frame))
    assert_frame_equal(frame, kept)


def test_a_series_becomes_one_site():
    assert_frame_equal(read_series(TABLE["007"]), TABLE[["007"]])
    assert list(read_series(TABLE["007"].rename(None))) == ["value"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "cannot be read|empty"),
        ("t,a\n", "no rows"),
        ("t,a\n2024-01-01 00:00,1\n", "one time stamp"),
        ("a,b\n1,2\n3,4\n", "time stamps"),
        ("t,a\n2024-01-01 00:00,1\n2024-01-01 00:01,1\nsoon,2\n2024-01-01 00:03,1\n", "'soon'"),
        ("t,a\n2024-01-01 00:00,1\n2024-01-01 00:01,many\n2024-01-01 00:02,1\n", "'a' has 'many' at 2024-01-01 00:01"),
        ("t,a\n2024-01-01 00:00,1\n2024-01-01 00:01,inf\n", "not a finite number"),
        ("t,a,a\n2024-01-01 00:00,1,2\n2024-01-01 00:01,1,2\n", "share a name: 'a'"),
        ("t,a\n2024-01-01 00:00,1\n2024-01-01 00:00,2\n2024-01-01 00:01,2\n", "different values.*2024-01-01 00:00"),
        ("t,a\n1970-01-01 00:00,1\n2024-01-01 00:00,1\n2024-01-01 00:01,1\n2024-01-01 00:02,1\n", "1970-01-01"),
        ("t,a\n" + "".join(f"2024-01-01 00:{m:02},1\n" for m in (0, 5, 10, 17, 20, 25)), "00:17"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_series(tmp_path / "bad.csv")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no file .*absent\.csv"):
        read_series(tmp_path / "absent.csv")
