"""An ensemble's LSTMs, one for each member of a view."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..neural.examples import Examples
from ..neural.inference import Lstms, is_silent
from ..neural.oversight import UNSEEN, Oversight
from ..neural.settings import Hardware, Lstm, Watch
from ..views import View
from .choice import Choice
from .examples import MemberData

if TYPE_CHECKING:  # torch is slow to import, and forecasting needs it only for a user's own network
    from ..neural.networks import Standardised
    from ..neural.together import Batched, Together


class Members:
    """Trained jointly, they correct the base, and are judged by their sum or mean.

    Trained apart, each learns its own target from nothing. Bags are always judged alone, since each has
    its own examples. So are resolutions that are to be reconciled, since each must be a forecast in itself.
    """

    def __init__(
        self,
        view: View,
        horizon: int,
        *,
        joint: bool,
        reconciled: bool,
        least_gain: float,
        network: Choice | None,
        seed: int,
        hardware: Hardware,
    ) -> None:
        self.view, self.horizon, self.network, self.seed, self.hardware = view, horizon, network, seed, hardware
        self.corrects, self.alone = joint, bool(not joint or view.bag_share or reconciled)
        self.least_gain = least_gain if joint else 0
        self.start: Sequence[dict[str, Floats]] = ()  # each member's weights to train on from, if any

    def fit(
        self,
        training: MemberData,
        held_out: MemberData,
        lstm: Lstm,
        oversight: Oversight = UNSEEN,
        watch: Watch | None = None,
    ) -> float:
        """Train, and return the change in held-out loss summed over the members: the lower, the better.

        `watch` hears that figure after each epoch, and can call the training off.
        """
        from ..neural.training import train

        count, alone = len(self.view.members), self.alone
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
            rng = np.random.default_rng([self.seed, number])
            seed, size, share = int(rng.integers(2**62)), len(training.weights), self.view.bag_share
            examples = training.of(
                group, rng.integers(size, size=max(1, round(share * size))) if share else slice(None)
            )
            together = self._untrained(examples, lstm, seed, group)
            own = oversight.within(self.view.members[group[0]] if alone else "members")
            data = examples, held_out.of(group, slice(None))
            hook = on_epoch if watch else None
            self.curves_.append(train(together, data, lstm, self.hardware, seed, own, hook, self.least_gain))
            self.weights_ += together.weights()
            change += _change(self.curves_[-1])
            if stopped:
                break
        return change

    def _untrained(self, examples: Examples, lstm: Lstm, seed: int, group: list[int]) -> "Together | Batched":
        from ..neural.networks import load_weights, seeded
        from ..neural.together import together

        with seeded(seed):
            networks = [self._network(inputs.shape[1], lstm) for inputs in examples.inputs]
        # A correction is about as large as the error of a horizon's mean, not of a single step.
        joint, targets = self.corrects, examples.targets
        offset, gain = (0.0, targets.mean(axis=1).std()) if joint else (targets.mean(), targets.std())
        for network, inputs, member in zip(networks, examples.inputs, group, strict=True):
            network.adapt(inputs, float(offset), float(gain))
            if self.start:
                load_weights(network, self.start[member])
        return together(networks, 1 if self.view.additive else 1 / len(networks))

    @property
    def silent(self) -> bool:
        """Whether no member's forecast depends on its inputs."""
        return not self.network and all(map(is_silent, self.weights_))

    def predict(self, inputs: Sequence[Floats]) -> Floats:
        """Each member's forecast (origin, member, step)."""
        if not self.network:
            return Lstms(self.weights_)(inputs).swapaxes(0, 1)
        from ..neural.networks import run, seeded

        with seeded(0):
            networks = [self._network(own.shape[1], Lstm(**self.lstm_)) for own in inputs]
        return np.stack([run(*member) for member in zip(networks, self.weights_, inputs, strict=True)], axis=1)

    def _network(self, length: int, lstm: Lstm) -> "Standardised":
        from ..neural.networks import lstm_network, users_network

        own = self.network
        if own:
            return users_network(length, self.horizon, own.name, own.code(), own.options)
        return lstm_network(length, self.horizon, lstm)


def _change(curve: Floats) -> float:
    """From the untrained network, whose loss is the same at any size, to the best epoch."""
    return float(np.nanmin(curve[:, 1]) - curve[0, 1])
