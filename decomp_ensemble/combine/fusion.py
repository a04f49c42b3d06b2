"""Weighted means that are settled once, on held-out forecasts."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Floats, check_count
from .base import Averaging, inverse, known_mean


@dataclass
class Median(Averaging, stored_as="Median"):
    """The middle member, or the mean of the middle two."""

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        pass

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        ranks = np.argsort(np.argsort(forecasts, axis=1, kind="stable"), axis=1)  # NaN comes last
        middle = ((~np.isnan(forecasts)).sum(axis=1, keepdims=True) - 1) / 2
        return (np.abs(ranks - middle) < 1).astype(float)


@dataclass
class InverseMape(Averaging, stored_as="InverseMape"):
    """Weights by the inverse of each member's MAPE (Guo et al., equation 2), leaving out zero actuals."""

    _keys: ClassVar = {"merits": "merits_"}

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        self.merits_ = inverse(_mape(forecasts, actual))

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        return self.merits_


@dataclass
class R2Weights(Averaging, stored_as="R2Weights"):
    """Weights by each member's R², clipped at zero (Al Ghamdi et al., equations 3 and 4)."""

    _keys: ClassVar = {"merits": "merits_"}

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        self.merits_ = np.maximum(r2(forecasts, actual), 0)

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        return self.merits_


@dataclass
class KnnFusion(Averaging, stored_as="KnnFusion"):
    """Inverse-MAPE weights, from the held-out origins whose situation is nearest (Guo et al., section 3.2).

    The situation's features are standardised first.
    """

    _keys: ClassVar = {"spread": "spread_", "forecasts": "forecasts_", "actual": "actual_", "situations": "situations_"}

    neighbours: int = 5

    memorises = True

    def __post_init__(self) -> None:
        check_count("neighbours", self.neighbours)

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        spread = situation.std(axis=0)
        self.spread_ = np.where(spread > 1e-9 * np.abs(situation).max(axis=0), spread, np.inf)
        self.forecasts_, self.actual_, self.situations_ = forecasts, actual, situation / self.spread_

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        from scipy.spatial import KDTree

        ranks = np.arange(min(self.neighbours, len(self.actual_))) + 1
        nearest = KDTree(self.situations_).query(situation / self.spread_, ranks)[1]
        return inverse(_mape(self.forecasts_[nearest], self.actual_[nearest]))


def r2(forecasts: Floats, actual: Floats) -> Floats:
    """Each member's, over the origins at which it is present. One that never is gets minus infinity."""
    squared = known_mean((forecasts - actual[:, None]) ** 2, axis=0)
    return np.where(np.isnan(squared), -np.inf, 1 - squared / (actual.var() or 1.0))


def _mape(forecasts: Floats, actual: Floats) -> Floats:
    """From (..., origin, member) and (..., origin). If every actual is zero, the mean absolute error stands in."""
    sizes = np.abs(actual)
    sizes = np.where(sizes.any(axis=-1, keepdims=True), np.where(sizes > 0, sizes, np.nan), 1)
    return known_mean(np.abs(forecasts - actual[..., None]) / sizes[..., None], axis=-2)
