"""Arguments and printing that several commands share."""

import logging
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

Data = Annotated[Path, typer.Argument(help="A table of time stamps and values: CSV, compressed CSV or Parquet.")]
Sites = Annotated[
    list[str] | None,
    typer.Option("--site", help="A site to forecast; repeat for more. Default: all of them."),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as horizon=20min."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler, such as tcp://host:8786."),
]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]


def configured(config: str | None, overrides: list[str] | None) -> dict[str, Any]:
    from ..config import merged, parse_overrides, read_config

    return merged(read_config(config) if config else {}, parse_overrides(overrides or ()))


def read_data(path: Path | None) -> tuple["pd.DataFrame", str]:
    """The table and what to call it. With no path, the simulated corridor."""
    from .. import read_series, simulate_corridor
    from ..data.durations import duration_text
    from ..data.table import step_of

    table, name = (read_series(path), path.name) if path else (simulate_corridor(), "the simulated corridor")
    log.info(
        "Read %s: %d site%s, step %s, %s to %s, %.1f%% missing",
        *(name, table.shape[1], "s" * (table.shape[1] != 1), duration_text(step_of(table))),
        *(table.index[0], table.index[-1], 100 * table.isna().to_numpy().mean()),
    )
    return table, name


def check_writable(folder: Path) -> None:
    """Find out before the work, not after it, that its results cannot be kept. Nothing is created."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is a file, not a folder. Choose another --out.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None


def check_output(path: Path | None, data: Path) -> None:
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if not path.exists():
        check_writable(path.parent)
    elif data.exists() and path.samefile(data):
        raise InputError(f"Writing {path} would replace the data. Name another file.")


def emit(text: str, path: Path | None) -> None:
    """Write a result to its file, or to standard output."""
    from ..files import write_atomically

    if path is None:
        sys.stdout.write(text)
    else:
        write_atomically(path, text)
        log.info("Wrote %s", path)
