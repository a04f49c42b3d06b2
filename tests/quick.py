"""Small tables and settings that train in a second."""

import numpy as np
import pandas as pd
import torch
from scipy.signal import lfilter

from decomp_ensemble import Forecaster, simulate_corridor
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.pipeline.adapting.following import advance_adaptation
from decomp_ensemble.pipeline.drift import keep_recent_errors
from decomp_ensemble.pipeline.stored import from_state, state_of
from decomp_ensemble.settings import schema
from decomp_ensemble.uncertainty.records import OriginMask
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
    return fitted(model).ensemble.sites[site].networks


def active(model):
    """Make every network's output nonzero. Early stopping may keep an untrained one, whose zeros would hide a leak."""
    state = state_of(fitted(model))
    for site in state["sites"]:
        site["parts"].get("correction", {})["gain"] = 5.0
    if members := state["ensemble"].get("members"):
        for name in [name for name in members["weights"] if name.endswith(("trunk_heads.weight", "state_heads"))]:
            members["weights"][name] = members["weights"][name] + np.float32(0.01)
    for parts in state["ensemble"].get("parts", ()):
        for weights in parts.get("members", {}).get("weights", ()):
            weights["network.output.weight"] = weights["network.output.weight"] + np.float32(0.05)
    settings = fitted(model).settings
    user_code = [
        part.source() for part in (settings.network, settings.method, *settings.learners) if hasattr(part, "given")
    ]
    model._model = from_state(state | {"recent_errors": None}, user_code)
    keep_recent_errors(known := model._model)
    known.adaptation = known.adaptation and known.adaptation.afresh()
    advance_adaptation(known, known.memory.history)
    return model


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
