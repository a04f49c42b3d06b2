"""Forecasts to be made together: one site's at many origins, or many sites' at one.

Many sites' windows are laid end to end as one track, so that each site is one origin of it. Either way the pipeline
runs once, with a row for each forecast, and only the fitted parts go site by site.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..features.windows import Latest, Track, in_chunks
from ..learners.base import features
from .model import SiteModel


@dataclass(frozen=True)
class Batch:
    models: Sequence[SiteModel]
    tracks: Sequence[Track]  # the sites' own, then their neighbours' and the covariates'
    origins: Integers  # in those tracks: a row each, ascending
    columns: Mapping[str, Track]  # the table's own tracks
    times: Integers  # each row's origin in those
    known_base: Floats | None = None
    parts: Sequence["Batch"] = ()  # of many sites: those with equally many inputs. Only parts have the other tracks

    @classmethod
    def of_site(cls, model: SiteModel, columns: Mapping[str, Track], origins: Integers) -> "Batch":
        return cls([model], [columns[name] for name in model.inputs], origins, columns, origins)

    @classmethod
    def of_sites(cls, models: Sequence[SiteModel], latest: Latest) -> "Batch":
        """Its rows are in the order of the models' numbers of inputs."""

        def joined(some: Sequence[SiteModel], inputs: int, parts: Sequence[Batch] = ()) -> Batch:
            tracks = [latest.track([model.inputs[number] for model in some]) for number in range(inputs)]
            return cls(
                some, tracks, latest.origins(len(some)), latest.tracks, np.full(len(some), latest.origin), None, parts
            )

        models = sorted(models, key=lambda model: len(model.inputs))
        alike = groupby(models, key=lambda model: len(model.inputs))
        return joined(models, 1, [joined(list(some), inputs) for inputs, some in alike])

    def __len__(self) -> int:
        return len(self.origins)

    @property
    def track(self) -> Track:
        """That of the sites to forecast."""
        return self.tracks[0]

    @cached_property
    def base(self) -> Floats:
        """The linear base's forecasts (row, step)."""
        if self.known_base is not None:
            return self.known_base
        if self.parts:
            return np.concatenate([part.base for part in self.parts])
        given = ((chunk, features(chunk.tracks, chunk.origins).known()) for chunk in self.chunks())
        return np.concatenate(
            [chunk.each(lambda model, rows: model.base.predict(rows), known) for chunk, known in given]
        )

    @cached_property
    def volatility(self) -> Floats:
        return self.track.volatility(self.origins)

    @cached_property
    def inputs_missing(self) -> Floats:
        """(row,): halfway between the mean and the largest missing share of the base's other inputs."""
        if self.parts:
            return np.concatenate([part.inputs_missing for part in self.parts])
        shares = [track.missing_share(self.origins) for track in self.tracks[1:]] or [np.zeros(len(self))]
        return (np.mean(shares, axis=0) + np.max(shares, axis=0)) / 2

    @cached_property
    def cost_of_absence(self) -> Floats:
        """(row,): by what factor the base's errors grow for want of those of its other inputs that are absent."""
        if self.parts:
            return np.concatenate([part.cost_of_absence for part in self.parts])
        absent = np.zeros((len(self), len(self.tracks)), bool)
        for number, track in enumerate(self.tracks[1:], 1):
            absent[:, number] = track.missing_share(self.origins) > track.constants.silent_share
            if track.role == "ahead":
                absent[:, number] |= np.isnan(track.targets(self.origins)).mean(axis=1) >= 0.5
        return (
            self.each(lambda model, rows: model.base.error_growth(rows), absent) if absent.any() else np.ones(len(self))
        )

    def each(self, part: Callable[..., Floats], *arrays: NDArray[Any]) -> Floats:
        """`part(model, *arrays)` for each site, on its own rows of the arrays."""
        if len(self.models) == 1:
            return part(self.models[0], *arrays)
        rows = zip(self.models, *(array[:, None] for array in arrays), strict=True)
        return np.concatenate([part(*row) for row in rows])

    def at(self, origins: Integers) -> "Batch":
        """One site's batch at other origins. If they are among its own, the base is not worked out again."""
        known, rows = vars(self).get("base", self.known_base), np.searchsorted(self.origins, origins)
        among = np.array_equal(self.origins.take(rows, mode="clip"), origins)
        known = known[rows] if among and known is not None else None
        return replace(self, origins=origins, times=origins, known_base=known)

    def chunks(self) -> Iterator["Batch"]:
        """Parts whose windows take little memory."""
        if self.parts or len(self.models) > 1:
            return iter(self.parts or [self])
        return map(self.at, in_chunks(self.origins))
