"""What every combiner does: check its arrays, cope with missing members, walk through time, and be stored."""

import copy
import dataclasses
import os
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats, check_count
from ..columns import as_given, in_order, names_of
from ..errors import InputError
from ..storage.folder import load, save
from ..storage.keys import Stored

_NUDGE = 1e-4  # of the forecasts' size, to measure a slope


class Combined(NamedTuple):
    forecast: Floats  # (origin,)
    weights: Floats  # (origin, member)


class Combiner(Stored):
    """Turns members' `forecasts` (origin, member) into one. NaN marks a member or an actual that is missing.

    A `situation` (origin, feature) describes each origin, such as by its last few values. Only the combiners that look
    for similar origins use it. Without one, they compare the forecasts themselves.

    The columns of frames are matched by name. Weights come in the order of the columns given.
    """

    _keys: ClassVar = {"widths": "widths_", "member_names": "member_names_", "feature_names": "feature_names_"}

    averages: ClassVar[bool] = False  # its weights sum to one, so each member must forecast the whole
    online: ClassVar[bool] = False  # it goes on learning after `fit`
    memorises: ClassVar[bool] = False  # its errors on the rows that it was fitted to say little about later ones
    member_names_: list[str] | None = None
    feature_names_: list[str] | None = None

    def fit(self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None = None) -> Self:
        """Learn from out-of-sample forecasts and their `actual` (origin,), in time order."""
        rows = _known(*_checked(forecasts, actual, situation))
        if not len(rows[0]):
            raise InputError("No origin has both an actual and a forecast, so there is nothing to learn from.")
        self.widths_ = [rows[0].shape[1], rows[2].shape[1]]
        self.member_names_, self.feature_names_ = names_of(forecasts), names_of(situation)
        self._fit(*rows)
        return self

    def predict(self, forecasts: ArrayLike, situation: ArrayLike | None = None) -> Floats:
        """The combined forecast (origin,), by what has been learnt so far. It is NaN where every member is."""
        forecasts, _, situation = self._suited(forecasts, None, situation)
        combined, some = np.full(len(forecasts), np.nan), ~np.isnan(forecasts).all(axis=1)
        if some.any():
            combined[some] = self._predict(forecasts[some], situation[some])
        return combined

    def weights(self, forecasts: ArrayLike, situation: ArrayLike | None = None) -> Floats:
        """Each member's weight (origin, member). For a combiner that is not linear, the forecast's slope in it."""
        given, (forecasts, _, situation) = forecasts, self._suited(forecasts, None, situation)
        weights, some = np.full(forecasts.shape, np.nan), ~np.isnan(forecasts).all(axis=1)
        if some.any():
            weights[some] = self._weights(forecasts[some], situation[some])
        return as_given(weights, given, self.member_names_)

    def update(self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None = None) -> Self:
        """Take in later origins whose actuals have arrived. Only an online combiner changes."""
        for row in zip(*_known(*self._suited(forecasts, actual, situation)), strict=True) if self.online else ():
            self._learn(*row)
        return self

    def backtest(
        self, forecasts: ArrayLike, actual: ArrayLike, situation: ArrayLike | None = None, *, delay: int = 1
    ) -> Combined:
        """Combine consecutive origins as in service, and leave this combiner as it was.

        An origin's actual is used from `delay` rows later on. So `delay` is the horizon, in rows.
        """
        check_count("delay", delay)
        given, (forecasts, actual, situation) = forecasts, self._suited(forecasts, actual, situation)
        if not self.online:
            return Combined(self.predict(forecasts, situation), self.weights(given, situation))
        combined, weights = np.full(len(actual), np.nan), np.full(forecasts.shape, np.nan)
        some, walker = (~np.isnan(forecasts)).sum(axis=1) > 0, self._walker()
        for now in range(len(actual)):
            if (due := now - delay) >= 0 and some[due] and not np.isnan(actual[due]):
                walker._learn(forecasts[due], actual[due], situation[due])
            if some[now]:
                row = forecasts[now : now + 1], situation[now : now + 1]
                combined[now], weights[now] = walker._predict(*row)[0], walker._weights(*row)[0]
        return Combined(combined, as_given(weights, given, self.member_names_))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write it to a folder, as JSON and arrays."""
        self._check_fitted()
        save(Path(folder), {"class": self._stored_as, "options": self._options(), "state": self.state()}, "combiner")

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Combiner":
        def build(state: dict[str, Any]) -> Combiner:
            combiner = Combiner._from_options(state["class"], state["options"])
            combiner.restore(state["state"])
            return combiner

        return load(Path(folder), build, "combiner")

    def _fit(self, forecasts: Floats, actual: Floats, situation: Floats) -> None:
        raise NotImplementedError

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        raise NotImplementedError

    def _learn(self, forecasts: Floats, actual: float, situation: Floats) -> None:
        """One origin's lesson, for an online combiner."""
        raise NotImplementedError

    def _weights(self, forecasts: Floats, situation: Floats) -> Floats:
        count, members = forecasts.shape
        nudge = _NUDGE * (np.nanmax(np.abs(forecasts), axis=1, keepdims=True) + _NUDGE)
        moved = forecasts[:, None] + nudge[:, None] * np.vstack([np.zeros(members), np.eye(members)])
        answers = self._predict(moved.reshape(-1, members), situation.repeat(members + 1, axis=0)).reshape(count, -1)
        return (answers[:, 1:] - answers[:, :1]) / nudge

    def _walker(self) -> Self:
        """A copy that may learn."""
        return copy.deepcopy(self)

    def _options(self) -> dict[str, Any]:
        fields: Any = dataclasses.fields(self) if dataclasses.is_dataclass(self) else ()
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    def _check_fitted(self) -> None:
        if not hasattr(self, "widths_"):
            raise InputError(f"This {type(self).__name__} has not been fitted. Call fit first.")

    def _suited(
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

    def _merits(self, forecasts: Floats, situation: Floats) -> Floats:
        """Weights in any unit, none negative: (member,) or (origin, member)."""
        raise NotImplementedError

    def _weights(self, forecasts: Floats, situation: Floats) -> Floats:
        return shares(self._merits(forecasts, situation), forecasts)

    def _predict(self, forecasts: Floats, situation: Floats) -> Floats:
        return weighted_mean(self._merits(forecasts, situation), forecasts)


def shares(merits: Floats, forecasts: Floats) -> Floats:
    """Weights that sum to one over the members present. If none of those has any merit, they weigh alike."""
    present = ~np.isnan(forecasts)
    merits = merits * present
    merits = np.where(merits.any(axis=1, keepdims=True), merits, present)
    return merits / merits.sum(axis=1, keepdims=True)


def weighted_mean(merits: Floats, forecasts: Floats) -> Floats:
    return (shares(merits, forecasts) * np.where(np.isnan(forecasts), 0, forecasts)).sum(axis=1)


def inverse(errors: Floats) -> Floats:
    """Merits from errors (..., member). A faultless member takes all but a trace; an untried one counts as average."""
    errors = np.where(np.isnan(errors), known_mean(errors, axis=-1)[..., None], errors)
    largest = errors.max(axis=-1, keepdims=True)
    return 1 / np.maximum(np.divide(errors, largest, out=np.ones(errors.shape), where=largest > 0), 1e-15)


def known_mean(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN; NaN, without a warning, if that is nothing."""
    known = ~np.isnan(values)
    count = known.sum(axis=axis)
    return np.where(count > 0, np.where(known, values, 0).sum(axis=axis) / np.maximum(count, 1), np.nan)


def filled(forecasts: Floats, additive: bool = False) -> Floats:
    """For a combiner that needs every member: a missing one says what the others do on average, or a part nothing."""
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


def _known(forecasts: Floats, actual: Floats, situation: Floats) -> tuple[Floats, Floats, Floats]:
    rows = ~np.isnan(actual) & ~np.isnan(forecasts).all(axis=1)
    return forecasts[rows], actual[rows], situation[rows]
