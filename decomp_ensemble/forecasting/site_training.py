"""Fitting one site's ensemble, in stages that a study can share between its runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, thin
from ..data.durations import DAY
from ..errors import InputError
from ..members.base_training import SiteExamples, fit_corrections
from ..members.batch import corrected_base
from ..members.dataset import Dataset
from ..members.ensemble import build_combiner
from ..members.local.combiner import SiteCombiner, walked
from ..members.local.members import LocalMembers, SiteMembers
from ..members.local.networks import ArrayMembers, MemberData, NeuralMembers
from ..members.local.rows import SiteRows, member_inputs, member_targets
from ..members.sites import SiteModel
from ..settings.schema import Settings
from ..tracking.calibration import Calibration
from ..training.jobs import Fit, together
from ..training.settings import Lstm
from .stages import fitted_combiner, tuned_lstm

EXAMPLES_AT_ONCE = 2**32  # bytes, over all the fits whose members train together


class TrainedSite(NamedTuple):
    model: SiteModel
    members: SiteMembers
    combiner: SiteCombiner


class SiteTraining:
    """One site's training. It holds only this site's inputs, so that it is small to send to a worker."""

    def __init__(self, dataset: Dataset, site: str, calibration: Calibration | None = None) -> None:
        """A `calibration` brings a base that is fitted already."""
        self.site, self.settings, self.view, self._data = site, dataset.settings, dataset.view, dataset.fingerprint
        self.calibration = calibration or Calibration(dataset.base_training(site, self.settings.corrects_base))
        self.base, self._memory = self.calibration.base, replace(dataset.memory.limited_to([]), ranges={})
        networks = [choice for choice in self.settings.learners if choice.is_network]
        self.members = SiteMembers(self.settings, self.view, self._memory, networks)
        self._alone = LocalMembers(self.settings, self.view, {site: self.members})
        self._validation_days = (dataset.test_start - dataset.validation_start) / DAY
        self._cached_examples: dict[bool, MemberData] = {}

    def run(self, watched: bool = False, trials: Path | None = None) -> Fit[TrainedSite]:
        """Every stage after the base. A `watched` training has checkpoints, logs and callbacks.

        Tuning keeps its trials in the folder `trials`.
        """
        lstm = yield from tuned_lstm(self.objective, self.settings, trials, self._data, self.site)
        yield from self.fit_members(lstm, watched)
        return (yield from self.finish(self.settings, trials))

    def rerun(self, last: SiteMembers) -> Fit[TrainedSite]:
        """As `run`, without tuning, and with networks that start from the last ones' weights."""
        for key, networks in self.members.networks.items():
            networks.start = last.networks[key]
        yield from self.fit_members(last.lstm or self.settings.lstm)
        return (yield from self.finish(self.settings))

    def cut_examples(self) -> None:
        """Cut and decompose the networks' windows now, and not when they are first needed."""
        if self.members.networks:
            self._member_data  # noqa: B018

    def objective(self, lstm: Lstm) -> Fit[float]:
        """Tuning's objective: the change in the members' validation loss."""
        if not (tuned := self.members.networks.get("members")):
            raise InputError("tuning.lstm needs a component that an LSTM learns.")
        return NeuralMembers(tuned.choice, tuned.own, self.settings, self.view, self._memory).trial(
            *self._member_data, lstm
        )

    def fit_members(self, lstm: Lstm, watched: bool = False) -> Fit[None]:
        validation = SiteRows.all(self.base.validation.batch)
        for learner in self.members.kinds.values():
            if isinstance(learner, ArrayMembers):
                learner.fit(self._examples_for(learner), self._memory.lookback)
        self._cached_examples.clear()
        site, networks = self.site if watched else None, self.members.networks.items()
        yield from together([kind.fit(*self._member_data, lstm, key, site) for key, kind in networks])
        forecasts = self._alone.by_learner(validation, fitting=True)
        for across_time, rows in zip(self.members.across_time.values(), forecasts, strict=False):
            across_time.fit(rows, validation.targets())
        self._forecasts = self.members.gathered(*forecasts)

    def finish(self, settings: Settings, trials: Path | None = None) -> Fit[TrainedSite]:
        """Fit the combiner and the bounds, under settings that may name another combiner."""
        validation, trained = SiteRows.all(self.base.validation.batch), settings.combining.fitted_on == "training"
        held_out = _combiner_examples(validation, self._forecasts)
        examples = self._training_examples if trained else held_out
        scope = (self._data, [self.site], self.members.lstm)
        combiner = yield from fitted_combiner(
            build_combiner(settings, settings.additive), settings, examples, trials, *scope
        )
        if trained:
            level = walked(combiner, self._memory.horizon, validation.origins, *held_out).forecast
            combiner.update(*held_out)
        else:
            level = self._cross_validated(settings, examples) if combiner.memorises else combiner.predict(examples[0])
        shrunk = SiteCombiner(combiner, settings.additive, self._memory.constants.combiner_fade)
        if not combiner.online and settings.combiner not in ("sum", "mean", "median"):  # those learn nothing
            horizons = (self.base.training if trained else self.base.validation).horizons[0]
            shrunk.fit_shrinkage(examples[0], horizons, self._validation_days if settings.stands_apart else None)
        steps = validation.as_tensor(shrunk.steps(self._forecasts, level, validation.of(validation.batch.base)))
        return TrainedSite(self.calibration(steps)[0], self.members, shrunk)

    @cached_property
    def _training_examples(self) -> tuple[Floats, Floats, Floats]:
        rows = SiteRows.all(_thinned(self.base.training, self.settings.lstm.max_origins).batch)
        inputs = self._member_data[0].inputs if self.members.networks else None
        return _combiner_examples(rows, self.members.gathered(*self._alone.by_learner(rows, True, inputs)))

    def _cross_validated(self, settings: Settings, examples: tuple[Floats, ...]) -> Floats:
        """The validation period's forecasts, each half of them from a combiner fitted to the other half."""
        horizon, origins = self._memory.horizon, self.base.validation.batch.origins
        halves, levels = np.array_split(np.arange(len(origins)), 2), []
        for rows, others in zip(halves, halves[::-1], strict=True):
            combiner = build_combiner(settings, settings.additive).fit(*(array[others] for array in examples))
            levels.append(walked(combiner, horizon, origins[rows], *(array[rows] for array in examples)).forecast)
        return np.concatenate(levels)

    @cached_property
    def _member_data(self) -> tuple[MemberData, MemberData]:
        most, corrects = self.settings.lstm.max_origins, self.settings.corrects_base
        return self._examples(self.base.training, most, corrects), self._examples(self.base.validation, most, corrects)

    def _examples_for(self, learner: ArrayMembers) -> MemberData:
        """Learners of one kind share their examples, so that no window is decomposed again for each."""
        if learner.corrects not in self._cached_examples:
            most = self.settings.regressors.max_origins
            self._cached_examples[learner.corrects] = self._examples(self.base.training, most, learner.corrects)
        return self._cached_examples[learner.corrects]

    def _examples(self, examples: SiteExamples, most: int, corrects: bool) -> MemberData:
        examples, view, settings = _thinned(examples, most), self.view, self.settings
        rows = SiteRows.all(examples.batch)
        inputs = _joined([_compact(member_inputs(view, settings, chunk, fitting=True)) for chunk in rows.chunks()])
        if not corrects:
            targets = _joined([_compact(member_targets(view, settings, chunk)) for chunk in rows.chunks()])
            return MemberData(inputs, targets, np.ones(len(inputs[0])))
        residuals = rows.of(rows.batch.targets - corrected_base(rows.batch, self.settings).sum(dim=1))
        return MemberData(inputs, [residuals] * len(view.members), rows.of(self.base.weights(examples))[:, 0])


def fit_bases(trainings: Sequence[SiteTraining]) -> None:
    """The first stage. Their corrections are trained together."""
    for training in trainings:
        training.base.fit()
    fit_corrections([training.base for training in trainings])


def example_bytes(settings: Settings, members: int, rows: int, span: int) -> int:
    """About the memory that a site holds while it trains, for a table of `rows`, and a `span` of window and horizon."""
    return 4 * (members * min(rows, 2 * settings.lstm.max_origins) + 8 * rows) * span


def _thinned(examples: SiteExamples, most: int) -> SiteExamples:
    """One site's examples, thinned to no more than `most`."""
    kept = np.isin(examples.batch.origins, thin(examples.batch.origins, most))
    return SiteExamples(examples.batch.at(kept), examples.used[:, kept], examples.horizons)


def _combiner_examples(rows: SiteRows, forecasts: Floats) -> tuple[Floats, Floats, Floats]:
    """What a combiner is fitted to, from the members' `forecasts` (origin, member, step)."""
    return forecasts.mean(axis=2), rows.targets().mean(axis=1), rows.situations()


def _compact(arrays: list[Floats]) -> list[Floats]:
    """Single-precision copies. Members that share one array, as bags do, still share it."""
    copies = {key: array.astype(np.float32) for key, array in {id(array): array for array in arrays}.items()}
    return [copies[id(array)] for array in arrays]


def _joined(chunks: list[list[Floats]]) -> list[Floats]:
    """Each member's chunks end to end, sharing as `_compact` does."""
    members = list(zip(*chunks, strict=True))
    joined = {key: np.concatenate(parts) for key, parts in {id(parts[0]): parts for parts in members}.items()}
    return [joined[id(parts[0])] for parts in members]
