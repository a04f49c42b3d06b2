"""Fitting one site's ensemble, in stages that a study can share between its runs."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...data.durations import DAY
from ...features.tracks import thin
from ...settings.assembly import build_combiner
from ...settings.schema import Settings
from ...sites.base_training import fit_corrections
from ...sites.baselines import corrected_base
from ...sites.calibration import calibrated
from ...sites.dataset import Dataset
from ...sites.examples import SiteExamples
from ...sites.model import SiteModel
from ...training.jobs import Fit
from ...training.settings import Lstm
from ..tuning import fitted_combiner, tuned_lstm
from .array_members import ArrayMembers
from .examples import MemberData
from .inputs import member_inputs, member_targets
from .networks import NeuralMembers
from .rows import SiteRows
from .site import SiteEnsemble, learner_forecasts, walk

EXAMPLES_AT_ONCE = 2**32  # bytes, over all the fits whose members train together


class TrainedSite(NamedTuple):
    model: SiteModel
    ensemble: SiteEnsemble


class SiteTraining:
    """One site's training. It holds only this site's inputs, so that it is small to send to a worker."""

    def __init__(self, dataset: Dataset, site: str) -> None:
        self.site, self.settings, self.view, self._data = site, dataset.settings, dataset.view, dataset.fingerprint
        self.base = dataset.base_training(site, corrected=self.settings.training == "joint")
        self._memory = replace(dataset.memory.limited_to([]), ranges={})
        self.ensemble = SiteEnsemble(self.settings, self.view, self._memory)
        self._validation_days = (dataset.test_start - dataset.validation_start) / DAY
        self._cached_examples: dict[bool, MemberData] = {}

    def run(self, watched: bool = False, trials: Path | None = None) -> Fit[TrainedSite]:
        """Every stage after the base. A `watched` training has checkpoints, logs and callbacks.

        Tuning keeps its trials in the folder `trials`.
        """
        lstm = yield from tuned_lstm(self.objective, self.settings, trials, self._data, self.site)
        yield from self.fit_members(lstm, watched)
        return (yield from self.finish(self.settings, trials))

    def rerun(self, last: SiteEnsemble) -> Fit[TrainedSite]:
        """As `run`, without tuning, and with networks that start from the last ones' weights."""
        if self.ensemble.networks:
            self.ensemble.networks.start = last.networks
        yield from self.fit_members(last.networks.lstm if last.networks else self.settings.lstm)
        return (yield from self.finish(self.settings))

    def cut_examples(self) -> None:
        """Cut and decompose the networks' windows now, and not when they are first needed."""
        if self.ensemble.networks:
            self._member_data  # noqa: B018

    def objective(self, lstm: Lstm) -> Fit[float]:
        """Tuning's objective: the change in the members' validation loss."""
        return NeuralMembers(self.settings, self.view, self._memory).trial(*self._member_data, lstm)

    def fit_members(self, lstm: Lstm, watched: bool = False) -> Fit[None]:
        validation = SiteRows.all(self.base.validation.batch)
        for learner in self.ensemble.learners.values():
            if isinstance(learner, ArrayMembers):
                learner.fit(self._examples_for(learner), self._memory.lookback)
        self._cached_examples.clear()
        if self.ensemble.networks:
            yield from self.ensemble.networks.fit(*self._member_data, lstm, self.site if watched else None)
        forecasts = learner_forecasts({self.site: self.ensemble}, validation, fitting=True)
        for name, across_time in self.ensemble.across_time.items():
            across_time.fit(forecasts[name], validation.targets())
        self._forecasts = self.ensemble.gathered(forecasts)

    def finish(self, settings: Settings, trials: Path | None = None) -> Fit[TrainedSite]:
        """Fit the combiner and the bounds, under settings that may name another combiner."""
        ensemble, networks = copy.copy(self.ensemble), self.ensemble.networks
        ensemble.settings, ensemble.shrinkage = settings, copy.copy(ensemble.shrinkage)
        validation, trained = SiteRows.all(self.base.validation.batch), settings.combining.fitted_on == "training"
        held_out = _combiner_examples(validation, self._forecasts)
        examples = self._training_examples if trained else held_out
        scope = (self._data, [self.site], networks.lstm if networks else None)
        combiner = build_combiner(settings, settings.additive)
        ensemble.combiner = combiner = yield from fitted_combiner(combiner, settings, examples, trials, *scope)
        if trained:
            level = walk(combiner, self._memory.horizon, validation.origins, *held_out).forecast
            combiner.update(*held_out)
        else:
            level = self._cross_validated(settings, examples) if combiner.memorises else combiner.predict(examples[0])
        if not combiner.online and settings.combiner not in ("sum", "mean", "median"):  # those learn nothing
            days = self._validation_days if settings.training == "apart" else None
            horizons = (self.base.training if trained else self.base.validation).horizons[0]
            ensemble.shrinkage.fit(ensemble.plain(examples[0]), horizons, days)
        steps = validation.as_tensor(ensemble.shrunk(self._forecasts, level, validation.of(validation.batch.base)))
        return TrainedSite(calibrated(self.base, settings, steps)[0], ensemble)

    @cached_property
    def _training_examples(self) -> tuple[Floats, Floats, Floats]:
        rows = SiteRows.all(_thinned(self.base.training, self.settings.lstm.max_origins).batch)
        inputs = self._member_data[0].inputs if self.ensemble.networks else None
        forecasts = learner_forecasts({self.site: self.ensemble}, rows, True, inputs)
        return _combiner_examples(rows, self.ensemble.gathered(forecasts))

    def _cross_validated(self, settings: Settings, examples: tuple[Floats, ...]) -> Floats:
        """The validation period's forecasts, each half of them from a combiner fitted to the other half."""
        horizon, origins = self._memory.horizon, self.base.validation.batch.origins
        halves, levels = np.array_split(np.arange(len(origins)), 2), []
        for rows, others in zip(halves, halves[::-1], strict=True):
            combiner = build_combiner(settings, settings.additive).fit(*(array[others] for array in examples))
            levels.append(walk(combiner, horizon, origins[rows], *(array[rows] for array in examples)).forecast)
        return np.concatenate(levels)

    @cached_property
    def _member_data(self) -> tuple[MemberData, MemberData]:
        most, corrects = self.settings.lstm.max_origins, self.settings.training == "joint"
        return self._examples(self.base.training, most, corrects), self._examples(self.base.validation, most, corrects)

    def _examples_for(self, learner: ArrayMembers) -> MemberData:
        """Learners of one kind share their examples, so that no window is decomposed again for each."""
        if learner.corrects not in self._cached_examples:
            most = self.settings.regressors.max_origins
            self._cached_examples[learner.corrects] = self._examples(self.base.training, most, learner.corrects)
        return self._cached_examples[learner.corrects]

    def _examples(self, examples: SiteExamples, most: int, corrects: bool) -> MemberData:
        examples, view, protocol = _thinned(examples, most), self.view, self.settings.protocol
        rows, counts = SiteRows.all(examples.batch), self.settings.quantity == "count"
        inputs = _joined([_compact(member_inputs(view, protocol, chunk, fitting=True)) for chunk in rows.chunks()])
        if not corrects:
            targets = _joined([_compact(member_targets(view, protocol, chunk)) for chunk in rows.chunks()])
            return MemberData(inputs, targets, np.ones(len(inputs[0])))
        residuals = rows.of(rows.batch.targets - corrected_base(rows.batch, counts).sum(dim=1))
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
