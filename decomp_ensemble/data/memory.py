"""What a model keeps of the tables that it has seen, and uses to prepare later ones."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from .faults import QUIET, found_stuck
from .profile import BY_DAY_TYPE, DAY, Profiler, days_to_remember, steps_unused
from .table import step_of
from .windows import Track

_LEAST_PROFILE_SPAN = pd.Timedelta(days=3)


@dataclass(frozen=True)
class Memory:
    history: pd.DataFrame  # the last weeks, so that a forecast needs only the recent rows. It may skip some
    levels: dict[str, float]  # each column's mean in the training period
    step: pd.Timedelta
    lookback: int  # steps
    horizon: int
    profiles: bool
    quantity: str = "count"
    holidays: str | None = None
    covariates: dict[str, str] = field(default_factory=dict)
    steady: tuple[str, ...] = ()  # sites at which one value for hours is the rule, and no fault

    @classmethod
    def of(
        cls, table: pd.DataFrame, training_rows: int, lookback: int, horizon: int, profiles: bool, **rest: Any
    ) -> "Memory":
        step, training = step_of(table), table.iloc[:training_rows]
        profiles = profiles and training_rows * step >= _LEAST_PROFILE_SPAN + 2 * horizon * step
        blank = cls(table.iloc[:0], training.mean().fillna(0).to_dict(), step, lookback, horizon, profiles, **rest)
        steady = [site for site, own in training.items() if blank._is_steady(site, own.to_numpy())]
        blank = replace(blank, steady=tuple(steady))
        tracks = blank.tracks(training, training=True)
        sound = {name: own.trusted(training_rows) for name, own in tracks.items() if own.stuck is not None}
        levels = {name: float(np.nanmean(own)) for name, own in sound.items() if not np.isnan(own).all()}
        return replace(blank, levels=blank.levels | levels).with_rows(table)

    def with_rows(self, table: pd.DataFrame) -> "Memory":
        """The memory after it has seen these rows too. Their values replace any that it held."""
        kept = self.lookback + self.horizon
        kept = days_to_remember(self.step, self.lookback, self.horizon) // self.step if self.profiles else kept
        recent = table.iloc[-kept:]
        delay, recent = steps_unused(self.step, self.horizon), recent.reindex(columns=self.history.columns)
        trusted = pd.DataFrame({name: own.trusted(delay) for name, own in self.tracks(recent).items()}, recent.index)
        history = trusted.combine_first(self.history) if len(self.history) else trusted
        history = history.mask((recent.notna() & trusted.isna()).reindex(history.index, fill_value=False))
        return replace(self, history=history.iloc[-kept:][self.history.columns])

    def limited_to(self, sites: Iterable[str]) -> "Memory":
        kept = list(dict.fromkeys(sites))
        return replace(self, history=self.history[kept], levels={site: self.levels[site] for site in kept})

    def tracks(self, table: pd.DataFrame, *, training: bool = False) -> dict[str, Track]:
        """A track for each remembered column. For `training`, profiles come from the table's other days alone."""
        history = self.history.iloc[:0] if training else self.history
        profiler = Profiler(table.index, self.step, self.horizon, history.index, training, self.holidays)
        none = np.full((2, len(table) + self.horizon), np.nan)
        tracks, delay = {}, len(table) if training else steps_unused(self.step, self.horizon)
        for name, column in table.reindex(columns=history.columns).items():
            values, role, past = column.to_numpy(float), self.covariates.get(name, "site"), history[name].to_numpy()
            profiled = self.profiles and role == "site"
            profiles = profiler(values, past) if profiled else none
            track = Track(values, profiles, self.levels[name], self.lookback, self.horizon, role)
            usual = np.nan_to_num(profiles[BY_DAY_TYPE, : len(values)], nan=QUIET * track.level)
            if ((stuck := self._stuck(name, values, usual)) < len(values)).any():
                track = replace(track, stuck=stuck)
                track = replace(track, profiles=profiler(track.trusted(delay), past)) if profiled else track
            tracks[name] = track
        return tracks

    def _is_steady(self, name: str, values: Floats) -> bool:
        """Whether long runs of one value make up most of a series, or come every other day."""
        found = self._stuck(name, values, np.zeros(len(values)))
        found = found[found < len(values)]
        habitual = len(np.unique(found)) >= max(3, len(values) * self.step / (2 * DAY))
        return bool(habitual or 2 * len(found) > (~np.isnan(values)).sum())

    def _stuck(self, name: str, values: Floats, usual: Floats) -> Any:
        watched = name not in self.covariates and name not in self.steady
        return found_stuck(values, usual, self.step, self.quantity if watched else "other")

    def state(self) -> dict[str, Any]:
        start = self.history.index[0]
        return {
            "sites": list(self.history.columns),
            "levels": [self.levels[site] for site in self.history.columns],
            "history": self.history.to_numpy(),
            "history_start": start.isoformat(),
            "history_rows": np.asarray((self.history.index - start) // self.step, np.int64),
            "time_zone": _zone_name(start),
            "step": self.step.isoformat(),
            "lookback": self.lookback,
            "horizon": self.horizon,
            "profiles": self.profiles,
            "steady": list(self.steady),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], **rest: Any) -> "Memory":
        start, step = pd.Timestamp(state["history_start"]), pd.Timedelta(state["step"])
        start = start.tz_convert(state["time_zone"]) if state["time_zone"] else start
        history = pd.DataFrame(state["history"], start + pd.Index(state["history_rows"]) * step, state["sites"])
        levels = dict(zip(state["sites"], state["levels"], strict=True))
        sizes = state["lookback"], state["horizon"]
        return cls(history, levels, step, *sizes, state["profiles"], steady=tuple(state["steady"]), **rest)


def _zone_name(time: pd.Timestamp) -> str | None:
    """None for a fixed offset, which the time stamp itself records."""
    return getattr(time.tz, "key", None) or getattr(time.tz, "zone", None)
