"""What an ensemble's members are trained on."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...arrays import Floats, Integers
from ...training.examples import Examples


@dataclass(frozen=True)
class MemberData:
    inputs: Sequence[Floats]  # a member each: (origin, sample)
    targets: Sequence[Floats]  # a member each: (origin, step). In joint training they are all the same
    weights: Floats  # (origin,)

    def of(self, group: list[int], rows: Integers | slice) -> Examples:
        return Examples(
            [self.inputs[member][rows] for member in group], self.targets[group[0]][rows], self.weights[rows]
        )
