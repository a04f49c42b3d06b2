"""Combiners that are a weighted sum of the members."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from ..arrays import Floats
from .base import Combiner, filled

_FOLDS = 5
_PENALTIES = 10.0 ** np.arange(3, -7, -1)  # strongest first


def plain_weights(members: int, additive: bool) -> Floats:
    """Those of the sum, for parts of a signal, or else of the mean."""
    return np.full(members, 1.0 if additive else 1 / members)


@dataclass
class Plain(Combiner, stored_as="Plain"):
    """The mean, or for `additive` members the sum. Neither learns anything."""

    _keys: ClassVar = {"weights": "weights_", "intercept": "intercept_"}

    additive: bool = False

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        self.weights_, self.intercept_ = plain_weights(forecasts.shape[1], self.additive), 0.0

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        return filled(forecasts, self.additive) @ self.weights_ + self.intercept_

    def _weights(self, forecasts: Floats, situation: Floats) -> Floats:
        present = ~np.isnan(forecasts)
        inherited = 0 if self.additive else (~present @ self.weights_ / present.sum(axis=1))[:, None]
        return present * (self.weights_ + inherited)


@dataclass
class Mean(Plain, stored_as="Mean"):
    """The mean of the members that are present."""

    additive: bool = field(default=False, init=False, repr=False)

    averages = True


@dataclass
class NonNegative(Plain, stored_as="NonNegative"):
    """Least squares with no negative weight and no intercept."""

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        from scipy.optimize import nnls

        limit = 100 * forecasts.shape[1]
        self.weights_, self.intercept_ = nnls(filled(forecasts, self.additive), actual, maxiter=limit)[0], 0.0


@dataclass
class Linear(Plain, stored_as="Linear"):
    """Linear regression on the members.

    A few days of forecasts can suggest weights that do not last. If `cautious`, the weights are shrunk towards
    the sum or mean, as strongly as leaves the error on held-out blocks of time within one standard error of the best.
    """

    cautious: bool = False

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        super()._fit(forecasts, actual, situation)
        forecasts = filled(forecasts, self.additive)
        misses = actual - forecasts @ self.weights_
        # One unit for all members, so that a member who says little cannot be given a huge weight cheaply.
        centre, spread = forecasts.mean(axis=0), float(np.sqrt(np.mean(misses**2))) or 1.0
        design = np.column_stack([(forecasts - centre) / spread, np.ones(len(actual))])
        choice = _strongest_penalty(design, misses) if self.cautious and len(actual) > 1 else -1
        *changes, shift = _ridge_path(design, misses)[choice]
        self.weights_ = self.weights_ + np.array(changes) / spread
        self.intercept_ = float(shift - np.array(changes) / spread @ centre)


def _strongest_penalty(design: Floats, target: Floats) -> int:
    errors = []
    for block in np.array_split(np.arange(len(target)), min(_FOLDS, len(target))):
        fits = _ridge_path(np.delete(design, block, axis=0), np.delete(target, block))
        errors.append(((design[block] @ fits.T - target[block, None]) ** 2).mean(axis=0))
    excess = np.array(errors) - np.array(errors)[:, [np.mean(errors, axis=0).argmin()]]
    return int((excess.mean(axis=0) <= excess.std(axis=0, ddof=1) / np.sqrt(len(excess))).argmax())


def _ridge_path(design: Floats, target: Floats) -> Floats:
    """Coefficients (penalty, column), starting with none at all."""
    gram, moment = design.T @ design / len(target), design.T @ target / len(target)
    fits = [np.linalg.solve(gram + penalty * np.eye(len(gram)), moment) for penalty in _PENALTIES]
    return np.array([np.zeros(len(gram)), *fits])
