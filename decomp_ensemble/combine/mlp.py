"""The neural combiner."""

from typing import Self

import numpy as np
import torch

from ..arrays import Floats
from ..config import Mlp, Settings
from ..learners.networks import Examples, mlp_network, run, seeded, weights_of
from ..tuning import Watch
from .weighted import plain_weights


class MlpCombiner:
    """Three dense layers that correct the members' sum or mean. The last quarter of its data stops it."""

    def __init__(self, additive: bool, settings: Settings) -> None:
        self.additive, self.settings = additive, settings

    def fit(self, forecasts: Floats, actual: Floats, watch: Watch | None = None) -> Self:
        from ..learners.training import train  # Lightning is slow to import

        misses, cut = (actual - self._plain(forecasts))[:, None], len(actual) * 3 // 4
        examples, checks = (
            Examples([forecasts[rows]], misses[rows], np.ones(len(actual))[rows])
            for rows in (slice(cut), slice(cut, None))
        )
        mlp, seed = self.settings.mlp, self.settings.seed
        with seeded(seed):
            network = mlp_network(forecasts.shape[1], mlp)
        network.adapt(forecasts, float(misses.mean()), float(misses.std()))
        on_epoch = (lambda curve: watch(len(curve) - 1, float(np.nanmin(curve[:, 1])))) if watch else None
        self.curve_ = train(network, (examples, checks), mlp, self.settings, seed, on_epoch=on_epoch)
        self.mlp_, self.weights_ = mlp.model_dump(mode="json"), weights_of(network)
        return self

    def predict(self, forecasts: Floats) -> Floats:
        with torch.device("meta"):
            network = mlp_network(forecasts.shape[1], Mlp(**self.mlp_))
        return self._plain(forecasts) + run(network, self.weights_, forecasts)[:, 0]

    def _plain(self, forecasts: Floats) -> Floats:
        return forecasts @ plain_weights(forecasts.shape[1], self.additive)
