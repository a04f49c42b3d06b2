"""From a wide or long frame to the regular table that everything else works on."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggestion
from .durations import duration_text

log = logging.getLogger(__name__)

MAX_CELLS = 500_000_000

_TIME_NAMES = ("timestamp", "ds", "datetime", "time", "date")
_SITE_NAMES = ("unique_id", "site", "site_id", "id", "sensor", "detector", "station")
_MISSING = ("", "na", "n/a", "nan", "null", "none")


def as_table(data: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A float table with a regular DatetimeIndex, one column a site, and NaN for gaps."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Expected a DataFrame or a Series, not {type(data).__name__}. read_series reads files.")
    frame = data.reset_index() if isinstance(data.index, pd.MultiIndex) else data
    frame = frame.set_axis([str(name).strip() for name in frame.columns], axis="columns")
    if frame.columns.has_duplicates:
        raise InputError(f"Columns share a name: {listing(frame.columns[frame.columns.duplicated()])}. Rename them.")
    if len(frame) == 0:
        raise InputError("The table has no rows.")
    frame = _indexed_by_time(frame)
    if frame.columns.empty:
        raise InputError("The table has time stamps but no column of values.")
    site = _named(frame.columns, _SITE_NAMES)
    wide = _widened(frame, site) if site else _without_repeats(_numbers(frame))
    return _on_grid(wide.sort_index())


def step_of(table: pd.DataFrame) -> pd.Timedelta:
    return table.index[1] - table.index[0]


def chosen_sites(table: pd.DataFrame, sites: Iterable[str] | str | None) -> list[str]:
    """The named sites, each once, after checking that the table has them."""
    names = list(dict.fromkeys(map(str, [sites] if isinstance(sites, str) else [] if sites is None else sites)))
    for name in names:
        if name not in table.columns:
            raise InputError(f"The data has no site {name!r}. {suggestion(name, table.columns)}")
    return names


def _named(columns: Iterable[str], names: Iterable[str]) -> str | None:
    lowered = {column.lower(): column for column in columns}
    return next((lowered[name] for name in names if name in lowered), None)


def _indexed_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    if isinstance(frame.index, pd.DatetimeIndex):
        return frame.set_axis(_times(frame.index, "index"))
    dated = frame.select_dtypes(["datetime", "datetimetz"]).columns
    column = _named(frame.columns, _TIME_NAMES) or next(iter(dated), None)
    if column is None and not pd.api.types.is_numeric_dtype(frame.index):
        return frame.set_axis(_times(frame.index, "index"))
    column = frame.columns[0] if column is None else column
    return frame.drop(columns=column).set_axis(_times(pd.Index(frame[column]), f"column {column!r}"))


def _times(stamps: pd.Index, where: str) -> pd.DatetimeIndex:
    times = stamps
    if not isinstance(stamps, pd.DatetimeIndex):
        text = stamps.astype(str).str.strip()
        dated = text.where(text.str.match(r"\d{4}[-/]\d\d?[-/]\d", na=False))  # or 1234 would pass as a year
        offsets = text.str.extract(r":\d\d(?:\.\d+)? ?(Z|[+-]\d\d:?\d*)$", expand=False).unique()
        times = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=len(offsets) > 1)
    if times.hasnans:
        row = int(times.isna().argmax())
        raise InputError(
            f"The {where} should hold time stamps, but row {row + 1} has {stamps[row]!r}. "
            "Write them year first, such as 2024-03-31 17:05."
        )
    return pd.DatetimeIndex(times, name="timestamp")


def _numbers(frame: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for name, column in frame.items():
        if pd.api.types.is_numeric_dtype(column):
            values, blank = column, column.isna()
        else:
            text = column.astype(str).str.strip()
            values, blank = (
                pd.to_numeric(text, errors="coerce"),
                column.isna() | text.str.lower().isin(_MISSING),
            )
        columns[name] = values.to_numpy(float, na_value=np.nan)
        if (bad := ~np.isfinite(columns[name]) & ~blank.to_numpy()).any():
            row = bad.argmax()
            raise InputError(
                f"Column {name!r} has {str(column.iloc[row])!r} at {frame.index[row]}, which is not a finite number. "
                "Leave missing values empty, and name a long table's id column 'site' or 'unique_id'."
            )
    return pd.DataFrame(columns, index=frame.index)


def _widened(frame: pd.DataFrame, site: str) -> pd.DataFrame:
    measures = frame.columns.drop(site)
    if "y" not in measures and len(measures) != 1:
        raise InputError(f"A long table needs one column of values, or one named 'y', but has {listing(measures)}.")
    ids = frame[site].astype(str).str.strip().where(frame[site].notna(), "").to_numpy()
    if (ids == "").any():
        raise InputError(f"Column {site!r} names no site at {frame.index[(ids == '').argmax()]}.")
    values = _numbers(frame[["y" if "y" in measures else measures[0]]])
    sites = [_without_repeats(rows.set_axis([name], axis="columns")) for name, rows in values.groupby(ids, sort=False)]
    return pd.concat(sites, axis="columns", sort=True)


def _without_repeats(frame: pd.DataFrame) -> pd.DataFrame:
    if not frame.index.has_duplicates:
        return frame
    kinds = frame[frame.index.duplicated(keep=False)].groupby(level=0).nunique(dropna=False)
    if len(clashes := kinds[(kinds > 1).any(axis="columns")]):
        raise InputError(
            f"Site {clashes.iloc[0].idxmax()!r} has different values for one time stamp, at "
            f"{listing(map(str, clashes.index), 3)}. Keep one row for each."
        )
    log.warning("Dropped %d rows that repeat an earlier one.", frame.index.duplicated().sum())
    return frame[~frame.index.duplicated()]


def _on_grid(frame: pd.DataFrame) -> pd.DataFrame:
    times: Any = frame.index
    if len(times) < 2:
        raise InputError(f"The table has one time stamp, {times[0]}. It takes two to tell its step.")
    gaps = times[1:] - times[:-1]
    step = gaps.to_series().mode().iloc[0]
    if (uneven := gaps % step != pd.Timedelta(0)).any():
        row = uneven.argmax()
        raise InputError(
            f"Most rows are {duration_text(step)} apart, but {times[row + 1]} follows {times[row]}. "
            "Put the data on a regular step."
        )
    rows = (times[-1] - times[0]) // step + 1
    if rows > max(100 * len(times), 1_000_000) or rows * frame.shape[1] > MAX_CELLS:
        row = gaps.argmax()
        raise InputError(
            f"{len(times):,} time stamps would need a grid of {rows:,} rows by {frame.shape[1]:,} sites. The "
            f"longest gap is from {times[row]} to {times[row + 1]}: correct a stray date, or read less."
        )
    return frame.reindex(pd.date_range(times[0], periods=rows, freq=step, name="timestamp", unit=times.unit))
