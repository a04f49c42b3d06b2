"""The base of all combiners: input checks, missing members, walk-forward backtests and storage."""

import copy
import dataclasses
import os
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats, as_given, check_count, in_order, names_of
from ..errors import InputError
from ..storage.folder import load, save
from ..storage.keys import Stored
from .overlap import unstated_delay

_RELATIVE_STEP = 1e-4  # of the forecasts' magnitude, for finite differences


class Combined(NamedTuple):
    """The combined forecasts, and the members' weights behind them."""

    forecast: Floats  # (origin,)
    weights: Floats  # (origin, member)


class Combiner(Stored):
    """The base class of combiners, which turn several members' forecasts into one.

    Forecasts are (origin, member), as an array or a frame. NaN marks a member or an actual that is missing. The columns
    of frames are matched by name, and weights come in the order of the columns given.

    A `situation` (origin, feature) describes each origin, such as by its last few values. Only the combiners that look
    for similar origins use it. Without one, they compare the forecasts themselves.

    Attributes:
        averages: Whether its weights sum to one, so that each member must forecast the whole series.
        online: Whether it goes on learning after `fit`, in `update` and `backtest`.

    Example:
        >>> from decomp_ensemble.combine import OptimalWeights
        >>> combiner = OptimalWeights().fit([[11, 12], [19, 22]], [10, 20])
        >>> combiner.predict([[30, 40]]).round(2).tolist()
        [32.0]
    """

    _keys: ClassVar = {"widths": "widths_", "member_names": "member_names_", "feature_names": "feature_names_"}

    averages: ClassVar[bool] = False  # its weights sum to one, so each member must forecast the whole
    online: ClassVar[bool] = False  # it goes on learning after `fit`
    memorises: ClassVar[bool] = False  # it keeps training rows or errors, so its in-sample error is optimistic
    member_names_: list[str] | None = None
    feature_names_: list[str] | None = None

    def fit(self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None = None) -> Self:
        """Learn from out-of-sample forecasts and their actuals, in time order.

        Args:
            forecasts: The members' forecasts, (origin, member). NaN marks a missing member.
            actual: The observed values, (origin,). Origins at which it is NaN are left out.
            situation: Features of each origin, (origin, feature). By default, the forecasts.

        Returns:
            This combiner, fitted.

        Raises:
            InputError: If the shapes disagree, or no origin has both an actual and a forecast.

        Example:
            >>> from decomp_ensemble.combine import NonNegative
            >>> combiner = NonNegative().fit([[1, 0], [0, 1]], [2, 3])
            >>> combiner.weights_.round(2).tolist()
            [2.0, 3.0]
        """
        self._fit(*self._examples(forecasts, actual, situation))
        return self

    def predict(self, forecasts: ArrayLike, situation: ArrayLike | None = None) -> Floats:
        """Combine forecasts, by what has been learnt so far.

        Args:
            forecasts: The members' forecasts, (origin, member). NaN marks a missing member.
            situation: Features of each origin, (origin, feature), of the same kind as in `fit`.

        Returns:
            The combined forecast, (origin,). It is NaN where every member is.

        Raises:
            InputError: If the combiner is not fitted, or was fitted to other members.

        Example:
            >>> from decomp_ensemble.combine import Mean
            >>> Mean().fit([[1, 3]], [2]).predict([[10, 20], [10, float("nan")]]).tolist()
            [15.0, 10.0]
        """
        forecasts, _, situation = self._checked_against_fit(forecasts, None, situation)
        combined, present = np.full(len(forecasts), np.nan), ~np.isnan(forecasts).all(axis=1)
        if present.any():
            combined[present] = self._predict(forecasts[present], situation[present])
        return combined

    def weights(self, forecasts: ArrayLike, situation: ArrayLike | None = None) -> Floats:
        """Give each member's weight in the combined forecast.

        Args:
            forecasts: The members' forecasts, (origin, member). NaN marks a missing member.
            situation: Features of each origin, (origin, feature), of the same kind as in `fit`.

        Returns:
            The weights, (origin, member). For a nonlinear combiner, they are the combined forecast's partial
            derivatives with respect to the members.

        Example:
            >>> from decomp_ensemble.combine import Median
            >>> Median().fit([[1, 2, 3]], [2]).weights([[10, 90, 20]]).tolist()
            [[0.0, 0.0, 1.0]]
        """
        given, (forecasts, _, situation) = forecasts, self._checked_against_fit(forecasts, None, situation)
        weights, present = np.full(forecasts.shape, np.nan), ~np.isnan(forecasts).all(axis=1)
        if present.any():
            weights[present] = self._weights(forecasts[present], situation[present])
        return as_given(weights, given, self.member_names_)

    def update(self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None = None) -> Self:
        """Learn from later origins whose actuals have arrived. Only an online combiner changes.

        Args:
            forecasts: The members' forecasts, (origin, member). NaN marks a missing member.
            actual: The observed values, (origin,). NaN marks a missing one.
            situation: Features of each origin, (origin, feature), of the same kind as in `fit`.

        Returns:
            This combiner.

        Example:
            >>> from decomp_ensemble.combine import Outperformance
            >>> combiner = Outperformance().fit([[10, 15]], [10])
            >>> combiner.update([[25, 20]], [20]).weights([[30, 40]]).tolist()
            [[0.5, 0.5]]
        """
        for row in (
            zip(*_complete_rows(*self._checked_against_fit(forecasts, actual, situation)), strict=True)
            if self.online
            else ()
        ):
            self._learn(*row)
        return self

    def backtest(
        self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None = None, *, delay: int | None = None
    ) -> Combined:
        """Combine consecutive origins walking forward, as in service, and leave this combiner as it was.

        Args:
            forecasts: The members' forecasts, (origin, member). NaN marks a missing member.
            actual: The observed values, (origin,). NaN marks a missing one.
            situation: Features of each origin, (origin, feature), of the same kind as in `fit`.
            delay: How many rows later an origin's actual becomes known, which is the horizon in rows. Left
                out, it is 1.

        Returns:
            A named tuple of `forecast` (origin,) and `weights` (origin, member).

        Raises:
            InputError: If an online combiner is given no `delay`, and the errors look like those of longer horizons.

        Example:
            >>> from decomp_ensemble.combine import Outperformance
            >>> combiner = Outperformance().fit([[10, 15]], [10])
            >>> combiner.backtest([[25, 20], [30, 40]], [20, 38]).forecast.tolist()
            [25.0, 35.0]
        """
        check_count("delay", 1 if delay is None else delay)
        given, (forecasts, actual, situation) = forecasts, self._checked_against_fit(forecasts, actual, situation)
        if not self.online:
            return Combined(self.predict(forecasts, situation), self.weights(given, situation))
        delay = delay or unstated_delay(forecasts, actual, "delay")
        combined, weights = np.full(len(actual), np.nan), np.full(forecasts.shape, np.nan)
        present, learner = (~np.isnan(forecasts)).sum(axis=1) > 0, self._learning_copy()
        for now in range(len(actual)):
            if (due := now - delay) >= 0 and present[due] and not np.isnan(actual[due]):
                learner._learn(forecasts[due], actual[due], situation[due])
            if present[now]:
                row = forecasts[now : now + 1], situation[now : now + 1]
                combined[now], weights[now] = learner._predict(*row)[0], learner._weights(*row)[0]
        return Combined(combined, as_given(weights, given, self.member_names_))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the fitted combiner to a folder, as JSON and arrays, without pickle.

        Args:
            folder: Where to write. It is made if need be.

        Example:
            >>> from tempfile import TemporaryDirectory
            >>> from decomp_ensemble.combine import Mean
            >>> with TemporaryDirectory() as folder:
            ...     Mean().fit([[1, 3]], [2]).save(folder)
        """
        self._check_fitted()
        save(Path(folder), {"class": self._stored_as, "options": self._options(), "state": self.state()}, "combiner")

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Combiner":
        """Open a saved combiner of any class.

        Args:
            folder: A folder that `save` wrote.

        Returns:
            The fitted combiner.

        Raises:
            InputError: If the folder is damaged, or holds no combiner.

        Example:
            >>> from tempfile import TemporaryDirectory
            >>> from decomp_ensemble.combine import Combiner, Mean
            >>> with TemporaryDirectory() as folder:
            ...     Mean().fit([[1, 3]], [2]).save(folder)
            ...     Combiner.load(folder)
            Mean()
        """

        def build(state: dict[str, Any]) -> Combiner:
            combiner = Combiner._from_options(state["class"], state["options"])
            combiner.restore(state["state"])
            return combiner

        return load(Path(folder), build, "combiner")

    def _examples(
        self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None
    ) -> tuple[Floats, Floats, Floats]:
        """The checked rows to fit to. It notes their widths and names."""
        rows = _complete_rows(*_checked(forecasts, actual, situation))
        if not len(rows[0]):
            raise InputError("No origin has both an actual and a forecast, so there is nothing to learn from.")
        self.widths_ = [rows[0].shape[1], rows[2].shape[1]]
        self.member_names_, self.feature_names_ = names_of(forecasts), names_of(situation)
        return rows

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        raise NotImplementedError

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        raise NotImplementedError

    def _learn(self, forecasts: Floats, actual: float, situation: Floats) -> None:
        """Update an online combiner with one origin."""
        raise NotImplementedError

    def _weights(self, forecasts: Floats, situation: Floats) -> Floats:
        """The forecast's gradient with respect to the members, by finite differences."""
        count, members = forecasts.shape
        step = _RELATIVE_STEP * (np.nanmax(np.abs(forecasts), axis=1, keepdims=True) + _RELATIVE_STEP)
        perturbed = forecasts[:, None] + step[:, None] * np.vstack([np.zeros(members), np.eye(members)])
        outputs = self._predict(perturbed.reshape(-1, members), situation.repeat(members + 1, axis=0)).reshape(
            count, -1
        )
        return (outputs[:, 1:] - outputs[:, :1]) / step

    def _learning_copy(self) -> Self:
        """A copy that a backtest may update."""
        return copy.deepcopy(self)

    def _options(self) -> dict[str, Any]:
        fields: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    def _check_fitted(self) -> None:
        if not hasattr(self, "widths_"):
            raise InputError(f"This {type(self).__name__} has not been fitted. Call fit first.")

    def _checked_against_fit(
        self, forecasts: ArrayLike, actual: ArrayLike | None, situation: ArrayLike | None
    ) -> tuple[Floats, Floats, Floats]:
        self._check_fitted()
        forecasts = in_order("forecasts", forecasts, self.member_names_)
        arrays = _checked(forecasts, actual, in_order("situation", situation, self.feature_names_))
        members, features = self.widths_
        if arrays[0].shape[1] != members:
            raise InputError(f"forecasts has {arrays[0].shape[1]} members, but the combiner was fitted to {members}.")
        if self.memorises and arrays[2].shape[1] != features:
            raise InputError(f"The combiner was fitted to a situation of {features} features. Pass the same kind here.")
        return arrays


class Averaging(Combiner):
    """A weighted mean of the members that are present."""

    averages = True

    def _raw_weights(self, forecasts: Floats, situation: Floats) -> Floats:
        """Non-negative weights that need not sum to one: (member,) or (origin, member)."""
        raise NotImplementedError

    def _weights(self, forecasts: Floats, situation: Floats) -> Floats:
        return normalised_weights(self._raw_weights(forecasts, situation), forecasts)

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        return weighted_mean(self._raw_weights(forecasts, situation), forecasts)


def normalised_weights(weights: Floats, forecasts: Floats) -> Floats:
    """Weights that sum to one over the members present. If all of theirs are zero, they get equal weights."""
    present = ~np.isnan(forecasts)
    weights = weights * present
    weights = np.where(weights.any(axis=1, keepdims=True), weights, present)
    return weights / weights.sum(axis=1, keepdims=True)


def weighted_mean(weights: Floats, forecasts: Floats) -> Floats:
    return (normalised_weights(weights, forecasts) * np.where(np.isnan(forecasts), 0, forecasts)).sum(axis=1)


def inverse(errors: Floats) -> Floats:
    """Unnormalised inverse-error weights, from `errors` (..., member).

    A member with no error takes nearly all of the weight. One whose error is unknown gets the others' mean error.
    """
    errors = np.where(np.isnan(errors), known_mean(errors, axis=-1)[..., None], errors)
    largest = errors.max(axis=-1, keepdims=True)
    return 1 / np.maximum(np.divide(errors, largest, out=np.ones(errors.shape), where=largest > 0), 1e-15)


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of the values that are not NaN. If there are none it is NaN, without a warning."""
    known = ~np.isnan(values)
    count = known.sum(axis=axis)
    return np.where(count > 0, np.where(known, values, 0).sum(axis=axis) / np.maximum(count, 1), np.nan)


def filled(forecasts: Floats, additive: bool = False) -> Floats:
    """Forecasts with each missing member imputed: by the others' mean, or by zero if they are `additive`."""
    missing = np.isnan(forecasts)
    return np.where(missing, 0 if additive else known_mean(forecasts, 1)[:, None], forecasts)


def _checked(
    forecasts: ArrayLike, actual: ArrayLike | None, situation: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    forecasts = as_floats("forecasts", forecasts, ("origin", "member"))
    actual = np.full(len(forecasts), np.nan) if actual is None else as_floats("actual", actual, ("origin",))
    situation = filled(forecasts) if situation is None else as_floats("situation", situation, ("origin", "feature"))
    for name, array in (("actual", actual), ("situation", situation)):
        if len(array) != len(forecasts):
            raise InputError(f"forecasts has {len(forecasts)} origins, but {name} has {len(array)}.")
    return forecasts, actual, np.nan_to_num(filled(situation))


def _complete_rows(forecasts: Floats, actual: Floats, situation: Floats) -> tuple[Floats, Floats, Floats]:
    rows = ~np.isnan(actual) & ~np.isnan(forecasts).all(axis=1)
    return forecasts[rows], actual[rows], situation[rows]
