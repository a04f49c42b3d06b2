"""One ensemble for all sites: the shared network and each site's base, under one meta-learner."""

import copy
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ...features.memory import Memory
from ...runtime.workers import dask_workers, finished_by
from ...settings.schema import Settings
from ...sites.batch import Batch
from ...sites.dataset import Dataset
from ...storage.keys import State
from ...training.curves import kept_epoch
from ...training.jobs import Fit, ready
from ...training.options import UNWATCHED, TrainerOptions
from ...training.settings import Lstm
from ...training.stacking import completed
from ...views import View
from ..protocol import Blend, FitOptions, Fitted, MemberDetails, Stages, Summary
from ..tuning import tuned_lstm
from .members import SharedMembers
from .meta_learner import BaseForecasts, MetaLearner
from .training import MetaTraining, validated_sites
from .windows import component_futures

log = logging.getLogger(__name__)


@dataclass
class SharedEnsemble:
    """The global model. See `Ensemble` for its methods.

    Lightning is slow to import and forecasting does without it, so each fit imports its training.
    """

    view: View
    members: SharedMembers
    meta_learner: MetaLearner

    is_global: ClassVar[bool] = True

    @classmethod
    def fit(cls, dataset: Dataset, options: FitOptions) -> Fitted:
        from .network_training import fit_network

        if options.scheduler:
            work = {"the ensemble": partial(cls.fit, dataset, FitOptions(options.trainer.remote()))}
            with dask_workers(options.scheduler) as workers:
                fitted: Fitted = dict(finished_by(workers, work))["the ensemble"]
            return fitted
        settings, count = dataset.settings, len(dataset.trainable_sites())
        search = tuned_lstm(cls.stages(dataset).objective, settings, options.trials, dataset.fingerprint, None)
        lstm = completed(search, settings.hardware)
        log.info("Training one ensemble on %s", label := f"{count} sites" if count > 1 else dataset.sites[0])
        members = fit_network(dataset, lstm, options.trainer.labelled(label))
        return cls._with_members(dataset, members, options.trainer, options.trials)(settings)

    @classmethod
    def stages(cls, dataset: Dataset) -> Stages:
        """The network is no stack, so each stage is done as soon as it is asked for."""
        from .network_training import fit_network

        def objective(lstm: Lstm) -> Fit[float]:
            curve = fit_network(dataset, lstm, several=False).curve
            return ready(float(curve[kept_epoch(curve, lstm.epochs), 1]))

        def with_members(members: SharedMembers) -> Callable[[Settings], Fit[Fitted]]:
            finish = cls._with_members(dataset, members)
            return lambda settings: ready(finish(settings))

        return Stages(objective, lambda lstm: ready(fit_network(dataset, lstm)), with_members)

    @classmethod
    def _with_members(
        cls, dataset: Dataset, members: SharedMembers, options: TrainerOptions = UNWATCHED, trials: Path | None = None
    ) -> Callable[[Settings], Fitted]:
        training = MetaTraining(dataset, members.limited_to(dataset.sites), options)

        def finish(settings: Settings) -> Fitted:
            sites, meta_learner = training.finish(settings, trials)
            return Fitted(sites, cls(dataset.view, training.members, meta_learner))

        return finish

    def refit(self, dataset: Dataset) -> Fitted:
        from .network_training import refit_network

        members = refit_network(self.members, dataset)
        sites, meta_learner = MetaTraining(dataset, members).finish(dataset.settings)
        meta_learner.shares = self.meta_learner.shares | meta_learner.shares
        return Fitted(sites, SharedEnsemble(self.view, members, meta_learner))

    def add_sites(self, dataset: Dataset, options: TrainerOptions) -> Fitted:
        from .network_training import extend_network

        members = extend_network(self.members, dataset, options.labelled("New sites"))
        meta_learner = copy.copy(self.meta_learner)
        meta_learner.shares = dict(meta_learner.shares)
        prior = (1 + meta_learner.common_share) / 2  # a base from a few days is weaker than the others were
        batches = validated_sites(dataset, members, dataset.sites, options)
        sites = {site.name: site for batch in batches for site in batch.calibrated(meta_learner, prior)}
        return Fitted([sites[name] for name in dataset.sites], SharedEnsemble(self.view, members, meta_learner))

    def predict(self, batch: Batch, unseen: int, with_weights: bool = False) -> Blend:
        forecasts = BaseForecasts.of(self.members, self.meta_learner.settings, batch)
        return self.meta_learner.predict(batch.stack.names, forecasts, with_weights)

    def update(self, batch: Batch, blend: Blend) -> None:
        """Its combiners are not online, so outcomes teach it nothing."""

    def online_state(self, site: str) -> State | None:
        return None

    def rewind(self, site: str, state: State | None) -> None:
        """Updates change nothing of it."""

    @property
    def member_names(self) -> list[str]:
        return self.meta_learner.member_names

    @property
    def online(self) -> bool:
        return False

    def inputs(self, site: str) -> list[str]:
        return self.members.inputs([site])

    def summary(self, site: str) -> Summary:
        members, mlp = self.members, getattr(self.meta_learner.combiner, "mlp_", None)
        curves, kept = {"all": members.curve}, [kept_epoch(members.curve, members.lstm.epochs)]
        return Summary(members.lstm.model_dump(mode="json"), mlp, curves, kept, [], members.attention(site))

    def member_details(self, batch: Batch, scored: bool = False) -> MemberDetails:
        windows, count = self.members.windows(batch), len(self.view.members)
        scale, residual = self.members.scales[batch.stack.names[0]], self.members.features.decomposes == "residual"
        signal = windows.signal().numpy() * (scale.residual_std if residual else scale.std)
        signal += 0 if residual else scale.mean
        if not scored:
            return MemberDetails(signal, self.view.inputs(signal))
        blend = self.predict(batch, 0, with_weights=True)
        targets = component_futures(self.view, windows).mean(dim=2).numpy()
        targets = targets * scale.residual_std
        if self.view.members[-1] == "residue":  # it takes the level
            targets[:, -1] += scale.mean + scale.std * windows.horizon_profile.mean(dim=1).numpy() * residual
        assert blend.weights is not None
        weights, errors = blend.weights[0, :count].mean(dim=1).numpy(), blend.members[0, :count].T.numpy() - targets
        errors[:, -1] *= 1 if self.view.members[-1] == "residue" else np.nan
        return MemberDetails(signal, self.view.inputs(signal), errors, targets, weights)

    def state(self) -> State:
        return {"members": self.members.state()} | self.meta_learner.state(list(self.members.neighbours))

    @classmethod
    def from_state(
        cls, state: Mapping[str, Any], settings: Settings, view: View, memory: Memory, trusted: Sequence[Any]
    ) -> "SharedEnsemble":
        members, meta_learner = SharedMembers.from_state(settings, view, state["members"]), MetaLearner(settings, view)
        meta_learner.restore(dict(state), list(members.neighbours))
        return cls(view, members, meta_learner)
