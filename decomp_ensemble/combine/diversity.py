"""How unlike an ensemble's members are, by the four measures of Al Ghamdi et al., section V."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Integers, as_floats, check_range
from ..errors import InputError, check_choice
from .base import filled

MEASURES = ("correlation", "covariance", "disagreement", "cfd")

Measure = Callable[[Sequence[int]], float]  # of the members with these numbers


def diversity(forecasts: ArrayLike, actual: ArrayLike, measure: str, tolerance: float | None = None) -> float:
    """From 0, for members (origin, member) that are all alike, up to 1. A measure of pairs is averaged over them.

    correlation: (1 - r) / 2.
    covariance: 2 / (1 + exp |cov|), of standardised forecasts, since it would otherwise be zero in most units.
        Their covariance is r, so members that are alike score 0.54, and pairs rank as by correlation unless r < 0.
    disagreement: the share of origins at which one is wrong and the other is not.
    cfd: coincident failure diversity, which is 1 if no two members are ever wrong together.

    A forecast is wrong if it errs by more than `tolerance`: by default, the best member's mean absolute error.
    """
    check_choice("measure", measure, MEASURES)
    forecasts = as_floats("forecasts", forecasts, ("origin", "member"))
    actual = as_floats("actual", actual, ("origin",))
    if len(actual) != len(forecasts):
        raise InputError(f"forecasts has {len(forecasts)} origins, but actual has {len(actual)}.")
    if tolerance is not None:
        check_range("tolerance", tolerance, 0)
    known = ~np.isnan(actual) & ~np.isnan(forecasts).all(axis=1)
    if not known.any():
        raise InputError("No origin has both an actual and a forecast.")
    return measurer(forecasts[known], actual[known], measure, tolerance)(range(forecasts.shape[1]))


def measurer(forecasts: Floats, actual: Floats, measure: str, tolerance: float | None) -> Measure:
    """Does the work that all subsets of the members share."""
    forecasts = filled(forecasts)
    errors = np.abs(forecasts - actual[:, None])
    wrong = errors > (errors.mean(axis=0).min() if tolerance is None else tolerance)
    if measure == "cfd":
        patterns, counts = np.unique(wrong, axis=0, return_counts=True)
        return lambda members: _coincident_failures(patterns[:, members].sum(axis=1), counts, len(members))
    if measure == "disagreement":
        apart = wrong.T.astype(float) @ ~wrong / len(wrong)
        pairs = apart + apart.T
    else:
        r = _correlations(forecasts)
        pairs = (1 - r) / 2 if measure == "correlation" else 2 / (1 + np.exp(np.abs(r)))
    np.fill_diagonal(pairs, 0)
    return lambda members: float(pairs[np.ix_(members, members)].sum() / max(len(members) * (len(members) - 1), 1))


def _correlations(forecasts: Floats) -> Floats:
    """Equation 5, with products of deviations summed. A constant member is correlated with no other."""
    deviations = forecasts - forecasts.mean(axis=0)
    deviations /= np.where(np.ptp(forecasts, axis=0) > 0, np.linalg.norm(deviations, axis=0), np.inf)
    return np.clip(deviations.T @ deviations, -1, 1)


def _coincident_failures(failing: Integers, counts: Integers, members: int) -> float:
    """Equations 10 and 11, from how many members fail together and how often that happens."""
    some = failing > 0
    if members < 2 or not some.any():
        return 0.0
    return float(np.average((members - failing[some]) / (members - 1), weights=counts[some]))
