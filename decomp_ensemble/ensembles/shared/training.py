"""What follows the shared network's training: each site's base, the meta-learner, and the bounds."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from ...features.tensors import CPU, host, on
from ...features.tracks import thin
from ...runtime.heap import trim_heap
from ...runtime.progress import Bar
from ...settings.schema import Settings
from ...sites.base_training import BaseTraining, fit_corrections
from ...sites.calibration import calibrated
from ...sites.dataset import Dataset
from ...sites.model import SiteModel
from ...training.options import UNWATCHED, TrainerOptions
from ...training.stacking import completed
from ...uncertainty.records import OriginMask
from ..tuning import fitted_combiner
from .members import SharedMembers
from .meta_learner import BaseForecasts, MetaLearner
from .shares import SHARES, combiner_weight, common_share, validation_losses

_SAMPLED_SITES = 64  # the most that the meta-learner is fitted to. The rest pass through memory a few at a time
_COMBINER_ROWS = 20_000
_BETWEEN_TRIMS = 16  # batches


class ValidatedSites(NamedTuple):
    """Some sites' fitted bases, and the forecasts for their validation period."""

    base: BaseTraining
    forecasts: BaseForecasts

    def set_shares(self, meta_learner: MetaLearner, prior: float) -> None:
        losses = meta_learner.validation_losses(self.forecasts, self.base.validation)
        for name, loss in zip(self.base.stack.names, losses, strict=True):
            meta_learner.set_share(name, loss, prior)

    def calibrated(self, meta_learner: MetaLearner, prior_share: float) -> list[SiteModel]:
        """The sites' models, once each has its share in the meta-learner, and its bounds."""
        self.set_shares(meta_learner, prior_share)
        steps = meta_learner.predict(self.base.stack.names, self.forecasts).steps
        return calibrated(self.base, meta_learner.settings, steps)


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
                forecasts = BaseForecasts.of(members, dataset.settings, base.validation.batch, fitting=True)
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

    def finish(self, settings: Settings, trials: Path | None = None) -> tuple[list[SiteModel], MetaLearner]:
        """Fit the shares, combiner and bounds, under settings that may name another combiner.

        Tuning keeps its trials in the folder `trials`.
        """
        meta_learner, sites = MetaLearner(settings, self.dataset.view), self.dataset.sites
        losses = [
            loss
            for base, forecasts in self._sample
            for loss in meta_learner.validation_losses(forecasts, base.validation)
        ]
        wandering = np.mean(
            [bool((anchoring := self.dataset.training[site].anchoring) and anchoring.wanders) for site in sites]
        )
        meta_learner.common_share = prior = common_share(losses, self.dataset.training_days, 1 - float(wandering))
        for batch in self._sample:
            batch.set_shares(meta_learner, prior)
        self._fit_combiner(meta_learner, trials)
        meta_learner.combiner_weight *= combiner_weight(losses)
        rest = [name for name in sites if name not in self._sampled]
        batches = chain(self._sample, validated_sites(self.dataset, self.members, rest, self.options))
        models = {site.name: site for batch in batches for site in batch.calibrated(meta_learner, prior)}
        return [models[name] for name in sites], meta_learner

    def _fit_combiner(self, meta_learner: MetaLearner, trials: Path | None) -> None:
        """Fit it to a sample of the forecasts, in time order, so that what it holds out is a later time."""
        settings, columns = meta_learner.settings, {}
        absolute = settings.shared.loss == "mae"
        for base, forecasts in self._sample:
            (batch, used, _), std = base.validation, forecasts.network.residual_std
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
