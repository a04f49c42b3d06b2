import pickle

import h5py
import numpy as np
import pandas as pd
import pytest

from decomp_ensemble import InputError, read_series

pytest.importorskip("tables")

TIMES = pd.date_range("2012-03-25", periods=60, freq="5min")
SPEEDS = pd.DataFrame({773869: np.linspace(40, 70, 60), 767541: np.arange(60) % 7 + 50, 717447: 61.5}, TIMES)


@pytest.mark.parametrize("form", ["fixed", "table"])
@pytest.mark.parametrize("zone", [None, "Europe/Prague", "UTC", "+02:00"])
def test_a_frame_comes_back_as_pandas_wrote_it_or_by_the_advice(tmp_path, form, zone):
    frame = SPEEDS if zone is None else SPEEDS.tz_localize("UTC").tz_convert(zone).rename(columns="é{}".format)
    frame.to_hdf(source := tmp_path / "a.h5", key="df", format=form)
    if form == "table" or zone in ("UTC", "+02:00"):  # pandas pickles their description
        with pytest.raises(InputError, match=r"pandas\.read_hdf"):
            read_series(source)
        source = pd.read_hdf(source)
    table = read_series(source, quantity="speed")
    assert list(table) == [str(name) for name in frame]
    assert [time.isoformat() for time in table.index] == [time.isoformat() for time in frame.index]
    np.testing.assert_array_equal(table, frame)


def test_one_of_several_keys_is_chosen(tmp_path):
    SPEEDS.iloc[:, :1].to_hdf(tmp_path / "a.h5", key="one")
    SPEEDS.to_hdf(tmp_path / "a.h5", key="all")
    with pytest.raises(InputError, match=r"'all', 'one'. Choose one with read.array"):
        read_series(tmp_path / "a.h5")
    np.testing.assert_array_equal(read_series(tmp_path / "a.h5", array="one"), SPEEDS.iloc[:, :1])
    np.testing.assert_array_equal(read_series(tmp_path / "a.h5", array="all", quantity="speed"), SPEEDS)


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return open, (self.path, "w")


@pytest.mark.filterwarnings("ignore::pandas.errors.PerformanceWarning")
def test_nothing_is_unpickled(tmp_path):
    SPEEDS.to_hdf(tmp_path / "a.h5", key="plain")
    SPEEDS.rename(columns=str).assign(note=Trap(tmp_path / "ran")).to_hdf(tmp_path / "a.h5", key="noted")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["plain/axis1"].attrs["freq"] = np.bytes_(pickle.dumps(Trap(tmp_path / "ran"), 0))
    assert read_series(tmp_path / "a.h5", quantity="speed", array="plain").shape == SPEEDS.shape
    with pytest.raises(InputError, match="If you trust it"):
        read_series(tmp_path / "a.h5", array="noted")
    assert not (tmp_path / "ran").exists()


def test_a_file_that_is_cut_short_or_not_from_pandas_is_refused(read, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["values"] = np.ones((5, 2))
    with pytest.raises(InputError, match="nothing that pandas wrote"):
        read_series(tmp_path / "a.h5")
    with pytest.raises(InputError, match="cannot be read"):
        read((tmp_path / "a.h5").read_bytes()[:300])
