"""What every view does: turn one window into the inputs of an ensemble's members."""

from abc import ABC, abstractmethod
from typing import Any

from ..arrays import Floats


class View(ABC):
    """The base class of views, which turn one window into the inputs of an ensemble's members.

    Attributes:
        members: The members' names.
        additive: Whether the members forecast components that add up, rather than each the whole series.
        bag_share: If set, each member trains on a bootstrap sample of this share of the origins.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.views.raw import Resolutions
        >>> view = Resolutions([1, 2], ["1min", "2min"])
        >>> [inputs.tolist() for inputs in view.inputs(np.array([[1.0, 3, 5, 7]]))]
        [[[1.0, 3.0, 5.0, 7.0]], [[2.0, 6.0]]]
    """

    members: list[str]
    additive: bool
    bag_share: float | None

    @property
    def numbers(self) -> list[int]:
        """Each member's number, from which its seed follows. It stays the same when others are left out."""
        return list(range(len(self.members)))

    @abstractmethod
    def lengths(self, lookback: int) -> list[int]:
        """Give the length of each member's input.

        Args:
            lookback: The window's length, in steps.

        Returns:
            A number of samples for each member.
        """

    @abstractmethod
    def inputs(self, past: Floats) -> list[Floats]:
        """Turn windows into the members' inputs.

        Args:
            past: The windows, (origin, lookback).

        Returns:
            An array (origin, sample) for each member.
        """

    def faults(self, windows: Floats) -> list[str]:
        """Describe the ways in which the members' inputs are degenerate.

        Args:
            windows: A sample of the training windows, (origin, lookback).

        Returns:
            A warning for each, such as for a component that is mostly zero.
        """
        return []

    def state(self) -> dict[str, Any]:
        """Give what a stored model keeps of the view, beside the settings.

        Returns:
            A dict of arrays and JSON values.
        """
        return {}

    def check_against(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Check that this view is the one that a stored model was trained with.

        Args:
            state: What the stored view's `state` gave.

        Raises:
            InputError: If they differ.
        """
