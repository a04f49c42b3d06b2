"""An ensemble's LSTMs, one for each member of a view."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from ..arrays import Floats
from ..config import Settings
from ..views import View
from .networks import Together, lstm_network, run, weights_of


@dataclass(frozen=True)
class MemberData:
    inputs: Sequence[Floats]  # a member each: (origin, sample)
    targets: Sequence[Floats]  # a member each: (origin, step). In joint training they are all the same
    weights: Floats  # (origin,)


class Members:
    """Trained jointly, they correct the linear base, and are judged by their sum or mean.

    Trained apart, each learns its own target from nothing. Bags are always judged alone, since each has
    its own examples.
    """

    def __init__(self, view: View, settings: Settings, horizon: int) -> None:
        self.view, self.settings, self.horizon = view, settings, horizon

    def fit(self, training: MemberData, held_out: MemberData, label: str | None = None) -> Self:
        from .training import Examples, train  # Lightning is slow to import, and forecasting does not need it

        joint, count = self.settings.training == "joint", len(self.view.members)
        groups = [list(range(count))] if joint and not self.view.bag_share else [[m] for m in range(count)]
        self.weights_: list[dict[str, Floats]] = []
        self.curves_: list[Floats] = []
        for number, group in enumerate(groups):
            rng = np.random.default_rng([self.settings.seed, number])
            seed, size = int(rng.integers(2**62)), len(training.weights)
            bag = rng.integers(size, size=max(1, round(share * size))) if (share := self.view.bag_share) else ...
            examples, checks = (
                Examples([data.inputs[m][rows] for m in group], data.targets[group[0]][rows], data.weights[rows])
                for data, rows in ((training, bag), (held_out, ...))
            )
            with torch.random.fork_rng(devices=[]):
                torch.default_generator.manual_seed(seed)
                networks = [lstm_network(x.shape[1], self.horizon, self.settings.lstm) for x in examples.inputs]
            # A correction is about as large as the error of a horizon's mean, not of a single step.
            offset = 0.0 if joint else float(examples.targets.mean())
            gain = float(examples.targets.mean(axis=1).std() if joint else examples.targets.std())
            for network, inputs in zip(networks, examples.inputs, strict=True):
                network.adapt(inputs, offset, gain)
            together = Together(networks, 1 if self.view.additive else 1 / len(group))
            name = label and f"{label}, {self.view.members[group[0]] if len(group) == 1 else 'all members'}: epoch"
            self.curves_.append(train(together, (examples, checks), self.settings.lstm, self.settings, seed, name))
            self.weights_ += map(weights_of, networks)
        return self

    def predict(self, inputs: Sequence[Floats]) -> Floats:
        """Each member's forecast (origin, member, step)."""
        with torch.device("meta"):  # no initial weights are drawn, so the caller's random state is untouched
            networks = [lstm_network(own.shape[1], self.horizon, self.settings.lstm) for own in inputs]
        return np.stack([run(*member) for member in zip(networks, self.weights_, inputs, strict=True)], axis=1)
