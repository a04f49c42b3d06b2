"""Fitting a model's memory to its training data, and adding later rows to it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.durations import DAY
from ..data.table import step_of
from ..data.wide_frames import filled, overlaid, without_attrs
from .building import daily_panel, make_panel, stuck_from
from .daily_profiles import StandingProfiles
from .faults import ANY, Range, SpikeLimits, fit_limits, limits_in
from .memory import Memory
from .profile_choice import suits_daily_profiles
from .seasonal_profiles import ColumnSeasons, Seasons, SeasonSpec


def fit_memory(
    table: pd.DataFrame,
    training_rows: int,
    lookback: int,
    horizon: int,
    profiles: bool,
    seasonal: SeasonSpec | bool = False,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    **rest: Any,
) -> Memory:
    """A memory of the table, with the statistics of its first `training_rows`. `rest` are other fields of `Memory`.

    `seasonal` says whether it may have seasonal profiles, or gives the spec that it must have. `bounds` are the
    sites' stated ones.
    """
    step, training = step_of(table), table.iloc[:training_rows]
    blank = Memory(table.iloc[:0], training.mean().fillna(0).to_dict(), step, lookback, horizon, profiles, **rest)
    blank = replace(blank, ranges=_first_ranges(blank, training, bounds or {}))
    steady = [site for site, values in training.items() if _is_steady(blank, site, values.to_numpy())]
    blank = replace(blank, steady=tuple(steady))
    panel = make_panel(blank, training, training=True)
    sound = dict(zip(panel, panel.trusted(), strict=True))
    ranges = {name: Range.of(values, spikes=name in blank.covariates) for name, values in sound.items()}
    ranges = {name: Range(*seen[:3], *blank.range_of(name)[3:]) for name, seen in ranges.items()}
    sound = {name: np.where(ranges[name].wild(values), np.nan, values) for name, values in sound.items()}
    faulty = [name for name, values in sound.items() if 0 < (~np.isnan(values)).sum() < training[name].count()]
    levels = {name: float(np.nanmean(sound[name])) for name in faulty}
    watched = [name for name in sound if name not in blank.covariates]
    values = np.array([sound[name] for name in watched])
    by_weekday = panel.profile[panel.places(watched), :training_rows]
    limits = fit_limits(watched, values, by_weekday, list(map(blank.is_count, watched)))
    recent = pd.DataFrame(sound, training.index).iloc[-blank.kept_rows :]
    standing = StandingProfiles.of(recent, step, blank.days_off) if profiles else None
    learnt: dict[str, Any] = {"ranges": ranges, "spike_limits": limits, "standing": standing}
    memory = replace(blank, levels=blank.levels | levels, **learnt)
    if seasonal is True:
        daily = blank.calendar.is_clock and suits_daily_profiles(panel, step, blank.quantity)
        seasonal = not daily and SeasonSpec.of(blank.calendar, training.index, step, blank.reach + blank.delay)
    if seasonal:
        memory = _with_seasons(memory, seasonal, {name: sound[name] for name in watched}, training.index)
    return with_rows(memory, table)


def _first_ranges(blank: Memory, training: pd.DataFrame, bounds: Mapping[str, tuple[float, float]]) -> dict[str, Range]:
    """The sites' ranges before any fault is known, with their floors and ceilings: as stated, or else as shown."""
    ranges = {}
    for site in (name for name in training if blank.role(name) == "site"):
        values, stated = training[site].to_numpy(), np.array(bounds.get(site, ANY[3:]))
        seen = Range.of(values, spikes=True)
        floor, ceiling = limits_in(values[~seen.wild(values)])
        shown = floor if blank.quantity == "other" else ANY.floor, ceiling  # the others are never negative anyway
        ranges[site] = Range(*seen[:3], *np.where(np.isinf(stated), shown, stated).tolist())
    return ranges


def _with_seasons(memory: Memory, spec: SeasonSpec, training: Mapping[str, Floats], times: pd.DatetimeIndex) -> Memory:
    """The memory with seasonal profiles that are fitted to the `training` values.

    Outside traffic, a sudden jump is seldom a fault: only one across the whole range is a spike.
    """
    parts, ranges, limits = memory.season_parts(spec, times, True), dict(memory.ranges), dict(memory.spike_limits)
    spans = memory.lookback * memory.anchored, memory.horizon
    columns = {name: ColumnSeasons.of(parts, values, *spans) for name, values in training.items()}
    for name, column in columns.items():
        if memory.quantity_of(name) == "other":
            (down, up, related), width = limits[name], ranges[name].high - ranges[name].low
            limits[name] = SpikeLimits(max(down, width), max(up, width), related)
        ranges[name] = ranges[name].of_wanderer() if column.wanders else ranges[name]
    return replace(memory, seasons=Seasons(spec, columns), ranges=ranges, spike_limits=limits)


def _is_steady(memory: Memory, name: str, values: Floats) -> bool:
    """Whether long runs of one value make up most of a series, or come every other day."""
    found = stuck_from(memory, name, values, np.zeros(len(values)))
    found = found[found < len(values)]
    habitual = len(np.unique(found)) >= max(3, len(values) * memory.step / (2 * DAY))
    return bool(habitual or 2 * len(found) > (~np.isnan(values)).sum())


def with_rows(memory: Memory, table: pd.DataFrame) -> Memory:
    """The memory after it has seen these rows too, which are on its step. Their values replace any that it held."""
    updated, kept, day = memory, memory.kept_rows, max(DAY, memory.lookback * memory.step)
    if memory.profiles and memory.standing is None and len(memory.history):  # before any of the rows are forgotten
        updated = replace(memory, standing=StandingProfiles.of(memory.history, memory.step, memory.days_off))
    given = without_attrs(table).iloc[-kept:].reindex(columns=memory.history.columns)
    lead = day // memory.step * bool(len(memory.history))  # in which a stuck run may have begun
    times = pd.date_range(given.index[0] - lead * memory.step, given.index[-1], freq=memory.step, name=given.index.name)
    rows = filled(given.reindex(times), memory.known(times)) if lead else given
    faulty = rows.notna() & np.isnan(daily_panel(updated, rows, False, None, len(rows) - 1).trusted(memory.delay)).T
    history = overlaid(given, memory.history) if len(memory.history) else given
    history = history.mask(faulty.reindex(history.index, fill_value=False)).iloc[-kept:][memory.history.columns]
    discarded = rows.where(faulty) if memory.discarded is None else overlaid(rows.where(faulty), memory.discarded)
    discarded = discarded[discarded.index > history.index[-1] - day].reindex(columns=history.columns)
    discarded = discarded.where(history.reindex(discarded.index).isna()).dropna(how="all")
    updated = replace(updated, history=history, discarded=discarded if len(discarded) else None)
    return replace(updated, breaches=_breaches(updated, table))


def _breaches(memory: Memory, table: pd.DataFrame) -> dict[tuple[str, int], pd.Timestamp]:
    """The first breaches of its limits, for a memory that has just taken this table in, which may correct one."""
    if np.isinf(memory.limits).all():
        return {}
    table, names = without_attrs(table).reindex(columns=memory.history.columns), memory.history.columns
    breaches = {key: time for key, time in memory.breaches.items() if pd.isna(table[key[0]].get(time))}
    for rows in (table, memory.history):
        for side, beyond in enumerate([rows.to_numpy() < memory.limits[0], rows.to_numpy() > memory.limits[1]]):
            for column in np.flatnonzero(beyond.any(axis=0)).tolist():
                time = rows.index[beyond[:, column].argmax()]
                breaches[names[column], side] = min(time, breaches.get((names[column], side), time))
    return breaches
