"""From a table to a fitted model."""

import logging
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..neural.oversight import Oversight
from ..runtime.child import Failure
from ..runtime.workers import Task, Workers, dask_workers, local_workers, run_tasks
from ..settings.schema import Settings
from .ensemble import Ensemble
from .fitted import FittedModel
from .preparation import Preparation
from .resuming import keep_site, kept_site, own_folder
from .shared_training import SharedTraining
from .site_ensembles import SiteEnsembles
from .site_model import MODEL, SiteModel
from .site_training import SiteTraining, TrainedSite

log = logging.getLogger(__name__)


def fit(
    settings: Settings,
    table: pd.DataFrame,
    named: list[str],
    oversight: Oversight,
    trials: Path | None,
    scheduler: str | None,
) -> FittedModel:
    from ..neural.devices import announced  # torch is slow to import

    devices = 1 if scheduler else len(announced(settings.hardware).devices)
    prepared = Preparation(settings, table, named)
    if oversight.checkpoints:
        oversight = replace(oversight, checkpoints=own_folder(oversight.checkpoints, prepared))
    if settings.training != "shared":
        parts = gathered(settings, prepared, _site_by_site(prepared, oversight, trials, scheduler, devices))
    elif scheduler:
        work = {"the ensemble": SharedTraining(prepared, _remote(oversight)).run}
        [(_, parts)] = _done_by(dask_workers(scheduler), work)
    else:
        parts = SharedTraining(prepared, oversight).run(trials)
    model = assembled(settings, prepared, *parts)
    fit_families(model, table[table.index < model.test_start])
    return model


def _site_by_site(
    prepared: Preparation, oversight: Oversight, trials: Path | None, scheduler: str | None, devices: int
) -> list[TrainedSite]:
    """Several devices take a site each."""
    folders = {site: oversight.within(site).checkpoints for site in prepared.sites}
    done = {site: own for site, folder in folders.items() if folder and (own := kept_site(folder, prepared))}
    if done:
        log.info("Resuming from the checkpoints: %d of %d sites are trained.", len(done), len(folders))
    waiting = [site for site in prepared.sites if site not in done]

    def here() -> Generator[tuple[str, Any], None, None]:
        for site in waiting:
            log.info("Training %s (%d of %d)", site, len(done) + 1, len(folders))
            yield site, SiteTraining(prepared, site).run(oversight, trials)

    if scheduler or min(devices, len(waiting)) > 1:
        given = (_remote(oversight), None) if scheduler else (replace(oversight, label=None), trials)
        work = {site: partial(SiteTraining(prepared, site).run, *given) for site in waiting}
        results = _done_by(dask_workers(scheduler) if scheduler else local_workers(min(devices, len(work))), work)
    else:
        if devices > 1 and waiting:
            log.warning("Under training=%s, a site trains on one device.", prepared.settings.training)
        results = here()
    with closing(results):
        for site, trained in results:
            done[site] = trained
            if folder := folders[site]:
                keep_site(folder, prepared, trained)
    return [done[site] for site in prepared.sites]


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


def fit_families(model: FittedModel, table: pd.DataFrame) -> None:
    """On the validation period, which ends this table."""
    if not model.families.sites:
        return
    tracks, forecasts = model.memory.tracks(table), {}
    origins = np.arange(table.index.get_loc(model.validation_start) - 1, len(table))
    for site in model.families.sites:
        forecasts[site] = model.forecast(site, tracks, origins, len(table), fallback=False).bounds[MODEL][0, :, 0]
    model.families.fit(forecasts, {site: tracks[site].outcomes(origins) for site in forecasts})


def _remote(oversight: Oversight) -> Oversight:
    """For a cluster's worker, which shares neither a terminal nor a file system."""
    return replace(oversight, label=None, checkpoints=None)


def _done_by(
    hired: AbstractContextManager[Workers], work: Mapping[str, Callable[[], Any]]
) -> Generator[tuple[str, Any], None, None]:
    """Each piece of work's name and result, as it ends."""
    with hired as workers:
        for number, (task, outcome) in enumerate(run_tasks([Task(*own) for own in work.items()], workers), 1):
            if isinstance(outcome, Failure):
                raise InputError(f"Training {task.family} failed on its worker: {outcome.message}")
            log.info("Trained %s (%d of %d)", task.family, number, len(work))
            yield str(task.family), outcome
