"""Running a training under Lightning, which is kept from touching anything else."""

import logging
import os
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

from lightning.pytorch import Trainer
from lightning.pytorch.callbacks import Checkpoint, ProgressBar
from lightning.pytorch.utilities import rank_zero_only
from torch import nn

from ..arrays import Floats
from . import checkpoints
from .child import sendable
from .devices import Placement, out_of_memory_explained, placement, repeatable, state_preserved
from .loggers import logger_in
from .loop import Training
from .module import Loss, TrainingModule
from .parallel import FileDdpStrategy, ThisMachine, joined
from .settings import UNWATCHED, Hardware, Optimisation, TrainerOptions

log = logging.getLogger(__name__)

_GPU_ORDER = "CUDA_DEVICE_ORDER"
_CHATTY = ("lightning.pytorch", "lightning.fabric")


def train(
    network: nn.Module,
    loss: Loss,
    optimisation: Optimisation,
    hardware: Hardware,
    options: TrainerOptions = UNWATCHED,
    several: bool = False,
) -> Floats:
    """Fit `network` in place, and return the training and validation losses (epoch, 2), from the untrained one on.

    It trains on one device unless it may use `several`.
    """
    module, placed = TrainingModule(network, loss, optimisation, options), placement(hardware)
    run(module, placed if several else placed.single())
    return module.learning_curve()


def run(module: Training, placed: Placement) -> None:
    """Train the module, or do what its checkpoint has left."""
    folder, shapes = module.options.checkpoints, checkpoints.shapes_of(module)
    try:
        if state := checkpoints.read(folder, module):
            if "epoch" not in state:
                log.info("Resuming training from its checkpoint, after its last epoch.")
                module.adopt(state)
                return
            log.info("Resuming training from its checkpoint, after epoch %d.", state["epoch"])
            module.resumed = state
        if len(placed.devices) > 1:
            with joined(len(placed.devices), partial(_fit_later_rank, sendable(module), placed)) as strategy:
                _fit(module, placed, 0, strategy)
        else:
            _fit(module, placed, 0, "auto")
        if folder:
            checkpoints.write(folder, shapes, module.outcome())
    finally:
        module.close()


def _fit_later_rank(sent: bytes, placed: Placement, file: Path, rank: int) -> None:
    """What each process but the first does."""
    module = pickle.loads(sent)
    module.options = replace(module.options, label=None, checkpoints=None)
    _fit(module, placed, rank, FileDdpStrategy(file))


def _fit(module: Training, placed: Placement, rank: int, strategy: FileDdpStrategy | str) -> None:
    on_interrupt = signal.getsignal(signal.SIGINT)
    device = placed.device(rank)
    with _quietly(), _as_rank(rank), state_preserved(device), repeatable(device):
        trainer = _trainer(module, placed, rank, strategy)
        try:
            trainer.fit(module)
        except SystemExit:
            if (
                module.terminated or trainer.received_sigterm
            ):  # Lightning would exit with 0, as if the training had ended well
                raise SystemExit(128 + signal.SIGTERM) from None
            if not trainer.interrupted:
                raise
            signal.signal(signal.SIGINT, on_interrupt)  # Lightning turns Ctrl-C into an exit, then ignores it
            raise KeyboardInterrupt from None
        except RuntimeError:
            if module.terminated:  # another process got it too, and ended first
                raise SystemExit(128 + signal.SIGTERM) from None
            with out_of_memory_explained(
                device, module.schedule.of_batches if module.bar else module.schedule.of_examples
            ):
                raise


def _trainer(module: Training, placed: Placement, rank: int, strategy: FileDdpStrategy | str) -> Trainer:
    options = module.options
    for callback, state in zip(options.callbacks, options.first_states, strict=True):
        if state:
            callback.load_state_dict(deepcopy(state))
    trainer = Trainer(
        accelerator=placed.accelerator,
        devices=len(placed.devices) if placed.accelerator == "cpu" else placed.devices,
        precision=placed.precision,
        strategy=strategy,
        plugins=[ThisMachine(rank)],
        max_epochs=module.schedule.epochs,
        default_root_dir=options.log_folder,
        logger=logger_in(options.log_folder, options.logger) if options.logger and module.uses_logger else False,
        callbacks=list(options.callbacks),
        enable_checkpointing=any(isinstance(callback, Checkpoint) for callback in options.callbacks),
        enable_progress_bar=any(isinstance(callback, ProgressBar) for callback in options.callbacks),
        enable_model_summary=False,
    )
    if module.resumed:
        epochs: Any = trainer.fit_loop.epoch_progress.current
        epochs.ready = epochs.started = epochs.processed = epochs.completed = module.resumed["epoch"]
        loop = trainer.fit_loop.epoch_loop
        automatic, manual = (
            loop.automatic_optimization.optim_progress.optimizer.step,
            loop.manual_optimization.optim_step_progress,
        )
        steps = (automatic if module.automatic_optimization else manual).total
        steps.ready = steps.completed = module.resumed["step"]
    return trainer


@contextmanager
def _as_rank(rank: int) -> Iterator[None]:
    """Lightning takes the rank from a job's variables, such as SLURM_PROCID, and then only the first logs.

    It also sets the order of GPUs in the environment, by which later children would number them unlike this process.
    """
    marker: Any = rank_zero_only
    before, order, marker.rank = marker.rank, os.environ.get(_GPU_ORDER), rank
    try:
        yield
    finally:
        marker.rank = before
        os.environ.pop(_GPU_ORDER, None)
        os.environ.update({} if order is None else {_GPU_ORDER: order})


@contextmanager
def _quietly() -> Iterator[None]:
    """Hold back Lightning's banners and advice, then leave the caller's logging as it was."""
    levels = {name: logging.getLogger(name).level for name in _CHATTY}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        warnings.filterwarnings("ignore", "This instance was constructed with capturable")  # a graph's first step
        warnings.filterwarnings("ignore", "Attempting to run cuBLAS")  # in a new thread, which torch then sets up
        try:
            for name in _CHATTY:
                logging.getLogger(name).setLevel(logging.ERROR)
            yield
        finally:
            for name, level in levels.items():
                logging.getLogger(name).setLevel(level)
