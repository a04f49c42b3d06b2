"""An ensemble for each site, as joint and apart training make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats
from ...features.memory import Memory
from ...settings.schema import Settings
from ...sites.batch import Batch
from ...sites.dataset import Dataset
from ...storage.keys import State
from ...training.curves import best_epoch
from ...training.options import TrainerOptions
from ...views import View
from ...views.protocols import member_inputs, member_targets, usable
from ..protocol import Blend, FitOptions, Fitted, MemberDetails, Stages, Summary
from .scheduling import train_sites
from .site import SiteEnsemble, learner_forecasts, situations, walk
from .training import SiteTraining, TrainedSite


@dataclass
class LocalEnsembles:
    """See `Ensemble`."""

    view: View
    sites: dict[str, SiteEnsemble]

    is_global: ClassVar[bool] = False

    @classmethod
    def fit(cls, dataset: Dataset, options: FitOptions) -> Fitted:
        return cls(dataset.view, {})._with(train_sites(dataset, options))

    @classmethod
    def stages(cls, dataset: Dataset) -> Stages:
        training, empty = SiteTraining(dataset, dataset.sites[0]), cls(dataset.view, {})
        training.base.fit()

        def finish(settings: Settings) -> Fitted:
            return empty._with([training.finish(settings)])

        return Stages(training.objective, training.fit_members, lambda _: finish)

    def refit(self, dataset: Dataset) -> Fitted:
        return self._with([SiteTraining(dataset, site).rerun(self.sites[site]) for site in dataset.sites])

    def add_sites(self, dataset: Dataset, options: TrainerOptions) -> Fitted:
        return self._with([SiteTraining(dataset, site).run(options) for site in dataset.sites])

    def _with(self, trained: Sequence[TrainedSite]) -> Fitted:
        sites = self.sites | {site.model.name: site.ensemble for site in trained}
        return Fitted([site.model for site in trained], LocalEnsembles(self.view, sites))

    @property
    def _first(self) -> SiteEnsemble:
        """All have the same kinds of part."""
        return next(iter(self.sites.values()))

    @property
    def online(self) -> bool:
        return self._first.combiner.online

    @property
    def member_names(self) -> list[str]:
        settings, learners, members = self._first.settings, self._first.learners, self.view.members
        if settings.additive:
            base = ["linear_base", "correction"] if settings.correction.networks else ["linear_base"]
            return members * len(learners) + base * all(learner.corrects for learner in learners.values())
        if self.view.additive or self._first.across_time or len(members) == 1:
            return list(learners)
        return members if len(learners) == 1 else [f"{label} {member}" for label in learners for member in members]

    def inputs(self, site: str) -> list[str]:
        return [site]

    def predict(self, batch: Batch, unseen: int, weighed: bool = False) -> Blend:
        track, first, wanted, sites = batch.track, unseen - batch.track.horizon, batch.origins, self.sites
        if self.online:
            earlier = np.arange(max(first, track.lookback - 1), wanted[-1] - track.horizon + 1)
            batch = batch.at(np.union1d(wanted, earlier[usable(self._first.settings.protocol, track, earlier)]))
        groups = learner_forecasts(sites, batch, fitting=False)
        forecasts = batch.each(
            lambda model, *rows: sites[model.name].gathered(dict(zip(groups, rows, strict=True))), *groups.values()
        )
        means, origins = forecasts.mean(axis=2), batch.origins
        if self.online:
            actual, rows = np.where(origins >= first, track.outcomes(origins), np.nan), np.searchsorted(origins, wanted)
            level, weights = walk(sites[batch.models[0].name].combiner, track, origins, means, actual)
            return Blend(self._shrunk(batch, forecasts, level)[rows], means[rows], weights[rows])
        given = means, situations(track, origins)
        level = batch.each(lambda model, *rows: sites[model.name].combiner.predict(*rows), *given)
        slopes = batch.each(lambda model, *rows: sites[model.name].weights(*rows), *given) if weighed else None
        return Blend(self._shrunk(batch, forecasts, level), means, slopes)

    def _shrunk(self, batch: Batch, forecasts: Floats, level: Floats) -> Floats:
        needed = any(self.sites[model.name].shrinkage.on_base_ for model in batch.models)
        base = batch.base if needed else forecasts[:, 0]
        return batch.each(lambda model, *rows: self.sites[model.name].shrunk(*rows), forecasts, level, base)

    def update(self, batch: Batch, blend: Blend) -> None:
        track, origins, combiner = batch.track, batch.origins, self.sites[batch.models[0].name].combiner
        combiner.update(blend.members, track.outcomes(origins), situations(track, origins))

    def online_state(self, site: str) -> State | None:
        return self.sites[site].combiner.state() if self.online else None

    def rewind(self, site: str, state: State | None) -> None:
        if state:
            self.sites[site].combiner.restore(state)

    def summary(self, site: str) -> Summary:
        networks, mlp = self.sites[site].networks, getattr(self.sites[site].combiner, "mlp_", None)
        if networks is None:
            return Summary(None, mlp, {}, [], [], None)
        curves = dict(zip(self.view.members if networks.alone else ["all"], networks.curves, strict=True))
        kept = [best_epoch(curve, networks.least_gain) for curve in networks.curves]
        dropped = [name for name, gone in zip(self.view.members, networks.dropped, strict=True) if gone]
        return Summary(networks.lstm.model_dump(mode="json"), mlp, curves, kept, dropped, None)

    def member_details(self, batch: Batch, scored: bool = False) -> MemberDetails:
        site, given = (
            self.sites[batch.models[0].name],
            (self.view, self._first.settings.protocol, batch.track, batch.origins),
        )
        details = MemberDetails(batch.track.windows(batch.origins).past, member_inputs(*given, fitting=False))
        if not scored:
            return details
        if isinstance(weights := getattr(site.combiner, "weights_", None), np.ndarray):
            details = details._replace(weights=weights[: len(self.view.members)])
        if site.settings.training == "joint":  # such members have no target of their own
            return details
        [learner], targets = site.learners.values(), np.mean(member_targets(*given), axis=2).T
        return details._replace(errors=learner.predict(details.inputs).mean(axis=2) - targets, targets=targets)

    def state(self) -> State:
        return {"sites": list(self.sites), "parts": [site.state() for site in self.sites.values()]}

    @classmethod
    def from_state(
        cls, state: Mapping[str, Any], settings: Settings, view: View, memory: Memory, trusted: Sequence[Any]
    ) -> "LocalEnsembles":
        sites = {name: SiteEnsemble(settings, view, memory) for name in state["sites"]}
        for site, parts in zip(sites.values(), state["parts"], strict=True):
            site.restore(parts, trusted)
        return cls(view, sites)
