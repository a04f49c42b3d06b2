"""Combiners that are a weighted sum of the members."""

from typing import Self

import numpy as np

from ..arrays import Floats

_FOLDS = 5
_PENALTIES = 10.0 ** np.arange(3, -7, -1)  # strongest first


def plain_weights(members: int, additive: bool) -> Floats:
    """Those of the sum, for parts of a signal, or else of the mean."""
    return np.full(members, 1.0 if additive else 1 / members)


class Plain:
    """The sum or the mean, which learn nothing."""

    def __init__(self, additive: bool) -> None:
        self.additive = additive

    def fit(self, forecasts: Floats, actual: Floats) -> Self:
        self.weights_, self.intercept_ = plain_weights(forecasts.shape[1], self.additive), 0.0
        return self

    def predict(self, forecasts: Floats) -> Floats:
        return forecasts @ self.weights_ + self.intercept_


class Linear(Plain):
    """Linear regression on the members.

    A few days of forecasts can suggest weights that do not last. If `cautious`, the weights are shrunk towards
    the sum or mean, as strongly as leaves the error on held-out blocks of time within one standard error of the best.
    """

    def __init__(self, additive: bool, cautious: bool = False) -> None:
        self.additive, self.cautious = additive, cautious

    def fit(self, forecasts: Floats, actual: Floats) -> Self:
        super().fit(forecasts, actual)
        misses = actual - self.predict(forecasts)
        # One unit for all members, so that a member who says little cannot be given a huge weight cheaply.
        centre, spread = forecasts.mean(axis=0), float(np.sqrt(np.mean(misses**2))) or 1.0
        design = np.column_stack([(forecasts - centre) / spread, np.ones(len(actual))])
        *changes, shift = _ridge_path(design, misses)[_strongest_penalty(design, misses) if self.cautious else -1]
        self.weights_ = self.weights_ + np.array(changes) / spread
        self.intercept_ = float(shift - np.array(changes) / spread @ centre)
        return self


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
