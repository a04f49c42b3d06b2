"""Weighted means that go on learning as actuals arrive."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Floats, check_count
from .base import Averaging, inverse, known_mean


class _Online(Averaging):
    online = memorises = True

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        self._begin(forecasts.shape[1], situation.shape[1])
        for row in zip(forecasts, actual, situation, strict=True):
            self._learn(*row)

    def _begin(self, members: int, features: int) -> None:
        raise NotImplementedError


@dataclass
class OptimalWeights(_Online, stored_as="OptimalWeights"):
    """Bates and Granger's weights for uncorrelated errors: the inverse mean square of each member's last few."""

    _keys: ClassVar = {"squares": "squares_"}

    window: int = 3

    def __post_init__(self) -> None:
        check_count("window", self.window)

    def _begin(self, members: int, features: int) -> None:
        self.squares_ = np.full((self.window, members), np.nan)

    def _learn(self, forecasts: Floats, actual: float, situation: Floats) -> None:
        later = np.vstack([self.squares_[1:], (forecasts - actual) ** 2])
        self.squares_ = np.where(np.isnan(forecasts), self.squares_, later)  # an absent member keeps its record

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        return inverse(known_mean(self.squares_, axis=0))


@dataclass
class Outperformance(_Online, stored_as="Outperformance"):
    """Bunn's weights: the share of the last few origins at which each member was the best. A tie is split."""

    _keys: ClassVar = {"wins": "wins_"}

    window: int = 10

    def __post_init__(self) -> None:
        check_count("window", self.window)

    def _begin(self, members: int, features: int) -> None:
        self.wins_ = np.zeros((self.window, members))

    def _learn(self, forecasts: Floats, actual: float, situation: Floats) -> None:
        errors = np.abs(forecasts - actual)
        best = errors <= np.nanmin(errors) + 1e-12 * abs(actual)  # rounding must not break a tie
        self.wins_ = np.vstack([self.wins_[1:], best / best.sum()])

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        return self.wins_.sum(axis=0)


@dataclass
class LoadCurveWeights(_Online, stored_as="LoadCurveWeights"):
    """Keeps the last few situations, and weights by the inverse of the errors made in the nearest of them.

    This follows section 4.4 of Sommer et al. Their section 5.1 weights by the error itself, which is a slip.
    """

    _keys: ClassVar = {"curves": "curves_", "errors": "errors_"}

    window: int = 10

    def __post_init__(self) -> None:
        check_count("window", self.window)

    def _begin(self, members: int, features: int) -> None:
        self.curves_, self.errors_ = np.empty((0, features)), np.empty((0, members))

    def _learn(self, forecasts: Floats, actual: float, situation: Floats) -> None:
        self.curves_ = np.vstack([situation, self.curves_])[: self.window]  # the latest first, so that it wins a tie
        self.errors_ = np.vstack([np.abs(forecasts - actual), self.errors_])[: self.window]

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        nearest = [((self.curves_ - own) ** 2).sum(axis=1).argmin() for own in situation]
        return inverse(self.errors_[nearest])


@dataclass
class MlPoly(_Online, stored_as="MlPoly"):
    """ML-Poly (Gaillard, Stoltz and van Erven, 2014), on the gradient of the squared error.

    Its summed error exceeds that of the best fixed weighted mean by an amount that grows only as the root of the
    number of origins, up to a logarithm. The largest regret so far stands in for their bound on the loss, so that
    the data's units do not matter. An absent member gains no regret.
    """

    _keys: ClassVar = {"regret": "regret_", "squares": "squares_", "bound": "bound_"}

    def _begin(self, members: int, features: int) -> None:
        self.regret_, self.squares_, self.bound_ = np.zeros(members), np.zeros(members), 0.0

    def _learn(self, forecasts: Floats, actual: float, situation: Floats) -> None:
        combined = self._predict(forecasts[None], situation)[0]
        gap = combined - forecasts
        regret = np.where(np.abs(gap) > 1e-12 * abs(combined), 2 * (combined - actual) * gap, 0)
        self.regret_, self.squares_ = self.regret_ + regret, self.squares_ + regret**2
        self.bound_ = max(self.bound_, float((regret**2).max()))

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        return np.maximum(self.regret_, 0) / ((self.bound_ or 1.0) + self.squares_)
