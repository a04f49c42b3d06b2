"""What every learner on plain arrays does: check its input, and be stored."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats
from ..columns import in_order, names_of
from ..errors import InputError
from ..storage.folder import load, save
from ..storage.keys import Stored


class Learner(Stored):
    """Forecasts from `windows` (origin, sample), oldest sample first. A frame's columns are matched by name."""

    _keys: ClassVar = {"samples": "samples_", "steps": "steps_", "sample_names": "sample_names_"}

    sample_names_: list[str] | None = None

    def fit(self, windows: ArrayLike, targets: ArrayLike) -> Self:
        """Learn from `targets` (origin,) or (origin, step). Forecasts then have that shape too."""
        names, windows = names_of(windows), as_floats("windows", windows, ("origin", "sample"), gaps=False)
        flat = np.ndim(targets) == 1
        targets = as_floats("targets", targets, ("origin",) if flat else ("origin", "step"), gaps=False)
        if len(windows) != len(targets) or not len(windows):
            raise InputError(f"There are {len(windows)} windows and {len(targets)} targets. Each needs the other.")
        self._fit(windows, targets.reshape(len(targets), -1))
        self.samples_, self.steps_, self.sample_names_ = windows.shape[1], list(targets.shape[1:]), names
        return self

    def predict(self, windows: ArrayLike) -> Floats:
        self._check_fitted()
        windows = in_order("windows", windows, self.sample_names_)
        windows = as_floats("windows", windows, ("origin", "sample"), gaps=False)
        if windows.shape[1] != self.samples_:
            raise InputError(f"windows has {windows.shape[1]} samples, but the learner was fitted to {self.samples_}.")
        steps = self.steps_[0] if self.steps_ else 1
        forecasts = self._predict(windows, steps) if len(windows) else np.empty((0, steps))
        return forecasts if self.steps_ else forecasts[:, 0]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write it to a folder, without pickle."""
        self._check_fitted()
        save(Path(folder), {"class": self._stored_as, "options": self._options(), "state": self.state()}, "learner")

    @staticmethod
    def load(folder: str | os.PathLike[str], *, trusted: Iterable[Any] = ()) -> "Learner":
        """`trusted` lists any classes of your own that it holds."""

        def build(state: dict[str, Any]) -> Learner:
            learner = Learner._from_options(state["class"], state["options"])
            learner.restore(state["state"], list(trusted))
            return learner

        return load(Path(folder), build, "learner")

    def _fit(self, windows: Floats, targets: Floats) -> None:
        raise NotImplementedError

    def _predict(self, windows: Floats, steps: int) -> Floats:
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        raise NotImplementedError

    def _check_fitted(self) -> None:
        if not hasattr(self, "samples_"):
            raise InputError(f"This {type(self).__name__} has not been fitted. Call fit first.")
