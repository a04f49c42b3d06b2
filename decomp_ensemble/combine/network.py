"""A small network over the members' forecasts, trained by Levenberg-Marquardt."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Floats, check_count
from .base import Combiner, filled
from .weighted import plain_weights

_DECAY = 3.0  # the weights' penalty, in squared standardised errors
_EVALUATIONS = 100
_MOST_ORIGINS = 20_000


@dataclass
class SigmoidNetwork(Combiner, stored_as="SigmoidNetwork"):
    """One hidden layer of sigmoid units and a linear output (Sommer et al., sections 4.3 and 5.1).

    It corrects the members' mean, or with `additive` their sum, so that it does not level off beyond the traffic that
    it has seen. Members are much alike, so their forecasts are whitened first.
    """

    _keys: ClassVar = {"centre": "centre_", "gain": "gain_", "whitening": "whitening_", "parameters": "parameters_"}

    units: int = 7
    seed: int = 0
    additive: bool = False

    def __post_init__(self) -> None:
        check_count("units", self.units)
        check_count("seed", self.seed, 0)

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        from scipy.optimize import least_squares

        forecasts, actual = filled(forecasts, self.additive)[-_MOST_ORIGINS:], actual[-_MOST_ORIGINS:]
        misses = actual - forecasts @ plain_weights(forecasts.shape[1], self.additive)
        self.centre_, self.gain_ = forecasts.mean(axis=0), float(np.sqrt(np.mean(misses**2)))
        unit = self.gain_ or 1.0
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(forecasts, rowvar=False, bias=True)))
        self.whitening_ = axes / np.sqrt(np.maximum(variances, 0) + 0.01 * unit**2)
        inputs, root = self._inputs(forecasts), _DECAY**0.5
        size = (inputs.shape[1] + 1) * self.units + 1

        def errors(parameters: Floats) -> Floats:
            return np.append(self._layers(parameters, inputs)[1] - misses / unit, root * parameters)

        def slopes(parameters: Floats) -> Floats:
            hidden = self._layers(parameters, inputs)[0]
            inner = hidden * (1 - hidden) * parameters[-self.units - 1 : -1]
            first = (inputs[:, :, None] * inner[:, None]).reshape(len(inputs), -1)
            return np.vstack([np.column_stack([first, hidden, np.ones(len(inputs))]), root * np.eye(size)])

        start = np.random.default_rng(self.seed).normal(0, 0.5, size)
        self.parameters_ = least_squares(errors, start, slopes, method="lm", ftol=1e-6, max_nfev=_EVALUATIONS).x

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        forecasts = filled(forecasts, self.additive)
        plain = forecasts @ plain_weights(forecasts.shape[1], self.additive)
        return plain + self.gain_ * self._layers(self.parameters_, self._inputs(forecasts))[1]

    def _inputs(self, forecasts: Floats) -> Floats:
        return np.column_stack([(forecasts - self.centre_) @ self.whitening_, np.ones(len(forecasts))])

    def _layers(self, parameters: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """`parameters` holds the hidden weights (input, unit), then the output's, then its bias."""
        hidden = (1 + np.tanh(inputs @ parameters[: -self.units - 1].reshape(-1, self.units) / 2)) / 2
        return hidden, hidden @ parameters[-self.units - 1 : -1] + parameters[-1]
