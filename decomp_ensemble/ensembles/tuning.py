"""The searches that an ensemble runs, and what tells their stored trials apart."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..combine.base import Combiner
from ..combine.mlp import MlpCombiner
from ..settings.schema import Settings
from ..training.jobs import Fit, ready
from ..training.settings import Lstm, Mlp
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
