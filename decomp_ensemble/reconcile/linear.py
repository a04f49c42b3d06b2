"""Bottom-up, top-down, middle-out and least-squares reconciliation, for any summing matrix."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats
from ..columns import as_given, in_order, names_of
from ..errors import InputError, check_choice
from ..storage.keys import State, Stored
from .hierarchy import children, part_rows

METHODS = ("bottom_up", "top_down", "middle_out", "ols", "wls_structural", "wls", "mint")
PROPORTIONS = ("proportion_averages", "average_proportions", "forecast_proportions")

_FLOOR = 1e-12  # of the largest variance: no direction is trusted more than this
_DOUBT = 100  # times the variance, for a forecast that is unsure


class Reconciler(Stored):
    """Turns `forecasts` (origin, series) into ones that add up, as `summing` (series, part) says that they must.

    bottom_up: the parts' forecasts are summed.
    top_down, middle_out: the top rows' forecasts, or those of the rows `middle`, are divided by `proportions`.
        `middle` is by default the level below the top.
    ols, wls_structural, wls, mint: the nearest forecasts that add up, if errors are alike, grow with the number of
        parts, have their past variances, or their past covariances, shrunk (Wickramasuriya et al., 2019).
    nonnegative: no part is below zero. Least squares then finds the nearest such forecasts.

    A frame's columns are matched by name to the rows of `summing`, or if those have other names, to what `fit` saw.
    """

    _keys: ClassVar = {"shares": "shares_", "covariance": "covariance_"}  # each only under a method that learns it

    def __init__(
        self,
        summing: ArrayLike,
        method: str = "mint",
        *,
        nonnegative: bool = False,
        proportions: str = "proportion_averages",
        middle: Sequence[int] | None = None,
    ) -> None:
        check_choice("method", method, METHODS)
        check_choice("proportions", proportions, PROPORTIONS)
        self.summing = as_floats("summing", summing, ("series", "part"), gaps=False)
        self._row_names = self._names = names_of(getattr(summing, "T", None))
        self.method, self.nonnegative, self.proportions = method, nonnegative, proportions
        if not self.summing.any(axis=1).all():
            raise InputError(f"Row {self.summing.any(axis=1).argmin()} of the summing matrix holds no part.")
        self._parts, self._divides = part_rows(self.summing), method in ("top_down", "middle_out")
        if self._divides:
            self._below = below = children(self.summing, method)
            second = [row for top in below[None] for row in below[top] or [top]]
            self._anchors = below[None] if method == "top_down" else second if middle is None else list(middle)
            if not set(self._anchors) <= set(below) or (self.summing[self._anchors].sum(axis=0) != 1).any():
                raise InputError(f"middle is {middle}, but must number rows that between them hold each part once.")

    def fit(self, forecasts: ArrayLike, actual: ArrayLike) -> Self:
        """Learn from out-of-sample `forecasts` and their `actual` (origin, series). Rows with NaN are left out.

        Only wls, mint and proportions from the past need it.
        """
        forecasts = in_order("forecasts", forecasts, self._row_names, renamed=True)
        actual = in_order("actual", actual, self._row_names, renamed=True)
        actual = in_order("actual", actual, names_of(forecasts), renamed=True)
        names = names_of(forecasts) or self._row_names
        forecasts, actual = self._checked("forecasts", forecasts), self._checked("actual", actual)
        if len(forecasts) != len(actual):
            raise InputError(f"forecasts has {len(forecasts)} origins, but actual has {len(actual)}.")
        whole = ~np.isnan(forecasts + actual).any(axis=1)
        if whole.sum() < 2:
            raise InputError(f"Reconciling needs 2 origins at which every series is known, and has {whole.sum()}.")
        errors, self._names = (actual - forecasts)[whole], names
        if self._divides:
            self.shares_ = self._past_shares(actual[whole])
        elif self.method in ("wls", "mint"):
            self.covariance_ = _shrunk(errors) if self.method == "mint" else np.diag((errors**2).mean(axis=0))
        return self

    def predict(self, forecasts: ArrayLike) -> Floats:
        """(origin, series), in the order given. An origin's row is NaN if a forecast that the method needs is."""
        named = self._row_names and set(self._row_names) == set(names_of(forecasts) or ())
        names = self._row_names if named else self._names
        ordered = self._checked("forecasts", in_order("forecasts", forecasts, names, renamed=names is self._row_names))
        return as_given(self.with_doubts(ordered, np.zeros(ordered.shape, bool)), forecasts, names)

    def with_doubts(self, forecasts: Floats, unsure: Any) -> Floats:
        """`predict` for a plain array. Under least squares, the forecasts marked `unsure` give way to the rest."""
        if self.method == "bottom_up":
            parts = forecasts[:, self._parts]
        elif self._divides:
            parts = self._divided(forecasts)
        else:
            parts, patterns = np.empty((len(forecasts), len(self._parts))), np.packbits(unsure, axis=1)
            kinds = np.unique(patterns, axis=0, return_inverse=True)[1].ravel() if unsure.any() else patterns[:, 0]
            for kind in np.unique(kinds):
                rows = np.flatnonzero(kinds == kind)
                parts[rows] = self._nearest(forecasts[rows], unsure[rows[0]])
        return (np.maximum(parts, 0) if self.nonnegative else parts) @ self.summing.T

    def _nearest(self, forecasts: Floats, unsure: Any) -> Floats:
        from scipy.optimize import nnls

        if self.method in ("wls", "mint"):
            covariance = self._learnt("covariance_")
        else:
            covariance = np.diag(np.abs(self.summing).sum(axis=1) ** (self.method == "wls_structural"))
        variances, axes = np.linalg.eigh(covariance + np.diag(_DOUBT * unsure * np.diag(covariance)))
        whiten = (axes / np.sqrt(np.maximum(variances / (variances[-1] or 1.0), _FLOOR))).T
        design = whiten @ self.summing
        parts = forecasts @ (np.linalg.pinv(design) @ whiten).T
        for row in np.flatnonzero((parts < 0).any(axis=1) & self.nonnegative):
            parts[row] = nnls(design, whiten @ forecasts[row], maxiter=100 * parts.shape[1])[0]
        return parts

    def _past_shares(self, actual: Floats) -> Floats:
        """Each part's share of the row that it is divided from. Where that was always zero, parts share alike."""
        anchors = self.summing[self._anchors]
        parts, totals = actual[:, self._parts], actual[:, self._anchors] @ anchors
        if self.proportions == "average_proportions":
            parts, totals = parts / np.where(totals != 0, totals, np.inf), totals != 0
        whole = totals.sum(axis=0)
        return np.divide(parts.sum(axis=0), whole, out=1 / (anchors.sum(axis=1) @ anchors), where=whole != 0)

    def _divided(self, forecasts: Floats) -> Floats:
        if self.proportions != "forecast_proportions":
            return forecasts[:, self._anchors] @ self.summing[self._anchors] * self._learnt("shares_")
        divided, waiting = forecasts.copy(), list(self._anchors)
        while waiting:
            if below := self._below[row := waiting.pop()]:
                own = forecasts[:, below]
                own = np.where(own.sum(axis=1, keepdims=True) == 0, 1, own)
                divided[:, below] = divided[:, [row]] * own / own.sum(axis=1, keepdims=True)
                waiting += below
        return divided[:, self._parts]

    def state(self) -> State:
        return {key: getattr(self, name, None) for key, name in self._keys.items()}

    def restore(self, state: State, trusted: Sequence[Any] = ()) -> None:
        vars(self).update({name: state[key] for key, name in self._keys.items() if state[key] is not None})

    def _learnt(self, name: str) -> Floats:
        if not hasattr(self, name):
            raise InputError(f"{self.method} learns from earlier forecasts and their actuals. Call fit first.")
        return getattr(self, name)

    def _checked(self, name: str, values: ArrayLike) -> Floats:
        array = as_floats(name, values, ("origin", "series"))
        if array.shape[1] != len(self.summing):
            raise InputError(f"{name} has {array.shape[1]} series, but the summing matrix has {len(self.summing)}.")
        return array


def _shrunk(errors: Floats) -> Floats:
    """The covariance, with correlations shrunk towards zero as far as they are uncertain (Schäfer and Strimmer)."""
    count, centred = len(errors), errors - errors.mean(axis=0)
    spread, apart = centred.std(axis=0), ~np.eye(errors.shape[1], dtype=bool)
    scaled = centred / np.where(spread > 0, spread, np.inf)
    correlations = scaled.T @ scaled / count
    uncertainty = ((scaled**2).T @ scaled**2 / count - correlations**2) / (count - 1)
    strength = np.clip(uncertainty[apart].sum() / ((correlations[apart] ** 2).sum() or 1.0), 0, 1)
    return centred.T @ centred / (count - 1) * (1 - strength * apart)
