"""Reconciliation for regression (Mendes-Moreira and Baratchi), with neighbours from finished cases only."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Floats, Integers, as_floats, as_given, check_count, check_range, in_order, names_of
from ..errors import InputError
from ..learners.regressors import Regressor
from ..storage.folder import load, save
from ..storage.keys import Stored
from .coefficients import Cases, coefficients, nearest

_NEIGHBOURS, _ALPHAS = (3, 10, 30, 100), (0.01, 0.02, 0.05, 0.1, 0.2, 0.4)  # what "auto" tries
_FOLDS, _MIN_CASES = 5, 10
_HOLDS = "R4R model"


class R4R(Stored):
    """Reconciliation for regression (Mendes-Moreira and Baratchi), for cases that consist of parts.

    A regressor forecasts each part of a case, such as each leg of a bus trip. Each forecast is then scaled by the
    coefficient that would have served best for the parts and the totals of the nearest finished cases (the paper's
    equation 4). Cases are near if their forecasts are, and for known parts their actuals.

    The columns of frames are matched by name. Parts come in the order of those given, or else of those fitted.

    Args:
        regressor: A learner's name, or any scikit-learn regressor.
        neighbours: How many nearest cases the coefficients are fitted to. `"auto"` chooses it on the last third of the
            training cases.
        alpha: Coefficients lie within 1 ± `alpha`. It is from 0 to 1, or likewise `"auto"`.
        memory: How many of the last finished cases are searched.
        seed: The regressors' seed.

    Attributes:
        neighbours_: The number of neighbours in use.
        alpha_: The `alpha` in use.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.reconcile import R4R
        >>> features = np.arange(1.0, 21)[:, None]
        >>> model = R4R().fit(features, features * [2, 3])
        >>> model.predict([[30]]).round(2).tolist()
        [[60.0, 90.0]]
    """

    _keys: ClassVar = {
        "neighbours": "neighbours_",
        "alpha": "alpha_",
        "feature_names": "feature_names_",
        "part_names": "part_names_",
    }

    feature_names_: list[str] | None = None
    part_names_: list[str] | None = None

    def __init__(
        self,
        regressor: Any = "linear_regression",
        *,
        neighbours: int | Literal["auto"] = 3,
        alpha: float | Literal["auto"] = 0.01,
        memory: int = 2000,
        seed: int = 0,
    ) -> None:
        if neighbours != "auto":
            check_count("neighbours", neighbours)
        if alpha != "auto":
            check_range("alpha", alpha, 0, 1)
        check_count("memory", memory)
        self.regressor, self.neighbours, self.alpha = regressor, neighbours, alpha
        self.memory, self.seed = memory, seed

    def fit(self, features: ArrayLike, parts: ArrayLike, *, starts: Any = None, ends: Any = None) -> Self:
        """Learn from finished cases. Incomplete ones are left out.

        Args:
            features: The cases' features, (case, feature), with no NaN.
            parts: Their observed parts, (case, part).
            starts: When each case started, as numbers or time stamps.
            ends: When each ended. Without `starts` and `ends`, each case is taken to end before the next row's starts.

        Returns:
            This model, fitted.

        Raises:
            InputError: If the shapes or the times disagree, or fewer than 10 cases are complete (15 for `"auto"`).

        Example:
            >>> import numpy as np
            >>> from decomp_ensemble.reconcile import R4R
            >>> features = np.arange(1.0, 21)[:, None]
            >>> model = R4R().fit(features, features * [2, 3])
            >>> model.neighbours_, model.alpha_
            (3, 0.01)
        """
        names, (features, parts) = (names_of(features), names_of(parts)), _paired(features, parts)
        starts, ends = _times(starts, ends, len(parts))
        rows = _finished(parts, ends)
        if len(rows) < _MIN_CASES:
            raise InputError(f"{len(rows)} cases have every part, and R4R needs {_MIN_CASES} or more.")
        features, parts, starts, ends = features[rows], parts[rows], starts[rows], ends[rows]
        self.neighbours_, self.alpha_ = self._tuned(features, parts, starts, ends)
        self._regressors, held_out = self._fitted(features, parts), np.empty(parts.shape)
        # Cases keep out-of-fold forecasts, since a flexible regressor has next to no error on its training cases.
        for block in np.array_split(np.arange(len(parts)), _FOLDS):
            others = self._fitted(np.delete(features, block, axis=0), np.delete(parts, block, axis=0))
            held_out[block] = _forecasts(others, features[block])
        self._cases = Cases(held_out[-self.memory :], parts[-self.memory :])
        self.feature_names_, self.part_names_ = names
        return self

    def base(self, features: ArrayLike) -> Floats:
        """Give the regressors' forecasts, before they are reconciled.

        Args:
            features: The cases' features, (case, feature), with no NaN.

        Returns:
            The base forecasts, (case, part).

        Example:
            >>> import numpy as np
            >>> from decomp_ensemble.reconcile import R4R
            >>> features = np.arange(1.0, 21)[:, None]
            >>> model = R4R().fit(features, features * [2, 3])
            >>> model.base([[30]]).round(2).tolist()
            [[60.0, 90.0]]
        """
        self._check_fitted()
        features = in_order("features", features, self.feature_names_)
        return _forecasts(self._regressors, as_floats("features", features, ("case", "feature"), gaps=False))

    def predict(self, features: ArrayLike, known: ArrayLike | None = None) -> Floats:
        """Forecast each case's parts.

        Args:
            features: The cases' features, (case, feature), with no NaN.
            known: The parts whose actuals have arrived, (case, part), with NaN for the rest. They are returned as
                given.

        Returns:
            The parts, (case, part). A total is their sum.

        Raises:
            InputError: If the model is not fitted, or was fitted to other features or parts.

        Example:
            >>> import numpy as np
            >>> from decomp_ensemble.reconcile import R4R
            >>> features = np.arange(1.0, 21)[:, None]
            >>> model = R4R().fit(features, features * [2, 3])
            >>> model.predict([[30]], known=[[64, np.nan]]).round(2).tolist()
            [[64.0, 90.0]]
        """
        base = self.base(features)
        arrived = np.full(base.shape, np.nan) if known is None else self._parts("known", features, known)
        reconciled = self._reconciled(self._cases, base, arrived, np.full(len(base), len(self._cases.actual)))
        return as_given(reconciled, known, self.part_names_)

    def update(self, features: ArrayLike, parts: ArrayLike) -> Self:
        """Add finished cases to those that are searched. The regressors stay as they are.

        Args:
            features: The cases' features, (case, feature), in the order in which the cases finished.
            parts: Their observed parts, (case, part). Incomplete cases are left out.

        Returns:
            This model.

        Example:
            >>> import numpy as np
            >>> from decomp_ensemble.reconcile import R4R
            >>> features = np.arange(1.0, 21)[:, None]
            >>> model = R4R().fit(features, features * [2, 3])
            >>> model.update([[30]], [[70, 100]]).predict([[30]]).round(2).tolist()  # 1% up, as far as alpha allows
            [[60.6, 90.9]]
        """
        cases = self._with_cases(self.base(features), self._parts("parts", features, parts), None)[0]
        self._cases = Cases(*(array[-self.memory :] for array in cases))
        return self

    def backtest(
        self, features: ArrayLike, parts: ArrayLike, *, starts: Any = None, ends: Any = None, passed: int = 0
    ) -> Floats:
        """Forecast later cases as in service, each from those that had ended by its start. The model stays as it is.

        Args:
            features: The cases' features, (case, feature), with no NaN.
            parts: Their observed parts, (case, part).
            starts: When each case started, as for `fit`. With `passed`, when its last known part arrived.
            ends: When each ended. It may be missing for a case that is still running.
            passed: How many of its first parts, in the fitted order, each case already knows.

        Returns:
            The forecast parts, (case, part).

        Example:
            >>> import numpy as np
            >>> from decomp_ensemble.reconcile import R4R
            >>> features = np.arange(1.0, 21)[:, None]
            >>> model = R4R().fit(features, features * [2, 3])
            >>> model.backtest([[30], [30]], [[70, 100], [70, 100]]).round(2).tolist()
            [[60.0, 90.0], [60.6, 90.9]]
        """
        given, base, parts = parts, self.base(features), self._parts("parts", features, parts)
        check_count("passed", passed, 0)
        starts, ends = _times(starts, ends, len(parts))
        cases, times = self._with_cases(base, parts, ends)
        finished = len(self._cases.actual) + np.searchsorted(times, starts)
        known = np.where(np.arange(parts.shape[1]) < passed, parts, np.nan)
        return as_given(self._reconciled(cases, base, known, finished), given, self.part_names_)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the fitted model to a folder, without pickle.

        Args:
            folder: Where to write. It is made if need be.

        Example:
            >>> from tempfile import TemporaryDirectory
            >>> import numpy as np
            >>> from decomp_ensemble.reconcile import R4R
            >>> features = np.arange(1.0, 21)[:, None]
            >>> model = R4R().fit(features, features * [2, 3])
            >>> with TemporaryDirectory() as folder:
            ...     model.save(folder)
        """
        save(Path(folder), self._state(), _HOLDS)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], *, trusted: Iterable[Any] = ()) -> Self:
        """Open a saved model.

        Args:
            folder: A folder that `save` wrote.
            trusted: Any classes of your own that it holds, or their paths as `module:Name`.

        Returns:
            The fitted model.

        Raises:
            InputError: If the folder is damaged, holds no R4R model, or holds a class that is not trusted.

        Example:
            >>> from tempfile import TemporaryDirectory
            >>> import numpy as np
            >>> from decomp_ensemble.reconcile import R4R
            >>> features = np.arange(1.0, 21)[:, None]
            >>> model = R4R().fit(features, features * [2, 3])
            >>> with TemporaryDirectory() as folder:
            ...     model.save(folder)
            ...     R4R.load(folder).predict([[30]]).round(2).tolist()
            [[60.0, 90.0]]
        """
        return load(Path(folder), lambda state: cls._from_state(state, trusted), _HOLDS)

    def _state(self) -> dict[str, Any]:
        self._check_fitted()
        options = {"neighbours": self.neighbours, "alpha": self.alpha, "memory": self.memory}
        return {
            "options": options | {"seed": self.seed, "regressor": self._regressors[0]._name},
            "learnt": self.state(),
            "regressors": [regressor.state() for regressor in self._regressors],
            "cases": list(self._cases),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any], trusted: Iterable[Any]) -> Self:
        self, classes = cls(**state["options"]), list(trusted)
        self.restore(state["learnt"])
        self._cases = Cases(*state["cases"])
        self._regressors = [Regressor(self.regressor) for _ in state["regressors"]]
        for regressor, learnt in zip(self._regressors, state["regressors"], strict=True):
            regressor.restore(learnt, classes)
        return self

    def _fitted(self, features: Floats, parts: Floats) -> list[Regressor]:
        return [Regressor(self.regressor, seed=self.seed).fit(features, part) for part in parts.T]

    def _with_cases(self, base: Floats, parts: Floats, ends: Floats | None) -> tuple[Cases, Floats]:
        """The stored cases and then these, with the times at which these ended."""
        ends = np.arange(len(parts), dtype=float) if ends is None else ends
        rows = _finished(parts, ends)
        joined = (np.vstack([old, new[rows]]) for old, new in zip(self._cases, (base, parts), strict=True))
        return Cases(*joined), ends[rows]

    def _reconciled(self, cases: Cases, base: Floats, known: Floats, finished: Integers) -> Floats:
        neighbours = nearest(cases, base, known, finished, self.neighbours_, self.memory)
        return np.where(np.isnan(known), base * coefficients(cases, neighbours, known, self.alpha_), known)

    def _tuned(self, features: Floats, parts: Floats, starts: Floats, ends: Floats) -> tuple[int, float]:
        """The `neighbours` and `alpha` with the least validation loss: the squared errors of totals and of parts."""
        counts = _NEIGHBOURS if self.neighbours == "auto" else (self.neighbours,)
        grid = [(count, alpha) for count in counts for alpha in (_ALPHAS if self.alpha == "auto" else (self.alpha,))]
        if len(grid) == 1:
            return grid[0]
        if (split := 2 * len(parts) // 3) < _MIN_CASES:
            raise InputError(f"Choosing R4R's settings needs {3 * _MIN_CASES // 2} cases, and has {len(parts)}.")
        trial = R4R(self.regressor, memory=self.memory, seed=self.seed).fit(features[:split], parts[:split])

        def loss(settings: tuple[int, float]) -> float:
            trial.neighbours_, trial.alpha_ = settings
            errors = (
                trial.backtest(features[split:], parts[split:], starts=starts[split:], ends=ends[split:])
                - parts[split:]
            )
            return float((errors.sum(axis=1) ** 2).sum() + (errors**2).sum())

        return min(grid, key=loss)

    def _parts(self, name: str, features: ArrayLike, parts: ArrayLike) -> Floats:
        parts = _paired(features, in_order(name, parts, self.part_names_))[1]
        if parts.shape[1] != len(self._regressors):
            raise InputError(f"{name} has {parts.shape[1]} parts, but R4R was fitted to {len(self._regressors)}.")
        return parts

    def _check_fitted(self) -> None:
        if not hasattr(self, "_cases"):
            raise InputError("This R4R has not been fitted. Call fit first.")


def _forecasts(regressors: list[Regressor], features: Floats) -> Floats:
    if features.shape[1] != regressors[0].samples_:
        raise InputError(f"features has {features.shape[1]} columns, but R4R was fitted to {regressors[0].samples_}.")
    return np.column_stack([regressor.predict(features) for regressor in regressors])


def _paired(features: ArrayLike, parts: ArrayLike) -> tuple[Floats, Floats]:
    features = as_floats("features", features, ("case", "feature"), gaps=False)
    parts = as_floats("parts", parts, ("case", "part"))
    if len(features) != len(parts):
        raise InputError(f"features has {len(features)} cases, but the parts have {len(parts)}.")
    return features, parts


def _finished(parts: Floats, ends: Floats) -> Integers:
    """The rows of the complete cases, in the order in which they ended."""
    rows = np.flatnonzero(~np.isnan(parts).any(axis=1) & ~np.isnan(ends))
    return rows[np.argsort(ends[rows], kind="stable")]


def _times(starts: Any, ends: Any, count: int) -> tuple[Floats, Floats]:
    """The cases' starts and ends, as numbers. An end may be missing, for a case that is still running."""
    if starts is None and ends is None:
        return np.arange(count, dtype=float), np.arange(count) + 0.5
    if starts is None or ends is None:
        raise InputError("Give both starts and ends, or neither.")
    starts, ends = (_as_numbers(name, times, name == "ends") for name, times in (("starts", starts), ("ends", ends)))
    if len(starts) != count or len(ends) != count:
        raise InputError(f"There are {count} cases, but {len(starts)} starts and {len(ends)} ends.")
    if (ends < starts).any():
        raise InputError(f"Case {(ends < starts).argmax()} ends before it starts.")
    return starts, ends


def _as_numbers(name: str, times: Any, gaps: bool) -> Floats:
    if np.ndim(times) == 1 and isinstance(index := pd.Index(times), pd.DatetimeIndex):
        times = np.where(index.isna(), np.nan, index.as_unit("us").asi8)
    return as_floats(name, times, ("case",), gaps=gaps)
