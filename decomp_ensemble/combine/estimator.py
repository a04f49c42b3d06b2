"""Selection with averaging, as a scikit-learn regressor for ordinary tables."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ..arrays import Floats, check_range
from ..columns import in_order
from ..errors import InputError
from ..learners.regressors import Regressor, fit_all, heterogeneous_pool
from .selection import Selection


class SelectedEnsemble(RegressorMixin, BaseEstimator):
    """Fits a pool of regressors, selects among them on the last rows, and averages those selected.

    estimators: regressors, or learners' names. By default the twelve of Al Ghamdi et al., with XGBoost if installed.
        Each gets standardised features.
    validation: the share of the rows, at the end, that is kept for selecting. Shuffle rows that have no time order.
    method, weighting, diversity, batch, tolerance: as for `Selection`.

    estimators_: the fitted pool.
    selected_: the numbers of those that are averaged.
    curve_: validation accuracy against ensemble size.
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
        selection = Selection(self.method, self.weighting, self.diversity, self.batch, self.tolerance)
        check_range("validation", self.validation, 0.001, 0.999)
        pool = heterogeneous_pool() if self.estimators is None else self.estimators
        if not isinstance(pool, list | tuple) or not pool:
            raise InputError(f"estimators must be a list of regressors or of learners' names, not {pool!r}.")
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        cut = int(np.clip(round(len(y) * (1 - self.validation)), 1, len(y) - 1))
        seed = int(check_random_state(self.random_state).randint(2**31))
        pool = [own[1] if isinstance(own, tuple) else own for own in pool]  # named, as scikit-learn's ensembles take
        self.estimators_ = fit_all([Regressor(own, seed=seed) for own in pool], X[:cut], y[:cut])
        forecasts = np.column_stack([own.predict(X[cut:]) for own in self.estimators_])
        self.selection_ = selection.fit(forecasts, y[cut:])
        self.selected_, self.curve_ = selection.members_, selection.curve(forecasts, y[cut:])
        return self

    def predict(self, X: Any) -> Floats:
        check_is_fitted(self)
        names = list(getattr(self, "feature_names_in_", ()))
        if sorted(map(str, getattr(X, "columns", ()))) == sorted(names):  # scikit-learn refuses any other difference
            X = in_order("X", X, names)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        forecasts = np.full((len(X), len(self.estimators_)), np.nan)
        for member in self.selected_:
            forecasts[:, member] = self.estimators_[member].predict(X)
        return self.selection_.predict(forecasts)
