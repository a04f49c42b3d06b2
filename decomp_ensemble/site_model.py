"""The pipeline for one site: windows -> view -> members -> combiner -> forecast and interval.

Values here are per step, in the data's units. A horizon is represented by the mean of its steps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Floats, Integers
from .combine import build_combiner
from .combine.intervals import Intervals, Record
from .combine.weighted import plain_weights
from .config import Settings
from .data.profile import BY_DAY_TYPE
from .data.windows import Track, in_chunks
from .learners.base import LinearBase, features
from .learners.members import Members
from .protocols import member_inputs
from .views import View

MODEL = "ensemble"
BASELINES = ("linear_base", "profile", "last_value")
FALLBACK = "fallback"  # what is left without a window: the profile, or failing that the site's mean

# How much wider an interval is if the site's own window is empty, or a neighbour's is.
_OWN_LACK, _NEIGHBOUR_LACK = 0.6, 0.25
_FALLBACK_MARGIN = 1.25  # outages favour unusual times, which calibration on working detectors cannot show


class Forecast(NamedTuple):
    """Each is (origin, 1 + step): the horizon's mean, then its steps."""

    forecast: Floats
    lower: Floats
    upper: Floats


class SiteModel:
    """Its methods take `tracks`: the site's own, its neighbours', then the covariates'. `SiteTraining` fits it."""

    def __init__(self, settings: Settings, view: View, horizon: int, inputs: list[str]) -> None:
        """`inputs` names the site, then its neighbours and the covariates."""
        self.settings, self.view, self.horizon, self.inputs = settings, view, horizon, inputs
        self.base = LinearBase()
        self.members = Members(view, settings, horizon)
        self.combiner = build_combiner(settings, view.additive)
        rising = settings.quantity == "count"
        self.intervals = {name: Intervals(settings.coverage, rising) for name in (MODEL, *BASELINES, FALLBACK)}

    def parts(self) -> dict[str, Any]:
        """Everything that learns, by the name under which it is stored."""
        intervals = {f"intervals.{name}": part for name, part in self.intervals.items()}
        return {"base": self.base, "members": self.members, "combiner": self.combiner, **intervals}

    def forecast(self, tracks: Sequence[Track], origins: Integers, model: str = MODEL) -> Forecast:
        """The ensemble's forecast, or a baseline's, or the fallback's."""
        forecast, _, unrest, widening = self.record(tracks, origins, model)
        half = self.intervals[model].half_widths(forecast, unrest) * widening
        half *= _FALLBACK_MARGIN if model == FALLBACK else 1
        lower = forecast - half
        return Forecast(forecast, lower if self._signed else np.maximum(lower, 0), forecast + half)

    def record(self, tracks: Sequence[Track], origins: Integers, model: str, steps: Floats | None = None) -> Record:
        """A model's forecasts beside what came of them. `steps` are its raw forecasts, if already made."""
        own = tracks[0]
        if steps is None:
            ensemble = model == MODEL
            steps = (
                self.combined(self.member_forecasts(tracks, origins))
                if ensemble
                else self.baseline(model, tracks, origins)
            )
        outcome = self.finished(steps), with_mean(own.targets(origins))
        if model == FALLBACK:
            return Record(*outcome, np.ones(len(origins)))
        others = [track.lack(origins) for track in tracks[1:] if self.settings.training == "joint"] or [np.zeros(1)]
        lack = _OWN_LACK * own.lack(origins) + _NEIGHBOUR_LACK * (np.mean(others, axis=0) + np.max(others, axis=0)) / 2
        return Record(*outcome, own.unrest(origins), 1 + lack[:, None])

    def recalibrate(self, tracks: Sequence[Track], origins: Integers, memory: float) -> None:
        """Move the intervals on with the outcomes at these origins."""
        for name, intervals in self.intervals.items():
            intervals.update(self.record(tracks, origins, name), memory)

    def member_forecasts(self, tracks: Sequence[Track], origins: Integers, *, fitting: bool = False) -> Floats:
        """What the combiner sees (origin, member, step). Beside components, the base is one more part."""
        protocol = self.settings.protocol
        inputs = (member_inputs(self.view, protocol, tracks[0], chunk, fitting=fitting) for chunk in in_chunks(origins))
        forecasts = np.concatenate([self.members.predict(chunk) for chunk in inputs])
        if self.settings.training == "apart":
            return forecasts
        base = self.baseline("linear_base", tracks, origins)[:, None]
        return np.concatenate([forecasts, base], axis=1) if self.view.additive else forecasts + base

    def baseline(self, name: str, tracks: Sequence[Track], origins: Integers) -> Floats:
        """A baseline's steps (origin, step)."""
        own, steps = tracks[0], []
        for chunk in in_chunks(origins):
            if name == "linear_base":
                steps.append(self.base.predict(features(tracks, chunk)))
            elif name == FALLBACK:
                usual = own.profiles[BY_DAY_TYPE, chunk[:, None] + np.arange(1, own.horizon + 1)]
                steps.append(np.nan_to_num(usual, nan=own.level))
            elif name == "profile":
                steps.append(own.windows(chunk).usual[BY_DAY_TYPE, :, own.lookback :].copy())
            else:
                last = own.windows(chunk).past[:, -own.horizon :].mean(axis=1, keepdims=True)
                steps.append(last.repeat(own.horizon, axis=1))
        return np.concatenate(steps)

    def combined(self, forecasts: Floats) -> Floats:
        """The combiner sets the horizon's level. Its shape comes from the members' plain sum or mean."""
        shape = plain_weights(forecasts.shape[1], self.view.additive) @ forecasts
        return shape + (self.combiner.predict(forecasts.mean(axis=2)) - shape.mean(axis=1))[:, None]

    def finished(self, steps: Floats) -> Floats:
        """Steps with their mean in front. Negative ones are lifted to zero at the others' expense."""
        if not self._signed:
            wanted, steps = np.maximum(steps.mean(axis=1), 0), np.maximum(steps, 0)
            steps = steps * (wanted / np.where(wanted > 0, steps.mean(axis=1), 1))[:, None]
        return with_mean(steps)

    @property
    def _signed(self) -> bool:
        return self.settings.quantity == "other"


def with_mean(steps: Floats) -> Floats:
    return np.column_stack([steps.mean(axis=1), steps])
