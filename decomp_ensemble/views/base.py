"""What every view does: turn one window into the inputs of an ensemble's members."""

from abc import ABC, abstractmethod
from typing import Any

from ..arrays import Floats


class View(ABC):
    members: list[str]
    additive: bool  # members forecast parts that add up, rather than each the whole
    bag_share: float | None  # each member trains on its own resample, of this share of the origins

    @abstractmethod
    def lengths(self, lookback: int) -> list[int]:
        """How many samples each member's input has."""

    @abstractmethod
    def inputs(self, past: Floats) -> list[Floats]:
        """Each member's input (origin, sample), from windows (origin, lookback)."""

    def faults(self, windows: Floats) -> list[str]:
        """A sentence on each way in which its members' inputs are degenerate for windows like these."""
        return []

    def state(self) -> dict[str, Any]:
        """What a stored model keeps of it, beside the settings."""
        return {}

    def check_against(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Refuse to stand in for a stored view that it differs from."""
