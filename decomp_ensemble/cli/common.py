"""Arguments and printing that several commands share."""

import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from ..forecasting.inputs import Read, announced, by_measure, check_writable, split_name

if TYPE_CHECKING:
    from ..forecaster import Forecaster
    from ..settings.schema import Settings

log = logging.getLogger(__name__)

Data = Annotated[
    list[Path],
    typer.Argument(
        help="Files or a folder, read as one table: CSV, Excel, Parquet or NumPy. Add another measure as speed=FILE."
    ),
]
Sites = Annotated[
    list[str] | None,
    typer.Option(
        "--site", help="A site, by its column's header or its id in a long table; repeat for more. Default: all."
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, such as horizon=20min; repeat for more."),
]
ReadOverrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="read.KEY=VALUE", help="Change how DATA is read, such as read.date_order=day_first."),
]
Config = Annotated[str | None, typer.Option(metavar="FILE", help="A YAML file of settings, or a preset's name.")]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler, such as tcp://host:8786."),
]
EventsFile = Annotated[
    Path | None,
    typer.Option("--events", metavar="FILE", help="Also score inside and outside the periods in this file."),
]
EventsAfter = Annotated[
    str | None, typer.Option(metavar="DURATION", help="Also score this long after each event, such as 60min.")
]
Model = Annotated[Path, typer.Argument(help="A saved model's folder, such as runs/first/model.")]
Trusted = Annotated[
    list[str] | None,
    typer.Option(
        "--trust",
        metavar="MODULE:NAME",
        help="Allow importing this code of yours, which the model was made with; repeat for more.",
    ),
]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder for the results.")]
OutFile = Annotated[Path | None, typer.Option(metavar="FILE", help="Write the CSV here, not to the screen.")]


def given_settings(config: str | None, overrides: list[str] | None) -> dict[str, Any]:
    from ..settings.files import read_settings
    from ..validation import merged

    return merged(read_settings(config) if config else {}, configured(None, overrides))


def settings_of(config: str | None, overrides: list[str] | None) -> "Settings":
    from ..settings.schema import Settings
    from ..validation import validated

    return validated(Settings, given_settings(config, overrides))


def only_settings(overrides: list[str] | None, *groups: str) -> "Settings":
    """The settings, for a command that takes only those in `groups`."""
    if others := configured(None, overrides).keys() - set(groups):
        raise InputError(f"{min(others)} has no bearing here. --set takes {', '.join(groups)}.")
    return settings_of(None, overrides)


def configured(config: str | None, overrides: list[str] | None) -> dict[str, Any]:
    from ..settings.files import parse_overrides, read_config
    from ..validation import merged

    return merged(read_config(config) if config else {}, parse_overrides(overrides or ()))


def read_for(model: "Forecaster", paths: list[Path], overrides: list[str] | None, **purpose: Any) -> Read:
    """Data for a saved model, read as its training data was. For the `purpose`, see `serving.feed.Purpose`."""
    from ..data.table import step_of
    from ..forecaster import fitted
    from ..forecasting import feed

    settings = configured(None, overrides)
    if others := settings.keys() - {"read"}:
        raise InputError(f"A saved model's {min(others)} is fixed. Here --set takes only read.* options.")
    if not isinstance(options := settings.get("read", {}), dict):
        raise InputError("read is a group of settings. Name one, such as read.date_order=day_first.")
    table = feed.read_for(fitted(model), by_measure(paths, model.settings.quantity), options, feed.Purpose(**purpose))
    memory = fitted(model).memory
    step = step_of(table) if memory.calendar.is_clock and table.index.dtype.kind == "M" else memory.step
    return Read(table, announced(table, paths, memory.calendar, step), [])


def check_output(path: Path | None, data: list[Path]) -> None:
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if not path.exists():
        check_writable(path.parent)
    elif any(file.exists() and path.samefile(file) for _, file in map(split_name, data)):
        raise InputError(f"Writing {path} would replace the data. Name another file.")


def check_plot(path: Path | None, data: list[Path]) -> None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path.name!r}.")
    check_output(path, data)


def emit_plot(figure: Any, path: Path) -> None:
    from ..report.page import image_bytes
    from ..storage.files import write_atomically

    write_atomically(path, image_bytes(figure, path.suffix[1:].lower()))
    log.info("Wrote %s", path)


def emit(text: str, path: Path | None) -> None:
    """Write a result to its file, or to standard output."""
    from ..storage.files import write_atomically

    if path is None:
        sys.stdout.write(text)
    else:
        write_atomically(path, text)
        log.info("Wrote %s", path)
