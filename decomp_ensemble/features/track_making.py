"""From a table and a model's memory to tracks: each column with its profiles, and with its faults marked."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from .cleaning.faults import QUIET, could_be_stuck, found_stuck
from .cleaning.ranges import ANY
from .cleaning.spikes import find_spikes
from .memory import Memory
from .profiles.daily import BY_DAY_TYPE, BY_WEEKDAY, RECENT, ProfileClock, Profiler
from .profiles.standing import StandingProfiles
from .tracks import Limits, Track


def make_tracks(
    memory: Memory,
    table: pd.DataFrame,
    *,
    training: bool = False,
    varying: np.random.Generator | None = None,
    since: int = 0,
) -> dict[str, Track]:
    """A track for each remembered column. For `training`, profiles come from the table's other days alone.

    With a `varying` generator, they leave out some of those at random. Profiles may be left out before the
    row `since`.
    """
    tracks = daily_tracks(memory, table, training, varying, since)
    if not memory.seasons:
        return tracks
    parts = memory.season_parts(memory.seasons.spec, table.index, training)
    known = (memory.history.iloc[:0] if training else memory.history).reindex(parts.times).to_numpy(float, copy=True)
    for (name, track), values in zip(tracks.items(), known.T, strict=True):
        given = track.trusted(len(table) if training else memory.delay)
        np.copyto(values[-len(given) :], given, where=~np.isnan(given))
        tracks[name] = memory.seasons.applied(name, track, parts, values)
    return tracks


def daily_tracks(
    memory: Memory, table: pd.DataFrame, training: bool, varying: np.random.Generator | None, since: int
) -> dict[str, Track]:
    """`make_tracks` with daily profiles alone."""
    names, reach = list(memory.history.columns), memory.reach
    values, history = table.reindex(columns=names).to_numpy(float), memory.history_values[: 0 if training else None]
    profiler = memory.profiler(table.index, training, varying, since)
    suspects = could_be_stuck(values, memory.step, memory.quantity)
    low, high = memory.wild_bounds
    suspects |= ((values < low) | (values > high)).any(axis=0)
    # A stuck run may have begun earlier.
    whole = memory.profiler(table.index, training, varying) if since and suspects.any() else profiler
    profiles = np.full((len(names), profiler.kinds, len(table) + reach), np.nan)
    for maker, columns, first in ((profiler, ~suspects, since), (whole, suspects, 0)) if memory.profiles else ():
        for start in range(0, columns.sum(), maker.at_once):
            some = np.flatnonzero(columns)[start : start + maker.at_once]
            profiles[some, :, first:] = maker(values[:, some], history[:, some])
    profiles[[name in memory.covariates for name in names]] = np.nan
    tracks, delay, clock = {}, len(table) if training else memory.delay, profiler.clock * memory.calendar.is_clock
    for number, (name, series) in enumerate(zip(names, np.ascontiguousarray(values.T), strict=True)):
        fixed = memory.lookback, memory.horizon, memory.constants, memory.role(name)
        kinds, recent = profiles[number, :RECENT], profiles[number, RECENT] if memory.recent_profile else None
        seen, level = memory.range_of(name), memory.levels[name]
        if name in memory.covariates:
            series, level = seen.clipped(series), 0.0 if seen.constant else level
        limits = _limits(memory, name, table.index, series)
        track = tracks[name] = Track(
            series, kinds, level, *fixed, None, clock, recent, None, memory.season, limits=limits
        )
        if not suspects[number] or name in memory.covariates:
            continue
        profile = np.nan_to_num(track.profiles[BY_DAY_TYPE, : len(series)], nan=QUIET * level)
        stuck = np.where(seen.wild(series), np.arange(len(series)), stuck_from(memory, name, series, profile))
        if (stuck < len(series)).any():
            tracks[name] = replace(track, stuck=stuck)
            if memory.profiles:
                profiles[number] = whole(tracks[name].trusted(delay)[:, None], history[:, number, None])[0]
    if memory.standing and not training:
        _fill_long_silences(memory, memory.standing, profiles, tracks, table.index, delay, profiler)
        tracks |= _with_unobserved(memory, memory.standing, tracks, table.index)
    if memory.spike_limits and varying is None:
        counts, by_weekday = np.array(list(map(memory.is_count, names))), profiles[:, BY_WEEKDAY, : len(table)]
        spikes = find_spikes(names, values.T, by_weekday, counts, memory.spike_limits, memory.lookback)
        tracks |= {
            names[at]: replace(tracks[names[at]], spikes=spikes[at]) for at in np.flatnonzero(spikes.any(axis=1))
        }
    return tracks


def _limits(memory: Memory, name: str, times: pd.DatetimeIndex, values: Floats) -> Limits | None:
    if (limits := memory.range_of(name)[3:]) == ANY[3:]:
        return None
    beyond = np.pad([values < limits[0], values > limits[1]], ((0, 0), (0, 1)), constant_values=True)
    return Limits(*limits, *np.minimum(beyond.argmax(axis=1), memory.lapses(name, times)).tolist())


def _with_unobserved(
    memory: Memory, standing: StandingProfiles, tracks: dict[str, Track], index: pd.DatetimeIndex
) -> dict[str, Track]:
    """The tracks of the sites that have had no value at some time of day, in training or since."""
    never, marked = np.isnan(standing.means[:, 0]), {}
    for column in np.flatnonzero(never.any(axis=1) & ~never.all(axis=1)).tolist():
        if (track := tracks[name := memory.history.columns[column]]).role == "site":
            slots = ProfileClock.of(
                pd.date_range(index[0], periods=track.profiles.shape[1], freq=memory.step), memory.step
            ).slot
            marked[name] = replace(track, unobserved=never[column, slots] & np.isnan(track.profiles[BY_DAY_TYPE]))
    return marked


def _fill_long_silences(
    memory: Memory,
    standing: StandingProfiles,
    profiles: Floats,
    tracks: dict[str, Track],
    index: pd.DatetimeIndex,
    delay: int,
    profiler: Profiler,
) -> None:
    """Give the long-term profile to columns that have long been silent."""
    silent = profiler.long_silent(
        np.array([track.trusted(delay) for track in tracks.values()]).T, memory.history_values
    )
    for column in np.flatnonzero(silent.any(axis=1) & ~memory.history.columns.isin(memory.covariates)).tolist():
        times = pd.date_range(index[0], periods=profiles.shape[2], freq=memory.step)
        standing.fill(profiles[column], column, times, memory.step, memory.days_off, silent[column])


def stuck_from(memory: Memory, name: str, values: Floats, profile: Floats) -> Integers:
    """`found_stuck` for one column. Only a site that is not steady can be stuck, and not at its ceiling."""
    watched = memory.role(name) == "site" and name not in memory.steady
    found = found_stuck(values, profile, memory.step, memory.quantity if watched else "other")
    return np.where(values == memory.range_of(name).ceiling, len(values), found)
