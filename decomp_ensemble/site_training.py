"""Fitting one site's model, in stages that a study can share between its runs."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Integers
from .combine.catalogue import build_combiner
from .combine.mlp import MlpCombiner
from .config import Lstm, Mlp, Settings
from .data.windows import Track, in_chunks, thin
from .learners.array_members import ArrayMembers
from .learners.base import features
from .learners.correction import Context, context
from .learners.examples import MemberData
from .learners.members import Members
from .protocols import member_inputs, member_targets
from .site_model import BASELINES, FALLBACK, MODEL, SiteModel, situations
from .tuning import Trials, Watch, lstm_identity

log = logging.getLogger(__name__)

_BASE_ORIGINS = 100_000  # plenty for a linear model, and it bounds the memory that a long table takes
_CORRECTION_ORIGINS = 60_000


class Period(NamedTuple):
    tracks: Sequence[Track]  # the site's own, then its neighbours' and the covariates'
    origins: Integers


class SiteTraining:
    def __init__(self, model: SiteModel, training: Period, validation: Period, fingerprint: str) -> None:
        self.model, self.settings, self.validation = model, model.settings, validation
        self.training = training._replace(origins=thin(training.origins, _BASE_ORIGINS))
        self._data = fingerprint, model.inputs[0]
        self._shared: dict[bool, MemberData] = {}

    def run(self, label: str | None = None, folder: Path | None = None) -> SiteModel:
        """Every stage. `label` names the progress bar, and `folder` keeps tuning's trials."""
        self.fit_base()
        lstm, count = self.settings.lstm, self.settings.tuning.lstm
        if count:
            trials = Trials(folder, self._data, lstm_identity(self.settings))
            lstm = trials.search(lstm, self.lstm_loss, count, self.settings.seed)
        self.fit_members(lstm, label)
        if self.model.members and self.model.members.silent:
            log.info("The LSTMs gained too little in validation at %s, so they add nothing.", self.model.inputs[0])
        return self.finish(self.settings, folder)

    def fit_base(self) -> None:
        base = self.model.base
        examples, held_out = (
            (features(*period, fitting=True), period.tracks[0].targets(period.origins), self._weights(period))
            for period in (self.training, self.validation)
        )
        base.fit(*examples, held_out)
        self._earlier = self.model.record(*self.training, "linear_base", base.cross_predict(*examples))
        self._baselines = {name: self.model.record(*self.validation, name) for name in (*BASELINES, FALLBACK)}
        if self.model.correction:
            self.model.correction.fit(*self._context(self.training), self._context(self.validation), self.settings)

    def _context(self, period: Period) -> tuple[Context, Floats]:
        """What the correction goes by, and the errors that it is to learn."""
        tracks, origins, counts = (
            period.tracks,
            thin(period.origins, _CORRECTION_ORIGINS),
            self.settings.quantity == "count",
        )
        base = self.model.baseline("linear_base", tracks, origins).mean(axis=1)
        chunks = [context(tracks, origins[rows], base[rows], counts) for rows in in_chunks(np.arange(len(origins)))]
        inputs, noise, trust, _ = map(np.concatenate, zip(*chunks, strict=True))
        return Context(inputs, noise, trust, chunks[0].kinds), tracks[0].targets(origins).mean(axis=1) - base

    def lstm_loss(self, lstm: Lstm, watch: Watch) -> float:
        """Tuning's objective for the members."""
        return Members(self.model.view, self.settings, self.model.horizon).fit(*self._member_data, lstm, watch=watch)

    def fit_members(self, lstm: Lstm, label: str | None = None) -> None:
        for learner in self.model.learners.values():
            if isinstance(learner, ArrayMembers):
                learner.fit(self._examples_for(learner), self.training.tracks[0].lookback)
            else:
                learner.fit(*self._member_data, lstm, label)
        vars(self).pop("_member_data", None)
        self._shared.clear()
        forecasts = self.model.learner_forecasts(*self.validation, fitting=True)
        for name, across_time in self.model.across_time.items():
            across_time.fit(forecasts[name], self._baselines["linear_base"].actual[:, 1:])
        self._forecasts = self.model.gathered(forecasts)

    def finish(self, settings: Settings, folder: Path | None = None) -> SiteModel:
        """A model of the fitted base and members, under settings that may name another combiner."""
        model = SiteModel(settings, self.model.view, self.model.horizon, self.model.inputs)
        model.base, model.correction = self.model.base, self.model.correction
        model.learners, model.across_time = self.model.learners, self.model.across_time
        reference, ((own, *_), origins) = self._baselines["linear_base"], self.validation
        examples = self._forecasts.mean(axis=2), reference.actual[:, 0], situations(own, origins)
        if isinstance(model.combiner, MlpCombiner) and settings.tuning.mlp:

            def loss(mlp: Mlp, watch: Watch) -> float:
                candidate = MlpCombiner(settings.additive, settings.model_copy(update={"mlp": mlp}))
                return float(np.nanmin(candidate.watched(watch).fit(*examples).curve_[:, 1]))

            lstm = model.members and model.members.lstm_
            trials = Trials(folder, self._data, lstm_identity(settings), lstm, settings.mlp)
            mlp = trials.search(settings.mlp, loss, settings.tuning.mlp, settings.seed)
            model.combiner = MlpCombiner(settings.additive, settings.model_copy(update={"mlp": mlp}))
        model.combiner.fit(*examples)
        level = self._crossed(model, examples) if model.combiner.memorises else model.combiner.predict(examples[0])
        steps = model.shaped(self._forecasts, level)
        records = self._baselines | {MODEL: reference._replace(forecasts=model.finished(steps))}
        for name, intervals in model.intervals.items():
            if name == FALLBACK:  # it has no use for the base's record, whose windows were observed
                intervals.fit(records[name], (model.record(*self.training, name), records[name].forecasts))
            else:
                intervals.fit(records[name], (self._earlier, reference.forecasts))
        return model

    def _crossed(self, model: SiteModel, examples: tuple[Floats, ...]) -> Floats:
        """The validation period's forecasts, each half of them from a combiner fitted to the other half."""
        (own, *_), origins = self.validation
        halves, levels = np.array_split(np.arange(len(origins)), 2), []
        for rows, others in zip(halves, halves[::-1], strict=True):
            combiner = build_combiner(model.settings, model.settings.additive)
            combiner.fit(*(array[others] for array in examples))
            levels.append(model.walk(combiner, own, origins[rows], examples[0][rows], examples[1][rows]).forecast)
        return np.concatenate(levels)

    def _weights(self, period: Period) -> Floats:
        """Counts are noisier where they are higher, so each origin counts by the inverse of its level."""
        typical = float(period.tracks[0].level)
        if self.settings.quantity != "count" or typical <= 0:
            return np.ones(len(period.origins))
        level = sum(self.model.baseline(name, *period).mean(axis=1) for name in ("last_value", "profile")) / 2
        return 1 / (np.maximum(level, 0) / typical + 0.1)

    @cached_property
    def _member_data(self) -> tuple[MemberData, MemberData]:
        most, corrects = self.settings.lstm.max_origins, self.settings.training == "joint"
        return self._examples(self.training, most, corrects), self._examples(self.validation, most, corrects)

    def _examples_for(self, learner: ArrayMembers) -> MemberData:
        """Learners of one kind share their examples, so that no window is decomposed again for each."""
        if learner.corrects not in self._shared:
            most = self.settings.regressors.max_origins
            self._shared[learner.corrects] = self._examples(self.training, most, learner.corrects)
        return self._shared[learner.corrects]

    def _examples(self, period: Period, most: int, corrects: bool) -> MemberData:
        period = period._replace(origins=thin(period.origins, most))
        view, protocol, own = self.model.view, self.settings.protocol, period.tracks[0]
        chunks = list(in_chunks(period.origins))
        inputs = _joined([_compact(member_inputs(view, protocol, own, chunk, fitting=True)) for chunk in chunks])
        if not corrects:
            targets = _joined([_compact(member_targets(view, protocol, own, chunk)) for chunk in chunks])
            return MemberData(inputs, targets, np.ones(len(period.origins)))
        base = np.concatenate([self.model.corrected_base(period.tracks, chunk).sum(axis=1) for chunk in chunks])
        misses = own.targets(period.origins) - base
        return MemberData(inputs, [misses] * len(view.members), self._weights(period))


def _compact(arrays: list[Floats]) -> list[Floats]:
    """Single-precision copies. Members that share one array, as bags do, still share it."""
    copies = {key: array.astype(np.float32) for key, array in {id(array): array for array in arrays}.items()}
    return [copies[id(array)] for array in arrays]


def _joined(chunks: list[list[Floats]]) -> list[Floats]:
    """Each member's chunks end to end, sharing as `_compact` does."""
    members = list(zip(*chunks, strict=True))
    joined = {key: np.concatenate(own) for key, own in {id(own[0]): own for own in members}.items()}
    return [joined[id(own[0])] for own in members]
