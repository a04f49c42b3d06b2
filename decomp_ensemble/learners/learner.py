"""The base of all learners on plain arrays: input checks and storage."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats, in_order, names_of
from ..errors import InputError
from ..storage.folder import load, save
from ..storage.keys import Stored


class Learner(Stored):
    """The base class of learners, which forecast from windows of past values.

    Windows are (origin, sample), oldest sample first, as an array or a frame. A frame's columns are matched by name.

    Example:
        >>> from decomp_ensemble.learners import MovingAverage
        >>> MovingAverage(window=2).fit([[1, 2, 4]], [5]).predict([[10, 20, 40]]).tolist()
        [30.0]
    """

    _keys: ClassVar = {"samples": "samples_", "steps": "steps_", "sample_names": "sample_names_"}

    sample_names_: list[str] | None = None

    def fit(self, windows: ArrayLike, targets: ArrayLike) -> Self:
        """Learn to forecast the targets from the windows.

        Args:
            windows: The past values, (origin, sample), with no NaN.
            targets: What followed each window, (origin,) or (origin, step), with no NaN.

        Returns:
            This learner, fitted.

        Raises:
            InputError: If a value is missing, the shapes disagree, or the learner cannot be fitted with its options.

        Example:
            >>> from decomp_ensemble.learners import MovingAverage
            >>> MovingAverage().fit([[1, 2, 4], [9, 3, 5]], [3, 4]).parameters_
            {'window': 2}
        """
        names, windows = names_of(windows), as_floats("windows", windows, ("origin", "sample"), gaps=False)
        flat = np.ndim(targets) == 1
        targets = as_floats("targets", targets, ("origin",) if flat else ("origin", "step"), gaps=False)
        if len(windows) != len(targets) or not len(windows):
            raise InputError(f"There are {len(windows)} windows and {len(targets)} targets. Each needs the other.")
        self._fit(windows, targets.reshape(len(targets), -1))
        self.samples_, self.steps_, self.sample_names_ = windows.shape[1], list(targets.shape[1:]), names
        return self

    def predict(self, windows: ArrayLike) -> Floats:
        """Forecast what follows each window.

        Args:
            windows: The past values, (origin, sample), with as many samples as in `fit`.

        Returns:
            The forecasts, (origin,) or (origin, step), as the targets were.

        Raises:
            InputError: If the learner is not fitted, a value is missing, or the windows have another length.

        Example:
            >>> from decomp_ensemble.learners import DoubleMovingAverage
            >>> DoubleMovingAverage(window=2).fit([[1, 2, 3]], [[4, 5]]).predict([[10, 20, 30]]).tolist()
            [[40.0, 50.0]]
        """
        self._check_fitted()
        windows = in_order("windows", windows, self.sample_names_)
        windows = as_floats("windows", windows, ("origin", "sample"), gaps=False)
        if windows.shape[1] != self.samples_:
            raise InputError(f"windows has {windows.shape[1]} samples, but the learner was fitted to {self.samples_}.")
        steps = self.steps_[0] if self.steps_ else 1
        forecasts = self._predict(windows, steps) if len(windows) else np.empty((0, steps))
        return forecasts if self.steps_ else forecasts[:, 0]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the fitted learner to a folder, without pickle.

        Args:
            folder: Where to write. It is made if need be.

        Example:
            >>> from tempfile import TemporaryDirectory
            >>> from decomp_ensemble.learners import MovingAverage
            >>> with TemporaryDirectory() as folder:
            ...     MovingAverage(window=2).fit([[1, 2, 4]], [5]).save(folder)
        """
        self._check_fitted()
        save(Path(folder), {"class": self._stored_as, "options": self._options(), "state": self.state()}, "learner")

    @staticmethod
    def load(folder: str | os.PathLike[str], *, trusted: Iterable[Any] = ()) -> "Learner":
        """Open a saved learner of any class.

        Args:
            folder: A folder that `save` wrote.
            trusted: Any classes of your own that it holds, or their paths as `module:Name`.

        Returns:
            The fitted learner.

        Raises:
            InputError: If the folder is damaged, holds no learner, or holds a class that is not trusted.

        Example:
            >>> from tempfile import TemporaryDirectory
            >>> from decomp_ensemble.learners import Learner, MovingAverage
            >>> with TemporaryDirectory() as folder:
            ...     MovingAverage(window=2).fit([[1, 2, 4]], [5]).save(folder)
            ...     Learner.load(folder).window
            2
        """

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
