"""Saving a model to a folder that it has been in, without undoing what other writers have saved there since."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.table import zone_name
from ..data.wide_frames import filled, overlaid
from ..errors import InputError
from ..panel.memory import Memory
from ..storage.folder import check_destination, checksum, load_with_checksum, save
from ..storage.locking import locked
from . import stored
from .model import FittedModel
from .updating import learn_calendar, take_in

log = logging.getLogger(__name__)

_MOST_FOLDERS = 4


@dataclass
class _Changes:
    """How a model has changed since it was last the same as a folder's."""

    paths: set[Path]  # the folder's, as it was named and with its links followed
    checksum: str
    memory: Memory  # as it was then
    rows: pd.DataFrame | None = None  # those that updates have given
    grown: bool = False  # whether sites have been added


@dataclass
class Journal:
    """A model's changes, for each folder that it was loaded from or saved to."""

    trusted: Sequence[Any] = ()
    folders: list[_Changes] = field(default_factory=list)

    def add(self, model: FittedModel, rows: pd.DataFrame) -> None:
        for changes in self.folders if len(rows) else ():
            given = rows if changes.rows is None else overlaid(rows, _in_zone_of(rows, changes.rows))
            changes.rows = given[given.index >= model.memory.history.index[0]]

    def grow(self) -> None:
        for changes in self.folders:
            changes.grown = True

    def of(self, folder: Path) -> _Changes | None:
        return next((changes for changes in self.folders[::-1] if changes.paths & _paths(folder)), None)

    def settle(self, folder: Path, digest: str, model: FittedModel) -> None:
        """Note that the folder holds this very model. The first folder is never forgotten: others may be backups."""
        settled, earlier = _Changes(_paths(folder), digest, model.memory), self.of(folder)
        folders = [settled if changes is earlier else changes for changes in self.folders] + [settled] * (not earlier)
        self.folders = folders[:1] + folders[1:][-_MOST_FOLDERS:]


def _paths(folder: Path) -> set[Path]:
    return {folder.absolute(), folder.resolve()}


def _in_zone_of(table: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A model that knew only an offset from UTC may since have learnt its zone."""
    return rows if table.index.tz is None else rows.tz_convert(table.index.tz)


def loaded(folder: Path, trusted: Sequence[Any]) -> tuple[FittedModel, Journal]:
    model, digest = load_with_checksum(folder, partial(stored.from_state, trusted=trusted))
    (journal := Journal(trusted)).settle(folder, digest, model)
    return model, journal


def saved(model: FittedModel, journal: Journal, folder: Path) -> FittedModel:
    """Save, and return the model that the folder then holds. If another writer came first, theirs gets the updates."""
    check_destination(folder)
    with locked(folder):
        if (changes := journal.of(folder)) and checksum(folder) not in (None, changes.checksum):
            model = _merged(model, changes, folder, [*journal.trusted, *model.settings.users_code()])
        journal.settle(folder, save(folder, stored.state_of(model)), model)
    return model


def _merged(model: FittedModel, changes: _Changes, folder: Path, trusted: Sequence[Any]) -> FittedModel:
    theirs, _ = loaded(folder, trusted)
    ours, rows = model.memory, changes.rows
    zones = [memory.history.index.tz for memory in (ours, theirs.memory)]
    zones = [zone_name(zone) or (zone and (zone_name(zones[0]) or zone_name(zones[1]) or zone)) for zone in zones]
    clocks = [(memory.step, zone, memory.quantity) for memory, zone in zip((ours, theirs.memory), zones, strict=True)]
    alike = clocks[0] == clocks[1] and ours.calendar.agrees_with(theirs.memory.calendar)
    if changes.grown or not alike or not set(model.sites) <= set(theirs.sites):
        raise InputError(
            f"The model in {folder} has been changed since this one was loaded, and saving would undo that. Load it "
            "again and repeat the change, or save to another folder."
        )
    log.info("The model in %s has changed since it was loaded. This one takes that on, with any new rows.", folder)
    if rows is not None:
        resent = rows == changes.memory.known(rows.index).reindex(columns=rows.columns)  # they may have corrected it
        rows = filled(theirs.memory.known(rows.index).reindex(columns=rows.columns).where(resent), rows)
        learn_calendar(theirs, ours.calendar, rows)
        take_in(theirs, _in_zone_of(theirs.memory.history, rows))
    return theirs
