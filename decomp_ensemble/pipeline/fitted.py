"""A fitted model, which forecasts any of its sites at any origins, however they were trained."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..data.reading.options import Reading
from ..ensembles.protocol import Ensemble
from ..errors import InputError
from ..features.memory import Memory
from ..features.windows import Track, in_chunks
from ..settings.schema import Settings
from ..sites.baselines import baseline
from ..sites.batch import Batch
from ..sites.bounds import QuantileRequest, at_level, bound_names, bounded
from ..sites.groups import Families
from ..sites.model import FALLBACK, MODEL, SiteModel
from ..uncertainty.quantiles import Levels, checked_levels
from ..views.protocols import usable
from .snapshots import UpdateLog


class RawForecasts(NamedTuple):
    """An ensemble's raw forecasts."""

    origins: Integers
    steps: Floats  # (origin, step)


class SiteForecasts(NamedTuple):
    bounds: dict[str, Floats]  # by model: (forecast and bounds, origin, 1 + step), per step
    members: Floats  # (origin, member)
    weights: Floats  # (origin, member)


@dataclass
class FittedModel:
    settings: Settings
    memory: Memory
    sites: dict[str, SiteModel]
    ensemble: Ensemble
    validation_start: pd.Timestamp
    test_start: pd.Timestamp
    reading: Reading  # how its training data was read
    zone: str | None = None  # whose calendar days its steps are. Its own times are then that zone's plain clock
    notes: list[str] = field(default_factory=list)  # on its view, from training
    updates: UpdateLog = field(default_factory=UpdateLog)
    families: Families = field(init=False)

    def __post_init__(self) -> None:
        self.families = Families(self.settings, self.sites)

    @property
    def factor(self) -> int:
        """From a horizon's mean to what is reported for it."""
        return self.memory.horizon if self.settings.quantity == "count" else 1

    @property
    def horizon(self) -> pd.Timedelta:
        return self.memory.horizon * self.memory.step

    @property
    def has_quantiles(self) -> bool:
        return all(site.quantiles for site in self.sites.values())

    @property
    def corrected(self) -> bool:
        """Whether its bases have corrections."""
        return next(iter(self.sites.values())).correction is not None

    def levels(self, quantiles: Any) -> Levels:
        """Those that a user asks for, if the model can give them."""
        if (levels := checked_levels(quantiles)) and not self.has_quantiles:
            raise InputError(
                "This model was stored by an earlier release, which kept nothing to make quantiles from. Its "
                f"{self.settings.coverage:.0%} interval is still there, as lower and upper. For quantiles, train again."
            )
        return levels

    def learnt_until(self, site: str) -> pd.Timestamp:
        """The site's own `test_start`. Updates that leave a site out leave it behind."""
        return self.sites[site].learnt_until or self.sites[site].fitted_until or self.test_start

    def unseen(self, table: pd.DataFrame, site: str) -> int:
        """The row at which the site's `learnt_until` falls, which may be outside the table."""
        return int(-((table.index[0] - self.learnt_until(site)) // self.memory.step))

    def new_level(self, site: str, track: Track, origins: Integers) -> Floats:
        """See `Range.new_level`."""
        seen, sizes = self.memory.range_of(site), (track.lookback, track.horizon)
        if track.stuck is None:
            return np.full((2, len(origins)), np.nan)
        return np.hstack([seen.new_level(track.values, chunk, *sizes) for chunk in in_chunks(origins)])

    def forecast(
        self,
        site: str,
        tracks: Mapping[str, Track],
        origins: Integers,
        unseen: int,
        *,
        baselines: tuple[str, ...] = (),
        weighed: bool = False,
        fallback: bool = True,
        quantiles: Callable[[RawForecasts | None], QuantileRequest] | None = None,
    ) -> SiteForecasts:
        """The ensemble's and these baselines'. With too little of a window, each is the fallback's, or else NaN.

        For a site that has left its range, the fallback is its new level. `quantiles` says which to give, once it is
        told the forecasts.
        """
        possible, model = usable(self.settings.protocol, tracks[site], origins), self.sites[site]
        batch, raw, blend = Batch.of_site(model, tracks, origins[possible]), {}, None
        if possible.any():
            raw = {name: baseline(name, batch) for name in baselines}  # first, so that the base is worked out once
            blend = self.ensemble.predict(batch, unseen, weighed)
            raw[MODEL] = blend.steps
        request = quantiles(blend and RawForecasts(batch.origins, blend.steps)) if quantiles else None
        levels = request.levels if request else ()
        shape = len(bound_names(levels)), len(origins), 1 + self.memory.horizon
        bounds = {name: np.full(shape, np.nan) for name in (MODEL, *baselines)}
        members, weights = np.full((2, len(origins), len(self.ensemble.member_names)), np.nan)
        for name, steps in raw.items():
            bounds[name][:, possible] = bounded(self.settings, batch, name, steps, request and request.at(possible))
        if blend:
            members[possible], weights[possible] = blend.members, np.nan if blend.weights is None else blend.weights
        if fallback and not possible.all():
            batch, for_rest = Batch.of_site(model, tracks, origins[~possible]), request and request.at(~possible)
            rest = bounded(self.settings, batch, FALLBACK, wanted=for_rest)
            for rows in bounds.values():
                rows[:, ~possible] = rest
        level, spread = self.new_level(site, tracks[site], origins)
        if fallback and (moved := ~np.isnan(level)).any():
            members[moved] = weights[moved] = np.nan
            for rows in bounds.values():
                rows[:, moved] = at_level(self.settings, level[moved], spread[moved], self.memory.horizon, levels)
        for name in baselines:
            bounds[name][len(bound_names()) :] = np.nan
        return SiteForecasts(bounds, members, weights)

    def reconciled(self, made: dict[str, Floats], tracks: Mapping[str, Track], origins: Integers) -> dict[str, Floats]:
        """These sites' bounds, with those in groups made to add up."""
        unsure = {site: ~usable(self.settings.protocol, tracks[site], origins) for site in self.families.sites}
        return self.families.reconciled(made, unsure, [site for site in unsure if self.sites[site].rare_counts])
