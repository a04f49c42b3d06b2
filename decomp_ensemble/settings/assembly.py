"""The unfitted parts that settings describe. Each is handed only what it uses."""

import dataclasses

import pandas as pd

from ..combine.base import Combiner
from ..combine.catalogue import COMBINERS
from ..combine.mlp import MlpCombiner
from ..data.durations import duration_text, in_steps
from ..errors import InputError
from ..learners.array_members import ArrayMembers
from ..learners.choice import LSTM, labelled
from ..learners.members import Members
from ..learners.shared.members import SharedMembers
from ..views import View
from ..views.components import Components, check_length
from ..views.raw import Bags, Resolutions
from ..views.settings import DECOMPOSERS
from .schema import Settings

_DEFAULT_RESOLUTIONS = (1, 2, 5, 10)  # steps


def build_view(settings: Settings, step: pd.Timedelta) -> View:
    if settings.method in DECOMPOSERS:
        decomposer = settings.decomposition.decomposer(settings.method, settings.workers, settings.seed)
        check_length(decomposer, in_steps("lookback", settings.lookback, step))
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


def build_lstms(settings: Settings, view: View, horizon: int) -> Members:
    return Members(
        view,
        horizon,
        joint=settings.training == "joint",
        reconciled=bool(settings.reconcile.time),
        least_gain=settings.least_gain,
        network=settings.network,
        seed=settings.seed,
        hardware=settings.hardware,
    )


def build_shared_members(settings: Settings, view: View) -> SharedMembers:
    counts = settings.quantity == "count"
    return SharedMembers(view, settings.shared, counts, settings.measures, settings.seed, settings.hardware)


def build_learners(settings: Settings, view: View, horizon: int) -> dict[str, Members | ArrayMembers]:
    """One site's, by label."""
    return {
        label: build_lstms(settings, view, horizon)
        if choice.name == LSTM
        else ArrayMembers(choice, view, settings.training == "joint", settings.seed)
        for label, choice in labelled(settings.learners).items()
    }


def build_combiner(settings: Settings, additive: bool) -> Combiner:
    """`additive` members forecast parts of the signal; others each forecast all of it."""
    kind = COMBINERS[settings.combiner]
    if kind is MlpCombiner:
        return MlpCombiner(additive, {"mlp": settings.mlp, "seed": settings.seed}, settings.hardware)
    options = settings.combining.model_dump(exclude_none=True) | {
        "additive": additive,
        "cautious": settings.training != "apart",  # such members were fitted for their plain sum or mean
        "method": settings.combiner,
        "seed": settings.seed,
    }
    known = {field.name for field in dataclasses.fields(kind) if field.init}
    return kind(**{name: value for name, value in options.items() if name in known})
