"""Parquet files, NumPy arrays and pandas' HDF5 files into frames. Nothing is unpickled."""

import io
import re
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet

from ....errors import InputError, explained, listing, suggestion
from ..limits import check_size
from ..options import Context


@explained("The Parquet file is damaged", "Fetch it again.")
def parquet_frame(content: bytes, _: Context) -> pd.DataFrame:
    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    check_size(file.metadata.num_rows, file.metadata.num_columns, "The file")
    return file.read().to_pandas()


@explained("The array cannot be read", "It must hold plain numbers.")
def array_frame(content: bytes, context: Context) -> pd.DataFrame:
    """An array of (time, sensor[, channel]). Its sensors are named by their position, from 0."""
    timed = context.given.start or context.given.step or (context.calendar and context.calendar.has_times)
    if timed and not (context.given.start and context.known("step")):
        raise InputError(
            "An array has no time stamps. Give its start and its step, such as "
            "read.start='2018-01-01 00:00' and read.step=5min."
        )
    array: Any = np.load(io.BytesIO(content), allow_pickle=False)
    if not isinstance(array, np.ndarray):
        array = array[_chosen_array(array.files, context)]
    if array.dtype.kind not in "iuf" or not 1 <= array.ndim <= 3 or not array.size:
        raise InputError(f"Expected numbers of shape (time, sensor[, channel]), not {array.dtype} of {array.shape}.")
    if array.ndim == 3:
        channel = context.infer("channel", context.earlier.channel or 0)
        if channel >= array.shape[2]:
            raise InputError(f"read.channel is {channel}, but the array's channels are 0 to {array.shape[2] - 1}.")
        array = array[:, :, channel]
    check_size(len(array), array[0].size, "The array")
    return pd.DataFrame(array.reshape(len(array), -1).astype(float)).rename(columns=str)


@explained(
    "The HDF5 file cannot be read",
    "It is damaged, or holds more than numbers under a time index, in pandas' fixed format, with no compression but "
    "zlib. If you trust it, read the frame that pandas.read_hdf gives.",
)
def hdf_frame(content: bytes, context: Context) -> pd.DataFrame:
    """Numbers under a time index, in pandas' default form, as METR-LA is shared. pandas' own reader would unpickle."""
    import h5py

    with h5py.File(io.BytesIO(content)) as file:
        if not (names := [name for name, group in file.items() if "pandas_type" in group.attrs]):
            raise InputError("The HDF5 file holds nothing that pandas wrote. Save it with to_hdf, or as .npz.")
        group = file[_chosen_array(names, context)]
        index, blocks = group["axis1"], [f"block{number}" for number in range(group.attrs["nblocks"])]
        [unit] = re.findall(r"^datetime64\[?(\w*)", index.attrs["kind"].decode())
        times = pd.DatetimeIndex(_plain(index).view(f"M8[{unit or 'ns'}]"))
        if (zone := index.attrs.get("tz", b"N.")) != b"N.":  # None, pickled
            times = times.tz_localize("UTC").tz_convert(zoneinfo.ZoneInfo(zone.decode()))
        parts = [pd.DataFrame(_plain(group[f"{at}_values"]), times, _labels(group[f"{at}_items"])) for at in blocks]
        return pd.concat(parts, axis="columns")[_labels(group["axis0"])]


def _plain(dataset: Any) -> Any:
    check_size(dataset.size, 1, "The file")
    if dataset.dtype.kind not in "iufS" or dataset.external or dataset.is_virtual or "value_type" in dataset.attrs:
        raise TypeError("a part is pickled, is no number, or lies in another file")
    return dataset[()]


def _labels(dataset: Any) -> list[str]:
    return [label.decode() if isinstance(label, bytes) else str(label) for label in _plain(dataset)]


def _chosen_array(names: list[str], context: Context) -> str:
    default = next((name for name in (context.earlier.array, "data") if name in names), None)
    name = context.infer("array", names[0] if len(names) == 1 else default)
    if name is None:
        raise InputError(f"The file holds several arrays: {listing(names)}. Choose one with read.array.")
    if name not in names:
        raise InputError(f"There is no array {name!r}. {suggestion(name, names)}")
    return name
