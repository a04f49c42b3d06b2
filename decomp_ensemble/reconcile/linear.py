"""Bottom-up, top-down, middle-out and least-squares reconciliation, for any summing matrix."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats, as_given, in_order, names_of
from ..errors import InputError, check_choice
from ..storage.keys import State, Stored
from .hierarchy import children, part_rows

METHODS = ("bottom_up", "top_down", "middle_out", "ols", "wls_structural", "wls", "mint")
PROPORTIONS = ("proportion_averages", "average_proportions", "forecast_proportions")

_VARIANCE_FLOOR = 1e-12  # the covariance's smallest eigenvalue, as a share of its largest
_UNSURE_INFLATION = 100  # an unsure forecast's variance grows by this multiple of itself


class Reconciler(Stored):
    """Makes forecasts of parts and of their totals add up, as a summing matrix says that they must.

    - `bottom_up` sums the parts' forecasts.
    - `top_down` divides the top rows' forecasts by `proportions`, and `middle_out` those of the rows `middle`.
    - `ols`, `wls_structural`, `wls` and `mint` find the nearest forecasts that add up, by least squares. They take the
      errors' variances to be equal, to grow with the number of parts, or to be the past ones; `mint` takes the past
      covariance, with shrinkage (Wickramasuriya et al., 2019).

    A frame's columns are matched by name to the rows of `summing`, or if those have other names, to what `fit` saw.

    Args:
        summing: The summing matrix, (series, part), with a row for each part alone. `summing_matrix` builds one.
        method: One of the names above.
        nonnegative: Whether to keep every part at or above zero. Least squares then finds the nearest such forecasts.
        proportions: How `top_down` and `middle_out` divide: by `proportion_averages` (a part's past sum over its
            total's), `average_proportions` (the mean of its past shares) or `forecast_proportions`.
        middle: The numbers of the rows that `middle_out` divides. By default, the level below the top.

    Raises:
        InputError: If a name is unknown, or the summing matrix does not suit the method.

    Example:
        >>> from decomp_ensemble.reconcile import Reconciler, summing_matrix
        >>> summing = summing_matrix({"station": ["a", "b"]})
        >>> Reconciler(summing, "ols").predict([[12, 4, 5]]).round(2).tolist()
        [[11.0, 5.0, 6.0]]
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
        self._parts, self._disaggregates = part_rows(self.summing), method in ("top_down", "middle_out")
        if self._disaggregates:
            self._below = below = children(self.summing, method)
            second = [row for top in below[None] for row in below[top] or [top]]
            self._anchors = below[None] if method == "top_down" else second if middle is None else list(middle)
            if not set(self._anchors) <= set(below) or (self.summing[self._anchors].sum(axis=0) != 1).any():
                raise InputError(f"middle is {middle}, but must number rows that between them hold each part once.")

    def fit(self, forecasts: ArrayLike, actual: ArrayLike) -> Self:
        """Learn the errors' covariance, or the parts' proportions. Rows with NaN are left out.

        Only `wls`, `mint` and proportions from the past need it.

        Args:
            forecasts: Earlier out-of-sample forecasts, (origin, series).
            actual: Their observed values, (origin, series).

        Returns:
            This reconciler, fitted.

        Raises:
            InputError: If the shapes disagree, or fewer than two origins are complete.

        Example:
            >>> from decomp_ensemble.reconcile import Reconciler, summing_matrix
            >>> summing = summing_matrix({"station": ["a", "b"]})
            >>> reconciler = Reconciler(summing, "top_down").fit([[5, 1, 3], [7, 2, 5]], [[4, 1, 3], [8, 2, 6]])
            >>> reconciler.predict([[20, 4, 12]]).tolist()
            [[20.0, 5.0, 15.0]]
        """
        forecasts = in_order("forecasts", forecasts, self._row_names, renamed=True)
        actual = in_order("actual", actual, self._row_names, renamed=True)
        actual = in_order("actual", actual, names_of(forecasts), renamed=True)
        names = names_of(forecasts) or self._row_names
        forecasts, actual = self._checked("forecasts", forecasts), self._checked("actual", actual)
        if len(forecasts) != len(actual):
            raise InputError(f"forecasts has {len(forecasts)} origins, but actual has {len(actual)}.")
        complete = ~np.isnan(forecasts + actual).any(axis=1)
        if complete.sum() < 2:
            raise InputError(f"Reconciling needs 2 origins at which every series is known, and has {complete.sum()}.")
        errors, self._names = (actual - forecasts)[complete], names
        if self._disaggregates:
            self.shares_ = self._historical_proportions(actual[complete])
        elif self.method in ("wls", "mint"):
            self.covariance_ = (
                _shrunk_covariance(errors) if self.method == "mint" else np.diag((errors**2).mean(axis=0))
            )
        return self

    def predict(self, forecasts: ArrayLike) -> Floats:
        """Reconcile forecasts.

        Args:
            forecasts: The base forecasts, (origin, series).

        Returns:
            Forecasts that add up, (origin, series), in the order given. An origin's row is NaN if a forecast that the
            method needs is.

        Raises:
            InputError: If the method needs `fit` first, or the number of series is wrong.

        Example:
            >>> from decomp_ensemble.reconcile import Reconciler, summing_matrix
            >>> summing = summing_matrix({"station": ["a", "b"]})
            >>> Reconciler(summing, "bottom_up").predict([[12, 4, 5]]).tolist()
            [[9.0, 4.0, 5.0]]
        """
        named = self._row_names and set(self._row_names) == set(names_of(forecasts) or ())
        names = self._row_names if named else self._names
        ordered = self._checked("forecasts", in_order("forecasts", forecasts, names, renamed=names is self._row_names))
        return as_given(self.with_doubts(ordered, np.zeros(ordered.shape, bool)), forecasts, names)

    def with_doubts(self, forecasts: Floats, unsure: Any) -> Floats:
        """Reconcile a plain array, unchecked, in which some forecasts are less reliable than usual.

        Args:
            forecasts: The base forecasts, (origin, series), in the order of the summing matrix's rows.
            unsure: A boolean array of that shape. Least squares inflates the variance of the forecasts that it marks,
                so that they give way to the rest.

        Returns:
            Forecasts that add up, (origin, series).
        """
        if self.method == "bottom_up":
            parts = forecasts[:, self._parts]
        elif self._disaggregates:
            parts = self._disaggregated(forecasts)
        else:
            parts, patterns = np.empty((len(forecasts), len(self._parts))), np.packbits(unsure, axis=1)
            pattern_of = np.unique(patterns, axis=0, return_inverse=True)[1].ravel() if unsure.any() else patterns[:, 0]
            for pattern in np.unique(pattern_of):
                rows = np.flatnonzero(pattern_of == pattern)
                parts[rows] = self._least_squares(forecasts[rows], unsure[rows[0]])
        return (np.maximum(parts, 0) if self.nonnegative else parts) @ self.summing.T

    def _least_squares(self, forecasts: Floats, unsure: Any) -> Floats:
        from scipy.optimize import nnls

        if self.method in ("wls", "mint"):
            covariance = self._learnt("covariance_")
        else:
            covariance = np.diag(np.abs(self.summing).sum(axis=1) ** (self.method == "wls_structural"))
        variances, axes = np.linalg.eigh(covariance + np.diag(_UNSURE_INFLATION * unsure * np.diag(covariance)))
        whiten = (axes / np.sqrt(np.maximum(variances / (variances[-1] or 1.0), _VARIANCE_FLOOR))).T
        design = whiten @ self.summing
        parts = forecasts @ (np.linalg.pinv(design) @ whiten).T
        for row in np.flatnonzero((parts < 0).any(axis=1) & self.nonnegative):
            parts[row] = nnls(design, whiten @ forecasts[row], maxiter=100 * parts.shape[1])[0]
        return parts

    def _historical_proportions(self, actual: Floats) -> Floats:
        """Each part's share of the row that it is divided from. Where that was always zero, parts share alike."""
        anchors = self.summing[self._anchors]
        parts, totals = actual[:, self._parts], actual[:, self._anchors] @ anchors
        if self.proportions == "average_proportions":
            parts, totals = parts / np.where(totals != 0, totals, np.inf), totals != 0
        whole = totals.sum(axis=0)
        return np.divide(parts.sum(axis=0), whole, out=1 / (anchors.sum(axis=1) @ anchors), where=whole != 0)

    def _disaggregated(self, forecasts: Floats) -> Floats:
        if self.proportions != "forecast_proportions":
            return forecasts[:, self._anchors] @ self.summing[self._anchors] * self._learnt("shares_")
        divided, waiting = forecasts.copy(), list(self._anchors)
        while waiting:
            if below := self._below[row := waiting.pop()]:
                shares = forecasts[:, below]
                shares = np.where(shares.sum(axis=1, keepdims=True) == 0, 1, shares)
                divided[:, below] = divided[:, [row]] * shares / shares.sum(axis=1, keepdims=True)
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


def _shrunk_covariance(errors: Floats) -> Floats:
    """The covariance, with correlations shrunk towards zero as far as they are uncertain (Schäfer and Strimmer)."""
    count, centred = len(errors), errors - errors.mean(axis=0)
    std, off_diagonal = centred.std(axis=0), ~np.eye(errors.shape[1], dtype=bool)
    scaled = centred / np.where(std > 0, std, np.inf)
    correlations = scaled.T @ scaled / count
    uncertainty = ((scaled**2).T @ scaled**2 / count - correlations**2) / (count - 1)
    shrinkage = np.clip(uncertainty[off_diagonal].sum() / ((correlations[off_diagonal] ** 2).sum() or 1.0), 0, 1)
    return centred.T @ centred / (count - 1) * (1 - shrinkage * off_diagonal)
