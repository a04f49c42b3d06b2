"""Fitting one site's own ensemble, in stages that a study can share between its runs."""

import logging
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..combine.mlp import MlpCombiner
from ..data.profile import DAY
from ..data.windows import in_chunks, thin
from ..learners.array_members import ArrayMembers
from ..learners.examples import MemberData
from ..neural.oversight import UNSEEN, Oversight
from ..neural.settings import Lstm, Watch
from ..settings.assembly import build_combiner, build_lstms
from ..settings.formats import lstm_identity, mlp_identity
from ..settings.schema import Settings
from .baselines import corrected_base
from .batch import Batch
from .preparation import Preparation
from .protocols import member_inputs, member_targets
from .site_ensembles import SiteEnsemble, SiteEnsembles, situations, walk
from .site_model import SiteModel
from .tuning import Trials, tuned_mlp

log = logging.getLogger(__name__)


class TrainedSite(NamedTuple):
    model: SiteModel
    ensemble: SiteEnsemble


class SiteTraining:
    """It keeps only this site's inputs, so that it is small to send to a worker."""

    def __init__(self, prepared: Preparation, site: str) -> None:
        self.settings, self.view, self.horizon = prepared.settings, prepared.view, prepared.memory.horizon
        self.base, self.ensemble = prepared.base_training(site), SiteEnsemble(self.settings, self.view, self.horizon)
        self._runner = SiteEnsembles(self.settings, self.view, {site: self.ensemble})
        self._data = prepared.fingerprint, site
        self._validation_days = (prepared.test_start - prepared.validation_start) / DAY
        self._kept: dict[bool, MemberData] = {}

    def run(self, oversight: Oversight, folder: Path | None = None) -> TrainedSite:
        """Every stage. `folder` keeps tuning's trials."""
        self.base.fit()
        lstm, count = self.settings.lstm, self.settings.tuning.lstm
        if count:
            trials = Trials(folder, self._data, lstm_identity(self.settings))
            lstm = trials.search(lstm, self.lstm_loss, count, self.settings.seed)
        self.fit_members(lstm, oversight.within(self.base.model.name))
        if self.ensemble.members and self.ensemble.members.silent:
            log.info("The LSTMs gained too little in validation at %s, so they add nothing.", self.base.model.name)
        return self.finish(self.settings, folder)

    def lstm_loss(self, lstm: Lstm, watch: Watch) -> float:
        """Tuning's objective for the members."""
        return build_lstms(self.settings, self.view, self.horizon).fit(*self._member_data, lstm, watch=watch)

    def fit_members(self, lstm: Lstm, oversight: Oversight = UNSEEN) -> None:
        validation = self.base.validation
        for learner in self.ensemble.learners.values():
            if isinstance(learner, ArrayMembers):
                learner.fit(self._examples_for(learner), validation.own.lookback)
            else:
                learner.fit(*self._member_data, lstm, oversight)
        vars(self).pop("_member_data", None)
        self._kept.clear()
        forecasts = self._runner.learner_forecasts(validation, fitting=True)
        for name, across_time in self.ensemble.across_time.items():
            across_time.fit(forecasts[name], validation.own.targets(validation.origins))
        self._forecasts = self.ensemble.gathered(forecasts)

    def finish(self, settings: Settings, folder: Path | None = None) -> TrainedSite:
        """The fitted base and members, under settings that may name another combiner."""
        ensemble = SiteEnsemble(settings, self.view, self.horizon)
        ensemble.learners, ensemble.across_time = self.ensemble.learners, self.ensemble.across_time
        validation, trained = self.base.validation, settings.combining.fitted_on == "training"
        held_out = _lessons(validation, self._forecasts)
        examples = self._training_lessons if trained else held_out
        if isinstance(ensemble.combiner, MlpCombiner) and settings.tuning.mlp:
            trials = Trials(folder, self._data, *mlp_identity(settings, getattr(ensemble.members, "lstm_", None)))
            ensemble.combiner = tuned_mlp(settings, settings.additive, examples, trials)
        combiner = ensemble.combiner.fit(*examples)
        if trained:
            level = walk(combiner, validation.own, validation.origins, *held_out[:2]).forecast
            combiner.update(*held_out)
        else:
            level = self._crossed(settings, examples) if combiner.memorises else combiner.predict(examples[0])
        if not combiner.online and settings.combiner not in ("sum", "mean", "median"):  # those need no evidence
            days = self._validation_days if settings.training == "apart" else None
            ensemble.caution.fit(ensemble.plain(examples[0]), len(examples[0]) / self.horizon, days)
        steps = ensemble.heeded(self._forecasts, level, validation.base)
        return TrainedSite(self.base.calibrated(settings, steps), ensemble)

    @cached_property
    def _training_lessons(self) -> tuple[Floats, Floats, Floats]:
        batch = self.base.training.at(thin(self.base.training.origins, self.settings.lstm.max_origins))
        return _lessons(batch, self.ensemble.gathered(self._runner.learner_forecasts(batch, fitting=True)))

    def _crossed(self, settings: Settings, examples: tuple[Floats, ...]) -> Floats:
        """The validation period's forecasts, each half of them from a combiner fitted to the other half."""
        own, origins = self.base.validation.own, self.base.validation.origins
        halves, levels = np.array_split(np.arange(len(origins)), 2), []
        for rows, others in zip(halves, halves[::-1], strict=True):
            combiner = build_combiner(settings, settings.additive).fit(*(array[others] for array in examples))
            levels.append(walk(combiner, own, origins[rows], examples[0][rows], examples[1][rows]).forecast)
        return np.concatenate(levels)

    @cached_property
    def _member_data(self) -> tuple[MemberData, MemberData]:
        most, corrects = self.settings.lstm.max_origins, self.settings.training == "joint"
        return self._examples(self.base.training, most, corrects), self._examples(self.base.validation, most, corrects)

    def _examples_for(self, learner: ArrayMembers) -> MemberData:
        """Learners of one kind share their examples, so that no window is decomposed again for each."""
        if learner.corrects not in self._kept:
            most = self.settings.regressors.max_origins
            self._kept[learner.corrects] = self._examples(self.base.training, most, learner.corrects)
        return self._kept[learner.corrects]

    def _examples(self, batch: Batch, most: int, corrects: bool) -> MemberData:
        batch = batch.at(thin(batch.origins, most))
        view, protocol, own = self.view, self.settings.protocol, batch.own
        chunks = list(in_chunks(batch.origins))
        inputs = _joined([_compact(member_inputs(view, protocol, own, chunk, fitting=True)) for chunk in chunks])
        if not corrects:
            targets = _joined([_compact(member_targets(view, protocol, own, chunk)) for chunk in chunks])
            return MemberData(inputs, targets, np.ones(len(batch)))
        misses = own.targets(batch.origins) - corrected_base(batch, self.settings.quantity == "count").sum(axis=1)
        return MemberData(inputs, [misses] * len(view.members), self.base.weights(batch))


def _lessons(batch: Batch, forecasts: Floats) -> tuple[Floats, Floats, Floats]:
    """What a combiner is fitted to, from the members' `forecasts` (origin, member, step)."""
    own, origins = batch.own, batch.origins
    return forecasts.mean(axis=2), own.targets(origins).mean(axis=1), situations(own, origins)


def _compact(arrays: list[Floats]) -> list[Floats]:
    """Single-precision copies. Members that share one array, as bags do, still share it."""
    copies = {key: array.astype(np.float32) for key, array in {id(array): array for array in arrays}.items()}
    return [copies[id(array)] for array in arrays]


def _joined(chunks: list[list[Floats]]) -> list[Floats]:
    """Each member's chunks end to end, sharing as `_compact` does."""
    members = list(zip(*chunks, strict=True))
    joined = {key: np.concatenate(own) for key, own in {id(own[0]): own for own in members}.items()}
    return [joined[id(own[0])] for own in members]
