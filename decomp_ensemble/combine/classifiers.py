"""XCSF, a learning classifier system, through the `xcsf` package."""

import copy
import threading
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, check_count
from ..errors import require
from .base import Combined, Combiner, filled
from .weighted import plain_weights

_REPLAY_SIZE = 20_000  # origins
_LOCK = threading.RLock()  # the package has one random generator for the whole process


@dataclass
class Xcsf(Combiner, stored_as="Xcsf"):
    """XCSF: evolved ellipsoids over the members' forecasts, each with a linear model (Sommer et al., section 4.5).

    The matching rules' fitness-weighted mean corrects the members' mean, or their sum. It learns online. Unlike the
    paper's, the ellipsoids do not rotate: their axes are the members'.

    It needs the `xcsf` extra, whose package is under the GPL. That package cannot store its random state, so the last
    20,000 examples are kept instead, and every call replays them.

    Args:
        population: The most rules that it holds, from 10 up.
        seed: The seed of the evolution.
        additive: Whether the members are components that add up to the series, rather than each a forecast of it.

    Example:
        >>> from decomp_ensemble.combine import Xcsf
        >>> combiner = Xcsf(population=50).fit([[9, 11], [18, 22], [27, 33]], [10, 20, 30])
        >>> combiner.predict([[14, 16]]).round(2).tolist()
        [15.0]
    """

    # `gain` is the residuals' mean absolute value. `lessons` is the replay buffer: rows of forecasts, then the actual.
    _keys: ClassVar = {"low": "low_", "span": "span_", "gain": "gain_", "lessons": "lessons_"}

    population: int = 800
    seed: int = 0
    additive: bool = False

    online = True
    memorises = True

    def __post_init__(self) -> None:
        check_count("population", self.population, 10)
        check_count("seed", self.seed, 0)
        self._live: Any = None

    def backtest(
        self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None = None, *, delay: int | None = None
    ) -> Combined:
        with _LOCK:
            return super().backtest(forecasts, actual, situation, delay=delay)

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        require("xcsf", "The xcsf combiner")
        forecasts = filled(forecasts, self.additive)
        self.low_, span = forecasts.min(axis=0), np.ptp(forecasts, axis=0)
        self.span_ = np.where(span > 0, span, 1.0)
        self.gain_ = float(np.abs(actual - self._baseline(forecasts)).mean())
        self.lessons_ = np.column_stack([forecasts, actual])[-_REPLAY_SIZE:]

    def _learn(self, forecasts: Floats, actual: float, situation: Floats) -> None:
        example = np.append(filled(forecasts[None], self.additive), actual)[None]
        if self._live is None:
            self.lessons_ = np.vstack([self.lessons_, example])[-_REPLAY_SIZE:]
        else:
            self._train(self._live, example)

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        forecasts = filled(forecasts, self.additive)
        system = self._live or self._replayed()
        return self._baseline(forecasts) + self.gain_ * system.predict(self._scaled(forecasts), cover=np.zeros(1))[:, 0]

    def _learning_copy(self) -> Self:
        learner = copy.copy(self)
        learner._live = self._replayed()
        return learner

    def _replayed(self) -> Any:
        require("xcsf", "The xcsf combiner")
        import xcsf

        with _LOCK:
            system = xcsf.XCS(
                x_dim=len(self.low_),
                y_dim=1,
                n_actions=1,
                omp_num_threads=1,
                random_state=self.seed % (2**31 - 1) + 1,
                pop_init=False,
                pop_size=self.population,
                max_trials=1,
                e0=0.1,  # in units of the plain mean's error
                beta=0.02,  # errors are mostly noise, so a rule is judged on many
                action={"type": "integer"},
                condition={"type": "hyperellipsoid", "args": {"min": 0, "max": 1, "spread_min": 0.3}},
                prediction={"type": "rls_linear", "args": {"scale_factor": 10}},
            )
            self._train(system, self.lessons_)
        return system

    def _train(self, system: Any, examples: Floats) -> None:
        residuals = (examples[:, -1] - self._baseline(examples[:, :-1])) / (self.gain_ or 1.0)
        for inputs, residual in zip(self._scaled(examples[:, :-1]), residuals, strict=True):
            system.fit(inputs[None], np.array([[residual]]), shuffle=False, warm_start=True, verbose=False)

    def _scaled(self, forecasts: Floats) -> Floats:
        return np.ascontiguousarray(np.clip((forecasts - self.low_) / self.span_, 0, 1))

    def _baseline(self, forecasts: Floats) -> Floats:
        return (forecasts * plain_weights(forecasts.shape[1], self.additive)).sum(axis=1)
