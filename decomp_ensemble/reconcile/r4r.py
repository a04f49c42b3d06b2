"""Reconciliation for regression (Mendes-Moreira and Baratchi), with neighbours from finished cases only."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Floats, Integers, as_floats, check_count, check_range
from ..columns import as_given, in_order, names_of
from ..errors import InputError
from ..learners.regressors import Regressor
from ..storage.folder import load, save
from ..storage.keys import Stored
from .coefficients import Cases, coefficients, nearest

_NEIGHBOURS, _ALPHAS = (3, 10, 30, 100), (0.01, 0.02, 0.05, 0.1, 0.2, 0.4)  # what "auto" tries
_FOLDS, _LEAST_CASES = 5, 10
_HOLDS = "R4R model"


class R4R(Stored):
    """Forecasts each part of a case with its own regressor, then scales the parts so that their sum does well too.

    The scales, within 1 ± `alpha`, are those that would have served best in the `neighbours` nearest of the last
    `memory` finished cases. Either setting may be "auto": it is then chosen on the last third of the training cases.

    regressor: a learner's name, or any scikit-learn regressor.
    neighbours_, alpha_: the settings in use.

    The columns of frames are matched by name. Parts come in the order of those given, or else of those fitted.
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
        """Learn from finished cases: `features` (case, feature) and `parts` (case, part). Incomplete ones are left out.

        starts, ends: their times. Without them, each case is taken to end before the next row's starts.
        """
        names, (features, parts) = (names_of(features), names_of(parts)), _paired(features, parts)
        starts, ends = _times(starts, ends, len(parts))
        rows = _finished(parts, ends)
        if len(rows) < _LEAST_CASES:
            raise InputError(f"{len(rows)} cases have every part, and R4R needs {_LEAST_CASES} or more.")
        features, parts, starts, ends = features[rows], parts[rows], starts[rows], ends[rows]
        self.neighbours_, self.alpha_ = self._chosen(features, parts, starts, ends)
        self._regressors, held_out = self._fitted(features, parts), np.empty(parts.shape)
        # A flexible regressor has next to no error on its own training cases, which would teach nothing.
        for block in np.array_split(np.arange(len(parts)), _FOLDS):
            others = self._fitted(np.delete(features, block, axis=0), np.delete(parts, block, axis=0))
            held_out[block] = _forecasts(others, features[block])
        self._cases = Cases(held_out[-self.memory :], parts[-self.memory :])
        self.feature_names_, self.part_names_ = names
        return self

    def base(self, features: ArrayLike) -> Floats:
        """The regressors' own forecasts (case, part), before reconciling."""
        self._check_fitted()
        features = in_order("features", features, self.feature_names_)
        return _forecasts(self._regressors, as_floats("features", features, ("case", "feature"), gaps=False))

    def predict(self, features: ArrayLike, known: ArrayLike | None = None) -> Floats:
        """The parts (case, part). A total is their sum.

        known: the parts (case, part) whose actuals have arrived, with NaN for the rest. They are returned as given.
        """
        base = self.base(features)
        arrived = np.full(base.shape, np.nan) if known is None else self._parts("known", features, known)
        made = self._reconciled(self._cases, base, arrived, np.full(len(base), len(self._cases.actual)))
        return as_given(made, known, self.part_names_)

    def update(self, features: ArrayLike, parts: ArrayLike) -> Self:
        """Take in cases that have finished, in that order. The regressors stay as they are."""
        cases = self._with(self.base(features), self._parts("parts", features, parts), None)[0]
        self._cases = Cases(*(array[-self.memory :] for array in cases))
        return self

    def backtest(
        self, features: ArrayLike, parts: ArrayLike, *, starts: Any = None, ends: Any = None, passed: int = 0
    ) -> Floats:
        """Forecast later cases as in service: each learns from those that had ended by its start. Nothing is kept.

        passed: how many of its first parts, as fitted, each case knows. `starts` is then when the last arrived.
        """
        given, base, parts = parts, self.base(features), self._parts("parts", features, parts)
        check_count("passed", passed, 0)
        starts, ends = _times(starts, ends, len(parts))
        cases, times = self._with(base, parts, ends)
        finished = len(self._cases.actual) + np.searchsorted(times, starts)
        known = np.where(np.arange(parts.shape[1]) < passed, parts, np.nan)
        return as_given(self._reconciled(cases, base, known, finished), given, self.part_names_)

    def save(self, folder: str | os.PathLike[str]) -> None:
        save(Path(folder), self._state(), _HOLDS)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], *, trusted: Iterable[Any] = ()) -> Self:
        """`trusted` lists any classes of your own that it holds."""
        return load(Path(folder), lambda state: cls._from_state(state, trusted), _HOLDS)

    def _state(self) -> dict[str, Any]:
        self._check_fitted()
        options = {"neighbours": self.neighbours, "alpha": self.alpha, "memory": self.memory}
        return {
            "options": options | {"seed": self.seed, "regressor": self._regressors[0]._name},
            "learnt": self.state(),
            "regressors": [own.state() for own in self._regressors],
            "cases": list(self._cases),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any], trusted: Iterable[Any]) -> Self:
        self, own = cls(**state["options"]), list(trusted)
        self.restore(state["learnt"])
        self._cases = Cases(*state["cases"])
        self._regressors = [Regressor(self.regressor) for _ in state["regressors"]]
        for regressor, learnt in zip(self._regressors, state["regressors"], strict=True):
            regressor.restore(learnt, own)
        return self

    def _fitted(self, features: Floats, parts: Floats) -> list[Regressor]:
        return [Regressor(self.regressor, seed=self.seed).fit(features, part) for part in parts.T]

    def _with(self, base: Floats, parts: Floats, ends: Floats | None) -> tuple[Cases, Floats]:
        """The stored cases and then these, with the times at which these ended."""
        ends = np.arange(len(parts), dtype=float) if ends is None else ends
        rows = _finished(parts, ends)
        joined = (np.vstack([old, new[rows]]) for old, new in zip(self._cases, (base, parts), strict=True))
        return Cases(*joined), ends[rows]

    def _reconciled(self, cases: Cases, base: Floats, known: Floats, finished: Integers) -> Floats:
        neighbours = nearest(cases, base, known, finished, self.neighbours_, self.memory)
        return np.where(np.isnan(known), base * coefficients(cases, neighbours, known, self.alpha_), known)

    def _chosen(self, features: Floats, parts: Floats, starts: Floats, ends: Floats) -> tuple[int, float]:
        """By equation 4's own measure: the squared errors of the totals and of the parts."""
        counts = _NEIGHBOURS if self.neighbours == "auto" else (self.neighbours,)
        grid = [(count, alpha) for count in counts for alpha in (_ALPHAS if self.alpha == "auto" else (self.alpha,))]
        if len(grid) == 1:
            return grid[0]
        if (cut := 2 * len(parts) // 3) < _LEAST_CASES:
            raise InputError(f"Choosing R4R's settings needs {3 * _LEAST_CASES // 2} cases, and has {len(parts)}.")
        trial = R4R(self.regressor, memory=self.memory, seed=self.seed).fit(features[:cut], parts[:cut])

        def loss(settings: tuple[int, float]) -> float:
            trial.neighbours_, trial.alpha_ = settings
            errors = trial.backtest(features[cut:], parts[cut:], starts=starts[cut:], ends=ends[cut:]) - parts[cut:]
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
    """As numbers. An end may be missing, for a case that is still running."""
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
