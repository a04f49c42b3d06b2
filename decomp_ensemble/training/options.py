"""What follows a training without changing what it learns: a progress bar, checkpoints, a logger and callbacks."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import PlainValidator

_LOGGERS = ("csv", "tensorboard")


def _logger(value: Any) -> Any:
    if value is None or value is False:
        return None
    if (isinstance(value, str) and value in _LOGGERS) or (hasattr(value, "log_metrics") and not callable(value)):
        return value
    raise ValueError(f"{value!r} is not csv, tensorboard or a Lightning logger")


def _callbacks(values: Any) -> tuple[Any, ...]:
    callbacks = tuple(values) if isinstance(values, list | tuple) else () if values is None else (values,)
    if callbacks:
        from lightning.pytorch import Callback  # slow to import

        if wrong := [value for value in callbacks if not isinstance(value, Callback)]:
            raise ValueError(f"{wrong[0]!r} is not a lightning.pytorch.Callback. They can be given only in Python")
    return callbacks


Logger = Annotated[Any, PlainValidator(_logger)]
Callbacks = Annotated[tuple[Any, ...], PlainValidator(_callbacks)]


@dataclass(frozen=True)
class TrainerOptions:
    """The options of one training that do not change what it learns."""

    label: str | None = None  # of the progress bar; None for no bar
    checkpoints: Path | None = None
    logger: Any = None
    log_folder: Path = Path("logs")
    callbacks: tuple[Any, ...] = ()
    memory_share: float = 1  # of a GPU's, which workers may share
    first_states: tuple[Any, ...] = field(default=(), repr=False)  # of the callbacks, for each training to start from

    def with_callbacks(self, callbacks: tuple[Any, ...]) -> Self:
        return replace(self, callbacks=callbacks, first_states=tuple(deepcopy(each.state_dict()) for each in callbacks))

    def labelled(self, label: str) -> Self:
        """The options under another label, if they have a bar."""
        return replace(self, label=None if self.label is None else label)

    def remote(self) -> Self:
        """The options for a cluster's worker, which shares neither a terminal nor a file system."""
        return replace(self, label=None, checkpoints=None)

    def watches(self) -> bool:
        return bool(self.label is not None or self.checkpoints or self.logger or self.callbacks)

    def doing(self, what: str) -> str | None:
        """The label for a bar that counts `what`."""
        return None if self.label is None else f"{self.label}: {what}"


UNWATCHED = TrainerOptions()  # no progress bar, checkpoints, logger or callbacks
