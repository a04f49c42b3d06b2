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

_REMEMBERED = 20_000  # origins
_LOCK = threading.RLock()  # the package has one random generator for the whole process


@dataclass
class Xcsf(Combiner, stored_as="Xcsf"):
    """Evolves ellipsoids over the members' forecasts, each with a linear model (Sommer et al., section 4.5).

    Unlike the paper's, the ellipsoids do not rotate: their axes are the members'.
    The matching rules' fitness-weighted mean corrects the members' mean, or with `additive` their sum. The package
    cannot store its random state, so what is kept is the last 20,000 lessons, and every call learns them afresh.
    """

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
        self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None = None, *, delay: int = 1
    ) -> Combined:
        with _LOCK:
            return super().backtest(forecasts, actual, situation, delay=delay)

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        require("xcsf", "The xcsf combiner")
        forecasts = filled(forecasts, self.additive)
        self.low_, span = forecasts.min(axis=0), np.ptp(forecasts, axis=0)
        self.span_ = np.where(span > 0, span, 1.0)
        self.gain_ = float(np.abs(actual - self._plain(forecasts)).mean())
        self.lessons_ = np.column_stack([forecasts, actual])[-_REMEMBERED:]

    def _learn(self, forecasts: Floats, actual: float, situation: Floats) -> None:
        lesson = np.append(filled(forecasts[None], self.additive), actual)[None]
        if self._live is None:
            self.lessons_ = np.vstack([self.lessons_, lesson])[-_REMEMBERED:]
        else:
            self._teach(self._live, lesson)

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        forecasts = filled(forecasts, self.additive)
        system = self._live or self._replayed()
        return self._plain(forecasts) + self.gain_ * system.predict(self._scaled(forecasts), cover=np.zeros(1))[:, 0]

    def _walker(self) -> Self:
        walker = copy.copy(self)
        walker._live = self._replayed()
        return walker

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
            self._teach(system, self.lessons_)
        return system

    def _teach(self, system: Any, lessons: Floats) -> None:
        misses = (lessons[:, -1] - self._plain(lessons[:, :-1])) / (self.gain_ or 1.0)
        for inputs, miss in zip(self._scaled(lessons[:, :-1]), misses, strict=True):
            system.fit(inputs[None], np.array([[miss]]), shuffle=False, warm_start=True, verbose=False)

    def _scaled(self, forecasts: Floats) -> Floats:
        return np.ascontiguousarray(np.clip((forecasts - self.low_) / self.span_, 0, 1))

    def _plain(self, forecasts: Floats) -> Floats:
        return (forecasts * plain_weights(forecasts.shape[1], self.additive)).sum(axis=1)
