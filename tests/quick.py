"""Small tables and settings that train in a second."""

import numpy as np
import pandas as pd
import torch
from scipy.signal import lfilter
from torch.utils._pytree import tree_map_only

from decomp_ensemble import Forecaster, simulate_corridor
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.forecasting.stored import from_state, state_of
from decomp_ensemble.panel.constants import Constants
from decomp_ensemble.panel.panel import SOUND, Panel
from decomp_ensemble.panel.tensors import OriginMask
from decomp_ensemble.settings import schema
from decomp_ensemble.tracking.following import caught_up
from decomp_ensemble.validation import flattened, merged

METHODS = schema.METHODS

SETTINGS = {
    "lookback": "120min",
    "horizon": "15min",
    "accelerator": "cpu",
    "least_gain": 0,
    "decomposition": {"n_imfs": 2, "trials": 3},
    "bagging": {"members": 2},
    "lstm": {"units": 4, "dense": [8, 8], "epochs": 2, "learning_rate": 0.01, "patch": 6},
    "shared": {"batches": 8},
    "mlp": {"epochs": 3},
    "correction": {"networks": 4, "units": 4, "epochs": 1},
}
FLAGS = [part for name, value in flattened(SETTINGS).items() for part in ("--set", f"{name}={value}")]


def corridor(days=8, sites=2, seed=0):
    """Simulated five-minute counts."""
    return simulate_corridor(days, sites, seed).resample("5min").sum(min_count=5)


def white_noise(rows=15_000, seed=0):
    """Long enough that chance alone stays well below an R² of 0.01 in the test period."""
    times = pd.date_range("2025-01-06", periods=rows, freq="5min")
    return pd.DataFrame(np.random.default_rng(seed).poisson(50, (rows, 2)).astype(float), times, ["a", "b"])


def forecaster(**settings):
    return Forecaster(**merged(SETTINGS, settings))


def one_site(rows):
    """A tensor (site, column, origin), from an array with a row an origin."""
    return torch.tensor(rows).reshape(len(rows), -1).T[None]


def all_origins(origins):
    """The validation weights of one site, whose origins all count and do not overlap."""
    return OriginMask(one_site(np.ones(origins)), one_site(np.full(1, float(origins))))


def lstms(model, site):
    return fitted(model).ensemble.members.sites[site].networks["members"]


def panel(values, profile=np.nan, lookback=4, horizon=2, level=1.0):
    """Sites named by their numbers, from `values` (site, time), with no fault, no limits and no clock."""
    values = np.array(values, float, ndmin=2)
    (sites, rows), roles = values.shape, dict.fromkeys(map(str, range(len(values))), "site")
    profiles, faults = (
        np.broadcast_to(profile, (sites, 2, rows + horizon)),
        (np.full(values.shape, SOUND), values > np.inf),
    )
    fixed = np.full(sites, level), np.tile([-np.inf, np.inf, 0, 0], (sites, 1)), np.zeros((sites, 2), int)
    return Panel(roles, values, profiles, *faults, *fixed, np.zeros((2, rows)), lookback, horizon, Constants())


def active(model):
    """Make every network's output count. Early stopping may keep an untrained one, whose zeros would hide a leak."""
    state, settings = state_of(fitted(model)), fitted(model).settings
    for site in state["sites"]:
        site["parts"].get("correction", {})["gain"] = 5.0
    state["ensemble"]["members"] = tree_map_only(np.ndarray, _lifted, state["ensemble"]["members"])
    known = model._model = from_state(state, settings.users_code())
    known.tracker = caught_up(known, known.tracker.afresh(), known.memory.history)
    return model


def _lifted(weights):
    nearly_zero = weights.dtype.kind == "f" and weights.ndim > 1 and np.abs(weights).max(initial=0) < 0.05
    return weights + weights.dtype.type(0.02) if nearly_zero else weights


def base_alone(**settings):
    """Quicker still: no network, and every default that is not of networks."""
    return Forecaster(**merged({"learners": [], "correction.networks": 0, "accelerator": "cpu"}, settings))


def swing(rows, keep=0.9, size=1.0, seed=0):
    """An autoregressive series about zero."""
    return lfilter([size], [1, -keep], np.random.default_rng(seed).normal(size=rows))


def prices(days=20):
    """Simulated five-minute prices, from about 20 to 100."""
    times = pd.date_range("2025-01-01", periods=288 * days, freq="5min")
    return pd.DataFrame(
        {"price": 60 + 30 * np.sin(np.arange(len(times)) * np.pi / 144) + swing(len(times), size=2)}, times
    )


def rmse(rows):
    return float(np.sqrt(((rows["forecast"] - rows["actual"]) ** 2).mean()))


def coverage(rows):
    return (known := rows.dropna(subset="actual"))["actual"].between(known["lower"], known["upper"]).mean()
