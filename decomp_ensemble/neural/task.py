"""What every training has in common, and what those have that are judged on held-out examples after each epoch."""

import time
from collections.abc import Callable
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from ..arrays import Floats
from ..runtime.progress import Bar
from . import checkpoints
from .devices import random_state, seed_random_state, set_random_state
from .oversight import UNSEEN, Oversight
from .settings import Schedule

OnEpoch = Callable[[Floats], bool]  # told the losses so far; True stops the training

_MOST_REVIEWED = 2048  # examples at once
_BETWEEN_CHECKPOINTS = 0.5  # seconds, at the least


class Task(LightningModule):
    """Its examples are buffers of its other modules, so that they move to the device once, with the network."""

    oversight: Oversight = UNSEEN
    resumed: dict[str, Any] | None = None  # a checkpoint to go on from
    started = False  # once it is on its device

    def __init__(self, network: nn.Module, schedule: Schedule, seed: int) -> None:
        super().__init__()
        self.network, self.schedule, self.seed = network, schedule, seed

    def loss(self, batch: Any) -> Tensor:
        """A batch's, as a single number. It must not wait for the device."""
        raise NotImplementedError

    def training_step(self, batch: Any) -> Tensor:
        return self.loss(batch)

    def on_train_start(self) -> None:
        self.started = True

    def to_lower(self) -> str:
        """The setting that would save memory at this point."""
        return self.schedule.of_batches if self.started else self.schedule.of_examples

    def close(self) -> None:
        """Let go of all but the network. A task and its trainer refer to each other, so they would linger."""
        for name in [name for name, _ in self.named_children() if name != "network"]:
            delattr(self, name)
        for callback in self.oversight.callbacks:  # Lightning lends it these, which would tie it to the task
            for name in ("log", "log_dict"):
                vars(callback).pop(name, None)


class Reviewed(Task):
    """It stops once `patience` epochs have brought no better one."""

    curve: Tensor  # (epoch, training and held-out loss). Epoch 0 is the untrained network
    unit = 1.0  # of the losses
    keeps_last = False  # if it runs to its end; otherwise the best epoch's weights are kept
    bar: Bar | None = None

    def __init__(
        self, network: nn.Module, schedule: Schedule, seed: int, oversight: Oversight, on_epoch: OnEpoch | None
    ) -> None:
        super().__init__(network, schedule, seed)
        self.oversight, self.on_epoch = oversight, on_epoch
        self.register_buffer("curve", torch.full((schedule.epochs + 1, 2), torch.nan))
        self.losses: list[Tensor] = []
        self.best_epoch, self.best_weights = 0, dict[str, Tensor]()

    def held_out_losses(self, at_once: int) -> Tensor:
        raise NotImplementedError

    def is_best(self, curve: Floats) -> bool:
        """Whether the last epoch of the curve so far is the one to keep."""
        raise NotImplementedError

    def losses_so_far(self) -> Floats:
        return self.curve[~self.curve.isnan().all(dim=1)].cpu().double().numpy() * self.unit

    def on_train_start(self) -> None:
        super().on_train_start()
        seed_random_state(self.device, self.seed)
        label, batches = self.oversight.doing("batch"), int(self.trainer.num_training_batches)
        self.bar = Bar(label, self.schedule.epochs * batches, self.current_epoch * batches)
        self._written = time.monotonic()
        if self.resumed:
            self._restore(self.resumed)
        else:
            self._review(0)

    def on_train_epoch_start(self) -> None:
        """Now, and not at an epoch's end, it is certain that no callback has stopped the training."""
        folder = self.oversight.checkpoints
        if folder and self.current_epoch and time.monotonic() - self._written >= _BETWEEN_CHECKPOINTS:
            checkpoints.write(folder, self._state())
            self._written = time.monotonic()

    def training_step(self, batch: Any) -> Tensor:
        self.losses.append((loss := self.loss(batch)).detach())
        assert self.bar
        self.bar.advance()
        return loss

    def on_train_epoch_end(self) -> None:
        epoch = self.current_epoch + 1
        self.curve[epoch, 0] = self.trainer.strategy.reduce(torch.stack(self.losses).mean())
        self.losses.clear()
        self._review(epoch)
        self._report(epoch)
        called_off = self.on_epoch is not None and self.on_epoch(self.losses_so_far())
        self.trainer.should_stop |= called_off or epoch - self.best_epoch >= self.schedule.patience

    def on_train_end(self) -> None:
        if self.best_weights and not (self.keeps_last and self.current_epoch == self.schedule.epochs):
            self.network.load_state_dict(self.best_weights)

    def close(self) -> None:
        super().close()
        if self.bar:
            self.bar.close()

    @torch.no_grad()
    def _review(self, epoch: int) -> None:
        self.network.eval()
        losses = self.held_out_losses(min(8 * self.schedule.batch_size, _MOST_REVIEWED))
        self.curve[epoch, 1] = self.trainer.strategy.reduce(losses.mean())  # so that all processes stop together
        self.network.train()
        if self.is_best(self.curve[: epoch + 1].cpu().numpy()):
            self.best_epoch = epoch
            self.best_weights = {name: value.clone() for name, value in self.network.state_dict().items()}

    def _report(self, epoch: int) -> None:
        metrics = dict(zip(("train_loss", "val_loss"), (self.curve[epoch] * self.unit).tolist(), strict=True))
        if self.oversight.callbacks:
            self.log_dict(metrics, logger=False)
        if self.logger:
            self.logger.log_metrics(self.oversight.logged(metrics | {"epoch": epoch}), self.global_step)
            self.logger.save()

    def _parts(self) -> list[Any]:
        """What else has a state."""
        schedulers = [own.scheduler for own in self.trainer.lr_scheduler_configs]
        return [*self.trainer.optimizers, *schedulers, self.trainer.precision_plugin]

    def _state(self) -> dict[str, Any]:
        callbacks = {own.state_key: own.state_dict() for own in self.oversight.callbacks}
        return {
            "epoch": self.current_epoch,
            "step": self.global_step,
            "weights": self.state_dict(),
            "best": [self.best_epoch, self.best_weights],
            "parts": [own.state_dict() for own in self._parts()],
            "callbacks": {key: own for key, own in callbacks.items() if own and checkpoints.storable(own)},
            "random": random_state(self.device),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self.load_state_dict(state["weights"])
        self.best_epoch, self.best_weights = state["best"]
        for part, own in zip(self._parts(), state["parts"], strict=True):
            if own:
                part.load_state_dict(own)
        for callback in self.oversight.callbacks:
            if own := state["callbacks"].get(callback.state_key):
                callback.load_state_dict(own)
        set_random_state(self.device, state["random"])
