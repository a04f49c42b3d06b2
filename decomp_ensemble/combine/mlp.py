"""The neural combiner."""

from typing import Self

import numpy as np
import torch

from ..arrays import Floats
from ..config import Settings
from ..learners.networks import mlp_network, run, weights_of
from .weighted import plain_weights


class MlpCombiner:
    """Three dense layers that correct the members' sum or mean. The last quarter of its data stops it."""

    def __init__(self, additive: bool, settings: Settings) -> None:
        self.additive, self.settings = additive, settings

    def fit(self, forecasts: Floats, actual: Floats) -> Self:
        from ..learners.training import Examples, train  # Lightning is slow to import

        misses, cut = (actual - self._plain(forecasts))[:, None], len(actual) * 3 // 4
        examples, checks = (
            Examples([forecasts[rows]], misses[rows], np.ones(len(actual))[rows])
            for rows in (slice(cut), slice(cut, None))
        )
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(self.settings.seed)
            network = mlp_network(forecasts.shape[1], self.settings.mlp)
        network.adapt(forecasts, float(misses.mean()), float(misses.std()))
        self.curve_ = train(network, (examples, checks), self.settings.mlp, self.settings, self.settings.seed)
        self.weights_ = weights_of(network)
        return self

    def predict(self, forecasts: Floats) -> Floats:
        with torch.device("meta"):
            network = mlp_network(forecasts.shape[1], self.settings.mlp)
        return self._plain(forecasts) + run(network, self.weights_, forecasts)[:, 0]

    def _plain(self, forecasts: Floats) -> Floats:
        return forecasts @ plain_weights(forecasts.shape[1], self.additive)
