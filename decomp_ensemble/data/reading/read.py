"""The one reader, behind `read_series` and every command."""

import logging
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ...errors import InputError, listing, suggestion
from ...validation import Section, validated
from .binary import array_frame, parquet_frame
from .grid import table_of
from .hdf import hdf_frame
from .headers import find_name
from .layouts import records_of
from .limits import check_size
from .options import Context, Quantity, Reading
from .rows import joined
from .sources import Source, open_sources
from .structure import table_in
from .wide import text_table
from .workbooks import sheet_cells

log = logging.getLogger(__name__)

Data: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame | pd.Series

READING = "reading"  # the key, in a table's `attrs`, of the options that it was read with
FRAMES = {"parquet": lambda content, _: parquet_frame(content), "hdf": hdf_frame}  # kinds of file that hold one


class _Request(Section):
    quantity: Quantity = "count"
    read: Reading = Reading()


def read_series(source: Data, *, quantity: Quantity = "count", **options: Any) -> pd.DataFrame:
    """Read a table: a DataFrame with a regular DatetimeIndex, one column a site, and gaps as NaN.

    source: a file, a folder, a list of them, a DataFrame or a Series.
    quantity: what the values are. Counts are summed when resampled, and the rest are averaged.
    options: overrides for what is otherwise inferred, such as `date_order="day_first"`; see `docs/reading.md`.
        Those that held are left in the table's `attrs["reading"]`.
    """
    for name in options.keys() - Reading.model_fields.keys():
        raise InputError(f"There is no reading option {name!r}. {suggestion(name, Reading.model_fields)}")
    request = validated(_Request, {"quantity": quantity, "read": options})
    return read_table(source, Context(request.read, quantity=request.quantity))


def read_table(source: Data, context: Context) -> pd.DataFrame:
    """Also logs what was inferred, and leaves it in `context`."""
    if isinstance(source, pd.DataFrame | pd.Series):
        table = _table({"the table": with_plain_index(source)}, context)
    else:
        paths = paths_of(source)
        parts = dict(part for own in open_sources(paths, context) for part in _parts(own, context))
        if not parts:
            raise InputError(f"{paths[0]} holds no data files.")
        try:
            table = _table(parts, context)
        except InputError as error:
            raise InputError(f"{paths[0]}: {error}" if len(paths) == 1 else str(error)) from None
        log.info("Inferred %s", context.summary() or "nothing")
    for note in context.notes:
        log.warning("%s", note)
    table.attrs = {READING: context.used()}
    return table


def read_as_before(source: Data, context: Context, sites: Sequence[str]) -> pd.DataFrame:
    """The earlier options settle only what a file leaves open. If that gives none of `sites`, they are all imposed."""
    options = context.earlier.model_dump(exclude={"start", "columns"}) | context.given.model_dump(exclude_none=True)
    imposed, table = replace(context, given=Reading(**options), inferred={}, notes=[]), None
    try:
        table = read_table(source, context)
        if any(find_name(site, table.columns) for site in sites):
            return table
    except InputError as error:
        problem = error
    try:
        return read_table(source, imposed)
    except InputError:
        if table is None:
            raise problem from None
        return table


def options_of(table: pd.DataFrame) -> Reading:
    """Those that a table was read with. None are set for one that was made in another way."""
    try:
        return Reading.model_validate(table.attrs[READING])
    except (KeyError, ValueError):
        return Reading()


def _table(parts: dict[str, pd.DataFrame], context: Context) -> pd.DataFrame:
    return table_of(records_of(joined(parts, context), context), context)


def paths_of(source: Any) -> list[Path]:
    names = source if isinstance(source, list | tuple) else [source]
    if not names or not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(f"Expected a path, a list of paths, a DataFrame or a Series, not {type(source).__name__}.")
    return list(dict.fromkeys(Path(name).expanduser() for name in names))


def _parts(source: Source, context: Context) -> Iterator[tuple[str, pd.DataFrame]]:
    name = source.name
    try:
        if source.kind == "text":
            yield name, text_table(source.content, context)
        elif source.kind in FRAMES:
            yield name, with_plain_index(FRAMES[source.kind](source.content, context))
        elif source.kind in ("npy", "npz"):
            if not (context.given.start and context.known("step")):
                raise InputError(
                    "An array has no time stamps. Give its start and its step, such as "
                    "read.start='2018-01-01 00:00' and read.step=5min."
                )
            yield name, with_plain_index(array_frame(source.content, context))
        else:
            sheets = sheet_cells(source, context)
            for sheet, cells in sheets.items():
                name = f"{source.name}/{sheet}" if len(sheets) > 1 else name
                yield name, table_in(cells, context)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def with_plain_index(data: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A frame with its row numbers for an index, and text for its columns' names."""
    frame = data.to_frame("value" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    frame = frame.T if isinstance(frame.columns, pd.DatetimeIndex) else frame  # a site a row
    if len(frame) == 0:
        raise InputError("The table has no rows.")
    check_size(len(frame), len(frame.columns), "The table")
    frame = frame.set_axis([str(name).strip() for name in frame.columns], axis="columns")
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if frame.index.name is not None or not pd.api.types.is_numeric_dtype(frame.index):
        names = [str(name or "timestamp") for name in frame.index.names]
        frame = frame.rename_axis([f"{name} index" if name in frame else name for name in names])
        frame = frame.reset_index(allow_duplicates=True)
    if frame.columns.has_duplicates:
        raise InputError(f"Columns share a name: {listing(frame.columns[frame.columns.duplicated()])}. Rename them.")
    odd = [name for name, kind in frame.dtypes.items() if kind.kind in "Ocm"]
    return frame.astype(dict.fromkeys(odd, str)).set_axis(range(1, len(frame) + 1))
