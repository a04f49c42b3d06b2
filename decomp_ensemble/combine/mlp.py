"""The neural combiner of Zhu et al."""

from typing import Any, Self

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..neural import inference
from ..neural.examples import Examples
from ..neural.settings import Hardware, Mlp, Watch
from ..validation import Section, Seed
from .base import Combiner, filled
from .weighted import plain_weights


class _Options(Section):
    mlp: Mlp = Mlp()
    seed: Seed = 0


class MlpCombiner(Combiner):
    """Three dense layers, which correct the members' sum or mean unless `mlp.corrects` is false.

    The last quarter of its data stops it.
    """

    def __init__(self, additive: bool, settings: dict[str, Any], hardware: Hardware | None = None) -> None:
        """`settings` holds `mlp` and `seed`."""
        self.additive, self.settings, self.hardware = additive, _Options(**settings), hardware or Hardware()
        self._watch: Watch | None = None

    def watched(self, watch: Watch) -> Self:
        """Have tuning follow the next fit, and call it off if need be."""
        self._watch = watch
        return self

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        from ..neural.networks import mlp_network, seeded, weights_of  # torch is slow to import
        from ..neural.training import train

        if len(actual) < 2:
            raise InputError("The mlp combiner needs two origins at the very least.")
        forecasts, watch = filled(forecasts, self.additive), self._watch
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
        self.curve_ = train(network, (examples, checks), mlp, self.hardware, seed, on_epoch=on_epoch)
        self.mlp_, self.weights_ = mlp.model_dump(mode="json"), weights_of(network)

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        forecasts = filled(forecasts, self.additive)
        return self._plain(forecasts) + inference.mlp(self.weights_, forecasts)[:, 0]

    def _plain(self, forecasts: Floats) -> Floats:
        return forecasts @ plain_weights(forecasts.shape[1], self.additive) * self.settings.mlp.corrects

    def _options(self) -> dict[str, Any]:
        return {"additive": self.additive, "settings": self.settings.model_dump(mode="json")}
