"""Reading a file into a regular table."""

import os
import zipfile
import zlib
from pathlib import Path

import pandas as pd

from ..errors import InputError
from .table import as_table


def read_series(source: str | os.PathLike[str] | pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Read a tidy table: a DataFrame with a regular DatetimeIndex, one column a site, and gaps as NaN.

    `source` is a CSV file (perhaps compressed), a Parquet file, a DataFrame or a Series. It is wide (time
    stamps, then a column a site) or long (such as `unique_id, ds, y`).
    """
    if not isinstance(source, str | os.PathLike):
        return as_table(source)
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(f"{path} is a folder. Name a file in it." if path.is_dir() else f"There is no file {path}.")
    try:
        return as_table(_frame(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read as UTF-8 CSV or as Parquet: {str(error).strip()}") from None


def _frame(path: Path) -> pd.DataFrame:
    with path.open("rb") as file:
        if file.read(4) == b"PAR1":
            return pd.read_parquet(path)
    # Everything is read as text, so that ids keep their leading zeros and repeated headers are noticed.
    cells = pd.read_csv(path, header=None, dtype=str, keep_default_na=False)
    if cells.shape[1] < 2:
        raise InputError(f"Expected columns separated by commas, but the first line is {cells.iat[0, 0]!r}.")
    if cells.iloc[0].str.match(r"\s*\d{4}[-/]\d\d?[-/]\d").any():
        raise InputError("The first line holds data. Put a header above it, such as 'timestamp,north,south'.")
    cells = cells.loc[(cells != "").any(axis="columns"), (cells != "").any()]
    return cells.iloc[1:].set_axis(cells.iloc[0], axis="columns")
