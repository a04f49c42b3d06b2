"""Combiners, which turn members' forecasts into one, and intervals around it. Arrays in, arrays out."""

from typing import Protocol, Self

from ..arrays import Floats
from ..config import Settings
from .mlp import MlpCombiner
from .weighted import Linear, Plain


class Combiner(Protocol):
    def fit(self, forecasts: Floats, actual: Floats) -> Self:
        """Learn from out-of-sample `forecasts` (origin, member) and `actual` (origin,), in time order."""

    def predict(self, forecasts: Floats) -> Floats: ...


def build_combiner(settings: Settings, additive: bool) -> Combiner:
    """`additive` members forecast parts of the signal; others each forecast all of it."""
    if settings.combiner == "mlp":
        return MlpCombiner(additive, settings)
    # Members trained jointly were fitted for their plain sum or mean, so leaving it takes evidence.
    return Linear(additive, settings.training == "joint") if settings.combiner == "linear" else Plain(additive)
