"""From a table and a model's memory to a panel. Calendars and kinds of profile end here."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from .daily_profiles import BY_DAY_TYPE, ProfileClock, Profiler, StandingProfiles
from .faults import QUIET, could_be_stuck, find_spikes, found_stuck, outside
from .memory import Memory
from .panel import SOUND, Panel


def make_panel(
    memory: Memory,
    table: pd.DataFrame,
    *,
    training: bool = False,
    varying: np.random.Generator | None = None,
    since: int = 0,
) -> Panel:
    """A panel of the remembered columns. For `training`, profiles come from the table's other days alone.

    With a `varying` generator, they leave out some of those at random. Profiles may be left out before the
    row `since`.
    """
    panel = daily_panel(memory, table, training, varying, since)
    if not (seasons := memory.seasons):
        return panel
    parts = memory.season_parts(seasons.spec, table.index, training)
    known = (memory.history.iloc[:0] if training else memory.history).reindex(parts.times).to_numpy(float, copy=True).T
    given = panel.trusted(None if training else memory.delay)
    np.copyto(known[:, -len(table) :], given, where=~np.isnan(given))
    for place, name in enumerate(panel):
        if column := seasons.columns.get(name):
            column.fill(panel.profiles[place], parts, known[place])
            panel.anchoring[place] = column.anchor, column.wanders
    clock = np.array([parts.phase, panel.clock[1]]) if seasons.spec.cycles else panel.clock
    return replace(panel, clock=clock, cycle=min(seasons.spec.cycles, default=1))


def daily_panel(
    memory: Memory, table: pd.DataFrame, training: bool, varying: np.random.Generator | None, since: int
) -> Panel:
    """`make_panel` with daily profiles alone."""
    names, history = list(memory.roles), memory.history_values[: 0 if training else None]
    given, level = table.reindex(columns=names).to_numpy(float), np.array([memory.levels[name] for name in names])
    profiler, covariates = memory.profiler(table.index, training, varying, since), np.isin(names, [*memory.covariates])
    suspects = could_be_stuck(given, memory.step, memory.quantity) | outside(given, *memory.wild_bounds).any(axis=0)
    # A stuck run may have begun earlier.
    whole = memory.profiler(table.index, training, varying) if since and suspects.any() else profiler
    profiles = np.full((len(names), profiler.kinds, len(table) + memory.reach), np.nan)
    for maker, columns, first in ((profiler, ~suspects, since), (whole, suspects, 0)) if memory.profiles else ():
        for start in range(0, columns.sum(), maker.at_once):
            some = np.flatnonzero(columns)[start : start + maker.at_once]
            profiles[some, :, first:] = maker(given[:, some], history[:, some])
    values, rows = np.array(given.T, order="C"), np.arange(len(table))
    for place in np.flatnonzero(covariates).tolist():
        seen = memory.range_of(names[place])
        values[place], profiles[place], level[place] = (
            seen.clipped(values[place]),
            np.nan,
            level[place] * (not seen.constant),
        )
    stuck = np.full(values.shape, SOUND, np.int32)
    for place in np.flatnonzero(suspects & ~covariates).tolist():
        profile = np.nan_to_num(profiles[place, BY_DAY_TYPE, : len(table)], nan=QUIET * level[place])
        found = stuck_from(memory, names[place], values[place], profile)
        found = np.where(memory.range_of(names[place]).wild(values[place]), rows, found)
        stuck[place] = np.where(found < len(table), found, SOUND)
    arrays = values, profiles, stuck, np.zeros(values.shape, bool), level, _limits(memory, table.index, values)
    clock, spans = profiler.clock * memory.calendar.is_clock, (memory.lookback, memory.horizon)
    panel = Panel(
        memory.roles, *arrays, np.zeros((len(names), 2), np.int32), clock, *spans, memory.constants, memory.season
    )
    delay = None if training else memory.delay
    for place in np.flatnonzero(panel.ever_stuck & memory.profiles).tolist():
        profiles[place] = whole(panel[names[place]].trusted(delay)[:, None], history[:, place, None])[0]
    if memory.standing and not training:
        panel = _with_standing_profiles(memory, memory.standing, panel, table.index, profiler)
    if memory.spike_limits and varying is None:
        counts, profile = np.array(list(map(memory.is_count, names))), panel.profile[:, : len(table)]
        panel.spikes[:] = find_spikes(names, values, profile, counts, memory.spike_limits, memory.lookback)
    return panel


def _limits(memory: Memory, times: pd.DatetimeIndex, values: Floats) -> Floats:
    limits = np.pad(memory.limits.T, ((0, 0), (0, 2)))
    for place in np.flatnonzero(np.isfinite(memory.limits).any(axis=0)).tolist():
        beyond = [values[place] < limits[place, 0], values[place] > limits[place, 1]]
        first = np.pad(beyond, ((0, 0), (0, 1)), constant_values=True).argmax(axis=1)
        limits[place, 2:] = np.minimum(first, memory.lapses(memory.history.columns[place], times))
    return limits


def _with_standing_profiles(
    memory: Memory, standing: StandingProfiles, panel: Panel, index: pd.DatetimeIndex, profiler: Profiler
) -> Panel:
    """Give the long-term profile to columns that have long been silent, and mark the times that were never observed."""
    silent, never = (
        profiler.long_silent(panel.trusted(memory.delay).T, memory.history_values),
        np.isnan(standing.means[:, 0]),
    )
    unobserved, names = {}, list(panel)
    for place in np.flatnonzero(silent.any(axis=1) | never.any(axis=1) & ~never.all(axis=1)).tolist():
        times = pd.date_range(index[0], periods=panel.profiles.shape[2], freq=memory.step)
        if names[place] not in memory.covariates:
            standing.fill(panel.profiles[place], place, times, memory.step, memory.days_off, silent[place])
        if panel.roles[names[place]] == "site" and never[place].any() and not never[place].all():
            slots = ProfileClock.of(times, memory.step).slot
            unobserved[names[place]] = never[place, slots] & np.isnan(panel.plain_profile[place])
    return replace(panel, unobserved=unobserved) if unobserved else panel


def stuck_from(memory: Memory, name: str, values: Floats, profile: Floats) -> Integers:
    """`found_stuck` for one column. Only a site that is not steady can be stuck, and not at its ceiling."""
    watched = memory.role(name) == "site" and name not in memory.steady
    found = found_stuck(values, profile, memory.step, memory.quantity if watched else "other")
    return np.where(values == memory.range_of(name).ceiling, len(values), found)
