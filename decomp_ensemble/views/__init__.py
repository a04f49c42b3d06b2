"""Views: the ways in which one window becomes the inputs of an ensemble's members."""

from collections.abc import Hashable
from typing import Protocol

import pandas as pd

from ..arrays import Floats
from ..config import DECOMPOSERS, Settings
from ..data.durations import duration_text, in_steps
from ..errors import InputError
from .components import Components
from .raw import Bags, Resolutions

_DEFAULT_RESOLUTIONS = (1, 2, 5, 10)  # steps


class View(Hashable, Protocol):
    members: list[str]
    additive: bool  # members forecast parts that add up, rather than each the whole
    bag_share: float | None  # each member trains on its own resample, of this share of the origins

    def inputs(self, past: Floats) -> list[Floats]:
        """Each member's input (origin, sample), from windows (origin, lookback)."""


def build_view(settings: Settings, step: pd.Timedelta) -> View:
    if settings.method in DECOMPOSERS:
        decomposer = settings.decomposition.decomposer(settings.method, settings.workers)
        return Components(decomposer, settings.decomposition.residue, settings.decomposition.without)
    if settings.method == "bagging":
        return Bags(settings.bagging.members, settings.bagging.share)
    lookback = in_steps("lookback", settings.lookback, step)
    if settings.resolutions is None:
        sizes = [size for size in _DEFAULT_RESOLUTIONS if lookback % size == 0]
        sizes = sizes[:1] if settings.method == "single" else sizes
    else:
        named = [settings.horizon if resolution == "horizon" else resolution for resolution in settings.resolutions]
        sizes = [in_steps("resolutions", resolution, step) for resolution in named]
    for size in sizes:
        if lookback % size:
            raise InputError(
                f"The resolution {duration_text(size * step)} does not divide the lookback of "
                f"{settings.lookback}. Change resolutions or lookback."
            )
    if settings.method == "single" and settings.copies > 1:
        return Resolutions(sizes * settings.copies, [f"copy_{number + 1}" for number in range(settings.copies)])
    return Resolutions(sizes, [duration_text(size * step) for size in sizes])
