"""Training on batches drawn from a pool, for a set number of steps, as the learning rate rises and then falls."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from ..arrays import Floats
from ..runtime.progress import Bar
from .settings import Hardware, Schedule, Watch
from .training import fit_task

_WEIGHT_DECAY = 0.3
_WARM_UP = 0.05  # of the steps
_VALIDATION_BATCH = 2048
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


class _Task(LightningModule):
    curve: Tensor

    def __init__(
        self, network: nn.Module, objective: Objective, schedule: Schedule, batches: int, seed: int, label: str | None
    ) -> None:
        super().__init__()
        self.network, self.objective, self.schedule = network, objective, schedule
        self.batches, self.seed, self.label = batches, seed, label
        self.watch: Watch | None = None
        # A buffer, because only the state dict comes back from spawned processes.
        self.register_buffer("curve", torch.full((schedule.epochs + 1, 2), torch.nan))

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

    def training_step(self, batch: Drawn) -> Tensor:
        loss = self.objective(self.network, *batch).mean()
        self.losses.append(loss.detach())
        self.bar.advance()
        return loss

    def on_train_start(self) -> None:
        self.losses: list[Tensor] = []
        self.bar = Bar(self.label if self.global_rank == 0 else None, self.schedule.epochs * self.batches)
        self.best_epoch = 0
        self._review(0)

    def on_train_epoch_end(self) -> None:
        epoch = self.current_epoch + 1
        self.curve[epoch, 0] = torch.stack(self.losses).mean()
        self.losses.clear()
        if not self._review(epoch) >= float(self.curve[self.best_epoch, 1]) or epoch == 1:
            self.best_epoch = epoch
            self.best_weights = {name: value.clone() for name, value in self.network.state_dict().items()}
        called_off = self.watch is not None and self.watch(epoch, float(self.curve[self.best_epoch, 1]))
        if epoch < self.schedule.epochs and (called_off or epoch - self.best_epoch >= self.schedule.patience):
            self.network.load_state_dict(self.best_weights)
            self.trainer.should_stop = True

    def on_train_end(self) -> None:
        self.bar.close()

    @torch.no_grad()
    def _review(self, epoch: int) -> float:
        batches = torch.arange(self.objective.held_out_size, device=self.device).split(_VALIDATION_BATCH)
        losses = torch.cat([self.objective(self.network, rows, None) for rows in batches])
        self.curve[epoch, 1] = self.trainer.strategy.reduce(losses.mean())  # all stop together
        return float(self.curve[epoch, 1])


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
    label: str | None = None,
    watch: Watch | None = None,
) -> Floats:
    """Fit `network` in place, with so many `batches` an epoch. Returns the training and held-out losses (epoch, 2).

    The last weights are kept, unless training stops early: then the best epoch's are. The untrained ones never are.
    `watch` cannot cross processes, so it limits training to one device.
    """
    task = _Task(network, objective, schedule, batches, seed, label)
    task.watch = watch
    try:
        fit_task(task, schedule.epochs, hardware, several=watch is None)
    finally:
        if hasattr(task, "bar"):
            task.bar.close()
    return task.curve[~task.curve.isnan().all(dim=1)].cpu().double().numpy()
