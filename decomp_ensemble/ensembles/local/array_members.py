"""An ensemble's smoothers or regressors of one kind, one for each member of a view."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Floats
from ...learners.choice import Choice
from ...learners.learner import Learner
from ...learners.smoothers import SMOOTHERS
from ...views import View
from .examples import MemberData


class ArrayMembers:
    """Members that are fitted to arrays. Under `joint`, each component's regressor learns a share of the base's error.

    Those shares are equal. Smoothers always continue what they see, so they never correct the base.
    """

    silent = False

    def __init__(self, choice: Choice, view: View, joint: bool, seed: int) -> None:
        self.choice, self.view, self.seed = choice, view, seed
        self.corrects = joint and choice.name not in SMOOTHERS
        self._learners: list[Learner] = []

    def fit(self, training: MemberData, lookback: int) -> None:
        size, share, seed = len(training.weights), self.view.bag_share, self.seed
        portion = 1 / len(self.view.members) if self.corrects and self.view.additive else 1
        self._learners = []
        for number, (inputs, targets) in enumerate(zip(training.inputs, training.targets, strict=True)):
            rng = np.random.default_rng([seed, number])
            rows = np.sort(rng.integers(size, size=max(1, round(share * size)))) if share else np.arange(size)
            learner = self.choice.learner(int(rng.integers(2**31)), lookback // inputs.shape[1])
            self._learners.append(learner.fit(inputs[rows], portion * targets[rows]))
        self._lookback = lookback

    def predict(self, inputs: Sequence[Floats], device: object = None, exact: bool = True) -> Floats:
        """Each member's forecast (origin, member, step). It is always exact, and made on the CPU."""
        return np.stack([learner.predict(rows) for learner, rows in zip(self._learners, inputs, strict=True)], axis=1)

    def state(self) -> dict[str, Any]:
        return {"lookback": self._lookback, "learners": [learner.state() for learner in self._learners]}

    def restore(self, state: dict[str, Any], trusted: Sequence[Any]) -> None:
        self._lookback = state["lookback"]
        self._learners = [self.choice.learner(0, self._lookback // stored["samples"]) for stored in state["learners"]]
        for learner, stored in zip(self._learners, state["learners"], strict=True):
            learner.restore(stored, trusted)
