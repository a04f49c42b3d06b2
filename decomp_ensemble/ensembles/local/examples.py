"""What an ensemble's members are trained on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ...arrays import Floats
from ...training.jobs import Examples, Rows


@dataclass(frozen=True)
class MemberData:
    inputs: Sequence[Floats]  # a member each: (origin, sample)
    targets: Sequence[Floats]  # a member each: (origin, step). In joint training they are all the same
    weights: Floats  # (origin,)

    def of(self, group: Sequence[int]) -> Examples:
        """The examples of members that learn from one loss."""
        inputs, targets = (self._rows[id(self.inputs[member])] for member in group), self.targets[group[0]]
        return Examples(tuple(inputs), self._rows[id(targets)], self._rows[id(self.weights)])

    @cached_property
    def _rows(self) -> dict[int, Rows]:
        arrays = {id(array): array for array in (*self.inputs, *self.targets, self.weights)}
        return {key: Rows(array.reshape(len(array), -1)) for key, array in arrays.items()}
