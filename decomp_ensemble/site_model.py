"""The pipeline for one site: windows -> view -> members -> combiner -> forecast and interval.

Values here are per step, in the data's units. A horizon is represented by the mean of its steps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .arrays import Floats, Integers
from .combine import build_combiner
from .combine.intervals import Intervals
from .combine.weighted import plain_weights
from .config import Settings
from .data.profile import BY_DAY_TYPE
from .data.windows import Track, in_chunks, thin
from .learners.base import LinearBase, features
from .learners.members import MemberData, Members
from .views import View

MODEL = "ensemble"
BASELINES = ("linear_base", "profile", "last_value")

_BASE_ORIGINS = 100_000  # plenty for a linear model, and it bounds the memory that a long table takes


class Period(NamedTuple):
    tracks: Sequence[Track]  # the site's own, then its neighbours'
    origins: Integers


class Forecast(NamedTuple):
    """Each is (origin, 1 + step): the horizon's mean, then its steps."""

    forecast: Floats
    lower: Floats
    upper: Floats


class SiteModel:
    def __init__(self, settings: Settings, view: View, horizon: int, inputs: list[str]) -> None:
        """`inputs` names the site, then its neighbours."""
        self.settings, self.view, self.inputs = settings, view, inputs
        self.base = LinearBase()
        self.members = Members(view, settings, horizon)
        self.combiner = build_combiner(settings, view.additive)
        rising = settings.quantity == "count"
        self.intervals = {name: Intervals(settings.coverage, rising) for name in (MODEL, *BASELINES)}

    def fit(self, training: Period, validation: Period, label: str | None = None) -> Self:
        training = training._replace(origins=thin(training.origins, _BASE_ORIGINS))
        examples, held_out = (self._base_examples(period) for period in (training, validation))
        self.base.fit(*examples, held_out)
        earlier = self._finished(self.base.cross_predict(*examples)), _with_mean(examples[1])
        del examples

        most = self.settings.lstm.max_origins
        data = [self._member_data(period.tracks, thin(period.origins, most)) for period in (training, validation)]
        self.members.fit(data[0], data[1], label)
        del data

        forecasts, actual = self.member_forecasts(*validation), held_out[1]
        self.combiner.fit(forecasts.mean(axis=2), actual.mean(axis=1))
        finished = {name: self._finished(self._steps(name, *validation)) for name in BASELINES}
        finished[MODEL] = self._finished(self._combined(forecasts))
        for name, intervals in self.intervals.items():
            intervals.fit(finished[name], _with_mean(actual), (*earlier, finished["linear_base"]))
        return self

    def forecast(self, tracks: Sequence[Track], origins: Integers, model: str = MODEL) -> Forecast:
        """The ensemble's forecast, or a baseline's."""
        forecast = self._finished(self._steps(model, tracks, origins))
        half = self.intervals[model].half_widths(forecast)
        lower = forecast - half
        return Forecast(forecast, lower if self._signed else np.maximum(lower, 0), forecast + half)

    def member_forecasts(self, tracks: Sequence[Track], origins: Integers) -> Floats:
        """What the combiner sees (origin, member, step). Beside components, the base is one more part."""
        chunks = [self.members.predict(self.view.inputs(tracks[0].windows(c).past)) for c in in_chunks(origins)]
        forecasts = np.concatenate(chunks)
        if self.settings.training == "apart":
            return forecasts
        base = self._steps("linear_base", tracks, origins)[:, None]
        return np.concatenate([forecasts, base], axis=1) if self.view.additive else forecasts + base

    def parts(self) -> dict[str, Any]:
        """Everything that learns, by the name under which it is stored."""
        intervals = {f"intervals.{name}": part for name, part in self.intervals.items()}
        return {"base": self.base, "members": self.members, "combiner": self.combiner, **intervals}

    @property
    def _signed(self) -> bool:
        return self.settings.quantity == "other"

    def _steps(self, model: str, tracks: Sequence[Track], origins: Integers) -> Floats:
        if model == MODEL:
            return self._combined(self.member_forecasts(tracks, origins))
        own, steps = tracks[0], []
        for chunk in in_chunks(origins):
            if model == "linear_base":
                steps.append(self.base.predict(features(tracks, chunk)))
            elif model == "profile":
                steps.append(own.windows(chunk).usual[BY_DAY_TYPE, :, own.lookback :].copy())
            else:
                last = own.windows(chunk).past[:, -own.horizon :].mean(axis=1, keepdims=True)
                steps.append(last.repeat(own.horizon, axis=1))
        return np.concatenate(steps)

    def _combined(self, forecasts: Floats) -> Floats:
        """The combiner sets the horizon's level. Its shape comes from the members' plain sum or mean."""
        shape = plain_weights(forecasts.shape[1], self.view.additive) @ forecasts
        return shape + (self.combiner.predict(forecasts.mean(axis=2)) - shape.mean(axis=1))[:, None]

    def _finished(self, steps: Floats) -> Floats:
        """Steps with their mean in front. Negative ones are lifted to zero at the others' expense."""
        if not self._signed:
            wanted, steps = np.maximum(steps.mean(axis=1), 0), np.maximum(steps, 0)
            steps = steps * (wanted / np.where(wanted > 0, steps.mean(axis=1), 1))[:, None]
        return _with_mean(steps)

    def _weights(self, own: Track, origins: Integers) -> Floats:
        """Counts are noisier where they are higher, so each origin counts by the inverse of its level."""
        if self.settings.quantity != "count" or own.level <= 0:
            return np.ones(len(origins))
        level = sum(self._steps(name, [own], origins).mean(axis=1) for name in ("last_value", "profile")) / 2
        return 1 / (np.maximum(level, 0) / own.level + 0.1)

    def _base_examples(self, period: Period) -> tuple[Floats, Floats, Floats]:
        own = period.tracks[0]
        return features(*period), own.targets(period.origins), self._weights(own, period.origins)

    def _member_data(self, tracks: Sequence[Track], origins: Integers) -> MemberData:
        own, joint = tracks[0], self.settings.training == "joint"
        inputs, targets = [], []
        for chunk in in_chunks(origins):
            past = own.windows(chunk).past
            inputs.append(_compact(self.view.inputs(past)))
            if not joint:
                targets.append(_compact(self.view.targets(past, own.targets(chunk))))
        if not joint:
            return MemberData(_joined(inputs), _joined(targets), np.ones(len(origins)))
        misses = own.targets(origins) - self._steps("linear_base", tracks, origins)
        return MemberData(_joined(inputs), [misses] * len(self.view.members), self._weights(own, origins))


def _with_mean(steps: Floats) -> Floats:
    return np.column_stack([steps.mean(axis=1), steps])


def _compact(arrays: list[Floats]) -> list[Floats]:
    """Single-precision copies. Members that share one array, as bags do, still share it."""
    copies = {key: array.astype(np.float32) for key, array in {id(array): array for array in arrays}.items()}
    return [copies[id(array)] for array in arrays]


def _joined(chunks: list[list[Floats]]) -> list[Floats]:
    """Each member's chunks end to end, sharing as `_compact` does."""
    members = list(zip(*chunks, strict=True))
    joined = {key: np.concatenate(own) for key, own in {id(own[0]): own for own in members}.items()}
    return [joined[id(own[0])] for own in members]
