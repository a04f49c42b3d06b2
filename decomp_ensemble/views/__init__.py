"""Views: the ways in which one window becomes the inputs of an ensemble's members."""

from collections.abc import Hashable
from typing import Protocol

from ..arrays import Floats


class View(Hashable, Protocol):
    members: list[str]
    additive: bool  # members forecast parts that add up, rather than each the whole
    bag_share: float | None  # each member trains on its own resample, of this share of the origins

    def inputs(self, past: Floats) -> list[Floats]:
        """Each member's input (origin, sample), from windows (origin, lookback)."""
