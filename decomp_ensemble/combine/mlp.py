"""The neural combiner of Zhu et al."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .base import Combiner, filled
from .weighted import plain_weights

if TYPE_CHECKING:
    from ..config import Settings
    from ..tuning import Watch


class MlpCombiner(Combiner):
    """Three dense layers that correct the members' sum or mean. The last quarter of its data stops it.

    It imports torch only when used, so that the other combiners can do without.
    """

    def __init__(self, additive: bool, settings: "Settings | dict[str, Any]") -> None:
        from ..config import Settings

        self.additive, self.settings = additive, Settings.model_validate(settings)
        self._watch: Watch | None = None

    def watched(self, watch: "Watch") -> Self:
        """Have tuning follow the next fit, and call it off if need be."""
        self._watch = watch
        return self

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        from ..learners.examples import Examples
        from ..learners.networks import mlp_network, seeded, weights_of
        from ..learners.training import train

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
        self.curve_ = train(network, (examples, checks), mlp, self.settings, seed, on_epoch=on_epoch)
        self.mlp_, self.weights_ = mlp.model_dump(mode="json"), weights_of(network)

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        import torch

        from ..config import Mlp
        from ..learners.networks import mlp_network, run

        forecasts = filled(forecasts, self.additive)
        with torch.device("meta"):
            network = mlp_network(forecasts.shape[1], Mlp(**self.mlp_))
        return self._plain(forecasts) + run(network, self.weights_, forecasts)[:, 0]

    def _plain(self, forecasts: Floats) -> Floats:
        return forecasts @ plain_weights(forecasts.shape[1], self.additive)

    def _options(self) -> dict[str, Any]:
        return {"additive": self.additive, "settings": self.settings.model_dump(mode="json", include={"mlp", "seed"})}
