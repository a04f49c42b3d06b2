"""What a network is trained on."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays import Floats


@dataclass(frozen=True)
class Examples:
    inputs: Sequence[Floats]  # each (origin, sample): a network's arguments
    targets: Floats  # (origin, step)
    weights: Floats  # (origin,)
