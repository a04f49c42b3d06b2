"""What learners are trained on."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays import Floats, Integers


@dataclass(frozen=True)
class Examples:
    inputs: Sequence[Floats]  # each (origin, sample): a network's arguments
    targets: Floats  # (origin, step)
    weights: Floats  # (origin,)


@dataclass(frozen=True)
class MemberData:
    inputs: Sequence[Floats]  # a member each: (origin, sample)
    targets: Sequence[Floats]  # a member each: (origin, step). In joint training they are all the same
    weights: Floats  # (origin,)

    def of(self, group: list[int], rows: Integers | slice) -> Examples:
        return Examples(
            [self.inputs[member][rows] for member in group], self.targets[group[0]][rows], self.weights[rows]
        )
