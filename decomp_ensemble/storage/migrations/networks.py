"""The networks of formats 1 to 3, under the names and specs of format 4."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Floats
from ..keys import State
from .settings import SHARED_IN_FORMAT_3

_STANDARDISED = {"centre": "input_mean", "spread": "input_std", "offset": "output_mean", "gain": "output_std"}
_LSTM = {"0.lstm": "encoder.rnn", "1": "dense_1", "4": "dense_2", "7": "bottleneck", "8": "output"}
_USERS = {"0": "module", "1": "output"}
_MLP = {"0": "dense_1", "3": "dense_2", "6": "output"}
_FEATURES: dict[str, Any] = {
    "blocks": SHARED_IN_FORMAT_3["shared.inputs"],
    "decomposes": "window",
    "fine_bins": [1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 45, 60, 90],
    "coarse_bins": [1, 2, 3, 5, 10, 20, 45],
    "few_bins": [1, 3, 10],
    "horizon_bins": [1, 2, 3, 4, 6, 8],
    "neighbour_steps": 45,
    "least_observed": 0.5,
    "harmonics": 4,
    "ratio_offset": 0.3,
    "imf_gain": 3,
    "clip": 40,
}


def local_members(state: State, users: bool) -> State:
    weights = [_renamed(member, _USERS if users else _LSTM) for member in state["weights"]]
    patches = [1 if users else member["network.encoder.rnn.weight_ih_l0"].shape[1] for member in weights]
    lstm = {"loss": "both", "weight_decay": 0} | state["lstm"]
    return state | {"lstm": lstm, "weights": weights, "patches": patches, "bottleneck": 10}


def mlp_combiner(state: State) -> State:
    return state | {"weights": _renamed(state["weights"], _MLP)}


def correction(state: State) -> State:
    """The correction's networks, which were stored as one network that gives their mean."""
    weights = {"hidden": state["hidden"], "bias": state["bias"], "output": state["output"][None]}
    return {key: state[key] for key in ("centre", "spread", "gain")} | {"weights": weights}


def shared_members(state: State, lookback: int, horizon: int, measures: int) -> State:
    old, lstm = state["weights"], {"loss": "both", "weight_decay": 0.3} | state["lstm"]
    (members, units, _), (sites, heads, neighbours) = old["lstm.kept"].shape, old["links"].shape
    projection = old["trunk.weight"].T.copy()
    projection[:, -members * units :] *= 2  # the states were doubled on their way in
    weights = {
        "site_embedding.weight": old["vectors"],
        "attention.logits": old["links"],
        "projection.weight": projection,
        "projection.bias": old["trunk.bias"],
        "trunk_heads.weight": old["heads.trunk"].T,
        "trunk_heads.bias": old["heads.bias"],
        "state_heads": old["heads.own"],
    }
    # The cell gate's tanh was a sigmoid of twice the argument. "fed" is weight_ih, and "kept" is weight_hh.
    halved = np.repeat(np.array([1, 1, 0.5, 1], np.float32), units)
    for member in range(members):
        input_weights, hidden_weights, [bias] = (
            old[f"lstm.{name}"][member] * halved for name in ("fed", "kept", "bias")
        )
        layer = {"weight_ih": input_weights.T, "weight_hh": hidden_weights.T, "bias_ih": bias, "bias_hh": 0 * bias}
        weights |= {f"encoders.{member}.rnn.{name}_l0": array for name, array in layer.items()}
    names = {
        "gate": "gate.weight",
        "in": "hidden.weight",
        "in_bias": "hidden.bias",
        "out": "output.weight",
        "out_bias": "output.bias",
    }
    weights |= {
        f"blocks.{block}.{new}": old[f"block_{block}.{name}"].T for block in (0, 1) for name, new in names.items()
    }
    per_column = 3 + sum(edge < min(lookback, 45) for edge in _FEATURES["coarse_bins"] + _FEATURES["few_bins"])
    per_neighbour = per_column + measures * (per_column + 1)
    spec = {
        "sites": sites,
        "members": members,
        "lookback": lookback,
        "horizon": horizon,
        "context_features": projection.shape[1] - 16 - heads * per_neighbour - members * units,
        "neighbours": neighbours,
        "neighbour_features": per_neighbour,
        "units": units,
        "patch": old["lstm.fed"].shape[1],
        "embedding": 16,
        "attention_heads": heads,
        "width": lstm["dense"][0],
        "block_width": lstm["dense"][1],
        "blocks": 2,
        "input_dropout": lstm["dropout"][0],
        "block_dropout": lstm["dropout"][1],
        "networks": 1,
        "gate_limit": 4,
        "mask_floor": 1e-3,
    }
    return state | {"features": _FEATURES, "spec": spec, "lstm": lstm, "weights": weights}


def _renamed(weights: Mapping[str, Floats], layers: Mapping[str, str]) -> dict[str, Floats]:
    """The weights under their layers' names. Earlier formats numbered the layers."""
    renamed = {new: weights[name] for name, new in _STANDARDISED.items()}
    for number, layer in layers.items():
        prefix = f"layers.{number}."
        renamed |= {
            f"network.{layer}.{name.removeprefix(prefix)}": array
            for name, array in weights.items()
            if name.startswith(prefix)
        }
    return renamed
