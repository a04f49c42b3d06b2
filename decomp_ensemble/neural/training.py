"""Training a network with Lightning: seeded, and either stopped at its best weights or annealed."""

import signal
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import LightningModule, Trainer
from torch import Tensor, nn

from ..arrays import Floats
from ..runtime.progress import Bar
from .curves import kept_epoch
from .examples import Examples
from .hardware import quietly, trainer_options
from .settings import Hardware, Schedule

_VALIDATION_BATCH = 2048
_ANNEALING = Schedule(batch_size=256, learning_rate=0.006)
_WEIGHT_DECAY = 0.2
_OUTLIER = 1.5  # in units of the targets. A larger error, as at the start of an incident, pulls no harder


class _Resident(nn.Module):
    """Examples held as buffers, so that they move to the device once, with the network."""

    def __init__(self, examples: Examples) -> None:
        super().__init__()
        columns = [*examples.inputs, examples.targets, examples.weights / examples.weights.mean()]
        for number, column in enumerate(columns):
            self.register_buffer(f"column_{number}", torch.as_tensor(column, dtype=torch.float32), False)
        self.size = len(examples.targets)

    def forward(self, rows: Tensor | slice) -> list[Tensor]:
        return [column[rows] for column in self.buffers()]


class _Task(LightningModule):
    curve: Tensor

    def __init__(
        self,
        network: nn.Module,
        data: tuple[Examples, Examples],
        schedule: Schedule,
        seed: int,
        label: str | None,
        least_gain: float,
    ) -> None:
        super().__init__()
        self.network, self.schedule, self.seed, self.label = network, schedule, seed, label
        self.examples, self.held_out = map(_Resident, data)
        self.unit = float(data[0].targets.std()) or 1.0
        # A buffer, because only the state dict comes back from spawned processes.
        self.register_buffer("curve", torch.full((schedule.epochs + 1, 2), torch.nan))
        self.best_epoch, self.least_gain = 0, least_gain
        self.on_epoch: Callable[[Floats], bool] | None = None

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.network.parameters(), self.schedule.learning_rate, fused=True)

    def train_dataloader(self) -> "_Batches":
        return _Batches(self)

    def loss(self, batch: list[Tensor]) -> Tensor:
        """Each origin's squared error: of the horizon as a whole, plus that of its single steps."""
        *inputs, targets, weights = batch
        errors = (self.network(*inputs) - targets) / self.unit
        return weights * (errors.mean(dim=1) ** 2 * errors.shape[1] + (errors**2).mean(dim=1))

    def training_step(self, rows: Tensor) -> Tensor:
        loss = self.loss(self.examples(rows)).mean()
        self.losses.append(loss.detach())
        return loss

    def on_train_start(self) -> None:
        torch.manual_seed(self.seed + self.global_rank)
        self.losses: list[Tensor] = []
        self.bar = Bar(self.label if self.global_rank == 0 else None, self.schedule.epochs)
        self._review(0)

    def on_train_epoch_end(self) -> None:
        epoch = self.current_epoch + 1
        self.curve[epoch, 0] = torch.stack(self.losses).mean()
        self.losses.clear()
        self._review(epoch)
        self.bar.advance()
        called_off = self.on_epoch is not None and self.on_epoch(self.losses_so_far())
        self.trainer.should_stop = called_off or epoch - self.best_epoch >= self.schedule.patience

    def losses_so_far(self) -> Floats:
        """The curve's finished rows, in the data's units."""
        return self.curve[~self.curve.isnan().all(dim=1)].cpu().double().numpy() * self.unit**2

    def on_train_end(self) -> None:
        self.network.load_state_dict(self.best_weights)
        self.bar.close()

    @torch.no_grad()
    def _review(self, epoch: int) -> None:
        self.network.eval()
        starts = range(0, self.held_out.size, _VALIDATION_BATCH)
        losses = [self.loss(self.held_out(slice(start, start + _VALIDATION_BATCH))) for start in starts]
        self.curve[epoch, 1] = self.trainer.strategy.reduce(torch.cat(losses).mean())  # all stop together
        self.network.train()
        if kept_epoch(self.curve[: epoch + 1].cpu().numpy(), self.least_gain) == epoch:
            self.best_epoch = epoch
            self.best_weights = {name: value.clone() for name, value in self.network.state_dict().items()}


class _Annealing(LightningModule):
    def __init__(self, network: nn.Module, examples: Examples, seed: int) -> None:
        super().__init__()
        self.network, self.examples, self.schedule, self.seed = network, _Resident(examples), _ANNEALING, seed

    def configure_optimizers(self) -> Any:
        rate, steps = self.schedule.learning_rate, (self.trainer.max_epochs or 1) * len(_Batches(self))
        optimizer = torch.optim.AdamW(self.network.parameters(), rate, weight_decay=_WEIGHT_DECAY, fused=True)
        falling = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, steps)
        return [optimizer], [{"scheduler": falling, "interval": "step"}]

    def train_dataloader(self) -> "_Batches":
        return _Batches(self)

    def training_step(self, rows: Tensor) -> Tensor:
        inputs, targets, _ = self.examples(rows)
        answers = self.network(inputs).to(targets.dtype)
        return nn.functional.huber_loss(answers, targets.expand_as(answers), delta=_OUTLIER)


class _Batches:
    """Row numbers for one epoch. Processes shuffle alike, and each takes its share of every batch."""

    def __init__(self, task: _Task | _Annealing) -> None:
        self.task, self.generator = task, torch.Generator().manual_seed(task.seed)

    def __len__(self) -> int:
        return -(-self.task.examples.size // max(self.task.schedule.batch_size, 2 * self.task.trainer.world_size))

    def __iter__(self) -> Iterator[Tensor]:
        order = torch.randperm(self.task.examples.size, generator=self.generator).to(self.task.device)
        for rows in order.tensor_split(len(self)):
            yield rows[self.task.global_rank :: self.task.trainer.world_size]


def train(
    network: nn.Module,
    data: tuple[Examples, Examples],
    schedule: Schedule,
    hardware: Hardware,
    seed: int,
    label: str | None = None,
    on_epoch: Callable[[Floats], bool] | None = None,
    least_gain: float = 0,
) -> Floats:
    """Fit `network` in place to `data`: the training examples, then the held-out ones.

    Returns the training and held-out losses (epoch, 2). Epoch 0 is the untrained network, which is kept if
    no later one beats it by the share `least_gain`. With a `label`, a terminal shows a progress bar. `on_epoch` gets
    the losses so far, and stops the training by returning True; it cannot cross processes, so it limits training to
    one device.
    """
    task = _Task(network, data, schedule, seed, label, least_gain)
    task.on_epoch = on_epoch
    try:
        fit_task(task, schedule.epochs, hardware, several=on_epoch is None)
    finally:
        if hasattr(task, "bar"):
            task.bar.close()
    return task.losses_so_far()


def anneal(network: nn.Module, examples: Examples, epochs: int, hardware: Hardware, seed: int) -> None:
    """Fit each of a small network's answers to the one target, on one device, as the learning rate falls to zero."""
    fit_task(_Annealing(network, examples, seed), epochs, hardware, several=False)


def fit_task(task: LightningModule, epochs: int, hardware: Hardware, several: bool) -> None:
    """Quietly, and leaving the caller's signals and random state alone. Of its modules, only `network` is kept."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    with quietly(), tempfile.TemporaryDirectory() as folder, torch.random.fork_rng(devices=[]):
        trainer = Trainer(max_epochs=epochs, barebones=True, **trainer_options(hardware, Path(folder), several))
        try:
            trainer.fit(task)
        except SystemExit:
            if trainer.received_sigterm:  # Lightning would exit with 0, as if the training had ended well
                raise SystemExit(128 + signal.SIGTERM) from None
            if not trainer.interrupted:
                raise
            signal.signal(signal.SIGINT, on_interrupt)  # Lightning turns Ctrl-C into an exit, then ignores it
            raise KeyboardInterrupt from None
        finally:  # the task and its trainer refer to each other, so they linger until a full garbage collection
            for name in [name for name, _ in task.named_children() if name != "network"]:
                delattr(task, name)
