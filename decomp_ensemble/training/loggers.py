"""Lightning's loggers by the names that the setting `logger` takes, and a log for each job of a stack."""

from pathlib import Path
from typing import Any

from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger

from ..arrays import Floats
from ..storage.files import file_name
from .jobs import Job
from .settings import TrainerOptions

_LOGGER_CLASSES = {"csv": CSVLogger, "tensorboard": TensorBoardLogger}


def logger_in(folder: Path, logger: Any) -> Any:
    """The named logger, which writes to this folder, or else the user's own."""
    return _LOGGER_CLASSES[logger](folder, name="") if isinstance(logger, str) else logger


class JobLogs:
    """A folder for each job. A user's own logger gets them all, so there a prefix tells them apart."""

    def __init__(self, options: TrainerOptions) -> None:
        self._options, self._loggers = options, dict[tuple[str, ...], Any]()

    def write(self, job: Job, epoch: int, losses: Floats) -> None:
        if not (given := self._options.logger):
            return
        if job.names not in self._loggers:
            self._loggers[job.names] = logger_in(self._options.log_folder.joinpath(*map(file_name, job.names)), given)
        logger, prefix = self._loggers[job.names], () if isinstance(given, str) else job.names
        metrics = {"train_loss": float(losses[0]), "val_loss": float(losses[1]), "epoch": epoch}
        logger.log_metrics({"/".join([*prefix, name]): value for name, value in metrics.items()}, epoch * job.batches)
        logger.save()

    def close(self) -> None:
        for logger in self._loggers.values() if isinstance(self._options.logger, str) else ():
            logger.finalize("success")
