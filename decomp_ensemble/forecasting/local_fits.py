"""Fitting local ensembles. Sites train in groups whose members share stacks: here, on several devices or on a cluster.

Each finished site is a checkpoint. See `fitting.fits_for`.
"""

import logging
import shutil
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from ..arrays import Floats
from ..errors import InputError
from ..members.dataset import Dataset
from ..members.ensemble import Ensemble
from ..members.local.combiner import LocalCombiners
from ..members.local.members import LocalMembers
from ..members.sites import SiteModel
from ..settings.schema import Settings
from ..storage.files import file_name
from ..storage.folder import MANIFEST, load, save
from ..training.devices import placement
from ..training.jobs import Fit, together
from ..training.settings import TrainerOptions
from ..training.stacking import completed
from ..training.workers import dask_workers, finished_by, local_workers
from .site_training import EXAMPLES_AT_ONCE, SiteTraining, TrainedSite, example_bytes, fit_bases
from .stages import FitOptions, Fitted, Stages

log = logging.getLogger(__name__)

_HOLDS = "trained site"

SiteFit = Callable[[SiteTraining], Fit[TrainedSite]]


def fit(dataset: Dataset, options: FitOptions) -> Fitted:
    return _joined(dataset, _train_sites(dataset, options))


def refit(last: Ensemble, dataset: Dataset) -> Fitted:
    sites = cast(LocalMembers, last.members).sites
    return _joined(dataset, _train_sites(dataset, FitOptions(), lambda site: site.rerun(sites[site.site])), last)


def add_sites(last: Ensemble, dataset: Dataset, options: TrainerOptions) -> Fitted:
    return _joined(dataset, _train_sites(dataset, FitOptions(options), partial(SiteTraining.run, watched=True)), last)


def stages(dataset: Dataset) -> Stages:
    training, remembered = SiteTraining(dataset, dataset.sites[0], dataset.cache.get("base")), dict[bytes, Floats]()
    if "base" not in dataset.cache:
        fit_bases([training])
        dataset.cache["base"] = training.calibration

    def finish(settings: Settings) -> Fit[Fitted]:
        fitted = _joined(dataset, [(yield from training.finish(settings))])
        cast(LocalMembers, fitted.ensemble.members).remembered = remembered
        return fitted

    return Stages(training.objective, training.fit_members, lambda _: finish)


def _joined(dataset: Dataset, trained: Sequence[TrainedSite], last: Ensemble | None = None) -> Fitted:
    """The trained sites as one ensemble, with the other sites of the `last`."""
    members = dict(cast(LocalMembers, last.members).sites) if last else {}
    combiners = dict(cast(LocalCombiners, last.meta_learner).sites) if last else {}
    for site in trained:
        members[site.model.name], combiners[site.model.name] = site.members, site.combiner
    settings, view = dataset.settings, dataset.view
    ensemble = Ensemble(view, LocalMembers(settings, view, members), LocalCombiners(settings.protocol, combiners))
    return Fitted([site.model for site in trained], ensemble)


def _train_sites(dataset: Dataset, options: FitOptions, fit: SiteFit | None = None) -> list[TrainedSite]:
    """Train every site that has no checkpoint: afresh, or by this `fit`."""
    trainer, trials, scheduler = options
    folders = {site: trainer.checkpoints and trainer.checkpoints / file_name(site) for site in dataset.sites}
    done = {site: saved for site, folder in folders.items() if folder and (saved := _load_site(folder, dataset))}
    if done:
        log.info("Resuming from the checkpoints: %d of %d sites are trained.", len(done), len(folders))
    waiting = [site for site in dataset.sites if site not in done]
    devices = 1 if scheduler or fit else len(placement(dataset.settings.hardware).devices)
    fit = fit or partial(SiteTraining.run, watched=trainer.watches(), trials=None if scheduler else trials)
    if scheduler or min(devices, len(waiting)) > 1:
        results = _on_workers(dataset, waiting, fit, trainer, scheduler or min(devices, len(waiting)))
    else:
        if devices > 1 and waiting:
            log.warning("Under training=%s, a site trains on one device.", dataset.settings.training)
        results = _here(dataset, waiting, fit, trainer)
    with closing(results):
        for group in results:
            for site in group:
                done[site.model.name] = site
                if folder := folders[site.model.name]:
                    save(
                        folder,
                        {"site": site.model.state(), "ensemble": _joined(dataset, [site]).ensemble.state()},
                        _HOLDS,
                    )
            if (folder := _within(trainer, [site.model.name for site in group]).checkpoints) and folder.exists():
                shutil.rmtree(folder)
    return [done[site] for site in dataset.sites]


def _groups(dataset: Dataset, sites: Sequence[str], workers: int) -> list[Sequence[str]]:
    """As few groups as memory allows, but one for each worker."""
    spans, settings = dataset.memory.lookback + dataset.memory.horizon, dataset.settings
    each = example_bytes(settings, len(dataset.view.members), dataset.validation.rows, spans)
    size = max(min(EXAMPLES_AT_ONCE // each, -(-len(sites) // max(workers, 1))), 1)
    return [sites[start : start + size] for start in range(0, len(sites), size)]


def _label(sites: Sequence[str]) -> str:
    return sites[0] if len(sites) == 1 else f"{len(sites)} sites from {sites[0]}"


def _within(options: TrainerOptions, sites: Sequence[str]) -> TrainerOptions:
    folder = options.checkpoints and options.checkpoints / "members" / file_name(sites[0])
    return replace(options.labelled(_label(sites)), checkpoints=folder)


def _train(trainings: Sequence[SiteTraining], fit: SiteFit, options: TrainerOptions) -> list[TrainedSite]:
    return completed(together(map(fit, trainings)), trainings[0].settings.hardware, options)


def _here(
    dataset: Dataset, sites: Sequence[str], fit: SiteFit, options: TrainerOptions
) -> Generator[list[TrainedSite], None, None]:
    """While a GPU trains one group, the host's cores decompose the next one's windows."""
    groups, overlap = _groups(dataset, sites, 1), _leaves_cores_free(dataset)
    following = (_with_bases(dataset, group) for group in groups)
    pool, trainings = ThreadPoolExecutor(1), next(following, [])
    try:
        for number, group in enumerate(groups):
            log.info(
                "Training %s (%d of %d sites left)", _label(group), sum(map(len, groups[number:])), len(dataset.sites)
            )
            later = next(following, [])
            cutting = [pool.submit(training.cut_examples) for training in later if overlap]
            yield _train(trainings, fit, _within(options, group))
            for future in cutting:
                future.result()
            trainings = later
    finally:
        pool.shutdown(cancel_futures=True)


def _leaves_cores_free(dataset: Dataset) -> bool:
    return placement(dataset.settings.hardware).accelerator != "cpu"


def _with_bases(dataset: Dataset, sites: Sequence[str]) -> list[SiteTraining]:
    trainings = [SiteTraining(dataset, site) for site in sites]
    fit_bases(trainings)
    return trainings


def _on_workers(
    dataset: Dataset, sites: Sequence[str], fit: SiteFit, options: TrainerOptions, where: str | int
) -> Generator[list[TrainedSite], None, None]:
    """`where` is a Dask scheduler's address, or a number of local workers."""
    remote = isinstance(where, str)
    with dask_workers(where) if isinstance(where, str) else local_workers(where) as workers:
        work = {}
        for group in _groups(dataset, sites, len(workers.names())):
            own = options.remote() if remote else replace(_within(options, group), label=None)
            work[_label(group)] = partial(_from_the_start, [SiteTraining(dataset, site) for site in group], fit, own)
        yield from (trained for _, trained in finished_by(workers, work))


def _from_the_start(trainings: Sequence[SiteTraining], fit: SiteFit, options: TrainerOptions) -> list[TrainedSite]:
    fit_bases(trainings)
    return _train(trainings, fit, options)


def _load_site(folder: Path, dataset: Dataset) -> TrainedSite | None:
    settings, memory = dataset.settings, dataset.memory

    def restored(state: dict[str, Any]) -> TrainedSite:
        model, ensemble, trusted = (
            SiteModel.from_state(state["site"]),
            state["ensemble"],
            [choice.name for choice in settings.learners],
        )
        members = LocalMembers.from_state(settings, dataset.view, memory, ensemble["members"], trusted)
        combiners = LocalCombiners.from_state(settings, memory, ensemble["meta_learner"], trusted)
        return TrainedSite(model, members.sites[model.name], combiners.sites[model.name])

    if not (folder / MANIFEST).exists():
        return None
    try:
        return load(folder, restored, _HOLDS)
    except InputError:
        log.warning("The checkpoint in %s cannot be read, so that site is trained again.", folder)
        return None
