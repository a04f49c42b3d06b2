"""From a user's source to its parts: a frame for each file or sheet."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing, prefixed
from ..calendars.row_numbers import ROW
from ..wide_frames import without_attrs
from .files.binary import array_frame, hdf_frame, parquet_frame
from .files.sources import open_sources
from .files.text import cells_of, tidy_text
from .files.workbooks import sheet_cells
from .limits import check_size
from .options import Context
from .tables.rows import FRAME
from .tables.structure import table_in
from .tables.wide import text_table

_FRAMES = {"parquet": parquet_frame, "hdf": hdf_frame, "array": array_frame}


def parts_of(source: Any, context: Context, *, raw: bool = False) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each part's table, indexed by row number. If `raw`, all its cells as text, with the header among them."""
    if isinstance(source, pd.DataFrame | pd.Series):
        yield FRAME, _from_frame(source, raw)
        return
    for file in open_sources(paths_of(source), context):
        with prefixed(file.name):
            if file.kind == "text":
                text, separator = tidy_text(file.content, context)
                yield file.name, cells_of(text, separator) if raw else text_table(text, separator, context)
            elif file.kind in _FRAMES:
                yield file.name, _from_frame(_FRAMES[file.kind](file.content, context), raw)
            elif file.kind in ("xlsx", "xls"):
                for sheet, cells in (sheets := sheet_cells(file, context)).items():
                    with prefixed(len(sheets) > 1 and f"Sheet {sheet!r}"):
                        table = cells if raw else table_in(cells, context)
                    yield f"{file.name}/{sheet}" if len(sheets) > 1 else file.name, table
            else:
                advice = "Unpack it first." if file.kind in ("7-Zip", "RAR") else "Save its table as CSV or Parquet."
                raise InputError(f"Its format ({file.kind}) is not read. {advice}")


def _from_frame(data: pd.DataFrame | pd.Series, raw: bool) -> pd.DataFrame:
    frame = _with_plain_index(data)
    if not raw:
        return frame
    return pd.DataFrame(
        np.vstack([frame.columns, frame.astype(str).where(frame.notna(), "").to_numpy(object)]), dtype=str
    )


def paths_of(source: Any) -> list[Path]:
    names = source if isinstance(source, list | tuple) else [source]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(
            f"Expected a path, a list of paths, a DataFrame, a Series or an array, not {type(source).__name__}."
        )
    return list(dict.fromkeys(Path(name).expanduser() for name in names))


def as_frame(data: Any) -> Any:
    """An array or a list of numbers, of (time,) or (time, site). Anything else is left as it is."""
    listed = (
        isinstance(data, list | tuple) and data and not any(isinstance(element, str | os.PathLike) for element in data)
    )
    if not listed and not isinstance(data, np.ndarray):
        return data
    try:
        if isinstance(data, np.ndarray) and data.dtype.kind not in "iufbO":
            raise TypeError(f"its type is {data.dtype}")
        values = (
            np.ma.filled(np.ma.asarray(data, float), np.nan) if np.ma.isMaskedArray(data) else np.array(data, float)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"An array or a list must hold numbers alone, in rows of one length: {error}.") from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"Expected numbers of shape (time,) or (time, site), not {values.shape}.")
    return pd.DataFrame(values, columns=["value"] if values.ndim == 1 else list(map(str, range(values.shape[1]))))


def _with_plain_index(data: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A frame with its row numbers for an index, and text for its columns' names."""
    frame = data.to_frame("value" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    frame = frame.T if isinstance(frame.columns, pd.DatetimeIndex) else frame  # a site a row
    if len(frame) == 0:
        raise InputError("The table has no rows.")
    check_size(len(frame), len(frame.columns), "The table")
    frame = without_attrs(frame).set_axis([str(name).strip() for name in frame.columns], axis="columns")
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if frame.index.name not in (None, ROW) or not pd.api.types.is_numeric_dtype(frame.index):
        names = [str(name or "timestamp") for name in frame.index.names]
        frame = frame.rename_axis([f"{name} index" if name in frame else name for name in names])
        frame = frame.reset_index(allow_duplicates=True)
    if frame.columns.has_duplicates:
        raise InputError(f"Columns share a name: {listing(frame.columns[frame.columns.duplicated()])}. Rename them.")
    odd = [name for name, kind in frame.dtypes.items() if kind.kind in "Ocm"]
    return frame.astype(dict.fromkeys(odd, str)).set_axis(range(1, len(frame) + 1))
