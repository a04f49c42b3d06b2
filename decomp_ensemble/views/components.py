"""A member for each component of the window."""

from collections.abc import Collection

from ..arrays import Floats
from ..decompose import Decomposer
from ..errors import InputError
from .reuse import decomposed


def component_names(n_imfs: int) -> list[str]:
    return [*(f"imf_{number}" for number in range(1, n_imfs + 1)), "residue"]


def check_length(decomposer: Decomposer, length: int) -> None:
    try:
        decomposer._check_length(length)
    except ValueError as error:
        raise InputError(f"decomposition: {error}") from None


class Components:
    additive = True
    bag_share: float | None = None

    def __init__(self, decomposer: Decomposer, residue: bool, without: Collection[int]) -> None:
        """`without` numbers the IMFs, from 1, that get no member."""
        names = component_names(decomposer.n_imfs or 0)
        self.decomposer = decomposer
        self.rows = [row for row in range(len(names) - (not residue)) if row + 1 not in without]
        self.members = [names[row] for row in self.rows]

    def inputs(self, past: Floats) -> list[Floats]:
        parts = decomposed(self.decomposer, past)
        return [parts[:, row] for row in self.rows]
