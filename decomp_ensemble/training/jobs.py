"""Small networks to be trained, and fits that wait for them, so that those of many fits can be trained in stacks.

A `Fit` is a generator. It yields the jobs that it needs next, and is sent their outcomes. `together` makes one fit of
many, and `stacking.completed` runs it.
"""

import hashlib
from collections.abc import Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ..arrays import Floats
from ..user_code import Reference
from .settings import Lstm, Mlp
from .shapes import Shape

Result = TypeVar("Result")


class Rows:
    """An array (example, value) in single precision. Equal ones are one: jobs share it, and are trained once."""

    def __init__(self, values: Floats) -> None:
        self.values = np.ascontiguousarray(values, np.float32)

    @cached_property
    def _identity(self) -> tuple[tuple[int, ...], bytes]:
        return self.values.shape, hashlib.sha256(self.values.data).digest()

    @cached_property
    def mean(self) -> float:
        return float(self.values.mean())

    @cached_property
    def std(self) -> float:
        return float(self.values.std())

    def __len__(self) -> int:
        return len(self.values)

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and self._identity == other._identity


class Examples(NamedTuple):
    inputs: tuple[Rows, ...]  # each network's (example, sample)
    targets: Rows  # (example, step)
    weights: Rows  # (example, 1)


class Scaling(NamedTuple):
    """How a network's inputs are standardised, and its outputs brought to the data's units. They are stored so."""

    input_mean: tuple[float, ...]  # one value, or one for each input
    input_std: tuple[float, ...]
    output_mean: tuple[float]
    output_std: tuple[float]

    @classmethod
    def of(cls, input_mean: Any, input_std: Any, output_mean: float, output_std: float) -> "Scaling":
        mean, std = np.atleast_1d(input_mean, input_std)
        std = np.where(std > 1e-6 * abs(mean), std, abs(mean) + 1)
        return cls(tuple(mean.tolist()), tuple(std.tolist()), (float(output_mean),), (float(output_std),))

    def arrays(self) -> dict[str, Floats]:
        return {name: np.array(values, np.float32) for name, values in self._asdict().items()}


@dataclass(frozen=True)
class Job:
    """Networks that learn from one loss, and stop together: one, or under `joint` a site's members.

    The forecast is `share` times their sum. The loss is the squared error of the horizon's `total`, of its single
    `steps`, or of `both`. The best epoch's weights are kept, if they beat the untrained ones by `least_gain`.
    """

    shapes: tuple[Shape, ...]
    scalings: tuple[Scaling, ...]
    training: Examples
    validation: Examples
    schedule: Lstm | Mlp
    seed: int
    loss: str = "both"
    share: float = 1
    weight_decay: float = 0
    least_gain: float = 0
    bag: int | None = None  # how many of the training examples it draws, with replacement, to learn from
    network: Reference | None = None  # the user's own
    keeps_weights: bool = True  # a short tuning trial needs only its curve
    names: tuple[str, ...] = ()  # if it has any, it has checkpoints, logs and callbacks
    start: Sequence[Mapping[str, Floats]] | None = field(default=None, compare=False)  # weights to train on from

    @property
    def size(self) -> int:
        """The examples in an epoch."""
        return self.bag or len(self.training.targets)

    @property
    def batches(self) -> int:
        return -(-self.size // max(self.schedule.batch_size, 2))


class Trained(NamedTuple):
    weights: list[dict[str, Floats]]  # each network's
    curve: Floats  # (epoch, 2): the training and validation losses, from the untrained networks on
    seconds: float = 0  # its share of the processor's time


Outcome: TypeAlias = Trained | Exception
Fit: TypeAlias = Generator[Sequence[Job], Sequence[Outcome], Result]


def trained(jobs: Sequence[Job]) -> Fit[list[Trained]]:
    """Wait for these jobs. If one has failed, its error is raised here."""
    outcomes = yield jobs
    for outcome in outcomes:
        if isinstance(outcome, Exception):
            raise outcome
    return [outcome for outcome in outcomes if isinstance(outcome, Trained)]


def ready(result: Result) -> Fit[Result]:
    """A fit that waits for nothing."""
    yield from ()
    return result


def together(fits: Iterable[Fit[Result]]) -> Fit[list[Result]]:
    """These fits side by side: each goes as far as it can, and then all their jobs are asked for at once."""
    waiting, results = dict(enumerate(fits)), {}
    answers: dict[int, Any] = dict.fromkeys(waiting)
    while True:
        asked = {}
        for number, answer in answers.items():
            try:
                asked[number] = waiting[number].send(answer)
            except StopIteration as end:
                results[number] = end.value
        if not asked:
            return [results[number] for number in waiting]
        outcomes = iter((yield [job for jobs in asked.values() for job in jobs]))
        answers = {number: [next(outcomes) for _ in jobs] for number, jobs in asked.items()}


def best_epoch(curve: Floats, least_gain: float | None) -> int:
    """The first epoch with the least validation loss, if that beats the untrained one by the share `least_gain`, or 0.

    With None, the untrained network is the best only until there is another.
    """
    losses = np.nan_to_num(curve[:, 1], nan=np.inf)
    if least_gain is None:
        return 1 + int(losses[1:].argmin()) if len(losses) > 1 else 0
    return int(losses.argmin()) if (losses < (1 - least_gain) * losses[0]).any() else 0


def kept_epoch(curve: Floats, epochs: int) -> int:
    """The epoch whose weights the shared network ends with: its last, unless it stopped before `epochs`."""
    return epochs if len(curve) > epochs else best_epoch(curve, None)
