"""A member for each component of the window."""

import numpy as np

from ..arrays import Floats
from ..decompose import Decomposer


def component_names(n_imfs: int) -> list[str]:
    return [*(f"imf_{number}" for number in range(1, n_imfs + 1)), "residue"]


class Components:
    additive = True
    bag_share: float | None = None

    def __init__(self, decomposer: Decomposer, residue: bool) -> None:
        self.decomposer = decomposer
        self.members = component_names(decomposer.n_imfs or 0)[: None if residue else -1]

    def inputs(self, past: Floats) -> list[Floats]:
        return list(self.decomposer(past).swapaxes(0, 1)[: len(self.members)])

    def targets(self, past: Floats, future: Floats) -> list[Floats]:
        """A component's future exists only once the future is decomposed too. It is never an input."""
        return [part[:, past.shape[1] :] for part in self.inputs(np.hstack([past, future]))]
