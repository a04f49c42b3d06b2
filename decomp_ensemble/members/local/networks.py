"""One site's members of one kind, one for each member of a view: LSTMs or the user's networks, or else learners."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch

from ...arrays import Floats
from ...learners.choice import CONTINUING, LSTM, NETWORKS, Choice
from ...learners.chronos import Chronos
from ...learners.learner import Learner
from ...panel.memory import Memory
from ...panel.tensors import CPU
from ...settings.schema import Settings
from ...storage.keys import State
from ...training.jobs import Examples, Fit, Job, Rows, Scaling, trained
from ...training.settings import Lstm
from ...training.shapes import Shape, patch_size
from ...training.stack import Stack, for_forecasts, forecasts
from ...training.weights import users_module
from ...user_code import Reference, path_of
from ..encoders import with_readout
from ..views import View

_PATCHES = 12  # what patch="auto" cuts a window into
_BOTTLENECK = 10  # the width of the layer before the output


@dataclass(frozen=True)
class MemberData:
    inputs: Sequence[Floats]  # a member each: (origin, sample)
    targets: Sequence[Floats]  # a member each: (origin, step). In joint training they are all the same
    weights: Floats  # (origin,)

    def of(self, group: Sequence[int], portion: float = 1) -> Examples:
        """The examples of members that learn a `portion` of their target from one loss."""
        inputs, targets = (self._rows[id(self.inputs[member])] for member in group), self.targets[group[0]]
        return Examples(
            tuple(inputs),
            self._rows[id(targets)] if portion == 1 else Rows(portion * targets),
            self._rows[id(self.weights)],
        )

    @cached_property
    def _rows(self) -> dict[int, Rows]:
        arrays = {id(array): array for array in (*self.inputs, *self.targets, self.weights)}
        return {key: Rows(array.reshape(len(array), -1)) for key, array in arrays.items()}


def lstm_shape(length: int, horizon: int, lstm: Lstm) -> Shape:
    return Shape(length, horizon, lstm.dense, lstm.units, patch_size(length, lstm.patch, _PATCHES), _BOTTLENECK)


class NeuralMembers:
    """A site's networks. Trained jointly, they correct the base, and the loss is that of their sum or mean.

    Trained apart, each learns its whole target. Bags always train alone, since each has examples of its own. So do
    resolutions that are to be reconciled, since each must be a forecast in itself.

    own: the view's members that they are for. Its other lists have an entry for each of those.
    """

    patches: list[int]
    bottleneck: int

    def __init__(self, choice: Choice, own: list[int], settings: Settings, view: View, memory: Memory) -> None:
        self.choice, self.own, self.settings, self.view, self.horizon = choice, own, settings, view, memory.horizon
        self.lengths = [view.lengths(memory.lookback)[member] for member in own]
        self.corrects = settings.corrects_base
        self.alone = bool(not self.corrects or view.bag_share or settings.reconcile.time)
        self.least_gain = settings.least_gain if self.corrects else 0
        self.start: NeuralMembers | None = None  # whose weights to train on from

    def fit(self, training: MemberData, validation: MemberData, lstm: Lstm, key: str, site: str | None) -> Fit[None]:
        """Train. With the `site` named, the training has checkpoints, logs and callbacks, under its stored `key`."""
        self._size(lstm)
        groups = self._groups()
        names = [self.view.members[self.own[group[0]]] if self.alone else "members" for group in groups]
        names = names if key == "members" else [f"{key.removeprefix('members.')} {name}" for name in names]
        results = yield from trained(
            [
                self._job(group, training, validation, names=() if site is None else (site, name))
                for group, name in zip(groups, names, strict=True)
            ]
        )
        self.weights = [weights for result in results for weights in result.weights]
        self.curves, self.start = [result.curve for result in results], None

    def trial(self, training: MemberData, validation: MemberData, lstm: Lstm) -> Fit[float]:
        """The change in validation loss from the untrained networks, which are alike at any size, to their best epochs.

        It is summed over the members. Bags differ only by chance, so one stands for all.
        """
        self._size(lstm)
        groups, whole = self._groups()[: 1 if self.view.bag_share else None], lstm.epochs == self.settings.lstm.epochs
        results = yield from trained([self._job(group, training, validation, keeps_weights=whole) for group in groups])
        return float(sum(np.nanmin(result.curve[:, 1]) - result.curve[0, 1] for result in results))

    def _size(self, lstm: Lstm) -> None:
        self.lstm, self.bottleneck = lstm, self.start.bottleneck if self.start else _BOTTLENECK
        self.patches = (
            self.start.patches if self.start else [lstm_shape(length, 0, lstm).patch for length in self.lengths]
        )

    def _groups(self) -> list[list[int]]:
        """The members that learn from each loss."""
        members = list(range(len(self.lengths)))
        return [[member] for member in members] if self.alone else [members]

    def _job(self, group: list[int], training: MemberData, validation: MemberData, **more: Any) -> Job:
        members, lstm, share = [self.own[at] for at in group], self.lstm, self.view.bag_share
        portion = len(self.own) / len(self.view.members) if self.corrects and self.view.additive else 1
        examples = training.of(members, portion)
        targets, number = examples.targets, self.view.numbers[members[0]] if self.alone else 0
        # A correction is about as large as the error of a horizon's mean, not of a single step.
        output = (0.0, targets.values.mean(axis=1).std()) if self.corrects else (targets.mean, targets.std)
        return Job(
            tuple(map(self._shape, group)),
            tuple(Scaling.of(inputs.mean, inputs.std, *output) for inputs in examples.inputs),
            examples,
            validation.of(members, portion),
            lstm,
            seed=int(np.random.default_rng([self.settings.seed, number]).integers(2**62)),
            loss=lstm.loss,
            share=1 if self.view.additive else 1 / len(group),
            weight_decay=lstm.weight_decay,
            least_gain=self.least_gain,
            bag=max(1, round(share * len(targets))) if share else None,
            network=self._network(group[0]),
            start=[self.start.weights[member] for member in group] if self.start else None,
            **more,
        )

    def _network(self, member: int) -> Reference | None:
        """What makes a member's module, unless it is our LSTM, which stacks."""
        if self.choice.name == LSTM:
            return self.settings.network
        if self.choice.name not in NETWORKS:
            return self.choice
        sizes = {"encoder": self.choice.name, "patch": self.patches[member], "units": self.lstm.units}
        return Reference.of({"name": path_of(with_readout), **sizes})

    def _shape(self, member: int) -> Shape:
        if self._network(member):
            return Shape(self.lengths[member], self.horizon)
        sizes = self.lstm.dense, self.lstm.units, self.patches[member], self.bottleneck
        return Shape(self.lengths[member], self.horizon, *sizes)

    @property
    def dropped(self) -> list[bool]:
        """Whether each member's output layer is still at zero, so that its inputs do not matter."""
        return [not weights["network.output.weight"].any() for weights in self.weights]

    @property
    def silent(self) -> bool:
        return all(self.dropped)

    def _stacks(self, device: torch.device, exact: bool) -> list[tuple[list[int], Stack]]:
        """The members that are not dropped, in a stack for each shape."""
        alike = defaultdict(list)
        for member, dropped in enumerate(self.dropped):
            if not dropped:
                alike[self._shape(member), self._network(member)].append(member)
        stacks = []
        for (shape, network), group in alike.items():
            weights, module = [self.weights[at] for at in group], partial(users_module, network) if network else None
            stacks.append((group, for_forecasts([shape] * len(group), weights, device, exact, module)))
        return stacks

    @cached_property
    def _serving(self) -> list[tuple[list[int], Stack]]:
        return self._stacks(CPU, exact=True)

    def predict(self, inputs: Sequence[Floats], device: torch.device = CPU, exact: bool = True) -> Floats:
        """Its members' forecasts (origin, member, step), from all the view's inputs. See `for_forecasts`."""
        constants = [each["output_mean"] + each["output_std"] * each["network.output.bias"] for each in self.weights]
        steps = np.tile(np.array(constants, float), (len(inputs[0]), 1, 1))
        for group, stack in self._serving if exact and device == CPU else self._stacks(device, exact):
            steps[:, group] = forecasts(stack, [inputs[self.own[at]] for at in group])
        return steps

    def state(self) -> State:
        sizes = {"patches": self.patches, "bottleneck": self.bottleneck}
        return {"lstm": self.lstm.model_dump(mode="json"), **sizes, "weights": self.weights, "curves": self.curves}

    def restore(self, state: State, trusted: Sequence[Any]) -> None:
        self.lstm, self.weights, self.curves = Lstm(**state["lstm"]), state["weights"], state["curves"]
        self.patches, self.bottleneck = state["patches"], state["bottleneck"]


class ArrayMembers:
    """Members that are fitted to arrays. Under `joint`, each component's regressor learns a share of the base's error.

    Those shares are equal. Smoothers and Chronos always continue what they see, so they never correct the base.
    """

    silent = False

    def __init__(self, choice: Choice, own: list[int], settings: Settings, view: View) -> None:
        self.choice, self.own, self.view, self.seed = choice, own, view, settings.seed
        self.corrects = settings.corrects_base and choice.name not in CONTINUING
        self._learners: list[Learner] = []

    def fit(self, training: MemberData, lookback: int) -> None:
        size, share, seed = len(training.weights), self.view.bag_share, self.seed
        portion = 1 / len(self.view.members) if self.corrects and self.view.additive else 1
        self._learners = []
        for member in self.own:
            inputs, targets = training.inputs[member], training.targets[member]
            rng = np.random.default_rng([seed, self.view.numbers[member]])
            rows = np.sort(rng.integers(size, size=max(1, round(share * size)))) if share else np.arange(size)
            learner = self.choice.learner(int(rng.integers(2**31)), lookback // inputs.shape[1])
            self._learners.append(learner.fit(inputs[rows], portion * targets[rows]))
        self._lookback = lookback

    def predict(self, inputs: Sequence[Floats], device: torch.device = CPU, exact: bool = True) -> Floats:
        """Each member's forecast (origin, member, step). Only Chronos uses the device."""
        for learner in self._learners:
            if isinstance(learner, Chronos):
                learner.device = device
        return np.stack(
            [learner.predict(inputs[at]) for learner, at in zip(self._learners, self.own, strict=True)], axis=1
        )

    def state(self) -> dict[str, Any]:
        return {"lookback": self._lookback, "learners": [learner.state() for learner in self._learners]}

    def restore(self, state: dict[str, Any], trusted: Sequence[Any]) -> None:
        self._lookback = state["lookback"]
        self._learners = [self.choice.learner(0, self._lookback // stored["samples"]) for stored in state["learners"]]
        for learner, stored in zip(self._learners, state["learners"], strict=True):
            learner.restore(stored, trusted)
