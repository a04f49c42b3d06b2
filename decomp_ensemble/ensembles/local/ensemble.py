"""An ensemble for each site, as joint and apart training make."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ...arrays import Floats
from ...features.memory import Memory
from ...features.tensors import host
from ...settings.schema import Settings
from ...sites.batch import Batch
from ...sites.dataset import Dataset
from ...storage.keys import State
from ...training.curves import best_epoch
from ...training.devices import networks_device
from ...training.jobs import Fit
from ...training.options import TrainerOptions
from ...views import View
from ..protocol import Blend, FitOptions, Fitted, MemberDetails, Stages, Summary
from .inputs import member_inputs, member_targets
from .rows import SiteRows
from .scheduling import train_sites
from .site import SiteEnsemble, learner_forecasts, walk
from .training import SiteTraining, TrainedSite, fit_bases


@dataclass
class LocalEnsembles:
    """The local models of all sites. See `Ensemble` for its methods."""

    view: View
    sites: dict[str, SiteEnsemble]
    remembered: dict[bytes, Floats] | None = None  # the members' forecasts, for a study's other combiners

    is_global: ClassVar[bool] = False

    @classmethod
    def fit(cls, dataset: Dataset, options: FitOptions) -> Fitted:
        return cls(dataset.view, {})._with(train_sites(dataset, options))

    @classmethod
    def stages(cls, dataset: Dataset) -> Stages:
        training, remembered = SiteTraining(dataset, dataset.sites[0]), dict[bytes, Floats]()
        fit_bases([training])

        def finish(settings: Settings) -> Fit[Fitted]:
            site, ensemble = yield from training.finish(settings)
            return Fitted([site], cls(dataset.view, {site.name: ensemble}, remembered))

        return Stages(training.objective, training.fit_members, lambda _: finish)

    def refit(self, dataset: Dataset) -> Fitted:
        return self._with(
            train_sites(dataset, FitOptions(), lambda training: training.rerun(self.sites[training.site]))
        )

    def add_sites(self, dataset: Dataset, options: TrainerOptions) -> Fitted:
        return self._with(train_sites(dataset, FitOptions(options), partial(SiteTraining.run, watched=True)))

    def _with(self, trained: Sequence[TrainedSite]) -> Fitted:
        sites = self.sites | {site.model.name: site.ensemble for site in trained}
        return Fitted([site.model for site in trained], LocalEnsembles(self.view, sites))

    @property
    def _first(self) -> SiteEnsemble:
        """Any site's ensemble: all have the same kinds of part."""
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

    def predict(self, batch: Batch, unseen: int, with_weights: bool = False) -> Blend:
        rows, sites = self._usable(batch), self.sites
        if not rows.chosen.any():
            steps, members = (np.empty((0, size)) for size in (batch.columns.horizon, len(self.member_names)))
            return Blend(*map(rows.as_tensor, (steps, members, members)))
        if self.online:
            return Blend(*map(rows.as_tensor, self._walked(rows, unseen)))
        forecasts = self._forecasts(rows)
        inputs = forecasts.mean(axis=2), rows.situations()
        level = rows.each(lambda site, *arrays: sites[site].combiner.predict(*arrays), *inputs)
        slopes = (
            rows.as_tensor(rows.each(lambda site, *arrays: sites[site].weights(*arrays), *inputs))
            if with_weights
            else None
        )
        return Blend(rows.as_tensor(self._shrunk(rows, forecasts, level)), rows.as_tensor(inputs[0]), slopes)

    def _walked(self, wanted: SiteRows, unseen: int) -> tuple[Floats, Floats, Floats]:
        """One site's steps, members and weights, with a combiner that learns on the way."""
        rows, [site], last = wanted, wanted.batch.stack.names, wanted.origins[-1]
        track, first = wanted.batch.tracks[site], unseen - wanted.batch.columns.horizon
        origins = np.union1d(wanted.batch.origins, np.arange(max(first, track.lookback - 1), last - track.horizon + 1))
        if len(origins) > len(wanted.batch.origins):
            rows = self._usable(Batch(wanted.batch.stack, wanted.batch.tracks, origins))
        forecasts, origins = self._forecasts(rows), rows.origins
        means, actual = forecasts.mean(axis=2), np.where(origins >= first, track.outcomes(origins), np.nan)
        level, weights = walk(self.sites[site].combiner, track.horizon, origins, means, actual, rows.situations())
        asked = np.searchsorted(origins, wanted.origins)
        return self._shrunk(rows, forecasts, level)[asked], means[asked], weights[asked]

    def _usable(self, batch: Batch) -> SiteRows:
        return SiteRows(batch, host(batch.usable(self._first.settings.protocol))[:, 0])

    def _forecasts(self, rows: SiteRows) -> Floats:
        """What the combiners see: (row, member, step)."""
        if self.remembered is None:
            return self._gathered(rows)
        read = rows.origins, host(rows.batch.columns.values), host(rows.batch.columns.profiles)
        key = hashlib.sha256(b"".join(array.tobytes() for array in read)).digest()
        if key not in self.remembered:
            self.remembered[key] = self._gathered(rows)
        return self.remembered[key]

    def _gathered(self, rows: SiteRows) -> Floats:
        groups = learner_forecasts(self.sites, rows, fitting=False)
        return rows.each(
            lambda site, *arrays: self.sites[site].gathered(dict(zip(groups, arrays, strict=True))), *groups.values()
        )

    def _shrunk(self, rows: SiteRows, forecasts: Floats, level: Floats) -> Floats:
        needed = any(self.sites[site].shrinkage.on_base_ for site in rows.batch.stack.names)
        base = rows.of(rows.batch.base) if needed else forecasts[:, 0]
        return rows.each(lambda site, *arrays: self.sites[site].shrunk(*arrays), forecasts, level, base)

    def update(self, batch: Batch, blend: Blend) -> None:
        rows, [site] = SiteRows.all(batch), batch.stack.names
        outcomes = batch.tracks[site].outcomes(batch.origins)
        self.sites[site].combiner.update(rows.of(blend.members), outcomes, rows.situations())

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
        site, rows = self.sites[batch.stack.names[0]], SiteRows.all(batch)
        arguments = self.view, site.settings.protocol, rows
        details = MemberDetails(rows.past(), member_inputs(*arguments, fitting=False))
        if not scored:
            return details
        if isinstance(weights := getattr(site.combiner, "weights_", None), np.ndarray):
            details = details._replace(weights=weights[: len(self.view.members)])
        if site.settings.training == "joint":  # such members have no target of their own
            return details
        [learner], targets = site.learners.values(), np.mean(member_targets(*arguments), axis=2).T
        forecasts = learner.predict(details.inputs, networks_device(site.settings.hardware, batch.device))
        return details._replace(errors=forecasts.mean(axis=2) - targets, targets=targets)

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
