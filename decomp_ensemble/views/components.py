"""A member for each component of the window."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from ..arrays import Floats
from ..decompose import Decomposer
from ..decompose.adapters import component_names
from ..errors import InputError
from .base import View
from .custom import CheckedDecomposer
from .reuse import decomposed

_MOSTLY = 0.5  # the share of windows, or of a component's energy, from which a fault is noted


def check_length(decomposer: Decomposer, length: int) -> None:
    try:
        decomposer._check_length(length)
    except ValueError as error:
        raise InputError(f"decomposition: {error}") from None


class Components(View):
    """A member for each of a decomposer's components, but for those that are left out."""

    additive = True
    bag_share: float | None = None

    def __init__(self, decomposer: Decomposer | CheckedDecomposer, residue: bool, without: Collection[int]) -> None:
        """`without` numbers the IMFs, from 1, that get no member."""
        names = component_names(decomposer.n_imfs or 0)
        self.decomposer = decomposer
        self.rows = [row for row in range(len(names) - (not residue)) if row + 1 not in without]
        self.members = [names[row] for row in self.rows]
        if max(without, default=0) >= len(names) or not self.rows:
            raise InputError(
                f"The method gives {len(names) - 1} IMFs and a residue. decomposition.without and "
                "decomposition.residue must name only those, and leave at least one."
            )

    @property
    def numbers(self) -> list[int]:
        return self.rows

    def lengths(self, lookback: int) -> list[int]:
        return [lookback] * len(self.members)

    def inputs(self, past: Floats) -> list[Floats]:
        parts = decomposed(self.decomposer, past)
        return [parts[:, row] for row in self.rows]

    def faults(self, windows: Floats) -> list[str]:
        windows, faults = windows[np.ptp(windows, axis=1) > 0], list[str]()
        if not len(windows):
            return faults
        parts, magnitudes = decomposed(self.decomposer, windows), np.abs(windows).max(axis=1, keepdims=True)
        empty = (np.abs(parts).max(axis=2) <= 1e-9 * magnitudes).mean(axis=0)
        for name, row in zip(self.members, self.rows, strict=True):
            if empty[row] > _MOSTLY:
                faults.append(
                    f"{name} is zero in {empty[row]:.0%} of windows of {windows.shape[1]} steps, so its member has "
                    "little to read. Take fewer components (decomposition.n_imfs), or a longer lookback."
                )
        if 0 in self.rows and (share := self._added_noise(windows, parts)) > _MOSTLY:
            faults.append(
                f"About {min(share, 1):.0%} of imf_1's energy is the noise that the method adds, as the series is "
                "smooth. Raise decomposition.trials, lower decomposition.noise, or set method=emd."
            )
        if (gap := np.abs(parts.sum(axis=1) - windows).sum() / np.abs(windows).sum()) > 1e-4:
            faults.append(
                f"The method's components do not add up to the window: they miss it by {gap:.1%}. No member sees what "
                "is left over. To keep it, add it to the last component."
            )
        return faults

    def _added_noise(self, windows: Floats, parts: Floats) -> float:
        """The share of the first IMF's energy that changes with the seed, in a typical window that has one."""
        seeded: Any = self.decomposer
        if not isinstance(seeded, Decomposer) or "seed" not in vars(seeded):
            return 0.0
        changes: dict[str, Any] = {"seed": vars(seeded)["seed"] + 1}
        first, other = parts[:, 0], decomposed(dataclasses.replace(seeded, **changes), windows)[:, 0]
        energies = (first**2 + other**2).sum(axis=1)
        shares = ((first - other) ** 2).sum(axis=1)[energies > 0] / energies[energies > 0]
        return float(np.median(shares)) if len(shares) else 0.0

    def state(self) -> dict[str, Any]:
        return {"probe": self.decomposer.probe} if isinstance(self.decomposer, CheckedDecomposer) else {}

    def check_against(self, state: dict[str, Any]) -> None:
        if isinstance(self.decomposer, CheckedDecomposer):
            self.decomposer.check_probe(state["probe"])
