"""What follows the shared network's training: each site's base, the meta-learner, and the bounds."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...features.windows import thin
from ...runtime.progress import Bar
from ...settings.schema import Settings
from ...sites.base_training import BaseTraining
from ...sites.dataset import Dataset
from ...sites.model import SiteModel
from ...training.options import UNWATCHED, TrainerOptions
from ..tuning import tuned_combiner
from .members import SharedMembers
from .meta_learner import BaseForecasts, MetaLearner
from .shares import SHARES, ValidationLoss, combiner_weight, common_share

_SAMPLED_SITES = 64  # the most that the meta-learner is fitted to. The rest pass through memory one at a time
_COMBINER_ROWS = 20_000


class ValidatedSite(NamedTuple):
    """A site's fitted base, and the forecasts for its validation period."""

    name: str
    base: BaseTraining
    forecasts: BaseForecasts
    actual: Floats  # (origin, step)

    def calibrated(self, meta_learner: MetaLearner, prior_share: float) -> SiteModel:
        """The site's model, once it has its share in the meta-learner, and its bounds."""
        meta_learner.set_share(self.name, meta_learner.validation_loss(self.forecasts, self.actual), prior_share)
        return self.base.calibrated(meta_learner.settings, meta_learner.predict([self.name], self.forecasts).steps)


def validated_sites(
    dataset: Dataset, members: SharedMembers, sites: Iterable[str], options: TrainerOptions
) -> Iterator[ValidatedSite]:
    sites, shared = list(sites), dataset.settings.shared
    corrected = shared.base and len(dataset.sites) <= shared.corrected_sites
    bar = Bar(options.labelled("Linear bases").label if sites else None, len(sites))
    try:
        for site in sites:
            base = dataset.base_training(site, corrected, shortlist=True)
            base.fit()
            batch = base.validation
            forecasts = BaseForecasts.of(members, dataset.settings, batch)
            yield ValidatedSite(site, base, forecasts, batch.track.targets(batch.origins))
            bar.advance()
    finally:
        bar.close()


class MetaTraining:
    """It fits the bases of a sample of the sites once, so that a study can try several combiners on them."""

    def __init__(self, dataset: Dataset, members: SharedMembers, options: TrainerOptions = UNWATCHED) -> None:
        self.dataset, self.members, self.options, sites = dataset, members, options, dataset.sites
        sampled = [sites[at] for at in thin(np.arange(len(sites)), _SAMPLED_SITES)]
        self._sample = list(validated_sites(dataset, members, sampled, options))

    def finish(self, settings: Settings, trials: Path | None = None) -> tuple[list[SiteModel], MetaLearner]:
        """Under settings that may name another combiner. The folder `trials` keeps tuning's."""
        meta_learner, sites = MetaLearner(settings, self.dataset.view), self.dataset.sites
        losses = {site.name: meta_learner.validation_loss(site.forecasts, site.actual) for site in self._sample}
        meta_learner.common_share = prior = common_share(list(losses.values()))
        for name, loss in losses.items():
            meta_learner.set_share(name, loss, prior)
        self._fit_combiner(meta_learner, trials)
        meta_learner.combiner_weight *= combiner_weight(list(losses.values()))
        rest = validated_sites(self.dataset, self.members, (name for name in sites if name not in losses), self.options)
        models = {site.name: site.calibrated(meta_learner, prior) for site in chain(self._sample, rest)}
        return [models[name] for name in sites], meta_learner

    def _fit_combiner(self, meta_learner: MetaLearner, trials: Path | None) -> None:
        """On a sample of the forecasts, in time order, so that what it holds out is a later time."""
        settings, columns = meta_learner.settings, []
        for name, base, forecasts, actual in self._sample:
            (steps, inputs, _), std = meta_learner.weighted_sum([name], forecasts), forecasts.network.residual_std
            columns.append(
                (base.validation.origins, inputs, (actual - steps) / np.where(std > 0, std, np.inf)[:, None])
            )
        origins, inputs, residuals = map(np.concatenate, zip(*columns, strict=True))
        rows = np.argsort(origins, kind="stable")[thin(np.arange(len(origins)), _COMBINER_ROWS)]
        inputs, residuals = inputs[rows], residuals[rows]
        examples = inputs, inputs.sum(axis=1) + residuals.mean(axis=1)
        scope = self.dataset.fingerprint, self.dataset.sites, self.members.lstm
        meta_learner.combiner = tuned_combiner(meta_learner.combiner, settings, examples, trials, *scope).fit(*examples)
        if settings.shared.loss == "mae":  # a combiner minimises squared error, which may not be wanted
            losses = ValidationLoss.of(meta_learner.adjustment(inputs), np.zeros(1), residuals, absolute=True).losses
            meta_learner.combiner_weight = float(SHARES[losses.argmin()])
