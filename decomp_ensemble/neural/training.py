"""Training a network with Lightning: seeded, and either stopped at its best weights or annealed."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from ..arrays import Floats
from .curves import kept_epoch
from .examples import Examples
from .oversight import UNSEEN, Oversight
from .running import fit_task
from .settings import Hardware, Lstm, Schedule
from .task import OnEpoch, Reviewed, Task

_ANNEALING = Schedule(batch_size=256, learning_rate=0.006)
_WEIGHT_DECAY = 0.2
_OUTLIER = 1.5  # in units of the targets. A larger error, as at the start of an incident, pulls no harder


class _Resident(nn.Module):
    """Examples as buffers."""

    def __init__(self, examples: Examples) -> None:
        super().__init__()
        columns = [*examples.inputs, examples.targets, examples.weights / examples.weights.mean()]
        for number, column in enumerate(columns):
            self.register_buffer(f"column_{number}", torch.as_tensor(column, dtype=torch.float32), False)
        self.size = len(examples.targets)

    def forward(self, rows: Tensor | slice) -> list[Tensor]:
        return [column[rows] for column in self.buffers()]


class _Task(Reviewed):
    def __init__(
        self,
        network: nn.Module,
        data: tuple[Examples, Examples],
        schedule: Schedule,
        seed: int,
        oversight: Oversight,
        on_epoch: OnEpoch | None,
        least_gain: float,
    ) -> None:
        super().__init__(network, schedule, seed, oversight, on_epoch)
        self.examples, self.held_out = map(_Resident, data)
        self.spread, self.least_gain = float(data[0].targets.std()) or 1.0, least_gain
        self.unit, self.judged = self.spread**2, schedule.loss if isinstance(schedule, Lstm) else "both"

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.network.parameters(), self.schedule.learning_rate, fused=True)

    def train_dataloader(self) -> "_Batches":
        return _Batches(self)

    def loss(self, batch: Tensor) -> Tensor:
        return self._losses(self.examples(batch)).mean()

    def held_out_losses(self, at_once: int) -> Tensor:
        starts = range(0, self.held_out.size, at_once)
        return torch.cat([self._losses(self.held_out(slice(start, start + at_once))) for start in starts])

    def _losses(self, examples: list[Tensor]) -> Tensor:
        """Each origin's squared error: of the horizon as a whole, of its single steps, or their sum."""
        *inputs, targets, weights = examples
        errors = (self.network(*inputs) - targets) / self.spread
        total, steps = errors.mean(dim=1) ** 2 * errors.shape[1], (errors**2).mean(dim=1)
        return weights * {"both": total + steps, "steps": steps, "total": total}[self.judged]

    def is_best(self, curve: Floats) -> bool:
        return kept_epoch(curve, self.least_gain) == len(curve) - 1


class _Annealing(Task):
    def __init__(self, network: nn.Module, examples: Examples, epochs: int, seed: int) -> None:
        super().__init__(network, _ANNEALING.model_copy(update={"epochs": epochs}), seed)
        self.examples = _Resident(examples)

    def configure_optimizers(self) -> Any:
        rate, steps = self.schedule.learning_rate, self.schedule.epochs * len(_Batches(self))
        optimizer = torch.optim.AdamW(self.network.parameters(), rate, weight_decay=_WEIGHT_DECAY, fused=True)
        falling = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, steps)
        return [optimizer], [{"scheduler": falling, "interval": "step"}]

    def train_dataloader(self) -> "_Batches":
        return _Batches(self)

    def loss(self, batch: Tensor) -> Tensor:
        inputs, targets, _ = self.examples(batch)
        answers = self.network(inputs).to(targets.dtype)
        return nn.functional.huber_loss(answers, targets.expand_as(answers), delta=_OUTLIER)

    def to_lower(self) -> str:
        return "correction.networks"


class _Batches:
    """Row numbers for an epoch. A resumed training shuffles as often as the whole one would have."""

    def __init__(self, task: _Task | _Annealing) -> None:
        self.task, self.generator, self.shuffles = task, torch.Generator().manual_seed(task.seed), 0

    def __len__(self) -> int:
        return -(-self.task.examples.size // max(self.task.schedule.batch_size, 2))

    def __iter__(self) -> Iterator[Tensor]:
        while self.shuffles <= self.task.current_epoch:
            self.order = torch.randperm(self.task.examples.size, generator=self.generator)
            self.shuffles += 1
        return iter(self.order.to(self.task.device).tensor_split(len(self)))


def train(
    network: nn.Module,
    data: tuple[Examples, Examples],
    schedule: Schedule,
    hardware: Hardware,
    seed: int,
    oversight: Oversight = UNSEEN,
    on_epoch: OnEpoch | None = None,
    least_gain: float = 0,
) -> Floats:
    """Fit `network` in place, on one device, to `data`: the training examples, then the held-out ones.

    Returns the training and held-out losses (epoch, 2). Epoch 0 is the untrained network, which is kept if
    no later one beats it by the share `least_gain`.
    """
    task = _Task(network, data, schedule, seed, oversight, on_epoch, least_gain)
    fit_task(task, hardware)
    return task.losses_so_far()


def anneal(network: nn.Module, examples: Examples, epochs: int, hardware: Hardware, seed: int) -> None:
    """Fit each of a small network's answers to the one target, on one device, as the learning rate falls to zero."""
    fit_task(_Annealing(network, examples, epochs, seed), hardware)
