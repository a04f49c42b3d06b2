"""Training on batches drawn from a pool, for a set number of steps, as the learning rate rises and then falls."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..arrays import Floats
from ..errors import InputError
from .oversight import Oversight
from .running import fit_task
from .settings import Hardware, Schedule, Watch
from .task import OnEpoch, Reviewed

_WEIGHT_DECAY = 0.3
_WARM_UP = 0.05  # of the steps
_MASKS = 4096


class Drawn(NamedTuple):
    """A training batch. All its chance is in `luck`, so neither the device nor the number of them changes a step."""

    rows: Tensor  # of the pool
    luck: Tensor  # (row,): a large random whole number


class Objective(nn.Module):
    """A network's losses on its examples, which it holds as buffers, so that they move to the device once."""

    size: int  # of the pool
    held_out_size: int

    def forward(self, network: nn.Module, rows: Tensor, luck: Tensor | None) -> Tensor:
        """The loss (row,) at these rows of the pool or, with no `luck`, of the held-out examples."""
        raise NotImplementedError


class Masks(nn.Module):
    """Masks that are drawn once, since drawing anew costs as much as a layer. A row's luck picks its own."""

    def __init__(self, rate: float, width: int, rng: np.random.Generator, scaled: bool = True) -> None:
        super().__init__()
        kept = torch.tensor(rng.random((_MASKS, width), np.float32) >= rate).float()
        self.register_buffer("masks", kept / (1 - rate) if scaled else kept, persistent=False)

    def forward(self, luck: Tensor) -> Tensor:
        return self.get_buffer("masks").index_select(0, luck % _MASKS)


class _Task(Reviewed):
    keeps_last = True

    def __init__(
        self,
        network: nn.Module,
        objective: Objective,
        schedule: Schedule,
        batches: int,
        seed: int,
        oversight: Oversight,
        on_epoch: OnEpoch | None,
    ) -> None:
        super().__init__(network, schedule, seed, oversight, on_epoch)
        self.objective, self.batches = objective, batches

    def configure_optimizers(self) -> Any:
        learnt, steps = (
            [own for own in self.network.parameters() if own.requires_grad],
            self.schedule.epochs * self.batches,
        )
        optimizer = torch.optim.AdamW(
            learnt, self.schedule.learning_rate, (0.9, 0.99), weight_decay=_WEIGHT_DECAY, fused=True
        )
        rates = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / (_WARM_UP * steps), (1 - step / steps) / (1 - _WARM_UP), 1)
        )
        return [optimizer], [{"scheduler": rates, "interval": "step"}]

    def train_dataloader(self) -> "_Batches":
        return _Batches(self)

    def loss(self, batch: Drawn) -> Tensor:
        return self.objective(self.network, *batch).mean()

    def held_out_losses(self, at_once: int) -> Tensor:
        batches = torch.arange(self.objective.held_out_size, device=self.device).split(at_once)
        return torch.cat([self.objective(self.network, rows, None) for rows in batches])

    def is_best(self, curve: Floats) -> bool:
        return len(curve) == 2 or (len(curve) > 2 and curve[-1, 1] < curve[self.best_epoch, 1])


class _Batches:
    """An epoch's, which follow from its number and the seed. The passes over the pool run on from epoch to epoch."""

    def __init__(self, task: _Task) -> None:
        self.task = task

    def __len__(self) -> int:
        return self.task.batches

    def __iter__(self) -> Iterator[Drawn]:
        task, size, processes = self.task, self.task.objective.size, self.task.trainer.world_size
        wanted = task.batches * max(task.schedule.batch_size, processes)
        start, stop = task.current_epoch * wanted, (task.current_epoch + 1) * wanted
        passes = range(start // size, -(-stop // size))
        order = np.concatenate([np.random.default_rng([task.seed, 0, number]).permutation(size) for number in passes])
        luck = np.random.default_rng([task.seed, 1, task.current_epoch]).integers(2**30, size=wanted)
        drawn = torch.from_numpy(np.stack([order[start % size :][:wanted], luck])).view(2, task.batches, -1)
        return map(Drawn, *drawn[..., task.global_rank :: processes].contiguous().to(task.device))


def train_sampled(
    network: nn.Module,
    objective: Objective,
    schedule: Schedule,
    batches: int,
    hardware: Hardware,
    seed: int,
    oversight: Oversight,
    watch: Watch | None,
    several: bool,
) -> Floats:
    """Fit `network` in place, with so many `batches` an epoch. Returns the training and held-out losses (epoch, 2).

    The last weights are kept, unless training stops early: then the best epoch's are. The untrained ones never are.
    On `several` devices, each takes a share of every batch. A `watch` cannot cross processes, so it keeps to one.
    """
    on_epoch = (lambda curve: watch(len(curve) - 1, float(curve[1:, 1].min(initial=np.inf)))) if watch else None
    task = _Task(network, objective, schedule, batches, seed, oversight, on_epoch)
    fit_task(task, hardware, several and watch is None)
    if not all(own.isfinite().all() for own in network.parameters()):
        raise InputError("Training diverged. Lower lstm.learning_rate, or set precision=32-true.")
    return task.losses_so_far()
