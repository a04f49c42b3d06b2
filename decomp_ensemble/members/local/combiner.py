"""From each site's own members to one forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...arrays import Floats, Integers
from ...combine.base import Combined, Combiner
from ...combine.weighted import plain_weights
from ...panel.memory import Memory
from ...settings.schema import Settings
from ...storage.keys import State
from ..batch import Batch
from ..dataset import AMPLE_HORIZONS
from ..ensemble import Blend, MemberForecasts, build_combiner
from .rows import SiteRows

_AMPLE_DAYS = 0.75


@dataclass
class SiteCombiner:
    """One site's combiner, shrunk towards the members' plain sum or mean as far as it was fitted to little.

    One that has seen only nights says nothing about the day, so it also fades outside the levels that it has seen.
    """

    combiner: Combiner
    additive: bool
    fade: float  # see `Constants.combiner_fade`
    weight: float = 1.0
    on_base: bool = False  # whether it falls back on the linear base, and not on the members' plain form
    span: list[float] | None = None  # of the plain forecasts that it has seen. Without one, it is not shrunk

    def fit_shrinkage(self, means: Floats, horizons: float, days: float | None) -> None:
        """Set the weight from the members' `means` (origin, member) that the combiner was fitted to.

        `days` is the validation period's length, for members that have no base: they too are only as sound as that is
        long.
        """
        plain = means @ plain_weights(means.shape[1], self.additive)
        self.weight, self.span = min(1.0, horizons / AMPLE_HORIZONS) ** 2, [float(plain.min()), float(plain.max())]
        if days is not None and days < 1:
            self.weight *= min(1.0, days / _AMPLE_DAYS) ** 2
            self.on_base = self.weight < 1

    def steps(self, forecasts: Floats, level: Floats, base: Floats) -> Floats:
        """(row, step), from the members' `forecasts` (row, member, step) and the combiner's `level` (row,)."""
        plain = plain_weights(forecasts.shape[1], self.additive) @ forecasts
        steps = plain + (level - plain.mean(axis=1))[:, None]  # the combiner sets the level, and the members the shape
        return steps + self._shrinkage(plain.mean(axis=1)) * ((base if self.on_base else plain) - steps)

    def weights(self, means: Floats, situation: Floats) -> Floats:
        fitted, plain = self.combiner.weights(means, situation), plain_weights(means.shape[1], self.additive)
        return fitted + self._shrinkage(means @ plain) * (plain * (not self.on_base) - fitted)

    def _shrinkage(self, plain: Floats) -> Floats:
        """(row, 1): from 0 for the combiner's forecast to 1 for the plain one."""
        if self.span is None:
            return np.zeros((len(plain), 1))
        low, high = self.span
        excess, fade = np.abs(plain - np.clip(plain, low, high)), self.fade * (high - low)
        kept: Floats = np.divide(fade**2, fade**2 + excess**2, out=np.ones(len(plain)), where=excess > 0)
        return 1 - self.weight * kept[:, None]


@dataclass
class LocalCombiners:
    """All sites' own combiners. See `MetaLearner`."""

    protocol: str
    sites: Mapping[str, SiteCombiner]

    def combiner_of(self, site: str) -> Combiner:
        return self.sites[site].combiner

    def __call__(self, batch: Batch, forecasts: MemberForecasts, with_weights: bool = False) -> Blend:
        rows, sites, means = SiteRows.usable(batch, self.protocol), self.sites, forecasts.steps.mean(dim=2)
        if not rows.chosen.any():
            return Blend(forecasts.steps[:, 0], means, means)
        inputs = rows.of(means), rows.situations()
        level = rows.each(lambda site, *arrays: sites[site].combiner.predict(*arrays), *inputs)
        weights = rows.each(lambda site, *arrays: sites[site].weights(*arrays), *inputs) if with_weights else None
        return self.blend(rows, forecasts, level, weights)

    def blend(self, rows: SiteRows, forecasts: MemberForecasts, level: Floats, weights: Floats | None) -> Blend:
        """The forecasts for the combiners' `level` (row,) and `weights` (row, member)."""
        members, needed = rows.of(forecasts.steps), any(self.sites[site].on_base for site in rows.batch.stack.names)
        base = rows.of(rows.batch.base) if needed else members[:, 0]
        steps = rows.each(lambda site, *arrays: self.sites[site].steps(*arrays), members, level, base)
        return Blend(
            rows.as_tensor(steps), forecasts.steps.mean(dim=2), None if weights is None else rows.as_tensor(weights)
        )

    def state(self) -> State:
        parts = [
            {"combiner": site.combiner.state(), "weight": site.weight, "on_base": site.on_base, "span": site.span}
            for site in self.sites.values()
        ]
        return {"sites": list(self.sites), "parts": parts}

    @classmethod
    def from_state(cls, settings: Settings, memory: Memory, state: State, trusted: Sequence[Any]) -> Self:
        sites = {}
        for name, part in zip(state["sites"], state["parts"], strict=True):
            (combiner := build_combiner(settings, settings.additive)).restore(part["combiner"], trusted)
            shrinkage = memory.constants.combiner_fade, part["weight"], part["on_base"], part["span"]
            sites[name] = SiteCombiner(combiner, settings.additive, *shrinkage)
        return cls(settings.protocol, sites)


def walked(combiner: Combiner, horizon: int, origins: Integers, *examples: Floats) -> Combined:
    """A combiner's backtest of its means, actuals and situations, over origins that may have gaps between them."""
    if not combiner.online:
        return combiner.backtest(*examples)
    rows = origins - origins[0]
    padded = [np.full((rows[-1] + 1, *array.shape[1:]), np.nan) for array in examples]
    for whole, array in zip(padded, examples, strict=True):
        whole[rows] = array
    return Combined(*(array[rows] for array in combiner.backtest(*padded, delay=horizon)))
