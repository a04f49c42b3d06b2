"""What a model keeps of the table that it was fitted on, and uses to prepare later tables."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .profile import Profiler, days_to_remember
from .table import step_of
from .windows import Track

_LEAST_PROFILE_SPAN = pd.Timedelta(days=3)


@dataclass(frozen=True)
class Memory:
    history: pd.DataFrame  # the last weeks, so that a forecast needs only the recent rows
    levels: dict[str, float]  # each site's mean in the training period
    step: pd.Timedelta
    lookback: int  # steps
    horizon: int
    profiles: bool

    @classmethod
    def of(cls, table: pd.DataFrame, training_rows: int, lookback: int, horizon: int, profiles: bool) -> "Memory":
        step = step_of(table)
        profiles = profiles and training_rows * step >= _LEAST_PROFILE_SPAN + 2 * horizon * step
        kept = days_to_remember(step, lookback, horizon) // step if profiles else 1
        levels = table.iloc[:training_rows].mean().fillna(0).to_dict()
        return cls(table.iloc[-kept:].copy(), levels, step, lookback, horizon, profiles)

    def limited_to(self, sites: Iterable[str]) -> "Memory":
        kept = list(dict.fromkeys(sites))
        return replace(self, history=self.history[kept], levels={site: self.levels[site] for site in kept})

    def tracks(self, table: pd.DataFrame, *, training: bool = False) -> dict[str, Track]:
        """A track for each remembered site. For `training`, profiles come from the table's other days alone."""
        history = self.history.iloc[:0] if training else self.history
        profiler = Profiler(table.index, self.step, self.horizon, history.index, both_ways=training)
        tracks = {}
        for site, column in table.reindex(columns=history.columns).items():
            values = column.to_numpy(float)
            if self.profiles:
                profiles = profiler(values, history[site].to_numpy())
            else:
                profiles = np.full((2, len(values) + self.horizon), np.nan)
            tracks[site] = Track(values, profiles, self.levels[site], self.lookback, self.horizon)
        return tracks

    def state(self) -> dict[str, Any]:
        start = self.history.index[0]
        return {
            "sites": list(self.history.columns),
            "levels": [self.levels[site] for site in self.history.columns],
            "history": self.history.to_numpy(),
            "history_start": start.isoformat(),
            "time_zone": _zone_name(start),
            "step": self.step.isoformat(),
            "lookback": self.lookback,
            "horizon": self.horizon,
            "profiles": self.profiles,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Memory":
        start, step = pd.Timestamp(state["history_start"]), pd.Timedelta(state["step"])
        start = start.tz_convert(state["time_zone"]) if state["time_zone"] else start
        times = pd.date_range(start, periods=len(state["history"]), freq=step)
        history = pd.DataFrame(state["history"], times, state["sites"])
        levels = dict(zip(state["sites"], state["levels"], strict=True))
        return cls(history, levels, step, state["lookback"], state["horizon"], state["profiles"])


def _zone_name(time: pd.Timestamp) -> str | None:
    """None for a fixed offset, which the time stamp itself records."""
    return getattr(time.tz, "key", None) or getattr(time.tz, "zone", None)
