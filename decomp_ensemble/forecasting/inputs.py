"""Reading what a command or a study is given. Imports wait until they are needed, so that help is quick."""

import logging
import re
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from ..data.calendars.calendar import Calendar
    from ..data.events import Events
    from ..settings.schema import Settings

log = logging.getLogger(__name__)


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
