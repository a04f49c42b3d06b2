"""Reporting a feed's faults and lasting level shifts: a warning for each, and a status for each site."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.calendars.calendar import stamp_text
from ..data.durations import DAY
from ..data.reading.options import Fault
from ..panel.memory import Memory
from ..panel.panel import LEAST_OBSERVED, Column, Panel
from ..panel.windows import DevicePanel, Windows
from ..tracking.doubts import doubts_of, rows_to_last
from ..tracking.tracker import Tracker
from .model import FittedModel

log = logging.getLogger(__name__)

# A site with several faults gets the first of these.
STATUSES = (
    "stale",
    "new_level",
    "stuck",
    "no_data",
    "out_of_range",
    "spike",
    "bad_cell",
    "gaps",
    "covariate",
    "duplicate",
)
SHIFTED, OK = "shifted", "ok"  # for a site without a fault

_STALE_PROFILE_AGE = 28 * DAY

RECENT_DAYS = 14  # for which a shift is noted, and needs attention
_NAMED = 5  # in one note


def report_faults(
    table: pd.DataFrame, memory: Memory, panel: Panel, origin: int, read: Sequence[Fault]
) -> dict[str, str]:
    """Log why a forecast from the latest origin is less reliable than usual, and return each column's status.

    `read` are the faults that reading passed over, which it has noted.
    """
    times, found = table.index, {name: set[str]() for name in panel}
    given = table.iloc[origin + 1 - memory.lookback : origin + 1 + memory.horizon].reindex(columns=list(panel))
    at = np.array([origin])
    shares = Windows(DevicePanel(panel, list(panel), 0, (origin, origin)), at).observed.flatten().tolist()
    everywhere = {"stale"} if _report_stale(times, memory, panel, origin) else set()
    for name, stuck, share, values in zip(panel, panel.ever_stuck, shares, given.to_numpy().T, strict=True):
        doubts = doubts_of(memory, panel, name, at) if stuck and panel.roles[name] == "site" else None
        found[name] |= _report_range(name, values, memory, bool(doubts and doubts.is_new[0] > 0))
        if doubts and doubts.is_new[0] == 0:
            found[name].add("stuck")
            log.warning(
                "%r looks stuck: it has read %g for %s or more. That is now its forecast, and the interval also covers "
                "its usual values.",
                *(
                    name,
                    doubts.level[0],
                    memory.calendar.rough_text(rows_to_last(memory.step, memory.horizon) * memory.step),
                ),
            )
        elif "new_level" not in found[name] and (share < 1 or name in memory.covariates):
            found[name] |= _report_values(name, panel[name], times, memory, origin)
            found[name] |= _report_gaps(name, panel[name], share, memory, origin)
    for name in (name for name in panel if memory.role(name) == "site"):
        found[name] |= {"covariate"} if any(map(found.get, memory.listed.columns_of(name))) else set()
    for kind, site, time in read:
        if site in found and time and pd.Timestamp(time).tz_localize(None) >= given.index[0].tz_localize(None):
            found[site].add(kind)
    if memory.profiles and (age := times[0] - memory.history.index[-1]) > _STALE_PROFILE_AGE > times[origin] - times[0]:
        log.warning(
            "The model's profiles end %s before this data. Bring them forward with update.",
            memory.calendar.rough_text(age),
        )
    return {name: min(faults | everywhere, key=STATUSES.index, default=OK) for name, faults in found.items()}


def _report_stale(times: pd.DatetimeIndex, memory: Memory, panel: Panel, origin: int) -> bool:
    rows = np.flatnonzero(~np.isnan(panel.values[panel.places(panel.sites), : origin + 1]).all(axis=0))
    if len(rows) and origin - rows[-1] < memory.horizon:
        return False
    calendar, last = memory.calendar, "up to"
    if len(rows):
        last = f"since {calendar.text(times[rows[-1]])}, {calendar.rough_text(times[origin] - times[rows[-1]])} before"
    now = calendar.text(times[origin])
    log.warning("The feed is stale: no site has a value %s the origin, %s. Supply the latest rows.", last, now)
    return True


def _report_range(name: str, values: Floats, memory: Memory, new_level: bool) -> set[str]:
    """Report any `values`, from the window's start on, that are outside the training range."""
    training_range, role = memory.range_of(name), memory.role(name)
    values = values if role == "ahead" else values[: memory.lookback]
    if not (unusual := training_range.unusual(values)).any():
        return set()
    if name in memory.covariates:
        effect = "It counts as missing." if training_range.wild(values).any() else "It is held near that range."
        effect = "It has no effect." if training_range.constant else effect
    elif new_level:
        effect = "The model does not apply there, so the site's latest mean stands in. If this lasts, train again."
    else:
        effect = (
            "Such values are no input, but the interval covers the latest."
            if training_range.wild(values).any()
            else "The forecast is less sure."
        )
    farthest = values[unusual][np.abs(values[unusual] - training_range.low).argmax()]
    log.warning("%r reads %g, and training saw %s. %s", name, farthest, training_range.text(), effect)
    return {"new_level" if new_level else "out_of_range"}


def _report_values(name: str, column: Column, times: pd.DatetimeIndex, memory: Memory, origin: int) -> set[str]:
    """Report a stuck run or a spike in the window."""
    window, plausible, faults = (
        slice(origin + 1 - memory.lookback, origin + 1),
        ~memory.range_of(name).wild(column.values),
        set(),
    )
    if column.ever_stuck:
        recognised_at = np.where(plausible, column.stuck, origin + 1)
        if (recent := recognised_at[window]).min() <= origin:
            first = np.argmax(recognised_at == recent[recent <= origin][-1])
            log.warning(
                "%r looks stuck: it read %g from %s on, which is no input. The interval covers it while it lasts.",
                name,
                column.values[first],
                memory.calendar.text(times[first]),
            )
            faults.add("stuck")
    if not faults and (spikes := np.flatnonzero((column.spikes & plausible)[window])).size:
        row = window.start + spikes[-1]
        log.warning(
            "%r jumps to %g at %s, which is implausible for that time%s and shows at no related site. That one "
            "value is no input, but the interval covers it while it is the latest.",
            *(name, column.values[row], memory.calendar.text(times[row]), " of day" * memory.daily),
        )
        faults.add("spike")
    return faults


def _report_gaps(name: str, column: Column, share: float, memory: Memory, origin: int) -> set[str]:
    """Report missing values in the window, of which this `share` is observed."""
    window = memory.calendar.span_text(memory.lookback * memory.step)
    if memory.role(name) == "measure":
        if share < LEAST_OBSERVED:  # a speed often has gaps, where no vehicle passed
            log.warning("%r has %.0f%% of the last %s, so forecasts do without it.", name, 100 * share, window)
        return set()
    if name in memory.covariates:
        whole = share == 1 and not (memory.role(name) == "ahead" and np.isnan(column.targets(np.array([origin]))).any())
        if whole or np.isinf(memory.range_of(name).low):  # it had none in training either
            return set()
        span = "lookback or the horizon" if memory.role(name) == "ahead" else "lookback"
        log.warning(
            "The covariate %r has gaps in the %s. Earlier values stand in, and intervals are wider.", name, span
        )
        return {"covariate"}
    if share < LEAST_OBSERVED:
        log.warning(
            "%r has %.0f%% of the last %s, and needs %.0f%%, so it falls back to its %s. Intervals are wider.",
            *(name, 100 * share, window, 100 * LEAST_OBSERVED),
            "daily profile" if memory.daily else "seasonal profile" if memory.seasons else "mean, as it has no profile",
        )
        return {"no_data"}
    log.warning(
        "%r is missing %d of its last %d values. They are filled from the past, and intervals are wider.",
        *(name, round((1 - share) * memory.lookback), memory.lookback),
    )
    return {"gaps"}


class LevelShift(NamedTuple):
    """A lasting shift of a site's level, in the user's time stamps."""

    site: str
    start: pd.Timestamp  # or a row's number
    end: pd.Timestamp | None
    size: float  # as a share of the level before
    recent: bool  # whether it was still young when the forecasts began

    def text(self) -> str:
        start = stamp_text(self.start)
        return f"{self.size:+.0%} " + (f"from {start} to {stamp_text(self.end)}" if self.end else f"since {start}")

    def record(self) -> dict[str, Any]:
        return {"site": self.site, "start": str(self.start), "end": self.end and str(self.end), "size": self.size}


def lasting_shifts(model: FittedModel, tracker: Tracker, first: int, last: int) -> list[LevelShift]:
    """The shifts that held at some row from `first` to `last`, and had lasted a day by then."""
    names, day = model.memory.history.columns, tracker.timing.day

    def time(row: int) -> pd.Timestamp:
        return model.stamps(model.time_of(row))

    return [
        LevelShift(
            names[column], time(start), None if end is None else time(end), size, first - start < RECENT_DAYS * day
        )
        for column in sorted(set(tracker.shifts.columns.tolist()))
        for start, end, size in tracker.shifts.lasting(column, last, day)
        if names[column] in model.sites and (end is None or end > first)
    ]


def note_shifts(shifts: Sequence[LevelShift]) -> None:
    if not (
        shifts := sorted(
            (shift for shift in shifts if shift.recent), key=lambda shift: (bool(shift.end), -abs(shift.size))
        )
    ):
        return
    named = "; ".join(f"{shift.site!r} by {shift.text()}" for shift in shifts[:_NAMED])
    log.warning(
        "The level has shifted at %s%s. Forecasts follow it. Check whether the detector or the place has changed.",
        *(named, f"; and {len(shifts) - _NAMED} more" if len(shifts) > _NAMED else ""),
    )
