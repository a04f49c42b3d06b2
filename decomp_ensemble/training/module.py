"""The LightningModule that trains one network on any loss, and its batches: the shared network, or corrections."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from ..arrays import Floats
from .graphs import CapturedTraining
from .jobs import best_epoch, kept_epoch
from .loop import Training
from .settings import Optimisation, TrainerOptions


class Minibatch(NamedTuple):
    rows: Tensor  # of the examples
    seeds: Tensor | None = None  # (row,): large random integers, from which a loss may take its randomness
    inputs: tuple[Tensor, ...] = ()  # (row, ...): what the loss has prepared


class ShuffledPasses:
    """An epoch is one pass over the examples, on one device."""

    def __init__(self, module: LightningModule, size: int, optimisation: Optimisation) -> None:
        self.module, self.size, self.batch_size = module, size, optimisation.schedule.batch_size
        self.generator, self.shuffles = torch.Generator().manual_seed(optimisation.seed), 0

    def __len__(self) -> int:
        return -(-self.size // max(self.batch_size, 2))

    def __iter__(self) -> Iterator[Minibatch]:
        while self.shuffles <= self.module.current_epoch:
            self.order = torch.randperm(self.size, generator=self.generator)
            self.shuffles += 1
        return map(Minibatch, self.order.to(self.module.device).tensor_split(len(self)))


class FixedBatches:
    """An epoch is a set number of batches, and passes run on from one to the next. Processes split each batch.

    The loss prepares the inputs of several batches at once, so that a step launches few operators.
    """

    def __init__(self, module: LightningModule, size: int, optimisation: Optimisation) -> None:
        self.module, self.size, self.optimisation = module, size, optimisation

    def __len__(self) -> int:
        return self.optimisation.batches or 0

    def __iter__(self) -> Iterator[Minibatch]:
        module, size, seed, processes = self.module, self.size, self.optimisation.seed, self.module.trainer.world_size
        count = len(self) * max(self.optimisation.schedule.batch_size, processes)
        start = module.current_epoch * count
        passes = range(start // size, -(-(start + count) // size))
        order = np.concatenate([np.random.default_rng([seed, 0, number]).permutation(size) for number in passes])
        seeds = np.random.default_rng([seed, 1, module.current_epoch]).integers(2**30, size=count)
        drawn = torch.from_numpy(np.stack([order[start % size :][:count], seeds])).view(2, len(self), -1)
        drawn, loss = drawn[..., module.global_rank :: processes].contiguous().to(module.device), vars(module)["loss"]
        for group in drawn.split(loss.at_once(drawn.shape[2], module.device), dim=1):
            inputs = loss.prepare(Minibatch(*group.flatten(1))).inputs
            for rows, row_seeds, *parts in zip(*group, *(part.split(group.shape[2]) for part in inputs), strict=True):
                yield Minibatch(rows, row_seeds, tuple(parts))


class Loss(nn.Module):
    """A network's loss at each of its examples, which it holds as buffers, so that they move to the device once."""

    size: int
    validation_size: int = 0  # with none, training runs to its end and keeps its last weights
    validation_batch: int = 2048  # at the most

    def prepare(self, batch: Minibatch, validation: bool = False) -> Minibatch:
        """The batch with those `inputs` that do not depend on the network."""
        return batch

    def at_once(self, rows: int, device: torch.device) -> int:
        """How many batches of this size to prepare together."""
        return 1

    def forward(self, network: nn.Module, batch: Minibatch, validation: bool = False) -> Tensor:
        """The loss of each row (row,). It must not wait for the device."""
        raise NotImplementedError


class TrainingModule(Training):
    """Trains a network on a `Loss`. If it stops early it keeps its best weights, and otherwise its last."""

    _uncopied = (*Training._uncopied, "loss", "captured")

    loss: Loss

    def __init__(self, network: nn.Module, loss: Loss, optimisation: Optimisation, options: TrainerOptions) -> None:
        super().__init__(optimisation.schedule, optimisation.seed, options)
        vars(self)["loss"] = loss
        self.network, self.optimisation = network, optimisation
        self.curve = torch.full((self.schedule.epochs + 1, 2), torch.nan)  # of both losses. Epoch 0 is untrained
        self.total_loss, self.steps = torch.zeros(()), 0  # of this epoch
        self.best_epoch, self.best_weights = 0, dict[str, Tensor]()
        self.captured: CapturedTraining | None = None

    def setup(self, stage: str) -> None:
        """A graph would hide its steps from callbacks, from other processes and from a loss scaler."""
        trainer = self.trainer
        alone = trainer.world_size == 1 and not self.options.callbacks and trainer.precision != "16-mixed"
        if alone and self.optimisation.graphed and trainer.strategy.root_device.type == "cuda":
            self.automatic_optimization = False
            self.captured = CapturedTraining(trainer.strategy.root_device, trainer.precision == "bf16-mixed")

    def on_fit_start(self) -> None:
        self.loss.to(self.device, torch.float64 if self.dtype == torch.float64 else None)
        super().on_fit_start()

    def configure_optimizers(self) -> Any:
        trainable = [weight for weight in self.network.parameters() if weight.requires_grad]
        optimisation, steps = self.optimisation, self.schedule.epochs * len(self.train_dataloader())
        rate, warm_up = self.schedule.learning_rate, optimisation.warm_up
        optimizer = torch.optim.AdamW(
            trainable, rate, optimisation.betas, weight_decay=optimisation.weight_decay, fused=True
        )
        rates = LambdaLR(
            optimizer, lambda step: min((step + 1) / (warm_up * steps or 1), (1 - step / steps) / (1 - warm_up), 1)
        )
        return [optimizer], [{"scheduler": rates, "interval": "step"}]

    def train_dataloader(self) -> FixedBatches | ShuffledPasses:
        return (FixedBatches if self.optimisation.batches else ShuffledPasses)(self, self.loss.size, self.optimisation)

    def training_step(self, batch: Minibatch) -> Tensor:
        if self.captured:
            loss = self.captured(self._mean_loss, self.trainer.optimizers[0], (batch.rows, batch.seeds, *batch.inputs))
            cast(LambdaLR, self.lr_schedulers()).step()
        else:
            loss = self._mean_loss(batch.rows, batch.seeds, *batch.inputs)
        self.total_loss, self.steps = self.total_loss + loss.detach(), self.steps + 1
        if self.bar:
            self.bar.advance()
        return loss

    def _mean_loss(self, rows: Any, seeds: Any, *inputs: Any) -> Tensor:
        loss: Tensor = self.loss(self.network, Minibatch(rows, seeds, inputs)).mean()
        return loss

    def learning_curve(self) -> Floats:
        return self.curve[~self.curve.isnan().all(dim=1)].double().numpy()

    def begin(self) -> None:
        if self.loss.validation_size:
            self._validate(0)

    def on_train_epoch_end(self) -> None:
        epoch = self.current_epoch + 1
        self.curve[epoch, 0] = float(self.trainer.strategy.reduce(self.total_loss / self.steps))
        self.total_loss, self.steps = torch.zeros(()), 0
        if self.loss.validation_size:
            with self.averages.in_place(self):
                self._validate(epoch)
            self._report(epoch)
            self.trainer.should_stop |= epoch - self.best_epoch >= self.schedule.patience

    def on_train_end(self) -> None:
        self.averages.check_begun()
        curve = self.curve[: self.current_epoch + 1].numpy()
        if self.best_weights and kept_epoch(curve, self.schedule.epochs) == self.best_epoch:
            self.network.load_state_dict(self.best_weights)

    def close(self) -> None:
        super().close()
        del self.loss
        self.captured = None

    @torch.no_grad()
    def _validate(self, epoch: int) -> None:
        rows = torch.arange(self.loss.validation_size, device=self.device)
        batches = rows.split(min(8 * self.schedule.batch_size, self.loss.validation_batch))
        self.network.eval()
        prepared = (self.loss.prepare(Minibatch(batch), validation=True) for batch in batches)
        losses = torch.cat([self.loss(self.network, batch, validation=True) for batch in prepared])
        self.network.train()
        self.curve[epoch, 1] = float(self.trainer.strategy.reduce(losses.mean()))  # so all processes stop together
        if best_epoch(self.curve[: epoch + 1].numpy(), None) == epoch:
            self.best_epoch = epoch
            self.best_weights = {name: value.clone() for name, value in self.network.state_dict().items()}

    def _report(self, epoch: int) -> None:
        metrics = dict(zip(("train_loss", "val_loss"), self.curve[epoch].tolist(), strict=True))
        if self.options.callbacks:
            self.log_dict(metrics, logger=False)
        if self.logger:
            self.logger.log_metrics(metrics | {"epoch": epoch}, epoch * len(self.train_dataloader()))
            self.logger.save()

    def progress(self) -> dict[str, Any]:
        return {"curve": self.curve, "best": [self.best_epoch, self.best_weights]}

    def resume(self, progress: dict[str, Any]) -> None:
        self.curve, (self.best_epoch, self.best_weights) = progress["curve"], progress["best"]

    def outcome(self) -> dict[str, Any]:
        return {"weights": self.state_dict(), "curve": self.curve}

    def adopt(self, outcome: dict[str, Any]) -> None:
        self.load_state_dict(outcome["weights"], assign=True)
        self.curve = outcome["curve"]
