"""Running trained networks in NumPy, LSTMs many at a time, so that forecasting needs no torch.

It is in double precision, so that neither the machine nor the batch shows in a forecast.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats

Weights = Mapping[str, Floats]  # the state of `networks.lstm_network`

_DENSE = (1, 4, 7, 8)  # where that has its linear layers. A ReLU follows the first two
_MEMBERS, _ORIGINS = 24, 128  # at a time, so that the work stays in the cache


def is_silent(weights: Weights) -> bool:
    """Whether training left the output layer at zero, so that the inputs do not matter."""
    return not weights[f"layers.{_DENSE[-1]}.weight"].any()


def mlp(weights: Weights, inputs: Floats) -> Floats:
    """What `networks.mlp_network` with these weights answers (origin, 1) to `inputs` (origin, feature)."""
    values = (inputs - weights["centre"]) / weights["spread"]
    for at in (0, 3):
        values = np.maximum(values @ weights[f"layers.{at}.weight"].T + weights[f"layers.{at}.bias"], 0)
    return weights["offset"] + weights["gain"] * (values @ weights["layers.6.weight"].T + weights["layers.6.bias"])


class Lstms:
    def __init__(self, members: Sequence[Weights]) -> None:
        self._resting = np.array([own["offset"] + own["gain"] * own[f"layers.{_DENSE[-1]}.bias"] for own in members])
        alike = defaultdict(list)
        for number, own in enumerate(members):
            if not is_silent(own):
                alike[tuple(own[name].shape for name in sorted(own))].append(number)
        groups = [own[start : start + _MEMBERS] for own in alike.values() for start in range(0, len(own), _MEMBERS)]
        self._stacks = [(group, _Stack([members[number] for number in group])) for group in groups]

    def __call__(self, inputs: Sequence[Floats]) -> Floats:
        """From each member's windows (origin, sample), the forecasts (member, origin, step)."""
        forecasts = self._resting[:, None].astype(float).repeat(len(inputs[0]), axis=1)
        for group, stack in self._stacks:
            for start in range(0, len(inputs[0]), _ORIGINS):
                rows = slice(start, start + _ORIGINS)
                forecasts[group, rows] = stack([inputs[number][rows] for number in group])
        return forecasts


class _Stack:
    """Members of one shape."""

    def __init__(self, members: Sequence[Weights]) -> None:
        def stacked(name: str) -> Floats:
            return np.array([np.atleast_2d(own[name].T) for own in members], float)

        self._centre, self._spread, self._offset, self._gain = map(stacked, ("centre", "spread", "offset", "gain"))
        self._dense = [(stacked(f"layers.{at}.weight"), stacked(f"layers.{at}.bias")) for at in _DENSE]
        fed, kept, *biases = (
            stacked(f"layers.0.lstm.{name}_l0") for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
        )
        # A sigmoid is a tanh of half the argument, moved and halved. So one tanh serves all four gates.
        halves = np.repeat([0.5, 0.5, 1, 0.5], kept.shape[1])
        self._fed, self._kept, self._bias = fed * halves, kept * halves, (biases[0] + biases[1]) * halves

    def __call__(self, inputs: Sequence[Floats]) -> Floats:
        (members, patch, _), units, count = self._fed.shape, self._kept.shape[1], len(inputs[0])
        steps = self._dense[0][0].shape[1] // units
        windows = np.zeros((members, count, steps * patch))
        for own, given, centre, spread in zip(windows, inputs, self._centre, self._spread, strict=True):
            own[:, -given.shape[1] :] = (given - centre) / spread
        fed = (windows.reshape(members, -1, patch) @ self._fed + self._bias).reshape(members, count, steps, -1)
        sequence, cell = np.empty((members, count, steps, units)), np.zeros((members, count, units))
        for step in range(steps):
            gates = fed[:, :, step] + sequence[:, :, step - 1] @ self._kept if step else fed[:, :, 0]
            enter, stay, news, leave = np.tanh(gates).reshape(members, count, 4, units).transpose(2, 0, 1, 3)
            cell = ((stay + 1) * cell + (enter + 1) * news) / 2
            sequence[:, :, step] = (leave + 1) / 2 * np.tanh(cell)
        values = sequence.reshape(members, count, -1)
        for number, (weight, bias) in enumerate(self._dense):
            values = values @ weight + bias
            values = np.maximum(values, 0) if number < 2 else values
        return self._offset + self._gain * values
