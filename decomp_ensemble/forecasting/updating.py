"""Taking new observations in. What a model learns follows from the rows that it was given, whatever their order."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.calendars.business_days import BusinessDays
from ..data.calendars.calendar import Calendar
from ..data.wide_frames import without_attrs
from ..errors import InputError
from ..panel.remembering import with_rows
from ..tracking.following import caught_up, stretches
from .feed import detectors
from .model import FittedModel
from .notes import LevelShift, lasting_shifts, note_shifts
from .stamps import first_refused

log = logging.getLogger(__name__)

_SUSPECT_GAP = pd.Timedelta(days=27)


class Accepted(NamedTuple):
    rows: pd.DataFrame  # those with any value
    refused: bool  # whether any rows were refused


def accepted(model: FittedModel, table: pd.DataFrame, strict: bool) -> Accepted:
    """The rows whose stamps are plausible, without those that only give covariates ahead."""
    memory, end, table = model.memory, model.memory.history.index[-1], without_attrs(table)
    if (table.index[0] - end) % memory.step:
        raise InputError(
            f"The data starts at {table.index[0]}, which is off the model's steps: it last saw {end}. "
            "Check the time stamps, and read.stamps."
        )
    observed = table.index[detectors(table, memory).notna().any(axis="columns")]
    if refusal := first_refused(memory, observed, end):
        problem = f"The rows from {memory.calendar.text(refusal[0])} on are refused: {refusal[1]}"
        if strict:
            raise InputError(problem)
        log.warning("%s", problem)
        observed = observed[observed < refusal[0]]
    rows = table.loc[: max([end, *observed[-1:]])].reindex(columns=memory.history.columns).dropna(how="all")
    if rows.empty and not refusal:
        log.warning("Nothing is new: the data has no values for the model's sites.")
    return Accepted(rows, refusal is not None)


def learn_calendar(model: FittedModel, calendar: Calendar, rows: pd.DataFrame) -> None:
    """Let the model take on a conformed table's zone, and its calendar's closed days up to the last accepted row."""
    model.memory = model.memory.in_zone(rows.index.tz) if len(rows) else model.memory
    if isinstance(calendar, BusinessDays) and isinstance(known := model.memory.calendar, BusinessDays) and len(rows):
        model.memory = replace(model.memory, calendar=known.taught_by(calendar, rows.index[-1]))


def take_in(model: FittedModel, rows: pd.DataFrame) -> None:
    """Remember these rows, and learn from each horizon that they complete or change. They need not be regular."""
    if rows.empty:
        return
    memory, tracker, shifted = model.memory, model.tracker, {shift[:2] for shift in _shifts(model)}
    rows = rows.reindex(columns=memory.history.columns)
    known = memory.known(rows.index)
    changed = rows.notna() & (rows != known)
    _report(model, rows, changed & known.notna(), changed & known.isna())
    observed, changes = (
        rows.index[detectors(rows, memory).notna().any(axis="columns")],
        rows.index[changed.any(axis="columns")],
    )
    tested, model.test_start = model.test_start, max([model.test_start, *(observed[-1:] + memory.step)])
    if not len(changes) and tested == model.test_start:
        log.warning(
            "Nothing is new: the data ends at %s, and the model has those values.", memory.calendar.text(rows.index[-1])
        )
    # Unless it adapts, the rows of its test period move its intervals only now.
    for first in [*changes[:1], *[tested] * (not tracker.adapts and tested < model.test_start)]:
        tracker = tracker.before(model.since_validation(first))
    model.tracker = caught_up(model, tracker, rows)
    for times in stretches(rows.index, memory) if len(changes) else ():
        model.memory = with_rows(model.memory, rows.reindex(times))
    note_shifts([shift for shift in _shifts(model) if shift[:2] not in shifted])


def _shifts(model: FittedModel) -> list[LevelShift]:
    now = model.since_validation(model.memory.history.index[-1])
    return lasting_shifts(model, model.tracker, now, now)


def _report(model: FittedModel, rows: pd.DataFrame, corrected: pd.DataFrame, new: pd.DataFrame) -> None:
    calendar = model.memory.calendar
    if count := int(corrected.to_numpy().sum()):
        first = calendar.text(rows.index[corrected.any(axis="columns")][0])
        log.warning("%d corrected value%s, from %s on, replace what the model had.", count, "s" * (count > 1), first)
    times, fresh = model.memory.history.index, rows.index[new.any(axis="columns")]
    if (
        len(fresh)
        and 0 < (at := np.searchsorted(times, fresh[-1], "right")) < len(times)
        and times[at] - fresh[-1] > _SUSPECT_GAP
    ):
        log.warning(
            "The model also holds rows from %s on, %s after these. If their stamps were wrong, test_start_ is too: go "
            "back to a copy of the model, or train again.",
            *(calendar.text(times[at]), calendar.rough_text(times[at] - fresh[-1])),
        )
