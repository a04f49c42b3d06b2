"""Fitting one ensemble to all sites, in stages that a study can share between its runs."""

import copy
import logging
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..combine.mlp import MlpCombiner
from ..combine.shares import SHARES, Evidence, common_share, credit
from ..data.windows import thin
from ..learners.shared.members import SharedMembers
from ..neural.oversight import UNSEEN, Oversight
from ..neural.settings import Lstm, Watch
from ..runtime.progress import Bar
from ..settings.assembly import build_shared_members
from ..settings.formats import lstm_identity
from ..settings.schema import Settings
from .base_training import BaseTraining
from .preparation import Preparation
from .shared_ensemble import Offers, SharedEnsemble
from .site_model import SiteModel
from .tuning import Trials, tuned_mlp

log = logging.getLogger(__name__)

_PANEL = 64  # the most sites that the meta-learner is fitted to. The rest pass through memory one at a time
_COMBINER_ROWS = 20_000


class Validated(NamedTuple):
    """A site's fitted base, and the forecasts for its validation period."""

    base: BaseTraining
    offers: Offers
    actual: Floats  # (origin, step)


class SharedTraining:
    def __init__(self, prepared: Preparation, oversight: Oversight = UNSEEN) -> None:
        self.prepared, self.settings, self.oversight = prepared, prepared.settings, oversight
        self._data = prepared.fingerprint, "all sites"

    def run(self, folder: Path | None = None) -> tuple[list[SiteModel], SharedEnsemble]:
        """Every stage. `folder` keeps tuning's trials."""
        lstm, count = self.settings.lstm, self.settings.tuning.lstm
        if count:
            trials = Trials(folder, self._data, lstm_identity(self.settings))
            lstm = trials.search(lstm, self.lstm_loss, count, self.settings.seed)
        self.take_members(self.trained_members(lstm))
        return self.finish(self.settings, folder)

    def lstm_loss(self, lstm: Lstm, watch: Watch) -> float:
        """Tuning's objective for the members."""
        return build_shared_members(self.settings, self.prepared.view).fit(self.prepared.periods(), lstm, watch=watch)

    def trained_members(self, lstm: Lstm) -> SharedMembers:
        """They learn from every site that has enough data, whichever are to be forecast."""
        members, periods = build_shared_members(self.settings, self.prepared.view), self.prepared.periods()
        label = f"{len(periods.origins)} sites" if len(periods.origins) > 1 else self.prepared.sites[0]
        log.info("Training one ensemble on %s", label)
        members.fit(periods, lstm, self.oversight.labelled(label))
        return members

    def take_members(self, members: SharedMembers) -> None:
        """Fit the bases of the sites that the meta-learner learns from."""
        sites, self.members = self.prepared.sites, copy.copy(members)
        self.members.limit_to(sites)
        self._panel = list(self.validated(sites[at] for at in thin(np.arange(len(sites)), _PANEL)))

    def validated(self, sites: Iterable[str]) -> Iterator[Validated]:
        ensemble, sites = SharedEnsemble(self.settings, self.members), list(sites)
        bar = Bar(self.oversight.labelled("Linear bases").label if sites else None, len(sites))
        try:
            for site in sites:
                base = self.prepared.base_training(site)
                base.fit()
                batch = base.validation
                yield Validated(base, ensemble.offers(batch), batch.own.targets(batch.origins))
                bar.advance()
        finally:
            bar.close()

    def finish(self, settings: Settings, folder: Path | None = None) -> tuple[list[SiteModel], SharedEnsemble]:
        """The sites' models and their ensemble, under settings that may name another combiner."""
        ensemble, panel = SharedEnsemble(settings, self.members), {own.base.model.name: own for own in self._panel}
        evidence = {site: ensemble.evidence(own.offers, own.actual) for site, own in panel.items()}
        ensemble.common_share = common_share(list(evidence.values()))
        for site, own in evidence.items():
            ensemble.set_share(site, own, ensemble.common_share)
        self._fit_combiner(ensemble, folder)
        ensemble.heed *= credit(list(evidence.values()))
        rest = self.validated(site for site in self.prepared.sites if site not in panel)
        models = {
            own.base.model.name: calibrated(ensemble, own, ensemble.common_share) for own in chain(self._panel, rest)
        }
        return [models[site] for site in self.prepared.sites], ensemble

    def _fit_combiner(self, ensemble: SharedEnsemble, folder: Path | None) -> None:
        """On a sample of the panel's forecasts, in time order, so that what it holds out is a later time."""
        settings, columns = ensemble.settings, []
        for base, offers, actual in self._panel:
            (steps, seen, _), units = ensemble.plain([base.model.name], offers), offers.network.units
            columns.append(
                (base.validation.origins, seen, (actual - steps) / np.where(units > 0, units, np.inf)[:, None])
            )
        origins, seen, misses = map(np.concatenate, zip(*columns, strict=True))
        rows = np.argsort(origins, kind="stable")[thin(np.arange(len(origins)), _COMBINER_ROWS)]
        seen, misses = seen[rows], misses[rows]
        examples = seen, seen.sum(axis=1) + misses.mean(axis=1)
        if isinstance(ensemble.combiner, MlpCombiner) and settings.tuning.mlp:
            identity = self.prepared.sites, lstm_identity(settings), self.members.lstm, settings.mlp
            ensemble.combiner = tuned_mlp(settings, True, examples, Trials(folder, self._data, *identity))
        ensemble.combiner.fit(*examples)
        if settings.shared.loss == "mae":  # a combiner minimises squared error, which may not be wanted
            adjustment = ensemble.adjustment(seen, np.ones(len(seen)))
            ensemble.heed = float(SHARES[Evidence.of(adjustment, np.zeros(1), misses, True).losses.argmin()])


def calibrated(ensemble: SharedEnsemble, site: Validated, expected: float) -> SiteModel:
    """The site's model, once it has its share in the ensemble and its intervals. The share is drawn to `expected`."""
    name = site.base.model.name
    ensemble.set_share(name, ensemble.evidence(site.offers, site.actual), expected)
    return site.base.calibrated(ensemble.settings, ensemble.combined([name], site.offers).steps)
