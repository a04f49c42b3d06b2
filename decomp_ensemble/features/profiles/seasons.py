"""Seasonal profiles, for data that daily ones do not suit. Each column keeps the parts that are significant in it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...arrays import Floats
from ..tracks import Anchoring, Track
from .daily import BY_DAY_TYPE, BY_WEEKDAY
from .season_mixing import anchors, best_mix, wanders
from .season_parts import PARTS, SeasonParts, SeasonSpec

_LEVEL = PARTS.index("level")


class ColumnSeasons(NamedTuple):
    """One column's fitted seasonal profile. The fields' names are stored keys."""

    mean: float
    weights: Floats  # of `PARTS`
    year_weights: Floats  # of the details that `year` was mixed from
    year: Floats  # its curve
    anchor: int  # see `Anchoring`
    wanders: bool
    month: Floats  # see `month_effects`

    @classmethod
    def of(cls, parts: SeasonParts, values: Floats, longest_anchor: int, horizon: int) -> Self:
        """Fit it to a training period's sound values."""
        spec, mean = parts.spec, float(np.nansum(values) / max((~np.isnan(values)).sum(), 1))
        month, lead = parts.month_effects(values), spec.lead
        values = np.append(np.full(lead, np.nan), values - mean) - parts.of_month(month)[: lead + len(values)]
        year_weights: Floats = np.zeros(len(spec.year_widths))
        year: Floats = np.zeros(spec.year_bins)

        def mixed(values: Floats, *more: Floats) -> tuple[Floats, int, bool]:
            candidates, wandering = np.vstack([*more, parts(values)]), wanders(values[lead:], spec.longest)
            return *best_mix(
                values[lead:], candidates, horizon, anchors(longest_anchor, spec.cycles), wandering
            ), wandering

        if spec.year:
            curves, by_others = parts.year_curves(values)
            year_weights = mixed(values, by_others[:, lead:])[0][: len(curves)]
            values, year = values - (year_weights @ by_others)[: len(values)], year_weights @ curves
        weights, anchor, wandering = mixed(values)
        return cls(mean, weights, year_weights, year, anchor, wandering, month)


@dataclass(frozen=True)
class Seasons:
    spec: SeasonSpec
    columns: Mapping[str, ColumnSeasons]

    def limited_to(self, names: Iterable[str]) -> Self:
        return replace(self, columns={name: self.columns[name] for name in names if name in self.columns})

    def with_columns(self, other: "Seasons") -> Self:
        """These seasons, with the columns of `other` that they lack."""
        return replace(self, columns={**other.columns, **self.columns})

    def applied(self, name: str, track: Track, parts: SeasonParts, values: Floats) -> Track:
        """The track with its seasonal profile, from the column's sound `values` over the lead and the table.

        That takes the place of the profile by weekday. Where there is no daily profile, plain means stand in for it.
        """
        if (column := self.columns.get(name)) is None or track.clock is None:
            return track
        spec, year, month = self.spec, parts.of_year(column.year), parts.of_month(column.month)
        values = values - column.mean - month[: len(values)]
        if parts.training and column.year.any() and len(track.values) > (spec.year or 0):
            year = column.year_weights @ parts.year_curves(values)[1]
        series, level = parts(values - year[: len(values)]), column.mean + (year + month)[spec.lead :]
        by_type, recent = (
            level + series[_LEVEL] + series[PARTS.index(shape)]
            for shape in ("long" if len(spec.cycles) > 1 else "short", "short_last")
        )
        profiles = np.empty_like(track.profiles)
        profiles[BY_DAY_TYPE] = np.where(np.isnan(track.profiles[BY_DAY_TYPE]), by_type, track.profiles[BY_DAY_TYPE])
        profiles[BY_WEEKDAY] = level + column.weights @ series
        return replace(
            track,
            profiles=profiles,
            recent_profile=None if track.recent_profile is None else recent,
            clock=np.array([parts.phase, track.clock[1]]) if spec.cycles else track.clock,
            anchoring=Anchoring(column.anchor, column.wanders, min(spec.cycles, default=1)),
        )

    def state(self) -> dict[str, Any]:
        fields = zip(ColumnSeasons._fields, zip(*self.columns.values(), strict=True), strict=True)
        learnt = {key: np.array(values) for key, values in fields}
        return {"spec": self.spec.model_dump(mode="json"), "columns": list(self.columns), **learnt}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        fields = (array.tolist() if (array := state[key]).ndim == 1 else array for key in ColumnSeasons._fields)
        columns = map(ColumnSeasons._make, zip(*fields, strict=True))
        return cls(SeasonSpec(**state["spec"]), dict(zip(state["columns"], columns, strict=True)))
