"""The neural combiner of Zhu et al."""

from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..training.jobs import Examples, Fit, Job, Rows, Scaling, trained
from ..training.settings import Hardware, Mlp
from ..training.shapes import Shape
from ..validation import Section, Seed
from .base import Combiner, filled
from .weighted import plain_weights


class _Options(Section):
    mlp: Mlp = Mlp()
    seed: Seed = 0


class MlpCombiner(Combiner, stored_as="MlpCombiner"):
    """Three dense layers, which correct the members' sum or mean unless `mlp.corrects` is false.

    The last quarter of its data is held out for early stopping.
    """

    _keys: ClassVar = {"curve": "curve_", "mlp": "mlp_", "weights": "weights_"}

    def __init__(self, additive: bool, settings: dict[str, Any], hardware: Hardware | None = None) -> None:
        """`settings` holds `mlp` and `seed`."""
        self.additive, self.settings, self.hardware = additive, _Options(**settings), hardware or Hardware()
        self._network: Any = None  # built from the weights when it is first needed

    def fitting(self, forecasts: Floats, actual: Floats, situation: Floats | None = None) -> Fit[Self]:
        """As `fit`, but it can share a stack with other fits' combiners."""
        yield from self._training(*self._examples(forecasts, actual, situation)[:2])
        return self

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        from ..training.stacking import completed  # torch is slow to import, and other combiners do without

        completed(self._training(forecasts, actual), self.hardware)

    def _training(self, forecasts: Floats, actual: Floats) -> Fit[None]:
        if len(actual) < 2:
            raise InputError("The mlp combiner needs two origins at the very least.")
        forecasts, mlp = filled(forecasts, self.additive), self.settings.mlp
        residuals, split = (actual - self._baseline(forecasts))[:, None], len(actual) * 3 // 4
        training, validation = (
            Examples((Rows(forecasts[rows]),), Rows(residuals[rows]), Rows(np.ones_like(residuals[rows])))
            for rows in (slice(split), slice(split, None))
        )
        scaling = Scaling.of(forecasts.mean(axis=0), forecasts.std(axis=0), residuals.mean(), residuals.std())
        shape = Shape(forecasts.shape[1], 1, mlp.dense)
        [result] = yield from trained([Job((shape,), (scaling,), training, validation, mlp, self.settings.seed)])
        self.mlp_, [self.weights_], self.curve_ = mlp.model_dump(mode="json"), result.weights, result.curve
        self._network = None

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        import torch

        from ..training import stack

        if self._network is None:
            shape = Shape(forecasts.shape[1], 1, tuple(self.mlp_["dense"]))
            self._network = stack.for_forecasts([shape], [self.weights_], torch.device("cpu"), exact=True)
        forecasts = filled(forecasts, self.additive)
        return self._baseline(forecasts) + stack.forecasts(self._network, [forecasts])[:, 0, 0]

    def _baseline(self, forecasts: Floats) -> Floats:
        return forecasts @ plain_weights(forecasts.shape[1], self.additive) * self.settings.mlp.corrects

    def _options(self) -> dict[str, Any]:
        return {"additive": self.additive, "settings": self.settings.model_dump(mode="json")}
