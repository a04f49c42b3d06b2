"""What a user should hear about a feed's faults."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.durations import DAY, duration_text, parse_duration, rough_text
from ..data.table import step_of
from ..errors import InputError
from ..features.memory import Memory
from ..features.windows import LEAST_OBSERVED, Latest, Track

log = logging.getLogger(__name__)

_AGED = 28 * DAY


def check_age(table: pd.DataFrame, horizon: pd.Timedelta, max_age: str | None) -> None:
    """Compare the last value with this machine's clock, which is taken to show the data's local time."""
    last = table.last_valid_index() or table.index[0]
    age = pd.Timestamp.now(last.tz) - (last + step_of(table))
    problem = f"The feed is stale: its last value is from {last}, {rough_text(age)} ago"
    if max_age is not None and age > parse_duration(max_age):
        raise InputError(f"{problem}, and --max-age is {max_age}. Supply the latest rows.")
    if max_age is None and age > horizon:
        log.warning("%s, so the time forecast has passed. To refuse such data, set --max-age.", problem)


def report_faults(
    table: pd.DataFrame, memory: Memory, tracks: Mapping[str, Track], origin: int, latest: Latest
) -> None:
    """Log why a forecast from this origin is less sure than usual."""
    times, at = table.index, np.array([origin])
    sites = [name for name, track in tracks.items() if track.role == "site"]
    rows = np.flatnonzero(np.any([~np.isnan(tracks[site].values[: origin + 1]) for site in sites], axis=0))
    if not len(rows) or origin - rows[-1] >= memory.horizon:
        last = (
            f"since {times[rows[-1]]}, {rough_text(times[origin] - times[rows[-1]])} before" if len(rows) else "up to"
        )
        log.warning(
            "The feed is stale: no site has a value %s the origin, %s. Supply the latest rows.", last, times[origin]
        )
    given = table.iloc[origin + 1 - memory.lookback : origin + 1 + memory.horizon].reindex(columns=list(tracks))
    window = duration_text(memory.lookback * memory.step)
    shares = latest.track(list(tracks)).observed(latest.origins(len(tracks)))
    for (name, track), share, values in zip(tracks.items(), shares, given.to_numpy().T, strict=True):
        if _report_range(name, values, memory) or (share == 1 and not track.is_covariate):
            continue
        found = np.full(1, origin + 1) if track.stuck is None else track.stuck
        found = np.where(memory.range_of(name).wild(track.values[: len(found)]), origin + 1, found)
        if (recent := found[origin + 1 - memory.lookback : origin + 1]).min(initial=origin + 1) <= origin:
            first = np.argmax(found == recent[recent <= origin][-1])
            log.warning(
                "%r looks stuck: it read %g from %s on, which counts as missing.",
                name,
                track.values[first],
                times[first],
            )
        if track.role == "measure":
            if share < LEAST_OBSERVED:  # a speed often has gaps, where no vehicle passed
                log.warning("%r has %.0f%% of the last %s, so forecasts do without it.", name, 100 * share, window)
        elif track.is_covariate:
            if share < 1 or (track.role == "ahead" and np.isnan(track.targets(at)).any()):
                span = "lookback or the horizon" if track.role == "ahead" else "lookback"
                log.warning("The covariate %r has gaps in the %s. Earlier values stand in.", name, span)
        elif share < LEAST_OBSERVED:
            log.warning(
                "%r has %.0f%% of the last %s, and needs %.0f%%, so it falls back to its %s. Intervals are wider.",
                *(name, 100 * share, window, 100 * LEAST_OBSERVED),
                "daily profile" if memory.profiles else "mean, as it has no profile",
            )
        else:
            missing = round((1 - share) * memory.lookback)
            log.warning(
                "%r is missing %d of its last %d values. They are filled from the past, and intervals are wider.",
                *(name, missing, memory.lookback),
            )
    if memory.profiles and (age := times[0] - memory.history.index[-1]) > _AGED > times[origin] - times[0]:
        log.warning("The model's profiles end %s before this data. Bring them forward with update.", rough_text(age))


def _report_range(name: str, values: Floats, memory: Memory) -> bool:
    """On `values` from the window's start that are outside the range. Whether the site is forecast by a new level."""
    seen, role, sizes = memory.range_of(name), memory.role(name), (memory.lookback, memory.horizon)
    values = values if role == "ahead" else values[: memory.lookback]
    if not (unusual := seen.unusual(values)).any():
        return False
    moved = role == "site" and not np.isnan(seen.new_level(values, np.array([len(values) - 1]), *sizes)).all()
    if name in memory.covariates:
        effect = "It has no effect." if seen.constant else "It is held near that range."
    elif moved:
        effect = "The model does not apply there, so the site's latest mean stands in. If this lasts, train again."
    else:
        effect = "Such values count as missing." if seen.wild(values).any() else "The forecast is less sure."
    farthest = values[unusual][np.abs(values[unusual] - seen.low).argmax()]
    log.warning("%r reads %g, and training saw %s. %s", name, farthest, seen.text(), effect)
    return moved
