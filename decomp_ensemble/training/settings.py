"""The sizes of networks, how long they train and on what, and what follows a training without changing it."""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator

from ..validation import Count, Section

_LOGGERS = ("csv", "tensorboard")


def _precision_name(value: Any) -> Any:
    return {"16": "16-mixed", "bf16": "bf16-mixed", "32": "32-true", "64": "64-true"}.get(str(value), value)


Accelerator = Literal["auto", "cpu", "gpu", "cuda", "mps"]
Devices = Count | tuple[Annotated[int, Field(ge=0)], ...] | Literal["auto"]
Precision = Annotated[Literal["32-true", "64-true", "16-mixed", "bf16-mixed"], BeforeValidator(_precision_name)]
Dropout = Annotated[float, Field(ge=0, lt=1)]


class Hardware(NamedTuple):
    accelerator: Accelerator = "auto"
    devices: Devices = 1
    precision: Precision = "32-true"


class Schedule(Section):
    """How long a network trains, in what batches, and at what learning rate."""

    # The settings to lower when a batch, or the set of examples, does not fit in memory.
    of_batches: ClassVar[str] = "lstm.batch_size"
    of_examples: ClassVar[str] = "lstm.max_origins, or train on fewer days or sites"

    epochs: Count = 30
    """The most passes over the data. Under `shared`, an epoch is `shared.batches` batches."""
    patience: Count = 3
    """Stop after this many epochs without a lower validation loss, and keep the best weights. Shared training that
    runs to its end keeps the last."""
    batch_size: Count = 256
    """The examples in a batch, over all devices together."""
    learning_rate: float = Field(default=0.001, gt=0)
    """The optimiser's learning rate. Under `shared`, its peak."""


class Lstm(Schedule):
    """The members' networks: their sizes and their training."""

    units: Count = 32
    """The LSTM's width, or that of any encoder's state."""
    dense: tuple[Count, Count] = (32, 16)
    """The widths of two dense layers. Under `shared`, of the trunk and within its blocks."""
    dropout: tuple[Dropout, Dropout] = (0.1, 0.1)
    """The dropout after each dense layer. Under `shared`, of the trunk's inputs and within its blocks."""
    patch: Count | Literal["auto"] | None = "auto"
    """The samples fed at each LSTM step. `auto` cuts the window into 4 patches under `shared`, and otherwise 12.
    Null feeds one sample at a time."""
    max_origins: Count = 50_000
    """A site's longer period is thinned evenly to this many origins."""
    loss: Literal["both", "steps", "total"] = "both"
    """What the LSTMs learn under `joint` and `apart`: the single `steps`, the horizon's `total`, or `both`."""
    weight_decay: float = Field(default=0, ge=0)
    """AdamW's weight decay."""


class Mlp(Schedule):
    """The network of the `mlp` combiner."""

    of_batches: ClassVar[str] = "mlp.batch_size"
    of_examples: ClassVar[str] = "mlp.dense"

    epochs: Count = 100
    """The most passes over the data."""
    patience: Count = 10
    """Stop after this many epochs without a lower validation loss, and keep the best weights."""
    dense: tuple[Count, Count] = (32, 16)
    """The widths of its two dense layers."""
    dropout: tuple[Dropout, Dropout] = (0.1, 0.1)
    """The dropout after each dense layer."""
    corrects: bool = True
    """Whether it corrects the members' sum or mean. If false, it makes the whole forecast."""


@dataclass(frozen=True)
class Optimisation:
    """How AdamW is run. It stops once `schedule.patience` epochs have brought no lower validation loss."""

    schedule: Schedule
    seed: int
    weight_decay: float = 0
    betas: tuple[float, float] = (0.9, 0.999)
    warm_up: float = 0  # the share of steps in which the rate rises, before it falls to 0
    batches: int | None = None  # in an epoch; None for one pass over the examples
    graphed: bool = False  # whether a step may be a CUDA graph, which takes `batches` and none of the user's code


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
