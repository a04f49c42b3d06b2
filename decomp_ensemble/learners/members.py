"""An ensemble's LSTMs, one for each member of a view."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..config import Lstm, Settings
from ..tuning import Watch
from ..views import View
from .examples import Examples, MemberData
from .inference import Lstms, is_silent

if TYPE_CHECKING:  # torch is slow to import, and forecasting needs it only for a user's own network
    from .networks import Standardised
    from .together import Batched, Together


class Members:
    """Trained jointly, they correct the base, and are judged by their sum or mean.

    Trained apart, each learns its own target from nothing. Bags are always judged alone, since each has
    its own examples. So are resolutions that are to be reconciled, since each must be a forecast in itself.
    """

    def __init__(self, view: View, settings: Settings, horizon: int) -> None:
        self.view, self.settings, self.horizon = view, settings, horizon
        self.corrects = settings.training == "joint"
        self.least_gain = settings.least_gain if self.corrects else 0

    def fit(
        self,
        training: MemberData,
        held_out: MemberData,
        lstm: Lstm,
        label: str | None = None,
        watch: Watch | None = None,
    ) -> float:
        """Train, and return the change in held-out loss summed over the members: the lower, the better.

        `watch` hears that figure after each epoch, and can call the training off.
        """
        from .training import train

        count = len(self.view.members)
        alone = self.settings.training == "apart" or self.view.bag_share or self.settings.reconcile.time
        self.lstm_ = lstm.model_dump(mode="json")
        self.weights_: list[dict[str, Floats]] = []
        self.curves_: list[Floats] = []
        change, stopped = 0.0, False

        def on_epoch(curve: Floats) -> bool:
            nonlocal stopped
            step = len(self.curves_) * lstm.epochs + len(curve) - 1
            stopped = watch is not None and watch(step, change + _change(curve))
            return stopped

        for number, group in enumerate([[member] for member in range(count)] if alone else [list(range(count))]):
            rng = np.random.default_rng([self.settings.seed, number])
            seed, size, share = int(rng.integers(2**62)), len(training.weights), self.view.bag_share
            examples = training.of(
                group, rng.integers(size, size=max(1, round(share * size))) if share else slice(None)
            )
            together = self._untrained(examples, lstm, seed)
            name = label and f"{label}, {self.view.members[group[0]] if alone else 'all members'}: epoch"
            data = examples, held_out.of(group, slice(None))
            hook = on_epoch if watch else None
            self.curves_.append(train(together, data, lstm, self.settings, seed, name, hook, self.least_gain))
            self.weights_ += together.weights()
            change += _change(self.curves_[-1])
            if stopped:
                break
        return change

    def _untrained(self, examples: Examples, lstm: Lstm, seed: int) -> "Together | Batched":
        from .networks import seeded
        from .together import together

        with seeded(seed):
            networks = [self._network(inputs.shape[1], lstm) for inputs in examples.inputs]
        # A correction is about as large as the error of a horizon's mean, not of a single step.
        joint, targets = self.settings.training == "joint", examples.targets
        offset, gain = (0.0, targets.mean(axis=1).std()) if joint else (targets.mean(), targets.std())
        for network, inputs in zip(networks, examples.inputs, strict=True):
            network.adapt(inputs, float(offset), float(gain))
        return together(networks, 1 if self.view.additive else 1 / len(networks))

    @property
    def silent(self) -> bool:
        """Whether no member's forecast depends on its inputs."""
        return not self.settings.network and all(map(is_silent, self.weights_))

    def predict(self, inputs: Sequence[Floats]) -> Floats:
        """Each member's forecast (origin, member, step)."""
        if not self.settings.network:
            return Lstms(self.weights_)(inputs).swapaxes(0, 1)
        from .networks import run, seeded

        with seeded(0):
            networks = [self._network(own.shape[1], Lstm(**self.lstm_)) for own in inputs]
        return np.stack([run(*member) for member in zip(networks, self.weights_, inputs, strict=True)], axis=1)

    def _network(self, length: int, lstm: Lstm) -> "Standardised":
        from .networks import lstm_network, users_network

        own = self.settings.network
        return users_network(length, self.horizon, own) if own else lstm_network(length, self.horizon, lstm)


def _change(curve: Floats) -> float:
    """From the untrained network, whose loss is the same at any size, to the best epoch."""
    return float(np.nanmin(curve[:, 1]) - curve[0, 1])
