"""Reporting a feed's faults: a warning for each fault, and a status for each site."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.durations import DAY
from ..data.reading.options import Fault
from ..features.cleaning.doubts import rows_to_last
from ..features.memory import Memory
from ..features.tensors import CPU
from ..features.tracks import LEAST_OBSERVED, Track
from ..features.windows import Columns, Windows
from ..pipeline.doubting import doubts_of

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


def report_faults(
    table: pd.DataFrame, memory: Memory, tracks: Mapping[str, Track], origin: int, read: Sequence[Fault]
) -> dict[str, str]:
    """Log why a forecast from the latest origin is less reliable than usual, and return each column's status.

    `read` are the faults that reading passed over, which it has noted.
    """
    times, found = table.index, {name: set[str]() for name in tracks}
    given = table.iloc[origin + 1 - memory.lookback : origin + 1 + memory.horizon].reindex(columns=list(tracks))
    at = np.array([origin])
    shares = Windows(Columns(list(tracks.values()), 0, at, CPU), at).observed.flatten().tolist()
    everywhere = {"stale"} if _report_stale(times, memory, tracks, origin) else set()
    for (name, track), share, values in zip(tracks.items(), shares, given.to_numpy().T, strict=True):
        doubts = doubts_of(memory, tracks, name, at) if track.role == "site" and track.stuck is not None else None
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
        elif "new_level" not in found[name] and (share < 1 or track.is_covariate):
            found[name] |= _report_values(name, track, times, memory, origin)
            found[name] |= _report_gaps(name, track, share, memory, origin)
    for name in (name for name in tracks if memory.role(name) == "site"):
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


def _report_stale(times: pd.DatetimeIndex, memory: Memory, tracks: Mapping[str, Track], origin: int) -> bool:
    sites = [track for track in tracks.values() if track.role == "site"]
    rows = np.flatnonzero(np.any([~np.isnan(track.values[: origin + 1]) for track in sites], axis=0))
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


def _report_values(name: str, track: Track, times: pd.DatetimeIndex, memory: Memory, origin: int) -> set[str]:
    """Report a stuck run or a spike in the window."""
    window, plausible, faults = (
        slice(origin + 1 - memory.lookback, origin + 1),
        ~memory.range_of(name).wild(track.values),
        set(),
    )
    if track.stuck is not None:
        recognised_at = np.where(plausible, track.stuck, origin + 1)
        if (recent := recognised_at[window]).min() <= origin:
            first = np.argmax(recognised_at == recent[recent <= origin][-1])
            log.warning(
                "%r looks stuck: it read %g from %s on, which is no input. The interval covers it while it lasts.",
                name,
                track.values[first],
                memory.calendar.text(times[first]),
            )
            faults.add("stuck")
    if track.spikes is not None and not faults and (spikes := np.flatnonzero((track.spikes & plausible)[window])).size:
        row = window.start + spikes[-1]
        log.warning(
            "%r jumps to %g at %s, which is implausible for that time%s and shows at no related site. That one "
            "value is no input, but the interval covers it while it is the latest.",
            *(name, track.values[row], memory.calendar.text(times[row]), " of day" * memory.daily),
        )
        faults.add("spike")
    return faults


def _report_gaps(name: str, track: Track, share: float, memory: Memory, origin: int) -> set[str]:
    """Report missing values in the window, of which this `share` is observed."""
    window = memory.calendar.span_text(memory.lookback * memory.step)
    if track.role == "measure":
        if share < LEAST_OBSERVED:  # a speed often has gaps, where no vehicle passed
            log.warning("%r has %.0f%% of the last %s, so forecasts do without it.", name, 100 * share, window)
        return set()
    if track.is_covariate:
        whole = share == 1 and not (track.role == "ahead" and np.isnan(track.targets(np.array([origin]))).any())
        if whole or np.isinf(memory.range_of(name).low):  # it had none in training either
            return set()
        span = "lookback or the horizon" if track.role == "ahead" else "lookback"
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
