"""Training on batches drawn from a pool, for a set number of steps, as the learning rate rises and then falls."""

from collections.abc import Iterator
from typing import Any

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
_SPARE_MASKS = 4096


class Objective(nn.Module):
    """A network's losses on its examples, which it holds as buffers, so that they move to the device once."""

    size: int  # of the pool
    held_out_size: int

    def forward(self, network: nn.Module, rows: Tensor, held_out: bool) -> Tensor:
        """The loss (row,) at these rows of the pool, or of the held-out examples."""
        raise NotImplementedError


class Dropouts(nn.Module):
    """Dropout whose masks are drawn once. A batch takes a run of them, since drawing anew costs as much as a layer."""

    def __init__(self, rates: tuple[float, ...], widths: tuple[int, ...], batch: int, seed: int) -> None:
        super().__init__()
        self._rng = np.random.default_rng(seed)
        for layer, (rate, width) in enumerate(zip(rates, widths, strict=True)):
            kept = self._rng.random((_SPARE_MASKS + batch, width), np.float32) >= rate
            self.register_buffer(f"masks_{layer}", torch.tensor(kept) / (1 - rate), persistent=False)

    def forward(self, layer: int, values: Tensor) -> Tensor:
        start = int(self._rng.integers(_SPARE_MASKS))
        return values * self.get_buffer(f"masks_{layer}")[start : start + len(values)]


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

    def training_step(self, rows: Tensor) -> Tensor:
        loss = self.objective(self.network, rows, False).mean()
        self.losses.append(loss.detach())
        self.bar.advance()
        return loss

    def on_train_start(self) -> None:
        torch.manual_seed(self.seed + self.global_rank)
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
        losses = torch.cat([self.objective(self.network, rows, True) for rows in batches])
        self.curve[epoch, 1] = self.trainer.strategy.reduce(losses.mean())  # all stop together
        return float(self.curve[epoch, 1])


class _Batches:
    """Rows of the pool for one epoch. The passes over it run on from epoch to epoch."""

    def __init__(self, task: _Task) -> None:
        self.task, self.generator = task, torch.Generator().manual_seed(task.seed)
        self.waiting = torch.empty(0, dtype=torch.long)

    def __len__(self) -> int:
        return self.task.batches

    def __iter__(self) -> Iterator[Tensor]:
        task, processes = self.task, self.task.trainer.world_size
        wanted = task.batches * max(task.schedule.batch_size, processes)
        passes = -((len(self.waiting) - wanted) // task.objective.size)
        drawn = [torch.randperm(task.objective.size, generator=self.generator) for _ in range(passes)]
        order = torch.cat([self.waiting, *drawn])
        self.waiting = order[wanted:]
        yield from order[:wanted].to(task.device).view(task.batches, -1)[:, task.global_rank :: processes]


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
