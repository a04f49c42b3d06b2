"""What every training does under Lightning: a progress bar, checkpoints, and room for the user's callbacks."""

import copy
import signal
import threading
import time
from typing import Any, ClassVar, Self

from lightning.pytorch import LightningModule

from . import checkpoints
from .averaging import Averages
from .devices import random_state, seed_random_state, set_random_state
from .progress import Bar
from .settings import Schedule, TrainerOptions

_BETWEEN_CHECKPOINTS = 0.5  # seconds, at the least
_WRITING_SHARE = 0.1  # of the time, at the most. A GPU can end an epoch sooner than a disk takes its checkpoint


class Training(LightningModule):
    """A training that `trainer.run` can run and resume. Its only submodule is `network`.

    So callbacks which copy or average it leave the examples alone.
    """

    _uncopied: ClassVar[tuple[str, ...]] = ("options", "averages", "resumed")

    resumed: dict[str, Any] | None = None  # a checkpoint to go on from
    bar: Bar | None = None  # once it is on its device
    terminated = False  # by SIGTERM
    uses_logger = True  # whether the trainer is given one

    def __init__(self, schedule: Schedule, seed: int, options: TrainerOptions) -> None:
        """`schedule` gives the most epochs, and names the settings that take memory."""
        super().__init__()
        self.schedule, self.seed, self.options, self.averages = schedule, seed, options, Averages(options.callbacks)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        memo |= {id(part): part for part in map(vars(self).get, self._uncopied)}
        twin = memo[id(self)] = type(self).__new__(type(self))
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return twin

    def begin(self) -> None:
        """Validate the untrained network."""
        raise NotImplementedError

    def progress(self) -> dict[str, Any]:
        """What a checkpoint needs beside the weights, and the state of the optimisers and the callbacks."""
        raise NotImplementedError

    def resume(self, progress: dict[str, Any]) -> None:
        """Go on from what `progress` gave. The weights are loaded next."""
        raise NotImplementedError

    def outcome(self) -> dict[str, Any]:
        """All that a finished training has learnt."""
        raise NotImplementedError

    def adopt(self, outcome: dict[str, Any]) -> None:
        """Take on what `outcome` gave, in place of training."""
        raise NotImplementedError

    def on_fit_start(self) -> None:
        self.averages.restart()

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        if self.terminated:
            raise SystemExit

    def on_train_start(self) -> None:
        if threading.current_thread() is threading.main_thread():
            # Lightning's handler calls the other processes, which may never answer. It puts the caller's back itself.
            signal.signal(signal.SIGTERM, lambda *_: setattr(self, "terminated", True))
        seed_random_state(self.device, self.seed)
        label, batches = self.options.doing("batch"), int(self.trainer.num_training_batches)
        self.bar = Bar(label, self.schedule.epochs * batches, self.current_epoch * batches)
        self._shapes, self._due = checkpoints.shapes_of(self), time.monotonic() + _BETWEEN_CHECKPOINTS
        if self.resumed:
            self._restore(self.resumed)
        else:
            self.begin()

    def on_train_epoch_start(self) -> None:
        """Write a checkpoint. Only now, and not at an epoch's end, is it sure that no callback stops the training."""
        if (folder := self.options.checkpoints) and self.current_epoch and (began := time.monotonic()) >= self._due:
            checkpoints.write(folder, self._shapes, self._state())
            self._due = began + (
                _BETWEEN_CHECKPOINTS and max(_BETWEEN_CHECKPOINTS, (time.monotonic() - began) / _WRITING_SHARE)
            )

    def close(self) -> None:
        """Let go of the examples. A module and its trainer refer to each other, so they would linger."""
        for callback in self.options.callbacks:  # Lightning lends it these, which would tie it to this module
            for name in ("log", "log_dict"):
                vars(callback).pop(name, None)
        if self.bar:
            self.bar.close()

    def _parts(self) -> list[Any]:
        """The parts of a training that have a state, beside the network and the callbacks."""
        schedulers = [config.scheduler for config in self.trainer.lr_scheduler_configs]
        return [*self.trainer.optimizers, *schedulers, self.trainer.precision_plugin, *self.averages.models()]

    def _state(self) -> dict[str, Any]:
        callbacks = {callback.state_key: callback.state_dict() for callback in self.options.callbacks}
        return {
            "epoch": self.current_epoch,
            "step": self.global_step,
            "weights": self.state_dict(),
            "progress": self.progress(),
            "parts": [part.state_dict() for part in self._parts()],
            "callbacks": {key: state for key, state in callbacks.items() if state and checkpoints.storable(state)},
            "random": random_state(self.device),
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self.resume(state["progress"])
        self.load_state_dict(state["weights"])
        for part, stored in zip(self._parts(), state["parts"], strict=False):
            if stored:
                part.load_state_dict(stored)
        for callback in self.options.callbacks:
            if stored := state["callbacks"].get(callback.state_key):
                callback.load_state_dict(stored)
        set_random_state(self.device, state["random"])
