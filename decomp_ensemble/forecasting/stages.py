"""What the fits of shared and local members have in common: their stages, and the searches that those run."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..combine.base import Combiner
from ..combine.mlp import MlpCombiner
from ..members.ensemble import Ensemble
from ..members.sites import SiteModel
from ..settings.schema import Settings
from ..training.jobs import Fit, ready
from ..training.settings import UNWATCHED, Lstm, Mlp, TrainerOptions
from ..training.tuning import Objective, Trials


def members_trials(folder: Path | None, settings: Settings, data: str, site: str | None, **more: Any) -> Trials:
    """The trials of a search for the members' sizes.

    `data` is the table's fingerprint. A search for all sites at once has no `site`.
    """
    return Trials(folder, search="lstm", data=data, site=site, settings=settings.of_members(), **more)


def tuned_lstm(
    objective: Objective[Lstm], settings: Settings, folder: Path | None, data: str, site: str | None
) -> Fit[Lstm]:
    if not settings.tuning.lstm:
        return ready(settings.lstm)
    return members_trials(folder, settings, data, site).search(
        settings.lstm, objective, settings.tuning.lstm, settings.seed
    )


def fitted_combiner(
    combiner: Combiner,
    settings: Settings,
    examples: tuple[Floats, ...],
    folder: Path | None,
    data: str,
    sites: list[str],
    lstm: Lstm | None,
) -> Fit[Combiner]:
    """The combiner, fitted to the `examples`. An MLP that is to be tuned gets the sizes that did best on them."""
    if not isinstance(combiner, MlpCombiner):
        return combiner.fit(*examples)

    def fitting(mlp: Mlp) -> Fit[MlpCombiner]:
        sized = MlpCombiner(combiner.additive, {"mlp": mlp, "seed": settings.seed}, settings.hardware)
        return sized.fitting(*examples)

    def loss(mlp: Mlp) -> Fit[float]:
        return float(np.nanmin((yield from fitting(mlp)).curve_[:, 1]))

    sizes = settings.mlp
    if settings.tuning.mlp:
        combining = {"mlp": sizes.model_dump(mode="json"), "fitted_on": settings.combining.fitted_on}
        members = {"settings": settings.of_members(), "lstm": lstm and lstm.model_dump(mode="json")}
        trials = Trials(folder, search="mlp", data=data, sites=sites, **members, **combining)
        sizes = yield from trials.search(sizes, loss, settings.tuning.mlp, settings.seed)
    return (yield from fitting(sizes))


class Fitted(NamedTuple):
    """A trained ensemble, and the models of the sites that were trained."""

    sites: list[SiteModel]
    ensemble: Ensemble


class Stages(NamedTuple):
    """A fit in steps, so that a study can tune once, and train members once for several combiners."""

    objective: Objective[Lstm]  # the members' validation loss, for tuning
    fit_members: Callable[[Lstm], Fit[Any]]
    with_members: Callable[[Any], Callable[[Settings], Fit[Fitted]]]  # gives what is left to do for each combiner


class FitOptions(NamedTuple):
    """How a fit is run and followed. None of it changes what is learnt."""

    trainer: TrainerOptions = UNWATCHED
    trials: Path | None = None  # the folder for tuning's trials
    scheduler: str | None = None  # a Dask scheduler's address
