"""What a folder of formats 1 to 4 holds, as format 5 would hold it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...data.local_days import calendar_zone
from ..keys import State
from . import networks
from .settings import upgraded_settings

_CONSTANTS: dict[str, Any] = {
    "profile_days": 56, "profile_smoothing_minutes": 12,
    "day_type_weights": [[1, 1e-3, 1e-3, 1e-3], [1e-3, 1, 0.05, 0.05], [1e-3, 0.05, 1, 0.05], [1e-3, 0.05, 0.5, 1]],
    "other_weekday_weight": 0.2, "recent_profile_decay": 0.5, "profile_after_minutes": 120,
    "fill_decay": 0.85, "volatility_steps": 5,
    "base_fine_bins": [1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 360, 720],
    "base_coarse_bins": [5, 15, 45, 120, 360], "ratio_offset": 0.05, "largest_ratio": 4,
    "gappy_lag": 0.4, "gappy_ratio": 0.15, "silent_share": 0.5,
    "correction_bins": [1, 2, 3, 5, 10, 20, 45], "correction_cutoff": 1e9, "situation_steps": 8, "combiner_fade": 0.25,
    "gap_widening": 0.6, "neighbour_gap_widening": 0.25, "fallback_widening": 1.25,
    "error_feature_offset": 0.02, "error_feature_harmonics": 3, "error_feature_clip": 4,
    "quantile_log_odds": 5, "quantile_knots": 41, "tail_knots": 4,
    "drift_shift": 5, "drift_stretch": 4,
}  # fmt: skip
_OF_DRIFT = "drift_days", "drift_least_horizons", "drift_sample", "drift_prior"
_TRACKING = {
    "samples_per_horizon": 2, "least_spacing_minutes": 10, "coverage_days": 3, "most_sites_pooled": 36,
    "widening_limits": [0.5, 4], "rank_days": 2, "rank_prior": 0.1, "step_drift": 0.5,
}  # fmt: skip
_ADAPTATION = {
    "proportional": False,
    "least_guarded": 0.9,
    "guard_rows": 4,
    "safeguard_samples": 16,
    "safeguard_noise": 0.25,
    "safeguard_lags": [0.25, 0.45],
}


def upgraded(state: State, holds: str, version: int) -> State:
    state = _TO_FORMAT_4[holds](state) if version < 4 and holds in _TO_FORMAT_4 else state
    return _to_format_5(state) if version < 5 and holds == "forecaster" else state


def _to_format_5(state: State) -> State:
    """The steps' intervals keep the horizon's shape, and their correction stays even. Format 4 grew over time."""
    state = (
        {"calendar": None, "adaptation": None, "pretrained": None}
        | state
        | {"settings": upgraded_settings(state["settings"], 4)}
    )
    sites = [
        site | {"parts": {key: _part(key, part) for key, part in site["parts"].items()}} for site in state["sites"]
    ]
    memory = _with_floors({"seasons": None} | state["memory"], state["settings"]["quantity"])
    if seasons := memory["seasons"]:
        memory["seasons"] = seasons | {"month": np.zeros((len(seasons["columns"]), 31))}
    constants = {name: value for name, value in state["constants"].items() if name not in _OF_DRIFT}
    (since, *snapshots), ensemble = _snapshots(state), _ensemble(state)
    for part, combiner in zip(ensemble["meta_learner"].get("parts", ()), since[1], strict=False):
        part["combiner"] = combiner
    tracker = _tracker(state["adaptation"], len(sites)) | {"since": since[0], "snapshots": snapshots}
    return state | {"constants": constants, "memory": memory, "sites": sites, "ensemble": ensemble, "tracker": tracker}


def _ensemble(state: State) -> State:
    """Its members apart from its meta-learner. "heed" was a combiner's weight, and "caution" its shrinkage."""
    old = state["ensemble"]
    if members := old.get("members"):
        return {
            "view": state["view"],
            "members": members
            | {
                "features": members["features"] | {"earlier_steps": 24},
                "spec": {name: size for name, size in members["spec"].items() if name != "encoder"},
            },
            "meta_learner": old | {"sites": members["sites"], "weight": old["heed"]},
        }
    parts = [
        site["caution"] | {"weight": site["caution"]["heed"], "combiner": site["combiner"]} for site in old["parts"]
    ]
    return {"view": state["view"], "members": old, "meta_learner": {"sites": old["sites"], "parts": parts}}


def _snapshots(state: State) -> list[Any]:
    """Any online combiners' states, oldest first, each with the first row that it has not learnt from.

    Without those, it is one such row. Updates changed the ensemble's own combiners, and kept snapshots of earlier ones.
    """
    memory, updates, first = state["memory"], state["updates"], pd.Timestamp(state["validation_start"])

    def row(time: str) -> int:
        return int((pd.Timestamp(time) - first) // pd.Timedelta(memory["step"])) + 1

    kept = [snapshot for snapshot in updates["snapshots"] if all(snapshot["online"])]
    states = {max(row(old["time"]) + 1 - memory["horizon"], row(updates["start"])): old["online"] for old in kept}
    states[row(state["test_start"])] = [site["combiner"] for site in state["ensemble"]["parts"]] if kept else []
    return list(map(list, states.items()))


def _tracker(adaptation: State | None, sites: int) -> State:
    """A model that did not adapt kept no ledger. Its next update fills one in, from the rows that it remembers."""
    if adaptation:
        ledger = adaptation["ledger"] | {"lags": np.zeros_like(adaptation["ledger"]["errors"])}
        renamed = {"deviations": adaptation["departures"], "anomaly_limit": adaptation["upset_limit"]}
        return adaptation | renamed | {"ledger": ledger, "spec": adaptation["spec"] | _ADAPTATION}
    shapes = dict.fromkeys(["actual", "usual", "expected"], (0,)) | dict.fromkeys(
        ["errors", "sizes", "ranks", "lags"], (sites,)
    )
    blank = shapes | {"moments": (0, 2), "weights": (0, 2), "merits": (2,), "widening": (sites, 2)}
    ledger = {name: np.zeros((1, *shape)) for name, shape in blank.items()}
    ledger |= {"origins": np.array([-(2**40)]), "days_off": np.zeros(1, bool)}
    kinds = {"columns": int, "noticed": int, "starts": int, "gains": float, "before": float, "alone": bool}
    shifts: State = {name: np.zeros(0, kind) for name, kind in kinds.items()}
    nothing = {"deviations": None, "anomaly_limit": None, "until": 0, "earliest": 0}
    return nothing | {"spec": _TRACKING, "ledger": ledger, "shifts": shifts}


def _part(key: str, part: State) -> State:
    if not key.startswith("intervals."):
        return part
    return part | {"powers": np.array([part["powers"]] * 2), "phases": np.ones((2, 24))}


def _with_floors(memory: State, quantity: str) -> State:
    """A floor of zero for the columns that have not been negative, as far as the memory tells."""
    ranges = np.tile([0, 0, 3, -np.inf, np.inf], (len(memory["sites"]), 1))
    ranges[:, : memory["ranges"].shape[1]] = memory["ranges"]
    ranges[(ranges[:, 0] >= 0) & ~(memory["history"] < 0).any(axis=0) & (quantity == "other"), 3] = 0
    return memory | {"ranges": ranges, "breaches": []}


def _forecaster(state: State) -> State:
    settings, memory = upgraded_settings(state["settings"], 3), state["memory"]
    memory = {"weekend": [5, 6], "ranges": np.tile([-np.inf, np.inf], (len(memory["sites"]), 1))} | memory
    memory |= {
        "spikes": {"columns": [], "limits": np.empty((0, 2)), "related": []},
        "standing": None,
        "discarded": None,
    }
    sites, local = zip(*(_site(site, settings) for site in state["sites"]), strict=True)
    if shared := state.get("shared"):
        sizes = memory["lookback"], memory["horizon"], len(settings["measures"])
        members = networks.shared_members(shared["members"], *sizes)
        ensemble = shared | {"members": members, "combiner": _combiner(shared["combiner"])}
    else:
        ensemble = {"sites": [site["inputs"][0] for site in sites], "parts": list(local)}
    state = state | {"settings": settings, "memory": memory, "sites": list(sites), "ensemble": ensemble}
    state |= {
        "constants": _CONSTANTS,
        "notes": [],
        "view": {},
        "groups": list(map(_reconciler, state.get("groups", ()))),
    }
    state |= {"updates": {"start": None, "snapshots": []}}
    return state if "calendar_zone" in state else _on_calendar_days(state)


def _site(state: State, settings: State) -> tuple[State, State]:
    """A stored site, split into the state that every site has and that of its local ensemble."""
    parts: State = {}
    local: State = {"caution": {}}
    for key, part in state["parts"].items():
        if key.partition(".")[0] not in ("base", "correction", "intervals", "quantiles"):
            local[key] = part
        elif part:  # a model that had been stored without quantiles was stored again with empty ones
            parts[key] = networks.correction(part) if key == "correction" else part
    parts["base"] = parts["base"] | {"error_variance": None}
    # "caution" holds the shrinkage, in which "heed" is the weight of the combiner.
    local["caution"] = {"heed": 1.0, "on_base": False, "span": None} | local["caution"]
    for key, part in local.items():
        if key == "members":
            local[key] = networks.local_members(part, users=settings["network"] is not None)
        elif key.startswith("members."):
            local[key] = part | {"learners": list(map(_learner, part["learners"]))}
        elif key != "caution":
            local[key] = _combiner(part) if key == "combiner" else _reconciler(part)
    return {"fitted_until": None} | state | {"parts": parts}, local


def _on_calendar_days(state: State) -> State:
    """Move a daily model in a time zone onto calendar days. Before format 3, every day there had 24 hours."""
    memory, step = state["memory"], pd.Timedelta(state["memory"]["step"])
    start = pd.Timestamp(memory["history_start"])
    times = (start.tz_convert(memory["time_zone"]) if memory["time_zone"] else start) + pd.Index(
        memory["history_rows"]
    ) * step
    if not (zone := calendar_zone(times)):
        return state | {"calendar_zone": None}
    local = times.tz_localize(None)
    rows = np.rint((local - local[0]) / step).to_numpy(np.int64)
    memory = memory | {"history_start": local[0].isoformat(), "history_rows": rows, "time_zone": None}
    starts = {key: pd.Timestamp(state[key]).tz_localize(None).isoformat() for key in ("validation_start", "test_start")}
    return state | starts | {"memory": memory, "calendar_zone": zone}


def _combiner(state: State) -> State:
    if is_mlp := "mlp" in state:
        state = networks.mlp_combiner(state)
    if "widths" not in state:  # format 1 had only weighted sums and the MLP
        state = state | {"widths": [len(state["weights"]["input_mean"] if is_mlp else state["weights"]), None]}
    return {"member_names": None, "feature_names": None} | state


def _learner(state: State) -> State:
    return {"sample_names": None} | state


def _reconciler(state: State) -> State:
    return {"shares": None, "covariance": None} | state


def _r4r(state: State) -> State:
    learnt = {"feature_names": None, "part_names": None} | state["learnt"]
    return state | {"learnt": learnt, "regressors": list(map(_learner, state["regressors"]))}


_TO_FORMAT_4: dict[str, Callable[[State], State]] = {
    "forecaster": _forecaster,
    "combiner": lambda state: state | {"state": _combiner(state["state"])},
    "learner": lambda state: state | {"state": _learner(state["state"])},
    "R4R model": _r4r,
    "bus model": lambda state: state | {"r4r": _r4r(state["r4r"])},
    "train delay model": lambda state: state | {"members": [[name, _learner(part)] for name, part in state["members"]]},
}
