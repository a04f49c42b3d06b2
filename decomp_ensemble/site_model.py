"""The pipeline for one site: windows -> view -> members -> combiner -> forecast and interval.

Values here are per step, in the data's units. A horizon is represented by the mean of its steps.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Integers
from .combine.base import Combined, Combiner
from .combine.catalogue import build_combiner
from .combine.intervals import Intervals, Record
from .combine.weighted import plain_weights
from .config import Settings
from .data.profile import BY_DAY_TYPE
from .data.windows import Track, in_chunks
from .learners.array_members import ArrayMembers
from .learners.base import LinearBase, features
from .learners.choice import LSTM, labelled
from .learners.correction import Correction, context
from .learners.members import Members
from .protocols import member_inputs, usable
from .reconcile.temporal import AcrossTime
from .views import View
from .views.raw import Resolutions

MODEL = "ensemble"
BASELINES = ("linear_base", "profile", "last_value")
FALLBACK = "fallback"  # what is left without a window: the profile, or failing that the site's mean

# How much wider an interval is if the site's own window is empty, or a neighbour's is.
_OWN_LACK, _NEIGHBOUR_LACK = 0.6, 0.25
_SITUATION = 8  # the last samples, by which a combiner may tell one origin's traffic from another's
_FALLBACK_MARGIN = 1.25  # outages favour unusual times, which calibration on working detectors cannot show


class Forecast(NamedTuple):
    """Each is (origin, 1 + step): the horizon's mean, then its steps."""

    forecast: Floats
    lower: Floats
    upper: Floats


class Blend(NamedTuple):
    """How the ensemble came to its forecasts."""

    steps: Floats  # (origin, step)
    members: Floats  # (origin, member): their means over the horizon
    weights: Floats  # (origin, member)


class SiteModel:
    """Its methods take `tracks`: the site's own, its neighbours', then the covariates'. `SiteTraining` fits it."""

    def __init__(self, settings: Settings, view: View, horizon: int, inputs: list[str]) -> None:
        """`inputs` names the site, then its neighbours and the covariates."""
        self.settings, self.view, self.horizon, self.inputs = settings, view, horizon, inputs
        self.base = LinearBase()
        self.correction = Correction() if settings.correction.networks and settings.training == "joint" else None
        self.learners: dict[str, Members | ArrayMembers] = {
            label: Members(view, settings, horizon) if choice.name == LSTM else ArrayMembers(choice, view, settings)
            for label, choice in labelled(settings.learners).items()
        }
        self.across_time: dict[str, AcrossTime] = {}
        if settings.reconcile.time and isinstance(view, Resolutions):
            self.across_time = {
                name: AcrossTime(view.sizes, horizon, settings.reconcile.time) for name in self.learners
            }
        self.combiner = build_combiner(settings, settings.additive)
        rising = settings.quantity == "count"
        self.intervals = {name: Intervals(settings.coverage, rising) for name in (MODEL, *BASELINES, FALLBACK)}

    def parts(self) -> dict[str, Any]:
        """Everything that learns, by the name under which it is stored."""
        intervals = {f"intervals.{name}": part for name, part in self.intervals.items()}
        learners = {"members" if own is self.members else f"members.{name}": own for name, own in self.learners.items()}
        across_time = {f"across_time.{name}": part for name, part in self.across_time.items()}
        base = {"base": self.base} | ({"correction": self.correction} if self.correction else {})
        return {**base, **learners, **across_time, "combiner": self.combiner, **intervals}

    @property
    def members(self) -> Members | None:
        """The LSTMs, if there are any."""
        return next((own for own in self.learners.values() if isinstance(own, Members)), None)

    @property
    def member_names(self) -> list[str]:
        """Of what the combiner sees."""
        if self.settings.additive:
            corrected = all(own.corrects for own in self.learners.values())
            base = ["linear_base", "correction"] if self.correction else ["linear_base"]
            return self.view.members * len(self.learners) + base * corrected
        if self.view.additive or self.across_time or len(self.view.members) == 1:
            return list(self.learners)
        if len(self.learners) == 1:
            return self.view.members
        return [f"{label} {member}" for label in self.learners for member in self.view.members]

    def forecast(self, tracks: Sequence[Track], origins: Integers, model: str, steps: Floats | None) -> Forecast:
        """A baseline's forecast or the fallback's; or the ensemble's, from the `steps` of its blend."""
        forecast, _, unrest, widening = self.record(tracks, origins, model, steps)
        half = self.intervals[model].half_widths(forecast, unrest) * widening
        half *= _FALLBACK_MARGIN if model == FALLBACK else 1
        lower = forecast - half
        return Forecast(forecast, lower if self._signed else np.maximum(lower, 0), forecast + half)

    def record(self, tracks: Sequence[Track], origins: Integers, model: str, steps: Floats | None = None) -> Record:
        """A model's forecasts beside what came of them. `steps` are its raw forecasts, if already made."""
        own, steps = tracks[0], self.baseline(model, tracks, origins) if steps is None else steps
        outcome = self.finished(steps), with_mean(own.targets(origins))
        if model == FALLBACK:
            return Record(*outcome, np.ones(len(origins)))
        others = [track.lack(origins) for track in tracks[1:] if self.settings.training == "joint"] or [np.zeros(1)]
        lack = _OWN_LACK * own.lack(origins) + _NEIGHBOUR_LACK * (np.mean(others, axis=0) + np.max(others, axis=0)) / 2
        return Record(*outcome, own.unrest(origins), 1 + lack[:, None])

    def recalibrate(self, tracks: Sequence[Track], origins: Integers, memory: float) -> None:
        """Move the intervals and an online combiner on, with the outcomes at these origins."""
        own, blend = tracks[0], self.blend(tracks, origins, int(origins[0]) + self.horizon)
        for name, intervals in self.intervals.items():
            intervals.update(self.record(tracks, origins, name, blend.steps if name == MODEL else None), memory)
        self.combiner.update(blend.members, own.outcomes(origins), situations(own, origins))

    def blend(self, tracks: Sequence[Track], origins: Integers, unseen: int) -> Blend:
        """The ensemble at these origins, which ascend.

        An online combiner has learnt from the rows before `unseen`. On the way, it learns from each later horizon
        as that ends.
        """
        own, first = tracks[0], unseen - self.horizon
        walked = origins
        if self.combiner.online:
            lessons = np.arange(max(first, own.lookback - 1), origins[-1] - self.horizon + 1)
            walked = np.union1d(origins, lessons[usable(self.settings.protocol, own, lessons)])
        forecasts = self.member_forecasts(tracks, walked)
        means, rows = forecasts.mean(axis=2), np.searchsorted(walked, origins)
        combined = self.walk(self.combiner, own, walked, means, np.where(walked >= first, own.outcomes(walked), np.nan))
        return Blend(self.shaped(forecasts, combined.forecast)[rows], means[rows], combined.weights[rows])

    def walk(self, combiner: Combiner, own: Track, origins: Integers, means: Floats, actual: Floats) -> Combined:
        """A combiner's backtest over origins that may have gaps between them."""
        arrays, rows = [means, actual, situations(own, origins)], origins - origins[0]
        if not combiner.online:
            return combiner.backtest(*arrays)
        spread = [np.full((rows[-1] + 1, *array.shape[1:]), np.nan) for array in arrays]
        for whole, array in zip(spread, arrays, strict=True):
            whole[rows] = array
        return Combined(*(array[rows] for array in combiner.backtest(*spread, delay=self.horizon)))

    def member_forecasts(self, tracks: Sequence[Track], origins: Integers) -> Floats:
        """What the combiner sees (origin, member, step)."""
        return self.gathered(self.learner_forecasts(tracks, origins, fitting=False))

    def gathered(self, forecasts: Mapping[str, Floats]) -> Floats:
        """From each learner's members. Those that are reconciled across time count as one."""
        across = self.across_time
        return np.hstack([across[name].predict(own)[:, None] if across else own for name, own in forecasts.items()])

    def learner_forecasts(self, tracks: Sequence[Track], origins: Integers, fitting: bool) -> dict[str, Floats]:
        """Each learner's (origin, member, step)."""
        chunks = [self._learner_forecasts(tracks, chunk, fitting) for chunk in in_chunks(origins)]
        return dict(zip(self.learners or ["base"], map(np.concatenate, zip(*chunks, strict=True)), strict=True))

    def _learner_forecasts(self, tracks: Sequence[Track], origins: Integers, fitting: bool) -> list[Floats]:
        base = self.corrected_base(tracks, origins) if self.settings.training == "joint" else np.zeros(1)
        inputs, groups = self._member_inputs(tracks[0], origins, fitting), []
        for learner in self.learners.values():
            own = learner.predict(inputs)
            if learner.corrects:  # beside components, the base and its correction are more parts
                own = np.hstack([own, base]) if self.view.additive else own + base.sum(axis=1, keepdims=True)
            groups.append(own.sum(axis=1, keepdims=True) if self.view.additive and len(self.learners) > 1 else own)
        return groups or [base]

    def _member_inputs(self, own: Track, origins: Integers, fitting: bool) -> list[Floats]:
        """Where no member heeds its inputs, they are zeros, and nothing is decomposed."""
        heeded = ~np.broadcast_to(np.all([learner.silent for learner in self.learners.values()], axis=0), len(origins))
        if not heeded.any():
            return [np.empty((len(origins), 0))] * len(self.view.members)
        inputs = member_inputs(self.view, self.settings.protocol, own, origins[heeded], fitting=fitting)
        if heeded.all():
            return inputs
        spread: list[Floats] = [np.zeros((len(origins), some.shape[1])) for some in inputs]
        for whole, some in zip(spread, inputs, strict=True):
            whole[heeded] = some
        return spread

    def corrected_base(self, tracks: Sequence[Track], origins: Integers) -> Floats:
        """What joint members add to (origin, part, step): the linear base, and its correction if there is one."""
        base = self.baseline("linear_base", tracks, origins)
        if not self.correction:
            return base[:, None]
        given = context(tracks, origins, base.mean(axis=1), self.settings.quantity == "count")
        correction = self.correction.predict(given.inputs) * given.noise * given.trust
        return np.stack(np.broadcast_arrays(base, correction[:, None]), axis=1)

    def baseline(self, name: str, tracks: Sequence[Track], origins: Integers) -> Floats:
        """A baseline's steps (origin, step)."""
        own, steps = tracks[0], []
        for chunk in in_chunks(origins):
            if name == "linear_base":
                steps.append(self.base.predict(features(tracks, chunk)))
            elif name == FALLBACK:
                usual = own.profiles[BY_DAY_TYPE, chunk[:, None] + np.arange(1, own.horizon + 1)]
                steps.append(np.where(np.isnan(usual), own.levels(chunk)[:, None], usual))
            elif name == "profile":
                steps.append(own.windows(chunk).usual[BY_DAY_TYPE, :, own.lookback :].copy())
            else:
                last = own.windows(chunk).past[:, -own.horizon :].mean(axis=1, keepdims=True)
                steps.append(last.repeat(own.horizon, axis=1))
        return np.concatenate(steps)

    def shaped(self, forecasts: Floats, level: Floats) -> Floats:
        """The combiner sets the horizon's level. Its shape comes from the members' plain sum or mean."""
        shape = plain_weights(forecasts.shape[1], self.settings.additive) @ forecasts
        return shape + (level - shape.mean(axis=1))[:, None]

    def finished(self, steps: Floats) -> Floats:
        """Steps with their mean in front. Negative ones are lifted to zero at the others' expense."""
        if not self._signed:
            wanted, steps = np.maximum(steps.mean(axis=1), 0), np.maximum(steps, 0)
            steps = steps * (wanted / np.where(wanted > 0, steps.mean(axis=1), 1))[:, None]
        return with_mean(steps)

    @property
    def _signed(self) -> bool:
        return self.settings.quantity == "other"


def situations(track: Track, origins: Integers) -> Floats:
    return np.vstack([track.windows(chunk).past[:, -_SITUATION:].copy() for chunk in in_chunks(origins)])


def with_mean(steps: Floats) -> Floats:
    return np.column_stack([steps.mean(axis=1), steps])
