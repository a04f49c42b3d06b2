"""A network that many series share: an LSTM and a head for each member, around one trunk.

Each series has a learned vector, and learned weights on the few other series that it is linked to. The same function
trains on torch tensors and forecasts on NumPy arrays.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .arrays import Array, affine, library, quarters, relu, sigmoid, softmax
from .settings import Lstm

OF_SERIES = ("vectors", "links")  # the weights that have a row for each series
_PATCHES = 4  # what patch="auto" cuts a window into
_VECTOR, _HEADS, _BLOCKS = 16, 4, 2
_WIDEST_GATE = 4  # about 1, so that a block's answer grows no faster than its input


class Inputs(NamedTuple):
    """All of about unit size."""

    series: Array  # (row,): whose row it is
    sequences: Array  # (row, member, sample)
    context: Array  # (row, feature)
    linked: Array  # (row, link, feature)
    presence: Array  # (row, link): from 0 for a link that has nothing to say, to 1


def patch_size(length: int, lstm: Lstm) -> int:
    return -(-length // _PATCHES) if lstm.patch == "auto" else min(int(lstm.patch or 1), length)


def initial(example: Inputs, outputs: int, lstm: Lstm, rng: np.random.Generator) -> dict[str, Floats]:
    """The weights that all series share. The heads start at zero."""
    (_, members, length), units, (width, inner) = example.sequences.shape, lstm.units, lstm.dense

    def drawn(*shape: int, gain: float = 0.58) -> Floats:
        return rng.normal(0, gain / np.sqrt(shape[-2]), shape)

    inputs = example.context.shape[1] + _VECTOR + _HEADS * example.linked.shape[2] + members * units
    weights = {
        "lstm.fed": drawn(members, patch_size(length, lstm), 4 * units, gain=0.7),
        "lstm.kept": drawn(members, units, 4 * units, gain=0.5),
        "lstm.bias": np.zeros((members, 1, 4 * units)),
        "trunk.weight": drawn(inputs, width),
        "trunk.bias": np.zeros(width),
        "heads.trunk": np.zeros((width, members * outputs)),
        "heads.own": np.zeros((members, units, outputs)),
        "heads.bias": np.zeros(members * outputs),
    }
    for block in range(_BLOCKS):
        weights |= {f"block_{block}.gate": drawn(width, inner)}
        weights |= {f"block_{block}.in": drawn(width, inner), f"block_{block}.in_bias": np.zeros(inner)}
        weights |= {f"block_{block}.out": drawn(inner, width), f"block_{block}.out_bias": np.zeros(width)}
    return {name: own.astype(np.float32) for name, own in weights.items()}


def initial_series(promise: Floats, rng: np.random.Generator) -> dict[str, Floats]:
    """Each series' own weights. The heads go from heeding all links alike to favouring those of most `promise`.

    `promise` is (series, link), from -1 to 1.
    """
    logits = promise[:, None] * np.linspace(0, 3, _HEADS)[:, None]
    weights = rng.normal(0, 0.1, (len(promise), _VECTOR)), logits + rng.normal(0, 0.3, logits.shape)
    return {name: own.astype(np.float32) for name, own in zip(OF_SERIES, weights, strict=True)}


def dropouts(weights: Mapping[str, Array], lstm: Lstm) -> list[tuple[float, int]]:
    """The rate and the width of each mask that `forward` takes."""
    return [(lstm.dropout[0], len(weights["trunk.weight"])), *[(lstm.dropout[1], lstm.dense[1])] * _BLOCKS]


def forward(weights: Mapping[str, Array], inputs: Inputs, masks: Sequence[Array] = ()) -> Array:
    """Each member's answer (row, member, output). In training, `masks` apply dropout."""
    xp, (rows, members, _) = library(inputs.context), inputs.sequences.shape
    states = _last_states(weights, inputs.sequences)
    heeded = softmax(weights["links"][inputs.series] + xp.log(inputs.presence + 1e-3)[:, None])
    parts = inputs.context, weights["vectors"][inputs.series], heeded @ inputs.linked, 2 * states.swapaxes(0, 1)
    given = xp.concatenate([part.reshape(rows, -1) for part in parts], axis=1)
    trunk = affine(given * masks[0] if masks else given, weights["trunk.weight"], weights["trunk.bias"])
    for number in range(_BLOCKS):
        block = f"block_{number}"
        hidden = relu(affine(trunk, weights[f"{block}.in"], weights[f"{block}.in_bias"]))
        hidden = hidden * (1 + (trunk @ weights[f"{block}.gate"]).clip(-_WIDEST_GATE, _WIDEST_GATE))
        hidden = hidden * masks[1 + number] if masks else hidden
        trunk = trunk + affine(hidden, weights[f"{block}.out"], weights[f"{block}.out_bias"])
    answers = affine(trunk, weights["heads.trunk"], weights["heads.bias"]).reshape(rows, members, -1)
    return answers + (states @ weights["heads.own"]).swapaxes(0, 1)


def _last_states(weights: Mapping[str, Array], sequences: Array) -> Array:
    """(member, row, unit). All members' LSTMs take each step together."""
    xp, (rows, members, length), patch = library(sequences), sequences.shape, weights["lstm.fed"].shape[1]
    if padding := -length % patch:
        sequences = xp.concatenate([xp.zeros_like(sequences[..., :padding]), sequences], axis=2)
    state = cell = None
    for step in sequences.reshape(rows, members, -1, patch).swapaxes(0, 2):
        gates = affine(step, weights["lstm.fed"], weights["lstm.bias"])
        # A tanh is a sigmoid, stretched. So one sigmoid, which is the quicker, serves all four gates.
        enter, stay, news, leave = quarters(
            sigmoid(gates if state is None else affine(state, weights["lstm.kept"], gates))
        )
        cell = enter * (2 * news - 1) if cell is None else stay * cell + enter * (2 * news - 1)
        state = leave * (2 * sigmoid(2 * cell) - 1)
    return state
