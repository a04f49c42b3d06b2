"""Running a task under Lightning, which is kept from touching anything else."""

import logging
import pickle
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger

from ..errors import InputError
from ..runtime.child import sendable
from . import checkpoints
from .devices import Placement, borrowed, placement
from .parallel import Meeting, ThisMachine, joined
from .settings import Hardware
from .task import Task

log = logging.getLogger(__name__)

_LOGGERS = {"csv": CSVLogger, "tensorboard": TensorBoardLogger}
_CHATTY = ("lightning.pytorch", "lightning.fabric")
_NO_MEMORY = ("out of memory", "ALLOC_FAILED", "can't allocate memory")  # as CUDA and MPS, cuBLAS and the CPU put it


def fit_task(task: Task, hardware: Hardware, several: bool = False) -> None:
    """On one device, unless the task can use `several`. If it has a checkpoint, it goes on from there."""
    folder, name = task.oversight.checkpoints, ", ".join(task.oversight.names) or "training"
    try:
        if state := checkpoints.read(folder, task):
            if "epoch" not in state:
                log.info("Resuming %s from its checkpoint, after its last epoch.", name)
                task.load_state_dict(state["weights"], assign=True)
                return
            log.info("Resuming %s from its checkpoint, after epoch %d.", name, state["epoch"])
            task.resumed = state
        placed = placement(hardware)
        if several and len(placed.devices) > 1:
            with joined(len(placed.devices), partial(_help, sendable(task), placed)) as meeting:
                _fit(task, placed, 0, meeting)
        else:
            _fit(task, placed.single(), 0, "auto")
        if folder:
            checkpoints.write(folder, {"weights": task.state_dict()})
    finally:
        task.close()


def _help(sent: bytes, placed: Placement, file: Path, rank: int) -> None:
    """What each process but the first does."""
    task = pickle.loads(sent)
    task.oversight = replace(task.oversight, label=None, checkpoints=None)
    _fit(task, placed, rank, Meeting(file))


def _fit(task: Task, placed: Placement, rank: int, strategy: Meeting | str) -> None:
    on_interrupt = signal.getsignal(signal.SIGINT)
    with _quietly(), borrowed(placed.device(rank)):
        trainer = _trainer(task, placed, rank, strategy)
        try:
            trainer.fit(task)
        except SystemExit:
            if trainer.received_sigterm:  # Lightning would exit with 0, as if the training had ended well
                raise SystemExit(128 + signal.SIGTERM) from None
            if not trainer.interrupted:
                raise
            signal.signal(signal.SIGINT, on_interrupt)  # Lightning turns Ctrl-C into an exit, then ignores it
            raise KeyboardInterrupt from None
        except RuntimeError as error:
            if not isinstance(error, torch.OutOfMemoryError) and not any(own in str(error) for own in _NO_MEMORY):
                raise
            raise InputError(f"Training ran out of memory on {placed.device(rank)}. Lower {task.to_lower()}.") from None


def _trainer(task: Task, placed: Placement, rank: int, strategy: Meeting | str) -> Trainer:
    oversight = task.oversight
    for callback, state in zip(oversight.callbacks, oversight.first_states, strict=True):
        if state:
            callback.load_state_dict(deepcopy(state))
    logger: Any = oversight.logger
    trainer = Trainer(
        accelerator=placed.accelerator,
        devices=len(placed.devices) if placed.accelerator == "cpu" else placed.devices,
        precision=placed.precision,
        strategy=strategy,
        plugins=[ThisMachine(rank)],
        max_epochs=task.schedule.epochs,
        default_root_dir=oversight.log_folder,
        logger=_LOGGERS[logger](oversight.log_folder, name="") if isinstance(logger, str) else logger or False,
        callbacks=list(oversight.callbacks),
        enable_checkpointing=any(isinstance(own, Checkpoint) for own in oversight.callbacks),
        enable_progress_bar=any(isinstance(own, ProgressBar) for own in oversight.callbacks),
        enable_model_summary=False,
    )
    if task.resumed:
        epochs: Any = trainer.fit_loop.epoch_progress.current
        epochs.ready = epochs.started = epochs.processed = epochs.completed = task.resumed["epoch"]
        steps = trainer.fit_loop.epoch_loop.automatic_optimization.optim_progress.optimizer.step.total
        steps.ready = steps.completed = task.resumed["step"]
    return trainer


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back Lightning's banners and advice, then leave the caller's logging as it was."""
    levels = {name: logging.getLogger(name).level for name in _CHATTY}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        try:
            for name in _CHATTY:
                logging.getLogger(name).setLevel(logging.ERROR)
            yield
        finally:
            for name, level in levels.items():
                logging.getLogger(name).setLevel(level)
