"""Quantiles of a forecast's error at any level, given signs of how large it will be and to which side it will fall."""

from collections.abc import Iterable
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from ..arrays import Floats
from ..errors import InputError
from .intervals import fewness

Levels = tuple[float, ...]

_KNOTS = np.linspace(-5, 5, 41)  # the log odds of the levels that are stored
_TAIL = 4  # knots, whose slope goes on beyond the last
_SIZE_PENALTY, _SHIFT_PENALTY = 25, 160  # in horizons that do not overlap
_FARTHEST = 4  # standard deviations, beyond which a sign is no different
_ROUNDS = 8
_LEAN, _STRETCH = 5, 4  # of the log odds, for each unit of drift. That undoes only part of it: more adds noise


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


class Errors(NamedTuple):
    """Out of sample."""

    signs: Floats  # (origin, sign): what was known at the origin
    misses: Floats  # (origin, column): the actual less the forecast


class Quantiles:
    """An error is `size * (shift + shape)`. The signs give the size's log and the shift, and the shape is empirical.

    The size is positive and the shape rises with the level, so quantiles never cross.
    """

    shape_: Floats | None = None  # (knot, column). None in a model that was stored without quantiles

    def fit(self, own: Errors, earlier: Errors, reference: Errors, overlap: int) -> Self:
        """From a model's `own` few errors, and a reference model's: over a longer, `earlier` period, and beside them.

        Those teach what the signs mean. The spread is then scaled by how the two models compare. `overlap` origins in a
        row share part of their horizon, so they count as one.
        """
        signs, misses = (np.vstack(both) for both in zip(earlier, own, strict=True))
        self.centre_, spread = signs.mean(axis=0), signs.std(axis=0)
        self.spread_ = np.where(spread > 1e-6, spread, np.inf)
        inputs, unit = self._inputs(signs), np.abs(misses).mean(axis=0)
        self.unit_ = unit
        scaled, gram = misses / np.where(unit > 0, unit, 1), inputs.T @ inputs
        self.sizes_ = _log_linear(inputs, gram, np.abs(scaled) + 1e-3, _SIZE_PENALTY * overlap)
        logs = inputs @ self.sizes_
        self.limits_ = np.array([logs.min(axis=0), logs.max(axis=0)])
        scaled /= np.exp(logs)
        ridge = gram + _SHIFT_PENALTY * overlap * np.eye(len(gram))
        self.shifts_ = np.linalg.solve(ridge, inputs.T @ scaled.clip(-1, 1))
        shape = np.quantile(scaled - inputs @ self.shifts_, expit(_KNOTS), axis=0)
        ours, theirs = (np.abs(self._standard(errors)).mean(axis=0) for errors in (own, reference))
        evidence = len(own.misses) / (len(own.misses) + 5 * overlap)
        ratio = np.divide(ours, theirs, out=np.ones_like(ours), where=theirs > 0)
        self.shape_ = shape * np.maximum(ratio, ratio**evidence) * (1 + fewness(len(own.misses), overlap) ** 4)
        return self

    def drift(self, errors: Errors) -> Floats:
        """(origin, 2, column): how high and how far out each error ranks. Both average 0 while the quantiles hold."""
        assert self.shape_ is not None
        pairs = zip(self._standard(errors).T, self.shape_.T, strict=True)
        ranks = np.column_stack([np.interp(own, shape, expit(_KNOTS)) for own, shape in pairs]) - 0.5
        return np.stack([ranks, np.abs(ranks) - 0.25], axis=1)

    def offsets(self, signs: Floats, levels: Levels, drift: Floats) -> Floats:
        """What to add to the forecasts (origin, level, column), given the recent mean of `drift` at each origin."""
        assert self.shape_ is not None
        odds = logit(levels)[:, None] * np.exp(_STRETCH * drift[:, 1:]) + _LEAN * drift[:, :1]
        shape, within = self.shape_, np.empty(odds.shape)
        for column, own in enumerate(shape.T):
            within[..., column] = np.interp(odds[..., column], _KNOTS, own)
        slopes = np.where(odds < 0, shape[_TAIL] - shape[0], shape[-1] - shape[-1 - _TAIL])
        beyond = (odds - odds.clip(_KNOTS[0], _KNOTS[-1])) / (_KNOTS[_TAIL] - _KNOTS[0])
        size, shift = self._size_and_shift(signs)
        return size[:, None] * (shift[:, None] + (within + beyond * slopes))

    def _inputs(self, signs: Floats) -> Floats:
        standard = ((signs - self.centre_) / self.spread_).clip(-_FARTHEST, _FARTHEST)
        return np.column_stack([np.ones(len(signs)), standard])

    def _size_and_shift(self, signs: Floats) -> tuple[Floats, Floats]:
        inputs = self._inputs(signs)
        return self.unit_ * np.exp((inputs @ self.sizes_).clip(*self.limits_)), inputs @ self.shifts_

    def _standard(self, errors: Errors) -> Floats:
        size, shift = self._size_and_shift(errors.signs)
        return errors.misses / np.where(size > 0, size, 1) - shift


def _log_linear(inputs: Floats, gram: Floats, sizes: Floats, penalty: float) -> Floats:
    """Weights (input, column) for the log of the mean size: a gamma regression. The first input is the constant."""
    penalties = penalty * (np.arange(len(gram)) > 0)[:, None]
    inverse, weights = np.linalg.inv(gram + np.diagflat(penalties)), np.zeros((len(gram), sizes.shape[1]))
    for _ in range(_ROUNDS):
        surprises = np.minimum(sizes * np.exp(-(inputs @ weights).clip(-30, 30)) - 1, 8)  # so that no one error decides
        weights += inverse @ (inputs.T @ surprises - penalties * weights)
    return weights
