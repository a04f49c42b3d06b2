"""Views that leave the window whole: each member forecasts the series itself."""

from ..arrays import Floats
from .base import View


class Resolutions(View):
    """A member for each resolution, which sees the window's means over blocks of that many steps."""

    additive = False
    bag_share: float | None = None

    def __init__(self, sizes: list[int], names: list[str]) -> None:
        self.sizes, self.members = sizes, names

    def lengths(self, lookback: int) -> list[int]:
        return [lookback // size for size in self.sizes]

    def inputs(self, past: Floats) -> list[Floats]:
        means = {size: past.reshape(len(past), -1, size).mean(axis=2) for size in set(self.sizes)}
        return [means[size] for size in self.sizes]


class Bags(View):
    """Members that see the same raw window, and each train on origins drawn with replacement."""

    additive = False

    def __init__(self, members: int, share: float) -> None:
        self.members = [f"bag_{number}" for number in range(1, members + 1)]
        self.bag_share: float | None = share

    def lengths(self, lookback: int) -> list[int]:
        return [lookback] * len(self.members)

    def inputs(self, past: Floats) -> list[Floats]:
        return [past] * len(self.members)
