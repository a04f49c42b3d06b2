"""The LightningModule that trains stacks side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .jobs import Job, Trained
from .loggers import JobLogs
from .loop import Training
from .settings import TrainerOptions
from .stack_training import StackTraining


class StackModule(Training):
    """An epoch is one pass of each job over its examples, so stacks with fewer batches wait for the others.

    With callbacks, the stacks must be `plain`. They are told the means of the jobs' latest losses.
    """

    _uncopied = (*Training._uncopied, "trainings", "logs")

    def __init__(self, trainings: Sequence[StackTraining], options: TrainerOptions) -> None:
        jobs = [job for training in trainings for job in training.jobs]
        super().__init__(
            max((job.schedule for job in jobs), key=lambda schedule: schedule.epochs), jobs[0].seed, options
        )
        self.automatic_optimization, self.uses_logger = False, bool(options.callbacks)
        self.trainings, self.logs = trainings, JobLogs(options)
        self.network = nn.ModuleList(training.stack for training in trainings)
        self._batches = max(job.batches for job in jobs)
        self._going, self._latest = list(trainings), dict[Job, Any]()

    def outcomes(self) -> dict[Job, Trained]:
        return {each.jobs[number]: outcome for each in self.trainings for number, outcome in each.outcomes.items()}

    def configure_optimizers(self) -> Any:
        return [training.optimizer for training in self.trainings]

    def train_dataloader(self) -> range:
        return range(self._batches)

    def begin(self) -> None:
        self._wait()
        self._validate(0)

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self._going = [training for training in self.trainings if training.going]
        for training in self._going:
            training.batches.begin(self.current_epoch)
        self._wait()

    def training_step(self, batch: int) -> Tensor | None:
        assert self.bar
        self.bar.advance()
        due = [training for training in self._going if batch < training.batches.count]
        if not self.options.callbacks:
            for training in due:
                training.step()
            return None
        optimizers = given if isinstance(given := self.optimizers(), list) else [given]
        losses = [each.plain_step(self.manual_backward, optimizers[self.trainings.index(each)]) for each in due]
        return torch.stack(losses).mean() if losses else None

    def on_train_epoch_end(self) -> None:
        with self.averages.in_place(self):
            self._validate(epoch := self.current_epoch + 1)
        self.trainer.should_stop |= not any(training.going for training in self._going)
        if self.options.logger or self.options.callbacks:
            self._report(epoch)

    def on_train_end(self) -> None:
        self.averages.check_begun()
        for training in self.trainings:  # a callback may have stopped them
            training.finish([training.present.index(number) for number in training.going], self.current_epoch)
        if not self.options.callbacks:
            self._release()  # or Lightning would copy it all to the host

    def _validate(self, epoch: int) -> None:
        for training in self._going:
            training.validate()
        for training in self._going:
            training.record(epoch)
        self._wait()

    def _wait(self) -> None:
        """Between epochs, tensors pass from the stacks' streams to the default one, and back."""
        if self.device.type == "cuda":
            torch.cuda.synchronize(self.device)

    def _report(self, epoch: int) -> None:
        for training in self._going:
            for job, losses in training.latest(epoch).items():
                self.logs.write(job, epoch, losses)
                self._latest[job] = losses
        if self.options.callbacks:
            means = np.mean(list(self._latest.values()), axis=0)
            self.log_dict(dict(zip(("train_loss", "val_loss"), means.tolist(), strict=True)), logger=False)

    def progress(self) -> dict[str, Any]:
        return {"stacks": [training.state() for training in self.trainings]}

    def resume(self, progress: dict[str, Any]) -> None:
        for training, state in zip(self.trainings, progress["stacks"], strict=True):
            training.restore(state)

    def outcome(self) -> dict[str, Any]:
        return {"stacks": [training.stored_outcomes() for training in self.trainings]}

    def adopt(self, outcome: dict[str, Any]) -> None:
        for training, outcomes in zip(self.trainings, outcome["stacks"], strict=True):
            training.outcomes = {number: Trained(*parts) for number, parts in outcomes.items()}

    def close(self) -> None:
        super().close()
        self.logs.close()
        self._release()

    def _release(self) -> None:
        self.network = nn.ModuleList()
        for training in self.trainings:
            training.release()
