"""The next forecast of many sites at once.

The sites' last windows are laid end to end as one track, so that each site is one origin of it. The pipeline then runs
once for all of them, and only its fitted parts go site by site.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .arrays import Floats
from .combine.base import Combined
from .data.windows import LEAST_OBSERVED, Latest
from .learners.inference import Lstms
from .learners.members import Members
from .site_model import MODEL, SiteModel


class Fleets:
    def __init__(self, models: Iterable[SiteModel]) -> None:
        """Online combiners are left out, since each must first walk through its site's latest outcomes."""
        alike = defaultdict(list)
        for model in models:
            if not model.combiner.online:
                alike[len(model.inputs)].append(model)
        self._fleets = [(own, _as_one(own)) for own in alike.values()]

    def forecasts(self, latest: Latest) -> Iterator[tuple[str, Floats]]:
        """(forecast and bounds, 1, 1 + step) for each site that has enough of a window."""
        for models, fleet in self._fleets:
            tracks = [latest.track(names) for names in zip(*(model.inputs for model in models), strict=True)]
            origins = latest.origins(len(models))
            bounds = np.array(fleet.forecast(tracks, origins, MODEL, fleet.blend(tracks, origins, 0).steps))
            for row in np.flatnonzero(tracks[0].observed(origins) >= LEAST_OBSERVED):
                yield models[row].inputs[0], bounds[:, row, None]


def _as_one(models: Sequence[SiteModel]) -> SiteModel:
    first = models[0]
    fleet: Any = SiteModel(first.settings, first.view, first.horizon, first.inputs)
    fleet.base = _ByRow([model.base for model in models])
    fleet.correction = first.correction and _ByRow([model.correction for model in models])
    fleet.learners = {name: _Learners([model.learners[name] for model in models]) for name in first.learners}
    fleet.across_time = {name: _ByRow([model.across_time[name] for model in models]) for name in first.across_time}
    fleet.combiner = _ByRow([model.combiner for model in models])
    fleet.intervals = {MODEL: _ByRow([model.intervals[MODEL] for model in models])}
    return fleet


class _ByRow:
    """Stands in for a fitted part, and gives each row to its own site's."""

    online = False

    def __init__(self, parts: Sequence[Any]) -> None:
        self._parts = parts

    def _each(self, method: str, *arrays: Floats) -> Floats:
        rows = zip(self._parts, *(array[:, None] for array in arrays), strict=True)
        return np.concatenate([getattr(part, method)(*row) for part, *row in rows])

    def predict(self, inputs: Floats) -> Floats:
        return self._each("predict", inputs)

    def half_widths(self, forecasts: Floats, unrest: Floats) -> Floats:
        return self._each("half_widths", forecasts, unrest)

    def backtest(self, forecasts: Floats, actual: Floats, situation: Floats) -> Combined:
        """Without the weights, which a forecast does not show."""
        return Combined(self._each("_predict", forecasts, situation), np.full(forecasts.shape, np.nan))


class _Learners:
    """Every site's members of one kind. Our own LSTMs run together."""

    def __init__(self, learners: Sequence[Any]) -> None:
        self._learners, first = learners, learners[0]
        self.corrects, self.silent = first.corrects, np.array([own.silent for own in learners])
        ours = isinstance(first, Members) and not first.settings.network
        self._lstms = Lstms([weights for own in learners for weights in own.weights_]) if ours else None

    def predict(self, inputs: Sequence[Floats]) -> Floats:
        rows = [[own[row : row + 1] for own in inputs] for row in range(len(self._learners))]
        if self._lstms:
            return self._lstms([own for row in rows for own in row]).reshape(len(rows), len(inputs), -1)
        return np.concatenate([learner.predict(row) for learner, row in zip(self._learners, rows, strict=True)])
