"""The sizes of networks, how long they train, and on what."""

from collections.abc import Callable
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
PruningCallback = Callable[[int, float], bool]  # told the step and the loss so far; True asks training to stop


class Hardware(NamedTuple):
    accelerator: Accelerator = "auto"
    devices: Devices = 1
    precision: Precision = "32-true"


class Schedule(Section):
    # The settings that decide how much memory a batch takes, and the examples.
    of_batches: ClassVar[str] = "lstm.batch_size"
    of_examples: ClassVar[str] = "lstm.max_origins, or train on fewer days or sites"

    epochs: Count = 30
    patience: Count = 3
    batch_size: Count = 256
    learning_rate: float = Field(default=0.001, gt=0)


class Lstm(Schedule):
    units: Count = 32
    dense: tuple[Count, Count] = (32, 16)
    dropout: tuple[Dropout, Dropout] = (0.1, 0.1)
    patch: Count | Literal["auto"] | None = "auto"
    max_origins: Count = 50_000
    loss: Literal["both", "steps", "total"] = "both"
    weight_decay: float = Field(default=0, ge=0)


class Mlp(Schedule):
    of_batches: ClassVar[str] = "mlp.batch_size"
    of_examples: ClassVar[str] = "mlp.dense"

    epochs: Count = 100
    patience: Count = 10
    dense: tuple[Count, Count] = (32, 16)
    dropout: tuple[Dropout, Dropout] = (0.1, 0.1)
    corrects: bool = True


@dataclass(frozen=True)
class Optimisation:
    """How AdamW is run. It stops once `schedule.patience` epochs have brought no lower validation loss."""

    schedule: Schedule
    seed: int
    weight_decay: float = 0
    betas: tuple[float, float] = (0.9, 0.999)
    warm_up: float | None = None  # the share of steps in which the rate rises, before it falls to 0; None to hold it
    batches: int | None = None  # in an epoch; None for one pass over the examples
    # The best epoch's weights are kept, if they beat the untrained ones by this share of the validation loss.
    # With None the untrained ones are never kept, and a training that runs to its end keeps its last.
    least_gain: float | None = 0
