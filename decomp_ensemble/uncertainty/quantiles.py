"""Quantiles of a forecast's error at any level, given features that tell its size and its side."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from ..arrays import Floats
from ..errors import InputError
from ..features.constants import Constants
from ..storage.keys import Stored
from .intervals import fewness

Levels = tuple[float, ...]

_SIZE_PENALTY, _SHIFT_PENALTY = 25, 160  # in horizons that do not overlap
_ROUNDS = 8


def checked_levels(quantiles: Any) -> Levels:
    """Rising, and each once."""
    given = () if quantiles is None else quantiles
    given = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for level in given:
        if not isinstance(level, Real) or not 0 < float(level) < 1:
            raise InputError(f"quantiles must each be above 0 and below 1, such as 0.05 for 5%, but one is {level!r}.")
    return tuple(sorted({float(str(level)) if isinstance(level, np.floating) else float(level) for level in given}))


def level_name(level: float) -> str:
    """Its column's. Rounding error, as in 0.1 + 0.2, does not show."""
    return f"q{np.format_float_positional(level, 14, fractional=False, trim='-')}"


class Residuals(NamedTuple):
    """A model's out-of-sample errors, beside what was known at each origin."""

    features: Floats  # (origin, feature)
    values: Floats  # (origin, column): the actual less the forecast


class Quantiles(Stored):
    """An error is `size * (shift + shape)`. The features give the size's log and the shift; the shape is empirical.

    The size is positive and the shape rises with the level, so quantiles never cross.
    """

    _keys: ClassVar = {
        "centre": "mean_",
        "spread": "std_",
        "unit": "unit_",
        "sizes": "sizes_",
        "limits": "limits_",
        "shifts": "shifts_",
        "shape": "shape_",
    }

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self._knots = np.linspace(-constants.quantile_log_odds, constants.quantile_log_odds, constants.quantile_knots)

    def fit(self, model: Residuals, earlier: Residuals, reference: Residuals, overlap: int) -> Self:
        """From the `model`'s few errors, and a reference model's: over a longer, `earlier` period, and beside them.

        Those teach what the features mean. The spread is then scaled by how the two models compare. `overlap` origins
        in a row share part of their horizon, so they count as one.
        """
        features, residuals = (np.vstack(both) for both in zip(earlier, model, strict=True))
        self.mean_, std = features.mean(axis=0), features.std(axis=0)
        self.std_ = np.where(std > 1e-6, std, np.inf)
        inputs, self.unit_ = self._inputs(features), np.abs(residuals).mean(axis=0)
        scaled, gram = residuals / np.where(self.unit_ > 0, self.unit_, 1), inputs.T @ inputs
        self.sizes_ = _log_linear(inputs, gram, np.abs(scaled) + 1e-3, _SIZE_PENALTY * overlap)
        logs = inputs @ self.sizes_
        self.limits_ = np.array([logs.min(axis=0), logs.max(axis=0)])
        scaled /= np.exp(logs)
        ridge = gram + _SHIFT_PENALTY * overlap * np.eye(len(gram))
        self.shifts_ = np.linalg.solve(ridge, inputs.T @ scaled.clip(-1, 1))
        shape = np.quantile(scaled - inputs @ self.shifts_, expit(self._knots), axis=0)  # (knot, column)
        ours, theirs = (np.abs(self._standard(errors)).mean(axis=0) for errors in (model, reference))
        evidence = len(model.values) / (len(model.values) + 5 * overlap)
        ratio = np.divide(ours, theirs, out=np.ones_like(ours), where=theirs > 0)
        self.shape_ = shape * np.maximum(ratio, ratio**evidence) * (1 + fewness(len(model.values), overlap) ** 4)
        return self

    def drift(self, residuals: Residuals) -> Floats:
        """(origin, 2, column): how high and how far out each error ranks. Both average 0 while the quantiles hold."""
        pairs = zip(self._standard(residuals).T, self.shape_.T, strict=True)
        ranks = np.column_stack([np.interp(errors, shape, expit(self._knots)) for errors, shape in pairs]) - 0.5
        return np.stack([ranks, np.abs(ranks) - 0.25], axis=1)

    def offsets(self, features: Floats, levels: Levels, drift: Floats) -> Floats:
        """What to add to the forecasts (origin, level, column), given the recent mean of `drift` at each origin."""
        constants, knots, tail = self.constants, self._knots, self.constants.tail_knots
        odds = logit(levels)[:, None] * np.exp(constants.drift_stretch * drift[:, 1:])
        odds = odds + constants.drift_shift * drift[:, :1]
        shape, within = self.shape_, np.empty(odds.shape)
        for column, values in enumerate(shape.T):
            within[..., column] = np.interp(odds[..., column], knots, values)
        slopes = np.where(odds < 0, shape[tail] - shape[0], shape[-1] - shape[-1 - tail])
        beyond = (odds - odds.clip(knots[0], knots[-1])) / (knots[tail] - knots[0])
        size, shift = self._size_and_shift(features)
        return size[:, None] * (shift[:, None] + (within + beyond * slopes))

    def _inputs(self, features: Floats) -> Floats:
        limit = self.constants.error_feature_clip
        return np.column_stack([np.ones(len(features)), ((features - self.mean_) / self.std_).clip(-limit, limit)])

    def _size_and_shift(self, features: Floats) -> tuple[Floats, Floats]:
        inputs = self._inputs(features)
        return self.unit_ * np.exp((inputs @ self.sizes_).clip(*self.limits_)), inputs @ self.shifts_

    def _standard(self, residuals: Residuals) -> Floats:
        size, shift = self._size_and_shift(residuals.features)
        return residuals.values / np.where(size > 0, size, 1) - shift


def _log_linear(inputs: Floats, gram: Floats, sizes: Floats, penalty: float) -> Floats:
    """Weights (input, column) for the log of the mean size: a gamma regression. The first input is the constant."""
    penalties = penalty * (np.arange(len(gram)) > 0)[:, None]
    inverse, weights = np.linalg.inv(gram + np.diagflat(penalties)), np.zeros((len(gram), sizes.shape[1]))
    for _ in range(_ROUNDS):
        excess = np.minimum(sizes * np.exp(-(inputs @ weights).clip(-30, 30)) - 1, 8)  # so that no one error decides
        weights += inverse @ (inputs.T @ excess - penalties * weights)
    return weights
