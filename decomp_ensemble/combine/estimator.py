"""Selection with averaging, as a scikit-learn regressor for ordinary tables."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ..arrays import Floats, check_range, in_order
from ..errors import InputError
from ..learners.regressors import Regressor, fit_all, heterogeneous_pool
from .selection import Selection


class SelectedEnsemble(RegressorMixin, BaseEstimator):
    """A scikit-learn regressor that fits a pool of regressors, selects on the last rows, and averages those selected.

    `Selection` describes the methods.

    Args:
        estimators: A list of regressors, learners' names or (name, regressor) pairs. By default the twelve of Al Ghamdi
            et al., with XGBoost only if it is installed. Each gets standardised features.
        method: How members are selected: `msm1`, `msm2a` or `msm2b`.
        weighting: How the selected members are averaged: equally (`mean`), or by their R² (`r2`).
        diversity: The diversity measure: `correlation`, `covariance`, `disagreement` or `cfd`. By default `correlation`
            for `msm2a`, and `cfd` for `msm2b`.
        batch: How many members `msm1` adds at a time.
        tolerance: The error beyond which a member counts as wrong, for `disagreement` and `cfd`. By default, the best
            member's MAE.
        validation: The share of the rows, at the end, that is held out for selecting. Shuffle rows that have no time
            order.
        random_state: The seed for each regressor that has none.

    Attributes:
        estimators_: The fitted pool.
        selected_: The indices of those that are averaged.
        curve_: Validation accuracy against ensemble size, as `Selection.curve` gives it.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.combine import SelectedEnsemble
        >>> X = np.random.default_rng(0).normal(size=(60, 2))
        >>> model = SelectedEnsemble(["knn", "linear_regression"]).fit(X, X @ [2, -1])
        >>> model.selected_
        [1]
    """

    def __init__(
        self,
        estimators: Any = None,
        *,
        method: str = "msm1",
        weighting: str = "mean",
        diversity: str | None = None,
        batch: int = 1,
        tolerance: float | None = None,
        validation: float = 0.2,
        random_state: Any = 0,
    ) -> None:
        self.estimators, self.validation, self.random_state = estimators, validation, random_state
        self.method, self.weighting, self.diversity = method, weighting, diversity
        self.batch, self.tolerance = batch, tolerance

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the pool to the first rows, and select among it on the rest.

        Args:
            X: The features, (row, feature).
            y: The targets, (row,).

        Returns:
            This regressor, fitted.

        Example:
            >>> import numpy as np
            >>> from decomp_ensemble.combine import SelectedEnsemble
            >>> X = np.random.default_rng(0).normal(size=(60, 2))
            >>> model = SelectedEnsemble(["knn", "linear_regression"]).fit(X, X @ [2, -1])
            >>> model.curve_["selected"].tolist()
            [True, False]
        """
        selection = Selection(self.method, self.weighting, self.diversity, self.batch, self.tolerance)
        check_range("validation", self.validation, 0.001, 0.999)
        pool = heterogeneous_pool() if self.estimators is None else self.estimators
        if not isinstance(pool, list | tuple) or not pool:
            raise InputError(f"estimators must be a list of regressors or of learners' names, not {pool!r}.")
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        split = int(np.clip(round(len(y) * (1 - self.validation)), 1, len(y) - 1))
        seed = int(check_random_state(self.random_state).randint(2**31))
        pool = [entry[1] if isinstance(entry, tuple) else entry for entry in pool]  # a (name, estimator) pair
        self.estimators_ = fit_all([Regressor(entry, seed=seed) for entry in pool], X[:split], y[:split])
        forecasts = np.column_stack([regressor.predict(X[split:]) for regressor in self.estimators_])
        self.selection_ = selection.fit(forecasts, y[split:])
        self.selected_, self.curve_ = selection.members_, selection.curve(forecasts, y[split:])
        return self

    def predict(self, X: Any) -> Floats:
        """Average the selected regressors' predictions.

        Args:
            X: The features, (row, feature). A frame's columns are matched by name.

        Returns:
            The predictions, (row,).

        Example:
            >>> import numpy as np
            >>> from decomp_ensemble.combine import SelectedEnsemble
            >>> X = np.random.default_rng(0).normal(size=(60, 2))
            >>> model = SelectedEnsemble(["knn", "linear_regression"]).fit(X, X @ [2, -1])
            >>> model.predict([[3, 1]]).round(2).tolist()
            [5.0]
        """
        check_is_fitted(self)
        names = list(getattr(self, "feature_names_in_", ()))
        if sorted(map(str, getattr(X, "columns", ()))) == sorted(names):  # scikit-learn refuses any other difference
            X = in_order("X", X, names)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        forecasts = np.full((len(X), len(self.estimators_)), np.nan)
        for member in self.selected_:
            forecasts[:, member] = self.estimators_[member].predict(X)
        return self.selection_.predict(forecasts)
