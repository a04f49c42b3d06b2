"""Fitting the shared ensemble: its network, then each site's base, the meta-learner and the bounds.

See `fitting.fits_for`.
"""

import copy
import logging
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import torch

from ..arrays import thin
from ..members.base_training import BaseTraining, fit_corrections
from ..members.dataset import Dataset
from ..members.ensemble import Ensemble, MemberForecasts
from ..members.shared.combiner import SHARES, SharedCombiner, combiner_weight, common_share, validation_losses
from ..members.shared.members import SharedMembers
from ..members.shared.training import extend_network, fit_network, refit_network
from ..members.sites import SiteModel
from ..panel.tensors import CPU, OriginMask, host, on, trim_heap
from ..settings.schema import Settings
from ..tracking.calibration import Calibration
from ..training.jobs import Fit, kept_epoch, ready
from ..training.progress import Bar
from ..training.settings import UNWATCHED, Lstm, TrainerOptions
from ..training.stacking import completed
from ..training.workers import dask_workers, finished_by
from .stages import FitOptions, Fitted, Stages, fitted_combiner, tuned_lstm

log = logging.getLogger(__name__)

_SAMPLED_SITES = 64  # the most that the meta-learner is fitted to. The rest pass through memory a few at a time
_COMBINER_ROWS = 20_000
_BETWEEN_TRIMS = 16  # batches


def fit(dataset: Dataset, options: FitOptions) -> Fitted:
    if options.scheduler:
        work = {"the ensemble": partial(fit, dataset, FitOptions(options.trainer.remote()))}
        with dask_workers(options.scheduler) as workers:
            fitted: Fitted = dict(finished_by(workers, work))["the ensemble"]
        return fitted
    settings, count = dataset.settings, len(dataset.trainable_sites())
    search = tuned_lstm(stages(dataset).objective, settings, options.trials, dataset.fingerprint, None)
    lstm = completed(search, settings.hardware)
    log.info("Training one ensemble on %s", label := f"{count} sites" if count > 1 else dataset.sites[0])
    members = fit_network(dataset, lstm, options.trainer.labelled(label)).limited_to(dataset.sites)
    return MetaTraining(dataset, members, options.trainer).finish(settings, options.trials)


def refit(last: Ensemble, dataset: Dataset) -> Fitted:
    members = refit_network(cast(SharedMembers, last.members), dataset)
    return MetaTraining(dataset, members).finish(
        dataset.settings, shares=cast(SharedCombiner, last.meta_learner).shares
    )


def add_sites(last: Ensemble, dataset: Dataset, options: TrainerOptions) -> Fitted:
    members = extend_network(cast(SharedMembers, last.members), dataset, options.labelled("New sites"))
    meta_learner = copy.copy(cast(SharedCombiner, last.meta_learner))
    meta_learner.shares = dict(meta_learner.shares)
    prior = (1 + meta_learner.common_share) / 2  # a base from a few days is weaker than the others were
    batches = validated_sites(dataset, members, dataset.sites, options)
    sites = {site.name: site for batch in batches for site in batch.calibrated(meta_learner, prior)}
    return Fitted([sites[name] for name in dataset.sites], Ensemble(last.view, members, meta_learner))


def stages(dataset: Dataset) -> Stages:
    """The network is no stack, so each stage is done as soon as it is asked for."""

    def objective(lstm: Lstm) -> Fit[float]:
        curve = fit_network(dataset, lstm, several=False).curve
        return ready(float(curve[kept_epoch(curve, lstm.epochs), 1]))

    def with_members(members: SharedMembers) -> Callable[[Settings], Fit[Fitted]]:
        training = MetaTraining(dataset, members.limited_to(dataset.sites))
        return lambda settings: ready(training.finish(settings))

    return Stages(objective, lambda lstm: ready(fit_network(dataset, lstm)), with_members)


class ValidatedSites(NamedTuple):
    """Some sites' fitted bases, and the forecasts for their validation period."""

    base: BaseTraining
    forecasts: MemberForecasts

    def set_shares(self, meta_learner: SharedCombiner, prior: float) -> None:
        losses = meta_learner.validation_losses(self.forecasts, self.base.validation)
        for name, loss in zip(self.base.stack.names, losses, strict=True):
            meta_learner.set_share(name, loss, prior)

    def calibrated(self, meta_learner: SharedCombiner, prior_share: float) -> list[SiteModel]:
        """The sites' models, once each has its share in the meta-learner, and its bounds."""
        self.set_shares(meta_learner, prior_share)
        return Calibration(self.base)(meta_learner(self.base.validation.batch, self.forecasts).steps)


def validated_sites(
    dataset: Dataset, members: SharedMembers, sites: list[str], options: TrainerOptions
) -> Iterator[ValidatedSites]:
    """Fit the sites' bases and forecast their validation periods, in batches, in no set order."""
    shared = dataset.settings.shared
    trainings = dataset.base_trainings(sites, shared.base and len(dataset.sites) <= shared.corrected_sites)
    bar = Bar(options.labelled("Linear bases").label if sites else None, len(sites))
    try:
        while trainings:  # corrections train together. Without them, each batch of sites is let go of in turn
            together = len(trainings) if trainings[0].corrected else 1
            group, trainings = trainings[:together], trainings[together:]
            for base in group:
                base.fit()
            fit_corrections(group)
            for base in group:
                forecasts = members(
                    base.validation.batch, torch.float64 if dataset.settings.precision == "64-true" else torch.float32
                )
                base.release()
                yield ValidatedSites(base, forecasts)
                for _ in base.models:
                    bar.advance()
            if len(trainings) % _BETWEEN_TRIMS == 0:
                trim_heap()
    finally:
        bar.close()


class MetaTraining:
    """Fits the meta-learner. The bases of a sample of sites are fitted once, so that a study can try many combiners."""

    def __init__(self, dataset: Dataset, members: SharedMembers, options: TrainerOptions = UNWATCHED) -> None:
        self.dataset, self.members, self.options, sites = dataset, members, options, dataset.sites
        self._sampled = [sites[at] for at in thin(np.arange(len(sites)), _SAMPLED_SITES)]
        trim_heap()
        self._sample = list(validated_sites(dataset, members, self._sampled, options))

    def finish(
        self, settings: Settings, trials: Path | None = None, shares: Mapping[str, float] | None = None
    ) -> Fitted:
        """Fit the shares, combiner and bounds, under settings that may name another combiner.

        Tuning keeps its trials in the folder `trials`. `shares` are those of sites that are not fitted again.
        """
        meta_learner, sites = SharedCombiner(settings, self.dataset.view), self.dataset.sites
        meta_learner.shares = dict(shares or {})
        losses = [
            loss
            for base, forecasts in self._sample
            for loss in meta_learner.validation_losses(forecasts, base.validation)
        ]
        wandering = np.mean([self.dataset.training[site].wanders for site in sites])
        meta_learner.common_share = prior = common_share(losses, self.dataset.training_days, 1 - float(wandering))
        for batch in self._sample:
            batch.set_shares(meta_learner, prior)
        self._fit_combiner(meta_learner, trials)
        meta_learner.combiner_weight *= combiner_weight(losses)
        rest = [name for name in sites if name not in self._sampled]
        batches = chain(self._sample, validated_sites(self.dataset, self.members, rest, self.options))
        models = {site.name: site for batch in batches for site in batch.calibrated(meta_learner, prior)}
        return Fitted([models[name] for name in sites], Ensemble(self.dataset.view, self.members, meta_learner))

    def _fit_combiner(self, meta_learner: SharedCombiner, trials: Path | None) -> None:
        """Fit it to a sample of the forecasts, in time order, so that what it holds out is a later time."""
        settings, columns = meta_learner.settings, {}
        absolute = settings.shared.loss == "mae"
        for base, forecasts in self._sample:
            (batch, used, _), std = base.validation, forecasts.scale
            steps, inputs, _ = meta_learner.weighted_sum(base.stack.names, forecasts)
            residuals = (batch.targets - steps) / torch.where(std > 0, std, torch.inf)
            site_arrays = host(inputs.mT), host((residuals if absolute else residuals.mean(dim=1, keepdim=True)).mT)
            for name, rows, *arrays in zip(base.stack.names, used, *site_arrays, strict=True):
                columns[name] = batch.origins[rows], *(array[rows] for array in arrays)
        origins, members, errors = map(np.concatenate, zip(*map(columns.get, self._sampled), strict=True))
        rows = np.argsort(origins, kind="stable")[thin(np.arange(len(origins)), _COMBINER_ROWS)]
        examples = members[rows], members[rows].sum(axis=1) + errors[rows].mean(axis=1)
        scope = self.dataset.fingerprint, self.dataset.sites, self.members.lstm
        fit = fitted_combiner(meta_learner.combiner, settings, examples, trials, *scope)
        meta_learner.combiner = completed(fit, settings.hardware)
        if absolute:  # a combiner minimises squared error, which may not be wanted
            inputs, residuals = (on(CPU, array[rows].T[None]) for array in (members, errors))
            mask = OriginMask(torch.ones_like(inputs[:, :1]), torch.ones(1, 1, 1))
            [loss] = validation_losses(meta_learner.adjustment(inputs), -residuals, mask, absolute)
            meta_learner.combiner_weight = float(SHARES[loss.losses.argmin()])
