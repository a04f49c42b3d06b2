"""Views: the ways in which one window becomes the inputs of an ensemble's members."""

from typing import Protocol

import pandas as pd

from ..arrays import Floats
from ..config import DECOMPOSERS, Settings
from ..data.durations import duration_text, in_steps
from ..errors import InputError
from .components import Components
from .raw import Bags, Resolutions

_DEFAULT_RESOLUTIONS = (1, 2, 5, 10)  # steps


class View(Protocol):
    members: list[str]
    additive: bool  # members forecast parts that add up, rather than each the whole
    bag_share: float | None  # each member trains on its own resample, of this share of the origins

    def inputs(self, past: Floats) -> list[Floats]:
        """Each member's input (origin, sample), from windows (origin, lookback)."""

    def targets(self, past: Floats, future: Floats) -> list[Floats]:
        """What each member learns (origin, horizon) when trained apart."""


def build_view(settings: Settings, step: pd.Timedelta) -> View:
    if settings.method in DECOMPOSERS:
        decomposer = settings.decomposition.decomposer(settings.method, settings.workers)
        return Components(decomposer, settings.decomposition.residue)
    if settings.method == "bagging":
        return Bags(settings.bagging.members, settings.bagging.share)
    lookback = in_steps("lookback", settings.lookback, step)
    if settings.resolutions is None:
        sizes = [size for size in _DEFAULT_RESOLUTIONS if lookback % size == 0]
        sizes = sizes[:1] if settings.method == "single" else sizes
    else:
        sizes = [in_steps("resolutions", resolution, step) for resolution in settings.resolutions]
    for size in sizes:
        if lookback % size:
            raise InputError(
                f"The resolution {duration_text(size * step)} does not divide the lookback of "
                f"{settings.lookback}. Change resolutions or lookback."
            )
    return Resolutions(sizes, [duration_text(size * step) for size in sizes])
