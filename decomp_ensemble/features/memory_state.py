"""A model's memory as the arrays and JSON values that are stored."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.calendars.days_off import DaysOff
from ..data.table import zone_name
from .cleaning.ranges import Range
from .cleaning.spikes import limits_from_state, limits_state
from .memory import Memory
from .profiles.seasons import Seasons
from .profiles.standing import StandingProfiles


def memory_state(memory: Memory) -> dict[str, Any]:
    start = memory.history.index[0]
    return {
        "sites": list(memory.history.columns),
        "levels": [memory.levels[site] for site in memory.history.columns],
        "ranges": np.array([memory.range_of(site) for site in memory.history.columns]),
        "history": memory.history.to_numpy(),
        "history_start": start.isoformat(),
        "history_rows": np.asarray((memory.history.index - start) // memory.step, np.int64),
        "time_zone": zone_name(start.tz),
        "step": memory.step.isoformat(),
        "lookback": memory.lookback,
        "horizon": memory.horizon,
        "profiles": memory.profiles,
        "breaches": [[*key, (time - start) // memory.step] for key, time in memory.breaches.items()],
        "steady": list(memory.steady),
        "weekend": list(memory.days_off.weekend),
        "spikes": limits_state(memory.spike_limits),
        "standing": memory.standing and {"means": memory.standing.means, "since": memory.standing.since.isoformat()},
        "seasons": memory.seasons and memory.seasons.state(),
        "discarded": None
        if memory.discarded is None
        else {
            "values": memory.discarded.to_numpy(),
            "rows": np.asarray((memory.discarded.index - start) // memory.step, np.int64),
        },
    }


def memory_from(state: dict[str, Any], holidays: str | None, **rest: Any) -> Memory:
    start, step = pd.Timestamp(state["history_start"]), pd.Timedelta(state["step"])
    start = start.tz_convert(state["time_zone"]) if state["time_zone"] else start
    history = pd.DataFrame(state["history"], start + pd.Index(state["history_rows"]) * step, state["sites"])
    levels = dict(zip(state["sites"], state["levels"], strict=True))
    sizes = state["lookback"], state["horizon"]
    rest["days_off"] = DaysOff(holidays, tuple(state["weekend"]))
    rest["ranges"] = dict(zip(state["sites"], (Range(*bounds) for bounds in state["ranges"].tolist()), strict=True))
    rest["spike_limits"] = limits_from_state(state["spikes"])
    rest["breaches"] = {(name, side): start + row * step for name, side, row in state["breaches"]}
    if seasons := state.get("seasons"):
        rest["seasons"] = Seasons.from_state(seasons)
    if standing := state["standing"]:
        rest["standing"] = StandingProfiles(standing["means"], pd.Timestamp(standing["since"]))
    if discarded := state["discarded"]:
        rest["discarded"] = pd.DataFrame(
            discarded["values"], start + pd.Index(discarded["rows"]) * step, state["sites"]
        )
    return Memory(history, levels, step, *sizes, state["profiles"], steady=tuple(state["steady"]), **rest)
