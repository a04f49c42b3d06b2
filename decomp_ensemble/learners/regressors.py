"""scikit-learn regressors as learners: the papers' by name, and any other."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.util import find_spec
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats, check_count
from ..decompose.threads import available_cores
from ..errors import InputError, require, suggestion
from ..user_code import imported, path_of
from ..validation import Count, Section
from .learner import Learner
from .packing import packed, unpacked
from .smoothers import SMOOTHERS

# Al Ghamdi et al., section VII-C: each with its library's defaults.
HETEROGENEOUS = {
    "linear_regression": "sklearn.linear_model:LinearRegression",
    "bayesian_ridge": "sklearn.linear_model:BayesianRidge",
    "sgd": "sklearn.linear_model:SGDRegressor",
    "lasso": "sklearn.linear_model:Lasso",
    "ridge": "sklearn.linear_model:Ridge",
    "elastic_net": "sklearn.linear_model:ElasticNet",
    "knn": "sklearn.neighbors:KNeighborsRegressor",
    "decision_tree": "sklearn.tree:DecisionTreeRegressor",
    "mlp": "sklearn.neural_network:MLPRegressor",
    "random_forest": "sklearn.ensemble:RandomForestRegressor",
    "gradient_boosting": "sklearn.ensemble:GradientBoostingRegressor",
    "xgboost": "xgboost:XGBRegressor",
}
# Guo et al., section 3.3, whose "8 hidden layers" is read as 8 units.
_FUSION: dict[str, tuple[str, dict[str, Any]]] = {
    "fusion_network": (HETEROGENEOUS["mlp"], {"hidden_layer_sizes": [8], "solver": "lbfgs", "max_iter": 500}),
    "fusion_svr": ("sklearn.svm:SVR", {"C": 80, "epsilon": 0.05}),
    "fusion_forest": (HETEROGENEOUS["random_forest"], {"n_estimators": 500}),
}
REGRESSORS = {name: (path, dict[str, Any]()) for name, path in HETEROGENEOUS.items()} | _FUSION


class Regressors(Section):
    """The members that are regressors or smoothers."""

    max_origins: Count = 20_000
    """A site's longer training period is thinned evenly to this many origins."""


_LIMITS = {"n_estimators": 100_000, "hidden_layer_sizes": 10_000, "max_iter": 10_000_000}


def _check_sizes(learner: str, options: dict[str, Any]) -> None:
    for name, value in options.items():
        if limit := _LIMITS.get(name.rpartition("__")[2]):
            for size in np.ravel(value):
                if isinstance(size, Real) and float(size) > limit:
                    raise InputError(f"{learner}'s {name} is {size}, and the limit is {limit:,}.")


class Regressor(Learner, stored_as="Regressor"):
    """A scikit-learn regressor on standardised inputs, as a learner.

    It learns the mean of a target's steps, and forecasts that for each of them.

    Args:
        estimator: A learner's name such as `random_forest`, a scikit-learn class's name such as `HuberRegressor`, a
            path such as `my_models:Mine`, or an estimator, which is cloned.
        seed: The value for each `random_state` that is not set.
        **options: The estimator's arguments.

    Attributes:
        estimator_: The fitted estimator.

    Example:
        >>> from decomp_ensemble.learners import Regressor
        >>> learner = Regressor("ridge", alpha=1e-6).fit([[1, 2], [2, 4], [4, 5], [5, 8]], [3, 6, 6, 11])
        >>> learner.predict([[10, 12]]).round(2).tolist()
        [14.0]
    """

    # `centre` and `spread` are the inputs' mean and standard deviation, and `offset` and `gain` the target's.
    _keys: ClassVar = {
        "centre": "centre_",
        "spread": "spread_",
        "offset": "offset_",
        "gain": "gain_",
        "estimator": "estimator_",
    }

    def __init__(self, estimator: Any, *, seed: int = 0, **options: Any) -> None:
        check_count("seed", seed, 0)
        self.estimator, self.seed, self.options = estimator, seed, options

    def __repr__(self) -> str:
        return f"Regressor({self.estimator!r}{''.join(f', {name}={value!r}' for name, value in self.options.items())})"

    def unfitted(self) -> Any:
        """Build a new estimator with this learner's options and seed.

        Returns:
            The unfitted scikit-learn estimator.

        Raises:
            InputError: If its name or an option is wrong, or a size is beyond its limit.

        Example:
            >>> from decomp_ensemble.learners import Regressor
            >>> Regressor("ridge", alpha=3).unfitted()
            Ridge(alpha=3, random_state=0)
        """
        from sklearn.base import clone

        estimator, options = self.estimator, self.options
        if isinstance(estimator, str):
            if estimator == "xgboost":
                require("xgboost", "The xgboost learner")
            path, defaults = REGRESSORS.get(estimator, (estimator, {}))
            estimator, options = imported(path) if ":" in path else scikit_learn_class(path), defaults | options
        if not all(hasattr(estimator, method) for method in ("fit", "predict", "get_params")):
            raise InputError(
                f"{self._name} is not a scikit-learn regressor, since it lacks fit, predict or get_params."
            )
        try:
            estimator = (estimator() if isinstance(estimator, type) else clone(estimator)).set_params(**options)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self._name} cannot be set up: {error}") from None
        _check_sizes(self._name, estimator.get_params())
        unset = [
            name for name, value in estimator.get_params().items() if name.endswith("random_state") and value is None
        ]
        return estimator.set_params(**dict.fromkeys(unset, self.seed))

    def _fit(self, windows: Floats, targets: Floats) -> None:
        from sklearn.exceptions import ConvergenceWarning

        estimator, target, std = self.unfitted(), targets.mean(axis=1), windows.std(axis=0)
        self.centre_ = windows.mean(axis=0)
        self.spread_ = np.where(std > 1e-9 * np.abs(self.centre_), std, np.inf)
        self.offset_, self.gain_ = 0.0, 1.0
        if self._name == "fusion_network":  # its few iterations cannot fit an unstandardised target
            self.offset_, self.gain_ = float(target.mean()), float(target.std()) or 1.0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # the papers' settings cap the iterations
            try:
                self.estimator_ = estimator.fit(self._scaled(windows), (target - self.offset_) / self.gain_)
            except (TypeError, ValueError) as error:
                raise InputError(f"{self._name} could not be fitted: {error}") from None

    def _predict(self, windows: Floats, steps: int) -> Floats:
        means = np.asarray(self.estimator_.predict(self._scaled(windows)), float).reshape(len(windows), 1)
        return (self.offset_ + self.gain_ * means).repeat(steps, axis=1)

    def _scaled(self, windows: Floats) -> Floats:
        return (windows - self.centre_) / self.spread_

    @property
    def _name(self) -> str:
        return self.estimator if isinstance(self.estimator, str) else path_of(self.estimator)

    def _options(self) -> dict[str, Any]:
        return {"estimator": self._name, "seed": self.seed}

    def state(self) -> dict[str, Any]:
        """What it has learnt, with the estimator as a skops archive."""
        return super().state() | {"estimator": packed(self.estimator_)}

    def restore(self, state: dict[str, Any], trusted: Sequence[Any] = ()) -> None:
        super().restore(state | {"estimator": unpacked(state["estimator"], trusted)})


def heterogeneous_pool() -> list[str]:
    """The names of the twelve regressors of Al Ghamdi et al., or of eleven if XGBoost is not installed."""
    return [name for name in HETEROGENEOUS if name != "xgboost" or find_spec("xgboost")]


def fit_all(regressors: list[Regressor], inputs: Floats, targets: Floats) -> list[Regressor]:
    """Fit the regressors in parallel, with one thread for each core."""
    from sklearn.exceptions import ConvergenceWarning

    # The warning filters are the process's, so they are set before any thread can save and restore them.
    with warnings.catch_warnings(), ThreadPoolExecutor(available_cores()) as threads:
        warnings.simplefilter("ignore", ConvergenceWarning)
        return list(threads.map(lambda regressor: regressor.fit(inputs, targets), regressors))


def scikit_learn_class(name: str) -> Any:
    classes, short = _scikit_learn_classes(), name.rpartition(".")[2] if name.startswith("sklearn.") else name
    if short not in classes:
        raise InputError(
            f"There is no learner {name!r}. {suggestion(name, ['lstm', 'chronos', *SMOOTHERS, *REGRESSORS, *classes])}"
        )
    return classes[short]


@cache
def _scikit_learn_classes() -> dict[str, Any]:
    from sklearn.utils import all_estimators

    return dict(all_estimators("regressor"))
