"""Fitting one site's model, in stages that a study can share between its runs."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .arrays import Floats, Integers
from .combine.mlp import MlpCombiner
from .config import Lstm, Mlp, Settings
from .data.windows import Track, in_chunks, thin
from .learners.base import features
from .learners.members import MemberData, Members
from .protocols import member_inputs, member_targets
from .site_model import BASELINES, FALLBACK, MODEL, SiteModel
from .tuning import Trials, Watch, lstm_identity

_BASE_ORIGINS = 100_000  # plenty for a linear model, and it bounds the memory that a long table takes


class Period(NamedTuple):
    tracks: Sequence[Track]  # the site's own, then its neighbours' and the covariates'
    origins: Integers


class SiteTraining:
    def __init__(self, model: SiteModel, training: Period, validation: Period, fingerprint: str) -> None:
        self.model, self.settings, self.validation = model, model.settings, validation
        self.training = training._replace(origins=thin(training.origins, _BASE_ORIGINS))
        self._data = fingerprint, model.inputs[0]

    def run(self, label: str | None = None, folder: Path | None = None) -> SiteModel:
        """Every stage. `label` names the progress bar, and `folder` keeps tuning's trials."""
        self.fit_base()
        lstm, count = self.settings.lstm, self.settings.tuning.lstm
        if count:
            trials = Trials(folder, self._data, lstm_identity(self.settings))
            lstm = trials.search(lstm, self.lstm_loss, count, self.settings.seed)
        self.fit_members(lstm, label)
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

    def lstm_loss(self, lstm: Lstm, watch: Watch) -> float:
        """Tuning's objective for the members."""
        return Members(self.model.view, self.settings, self.model.horizon).fit(*self._member_data, lstm, watch=watch)

    def fit_members(self, lstm: Lstm, label: str | None = None) -> None:
        self.model.members.fit(*self._member_data, lstm, label)
        del self._member_data
        self._forecasts = self.model.member_forecasts(*self.validation, fitting=True)

    def finish(self, settings: Settings, folder: Path | None = None) -> SiteModel:
        """A model of the fitted base and members, under settings that may name another combiner."""
        model = SiteModel(settings, self.model.view, self.model.horizon, self.model.inputs)
        model.base, model.members = self.model.base, self.model.members
        reference = self._baselines["linear_base"]
        examples = self._forecasts.mean(axis=2), reference.actual[:, 0]
        if isinstance(model.combiner, MlpCombiner) and settings.tuning.mlp:

            def loss(mlp: Mlp, watch: Watch) -> float:
                candidate = MlpCombiner(model.view.additive, settings.model_copy(update={"mlp": mlp}))
                return float(np.nanmin(candidate.fit(*examples, watch).curve_[:, 1]))

            trials = Trials(folder, self._data, lstm_identity(settings), model.members.lstm_, settings.mlp)
            mlp = trials.search(settings.mlp, loss, settings.tuning.mlp, settings.seed)
            model.combiner = MlpCombiner(model.view.additive, settings.model_copy(update={"mlp": mlp}))
        model.combiner.fit(*examples)
        records = self._baselines | {
            MODEL: reference._replace(forecasts=model.finished(model.combined(self._forecasts)))
        }
        for name, intervals in model.intervals.items():
            if name == FALLBACK:  # it has no use for the base's record, whose windows were observed
                intervals.fit(records[name], (model.record(*self.training, name), records[name].forecasts))
            else:
                intervals.fit(records[name], (self._earlier, reference.forecasts))
        return model

    def _weights(self, period: Period) -> Floats:
        """Counts are noisier where they are higher, so each origin counts by the inverse of its level."""
        typical = period.tracks[0].level
        if self.settings.quantity != "count" or typical <= 0:
            return np.ones(len(period.origins))
        level = sum(self.model.baseline(name, *period).mean(axis=1) for name in ("last_value", "profile")) / 2
        return 1 / (np.maximum(level, 0) / typical + 0.1)

    @cached_property
    def _member_data(self) -> tuple[MemberData, MemberData]:
        training, validation = (
            self._examples(period._replace(origins=thin(period.origins, self.settings.lstm.max_origins)))
            for period in (self.training, self.validation)
        )
        return training, validation

    def _examples(self, period: Period) -> MemberData:
        view, protocol, own = self.model.view, self.settings.protocol, period.tracks[0]
        chunks = list(in_chunks(period.origins))
        inputs = _joined([_compact(member_inputs(view, protocol, own, chunk, fitting=True)) for chunk in chunks])
        if self.settings.training == "apart":
            targets = _joined([_compact(member_targets(view, protocol, own, chunk)) for chunk in chunks])
            return MemberData(inputs, targets, np.ones(len(period.origins)))
        misses = own.targets(period.origins) - self.model.baseline("linear_base", *period)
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
