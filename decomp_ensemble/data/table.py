"""The regular table that everything else works on."""

import datetime
import os
import zoneinfo
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from .calendars.row_numbers import ROW
from .reading.covariate_columns import covariate_headers
from .reading.headers import find_name
from .reading.measures import paired
from .reading.options import Context, Reading
from .reading.parts import as_frame
from .reading.read import READING, faults_in, read_table, with_faults
from .reading.tables.unstamped import counter_of, lacks_stamps, row_numbers


def as_table(data: Any, context: Context) -> pd.DataFrame:
    """A float table as the reader gives it: a row a step, one column a site, and NaN for gaps.

    A frame of numbers indexed by time has been read already, so it is only put on a grid. So is an array.
    """
    if isinstance(data, Mapping):
        return read_table(data, context)
    plain = not isinstance(data, pd.DataFrame | pd.Series)
    if not isinstance(data := as_frame(data), pd.DataFrame | pd.Series):
        raise InputError(
            f"Expected a DataFrame, a Series or an array, not {type(data).__name__}. read_series reads files."
        )
    data = data.to_timestamp() if isinstance(data.index, pd.PeriodIndex) else data
    frame = data.to_frame("value" if data.name is None else data.name) if isinstance(data, pd.Series) else data
    frame = frame.set_axis([str(name).strip() for name in frame.columns], axis="columns")
    bare = _is_bare(frame, context, plain)
    if bare or (isinstance(frame.index, pd.DatetimeIndex) and _is_numeric(frame)):
        covariates = covariate_headers(frame.columns, context)
        frame, context = frame.rename(columns=covariates), replace(context, covariates=tuple(covariates.values()))
    if context.measures and (bare or (isinstance(frame.index, pd.DatetimeIndex) and _is_numeric(frame))):
        frame = paired(frame, context.measures, context.covariates)
    if bare:
        numbers = row_numbers(frame.index)
        return frame.astype(float).reindex(pd.RangeIndex(numbers[0], numbers[-1] + 1, name=frame.index.name))
    if _is_regular(frame) and (len(frame) > 2 or context.usual_step in (None, step_of(frame))):
        return frame.astype(float).rename_axis(index="timestamp")
    if context.usual_step and _is_valid_row(frame):  # what a live feed sends
        index = pd.date_range(frame.index[0], periods=1, freq=context.usual_step, name="timestamp")
        return frame.astype(float).set_axis(index)
    as_a_feed = context.lenient and frame.columns.is_unique and not set(frame).isdisjoint(context.model_columns)
    if isinstance(frame.index, pd.DatetimeIndex) and (as_a_feed or (frame.index.is_unique and _is_numeric(frame))):
        options = Reading(layout="wide", columns=tuple(frame.columns), stamps="start")
        earlier = Reading(time_zone=None if frame.index.is_unique else context.earlier.time_zone)
        table = read_table(frame, replace(context, given=options, earlier=earlier, measures=()))
        faults, table.attrs = [*faults_in(frame), *faults_in(table)], frame.attrs
        return with_faults(table, faults)
    return read_table(data, context)


def _is_numeric(frame: pd.DataFrame) -> bool:
    return not frame.empty and frame.columns.is_unique and all(kind.kind in "iufb" for kind in frame.dtypes)


def _is_bare(frame: pd.DataFrame, context: Context, array: bool) -> bool:
    """Whether a frame holds finite numbers alone, and no option says how its rows are timed or numbered."""
    given = context.given
    if not pd.api.types.is_integer_dtype(frame.index) or frame.index.name not in (None, ROW) or not _is_numeric(frame):
        return False
    if given.start or given.step or given.first_row is not None or np.isinf(frame.astype(float)).any(axis=None):
        return False
    if array or (READING in frame.attrs and not counter_of(frame)):
        return True
    return lacks_stamps(frame, context) and not counter_of(frame) and not (given.columns or given.missing)


def _is_regular(frame: pd.DataFrame) -> bool:
    if not isinstance(frame.index, pd.DatetimeIndex) or len(frame) < 2 or frame.index.hasnans or not _is_numeric(frame):
        return False
    gaps = np.diff(frame.index.asi8)
    return bool(gaps[0] > 0 and (gaps == gaps[0]).all() and not np.isinf(frame.astype(float)).any(axis=None))


def _is_valid_row(frame: pd.DataFrame) -> bool:
    if (
        not isinstance(frame.index, pd.DatetimeIndex)
        or len(frame) != 1
        or frame.index.hasnans
        or not _is_numeric(frame)
    ):
        return False
    values = frame.to_numpy(float, na_value=np.nan)
    return bool((values >= 0).any() and not ((values < 0) | np.isinf(values)).any())


def step_of(table: pd.DataFrame) -> pd.Timedelta:
    return table.index[1] - table.index[0] if len(table) > 1 else pd.Timedelta(table.index.freq.nanos, "ns")


def chosen_sites(table: pd.DataFrame, sites: Iterable[str] | str | None) -> list[str]:
    """The named sites, each once and as the table spells them."""
    found = []
    for name in map(str, [sites] if isinstance(sites, str) else [] if sites is None else sites):
        if (site := find_name(name, table.columns)) is None:
            raise InputError(f"The data has no site {name!r}. {suggestion(name, table.columns)}")
        found.append(site)
    return list(dict.fromkeys(found))


def zone_name(zone: datetime.tzinfo | None) -> str | None:
    """The name of a zoneinfo, pytz or dateutil zone. None for a fixed offset, which a time stamp itself records."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    file = getattr(zone, "_filename", None)
    if name or not isinstance(file, str):
        return name
    name = os.path.realpath(file).replace(os.sep, "/").rpartition("zoneinfo/")[2] if Path(file).is_absolute() else file
    return name if name in zoneinfo.available_timezones() else None
