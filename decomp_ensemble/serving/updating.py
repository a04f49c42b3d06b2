"""Taking new observations in. What a model learns follows from the rows that it was given, whatever their order."""

import logging
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.calendars.business_days import BusinessDays
from ..data.calendars.calendar import Calendar
from ..data.wide_frames import without_attrs
from ..errors import InputError
from ..features.remembering import with_rows
from ..pipeline.adapting.following import advance_adaptation
from ..pipeline.adapting.level_shifts import LevelShift, lasting_shifts, note_shifts
from ..pipeline.drift import keep_recent_errors
from ..pipeline.fitted import FittedModel
from ..pipeline.snapshots import Snapshot
from ..pipeline.walking import stretches
from .clock import first_refused
from .feed import detectors
from .learning import learn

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
    memory, updates, step = model.memory, model.updates, model.memory.step
    rows = rows.reindex(columns=memory.history.columns)
    known = memory.known(rows.index)
    changed = rows.notna() & (rows != known)
    _report(model, rows, changed & known.notna(), changed & known.isna())
    for name, site in model.sites.items():
        site.learnt_until = model.learnt_until(name)
        site.learns_from = site.learns_from or site.learnt_until
    floor = min(site.learns_from or model.test_start for site in model.sites.values())
    observed = rows.index[detectors(rows, memory).notna().any(axis="columns")]
    end, given = max([model.test_start, *(observed[-1:] + step)]), observed[observed >= floor]
    # It learns again from the first row that has changed, or that it has not yet been given to learn from.
    unlearnt = given if updates.start is None else given[(given < updates.start) | (given >= model.test_start)]
    firsts = [*rows.index[changed.any(axis="columns")][:1], *unlearnt[:1]]
    shifted = {shift[:2] for shift in _shifts(model)}
    if model.adaptation and changed.any(axis=None):
        model.adaptation = model.adaptation.before(model.since_validation(firsts[0]))
    if not firsts:
        ending = memory.calendar.text(rows.index[-1])
        log.warning("Nothing is new: the data ends at %s, and the model has those values.", ending)
    elif updates.start is not None or len(given):
        start = min([*given[:1], *filter(None, [updates.start])])
        if model.ensemble.online or not model.adaptation:
            _learn_from(model, rows, min(firsts), start, end)
        updates.start = start
    model.test_start = end
    advance_adaptation(model, rows, unseen=lambda site: max(end, model.learnt_until(site)))
    seen = rows[list(model.sites)].notna()
    for name, last in seen.iloc[::-1].idxmax()[seen.any()].items():
        model.sites[name].learnt_until = max(model.learnt_until(name), last + step)
    if changed.any(axis=None):
        for times in stretches(rows.index, memory):
            memory = with_rows(memory, rows.reindex(times))
    model.memory = memory
    note_shifts([shift for shift in _shifts(model) if shift[:2] not in shifted])
    if changed.any(axis=None):
        if recent_errors := model.recent_errors:
            first = rows.index[changed.any(axis="columns")][0]
            model.recent_errors = recent_errors.before(model.since_validation(first) - memory.horizon)
        keep_recent_errors(model)


def _learn_from(
    model: FittedModel, rows: pd.DataFrame, first: pd.Timestamp, start: pd.Timestamp, end: pd.Timestamp
) -> None:
    """Go back to the last snapshot before `first`, and learn up to `end`. `start` is where all learning begins."""
    updates = model.updates
    if not updates.snapshots:
        updates.snapshots = [Snapshot.of(start, model.sites, model.ensemble)]
    elif updates.snapshots[0].time == updates.start:  # it is from before any update, so it holds for earlier times too
        updates.snapshots[0] = updates.snapshots[0]._replace(time=start)
    updates.start = start
    updates.snapshots = [snapshot for snapshot in updates.snapshots if snapshot.time <= first] or updates.snapshots[:1]
    for stop in sorted({first, end}):
        if (last := updates.snapshots[-1]).time < stop <= end:
            last.restore(model.sites, model.ensemble)
            if model.adaptation:  # from the online combiner's forecasts, as it was then
                model.adaptation = model.adaptation.before(model.since_validation(last.time))
                advance_adaptation(model, rows, stop, partial(model.pending_since, last.time))
            updates.snapshots.append(learn(model, rows, last.time, stop))
    updates.thin(model.memory.step)


def _shifts(model: FittedModel) -> list[LevelShift]:
    now = model.since_validation(model.memory.history.index[-1])
    return lasting_shifts(model, model.adaptation, now, now)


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
