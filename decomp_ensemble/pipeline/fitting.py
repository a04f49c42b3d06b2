"""From a table to a fitted model."""

import logging
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..runtime.workers import Failure, Task, dask_workers, run_tasks
from ..settings.schema import Settings
from .ensemble import Ensemble
from .fitted import FittedModel
from .preparation import Preparation
from .shared_training import SharedTraining
from .site_ensembles import SiteEnsembles
from .site_model import MODEL, SiteModel
from .site_training import SiteTraining, TrainedSite

log = logging.getLogger(__name__)


def fit(
    settings: Settings,
    table: pd.DataFrame,
    named: list[str],
    progress: bool,
    trials: Path | None,
    scheduler: str | None,
) -> FittedModel:
    prepared = Preparation(settings, table, named)
    if settings.training == "shared":
        training = SharedTraining(prepared, progress and scheduler is None)
        [parts] = _on_cluster({"the ensemble": training.run}, scheduler) if scheduler else [training.run(trials)]
    elif scheduler:
        work = {site: SiteTraining(prepared, site).run for site in prepared.sites}
        parts = gathered(settings, prepared, _on_cluster(work, scheduler))
    else:
        trained = []
        for number, site in enumerate(prepared.sites, 1):
            log.info("Training %s (%d of %d)", site, number, len(prepared.sites))
            trained.append(SiteTraining(prepared, site).run(site if progress else None, trials))
        parts = gathered(settings, prepared, trained)
    model = assembled(settings, prepared, *parts)
    if model.families.sites:
        _fit_families(model, table[table.index < model.test_start])
    return model


def gathered(
    settings: Settings, prepared: Preparation, trained: Sequence[TrainedSite]
) -> tuple[list[SiteModel], Ensemble]:
    """The models and the ensemble of sites that were trained one by one."""
    ensemble = SiteEnsembles(settings, prepared.view, {own.model.name: own.ensemble for own in trained})
    return [own.model for own in trained], ensemble


def assembled(
    settings: Settings, prepared: Preparation, models: Sequence[SiteModel], ensemble: Ensemble
) -> FittedModel:
    sites = {own.name: own for own in models}
    memory = prepared.memory.limited_to(name for own in models for name in (*own.inputs, *ensemble.inputs(own.name)))
    starts = prepared.validation_start, prepared.test_start
    return FittedModel(settings, memory, sites, ensemble, *starts, prepared.reading)


def _fit_families(model: FittedModel, table: pd.DataFrame) -> None:
    """On the validation period, which ends this table."""
    tracks, forecasts = model.memory.tracks(table), {}
    origins = np.arange(table.index.get_loc(model.validation_start) - 1, len(table))
    for site in model.families.sites:
        forecasts[site] = model.forecast(site, tracks, origins, len(table), fallback=False).bounds[MODEL][0, :, 0]
    model.families.fit(forecasts, {site: tracks[site].outcomes(origins) for site in forecasts})


def _on_cluster(work: Mapping[str, Callable[[], Any]], scheduler: str) -> list[Any]:
    """What each piece of work returns, in their order."""
    done = {}
    with dask_workers(scheduler) as workers:
        for task, outcome in run_tasks([Task(name, own) for name, own in work.items()], workers):
            if isinstance(outcome, Failure):
                raise InputError(f"Training {task.family} failed on its worker: {outcome.message}")
            done[task.family] = outcome
            log.info("Trained %s (%d of %d)", task.family, len(done), len(work))
    return [done[name] for name in work]
