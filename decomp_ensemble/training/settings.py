"""The sizes of networks, how long they train, and on what."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from ..validation import Count, Section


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
