"""From a table to a fitted model."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from ..runtime.workers import Failure, Task, dask_workers, run_tasks
from ..settings.schema import Settings
from .fitted import FittedModel
from .preparation import Preparation
from .site_ensembles import SiteEnsembles
from .site_model import MODEL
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
    trained = [] if scheduler is None else _trained_on_cluster(prepared, scheduler)
    for number, site in enumerate(prepared.sites if scheduler is None else (), 1):
        log.info("Training %s (%d of %d)", site, number, len(prepared.sites))
        trained.append(SiteTraining(prepared, site).run(site if progress else None, trials))
    model = assembled(settings, prepared, trained)
    if model.families.sites:
        _fit_families(model, table[table.index < model.test_start])
    return model


def assembled(settings: Settings, prepared: Preparation, trained: Sequence[TrainedSite]) -> FittedModel:
    """One model of sites that were trained one by one."""
    sites = {own.model.name: own.model for own in trained}
    ensemble = SiteEnsembles(settings, prepared.view, {own.model.name: own.ensemble for own in trained})
    memory = prepared.memory.limited_to(name for own in sites.values() for name in own.inputs)
    starts = prepared.validation_start, prepared.test_start
    return FittedModel(settings, memory, sites, ensemble, *starts, prepared.reading)


def _fit_families(model: FittedModel, table: pd.DataFrame) -> None:
    """On the validation period, which ends this table."""
    tracks, forecasts = model.memory.tracks(table), {}
    origins = np.arange(table.index.get_loc(model.validation_start) - 1, len(table))
    for site in model.families.sites:
        forecasts[site] = model.forecast(site, tracks, origins, len(table), fallback=False).bounds[MODEL][0, :, 0]
    model.families.fit(forecasts, {site: tracks[site].outcomes(origins) for site in forecasts})


def _trained_on_cluster(prepared: Preparation, scheduler: str) -> list[TrainedSite]:
    trained = {}
    with dask_workers(scheduler) as workers:
        tasks = [Task(site, partial(SiteTraining.run, SiteTraining(prepared, site))) for site in prepared.sites]
        for task, outcome in run_tasks(tasks, workers):
            if isinstance(outcome, Failure):
                raise InputError(f"Training {task.family} failed on its worker: {outcome.message}")
            trained[task.family] = outcome
            log.info("Trained %s (%d of %d)", task.family, len(trained), len(prepared.sites))
    return [trained[site] for site in prepared.sites]
