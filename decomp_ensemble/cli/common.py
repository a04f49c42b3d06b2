"""Arguments and printing that several commands share."""

import logging
import re
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from ..data.calendars.calendar import Calendar
    from ..data.events import Events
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


class Read(NamedTuple):
    """The data that a command has read."""

    table: "pd.DataFrame"
    name: str  # what to call it
    sites: list[str]  # those asked for, as the table spells them


def split_name(argument: Path, pattern: str = r"\w+") -> tuple[str, Path]:
    """The parts of NAME=FILE, where NAME matches `pattern`. The name is empty for a plain FILE, or one that exists."""
    match = None if argument.exists() else re.fullmatch(rf"({pattern})=(.+)", str(argument))
    return (match[1], Path(match[2]).expanduser()) if match else ("", argument)


def by_measure(paths: list[Path], quantity: str) -> list[Path] | dict[str, list[Path]]:
    """The paths in the form that the reader takes: by measure, if any is given as speed=FILE or the like."""
    sources: dict[str, list[Path]] = {}
    for measure, path in map(split_name, paths):
        sources.setdefault(measure.lower() or quantity, []).append(path)
    return sources[quantity] if list(sources) == [quantity] else sources


def read_data(paths: list[Path] | None, settings: "Settings", sites: list[str] | None = None) -> Read:
    """Read the data for training or inspection. With no paths, it is the simulated corridor."""
    from ..data.calendars.calendar import calendar_of
    from ..data.reading.options import Context, Reading
    from ..data.reading.read import read_table
    from ..data.simulate import simulate_corridor
    from ..data.table import chosen_sites, step_of
    from ..panel.groups import with_groups

    context = settings.reading(sites)
    table = read_table(by_measure(paths, settings.quantity), context) if paths else simulate_corridor()
    if not paths and settings.read.step:
        table = read_table(table, Context(Reading(step=settings.read.step), quantity=settings.quantity))
    wanted = [site for site in sites or () if site in (*context.sites, *dict(settings.groups))]  # not a measure's name
    clocked = on_clock(table, settings)
    name = announced(table, paths, calendar_of(clocked), step_of(clocked))
    return Read(table, name, chosen_sites(with_groups(table, settings), wanted))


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


def on_clock(table: "pd.DataFrame", settings: "Settings") -> "pd.DataFrame":
    """A table that was read under these settings, on the clock that a model of it would have."""
    from ..data.clocking import on_own_clock

    return on_own_clock(table, settings.covariates)


def events_of(path: Path | None, after: str | None, date_order: str | None) -> "Events | None":
    from ..data.events import read_events

    if path is None:
        if after:
            raise InputError("--events-after needs the events' file, in --events.")
        return None
    events = read_events(path, after, date_order)
    log.info("Read %d events, from %s to %s", len(events.starts), events.starts.min(), events.ends.max())
    return events


def events_for(table: "pd.DataFrame", path: Path | None, after: str | None) -> "Events | None":
    """Read the events, and check them against a table on a model's clock before any work is done."""
    from ..data.calendars.calendar import calendar_of
    from ..data.events import OUTSIDE
    from ..data.reading.read import options_of
    from ..data.table import step_of

    events = events_of(path, after, options_of(table).date_order)
    if events and (events.periods_on(calendar_of(table), table.index, step_of(table)) == OUTSIDE).all():
        log.warning("No event falls within the data.")
    return events


def announced(table: "pd.DataFrame", paths: list[Path] | None, calendar: "Calendar", step: "pd.Timedelta") -> str:
    """Log what was read, and return its name."""
    from ..data.reading.measures import is_measure
    from ..data.reading.read import measures_in

    measures = measures_in(table)
    sites = [name for name in table if not is_measure(name, measures)]
    name = split_name(paths[0])[1].resolve().name if paths else "the simulated corridor"
    name += f" and {len(paths) - 1} more" if paths and len(paths) > 1 else ""
    log.info(
        "Read %s: %d site%s, step %s, %s to %s, %.1f%% missing",
        *(name, len(sites), "s" * (len(sites) != 1), calendar.step_text(step)),
        *(*(stamp_line(table.index[at], calendar) for at in (0, -1)), 100 * table[sites].isna().to_numpy().mean()),
    )
    return name


def stamp_line(stamp: "pd.Timestamp | int", calendar: "Calendar") -> str:
    """A user's stamp, as the commands print it."""
    from ..data.calendars.calendar import stamp_text

    return str(stamp) if calendar.is_clock else stamp_text(stamp).removesuffix(" 00:00")


def check_writable(folder: Path) -> None:
    """Find out before the work, not after it, that its results cannot be kept. Nothing is created."""
    existing = next(path for path in (folder.absolute(), *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"Cannot write to {folder}: {existing} is a file, not a folder. Choose another --out.")
    try:
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another --out.") from None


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
