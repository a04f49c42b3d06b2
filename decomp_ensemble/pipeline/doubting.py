"""Forecasts under doubt: where the inputs can be read in two ways, the interval covers both."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from ..arrays import Integers
from ..features.cleaning.doubts import Doubts, doubts_at, rows_to_last
from ..features.cleaning.ranges import outside
from ..features.memory import Memory
from ..features.tensors import on
from ..features.tracks import Track
from ..settings.schema import Settings
from ..sites.batch import Batch
from ..sites.bounds import at_level, with_mean, within_limits
from ..uncertainty.levels import Levels

_BY_CHANCE = 2  # such a count at an empty road is no sign of anything
_TAIL = 0.2  # the share of the quantiles, on either side, that the other reading gets


def doubts_of(memory: Memory, tracks: Mapping[str, Track], site: str, origins: Integers) -> Doubts:
    names = memory.spike_limits[site].related if site in memory.spike_limits else []
    related = [(tracks[name].values, memory.range_of(name)) for name in names]
    doubts = doubts_at(origins, tracks[site], memory.range_of(site), related, rows_to_last(memory.step, memory.horizon))
    doubts.latest[(doubts.latest > 0) & (doubts.latest <= _BY_CHANCE) & memory.is_count(site)] = np.nan
    return doubts


class Doubting:
    """The doubts of a batch of plain tracks. Each tensor is (site, 1, origin).

    rebased: where the basis of the forecast is the site's latest level, and no model.
    """

    def __init__(self, settings: Settings, memory: Memory, batch: Batch, levels: Levels) -> None:
        self._settings, self._batch, self._levels = settings, batch, levels
        doubts = np.full((4, len(batch.stack), 1, len(batch.origins)), np.nan)
        for place, site in enumerate(batch.stack.names):
            if batch.tracks[site].valid_until is not None:
                for rows in batch.slices():
                    doubts[:, place, 0, rows] = doubts_of(memory, batch.tracks, site, batch.origins[rows])
        self._latest, self._level, self._std, self._is_new = on(batch.device, doubts)
        self._unseen = _unseen_steps(memory, batch)
        self._unusual, self.rebased = _unusual_values(memory, batch), ~self._level.isnan()
        self.needed = self._unseen is not None or not (np.isnan(doubts).all() and self._unusual.isnan().all())

    def __call__(self, steps: Tensor, bounds: Tensor) -> tuple[Tensor, Tensor]:
        """A model's steps, and its bounds (site, bound, column, origin), as the doubts leave them."""
        unusual, (forecast, lower, upper) = (
            self._unusual.where(self._latest.isnan(), torch.nan),
            bounds[:, :3].unbind(1),
        )
        low = (unusual + lower - forecast).clamp(min=-torch.inf if self._settings.quantity == "other" else 0)
        bounds = within_limits(self._batch, self._covering(bounds, low, unusual + upper - forecast))
        bounds = self._covering(bounds, self._latest, self._latest)
        if self._unseen is not None:
            low, high = (with_mean(end.where(~end.isnan(), steps), bounds.shape[2] > 1) for end in self._unseen)
            unseen = ~with_mean(self._unseen[0].isnan().double(), bounds.shape[2] > 1).eq(1)
            bounds = self._covering(bounds, low.where(unseen, torch.nan), high.where(unseen, torch.nan))
        if not self.rebased.any():
            return steps, bounds
        new = at_level(self._settings, self._level, self._std, self._levels)[:, : bounds.shape[1]]
        new = new.where((self._is_new > 0)[:, None], self._level[:, None]).expand_as(bounds)
        ends = (bounds[:, end].where(self._is_new < 2, torch.nan) for end in (1, 2))
        new = within_limits(self._batch, self._covering(new, *ends))
        return self._level.where(self.rebased, steps), new.where(self.rebased[:, None], bounds)

    def _covering(self, bounds: Tensor, low: Tensor, high: Tensor) -> Tensor:
        """The bounds, with the interval and the outer quantiles reaching out to these, unless they are NaN."""
        sides = [0, -1, 1, *((level >= 1 - _TAIL) - (level <= _TAIL) for level in self._levels)][: bounds.shape[1]]
        side, low, high = on(bounds.device, sides)[:, None, None], low[:, None], high[:, None]
        return torch.where((side < 0) & (low < bounds), low, torch.where((side > 0) & (high > bounds), high, bounds))


def _unusual_values(memory: Memory, batch: Batch) -> Tensor:
    """(site, 1, origin): the origin's value if it is well outside the range, where no model was fitted; else NaN."""
    values = np.array([batch.tracks[site].values[batch.origins] for site in batch.stack.names])
    low, high = np.array([memory.range_of(site).usual_bounds for site in batch.stack.names]).T[..., None]
    by_chance = (values <= _BY_CHANCE) & (values > 0) & (memory.quantity == "count")
    return on(batch.device, np.where(outside(values, low, high) & ~by_chance, values, np.nan)[:, None])


def _unseen_steps(memory: Memory, batch: Batch) -> Tensor | None:
    """(2, site, step, origin): how low and high a step may be, at a time of day that was never observed; else NaN.

    For counts, such hours are mostly those of a closure, so they are only taken to be as low as nothing.
    """
    tracks = [batch.tracks[site] for site in batch.stack.names]
    if all(track.unobserved is None for track in tracks):
        return None
    ends = np.full((2, len(tracks), memory.horizon, len(batch.origins)), np.nan)
    for place, (site, track) in enumerate(zip(batch.stack.names, tracks, strict=True)):
        if track.unobserved is not None:
            unobserved = track.unobserved[np.arange(1, memory.horizon + 1)[:, None] + batch.origins]
            ends[:, place, unobserved] = np.array((0, 0) if memory.is_count(site) else memory.range_of(site)[:2])[
                :, None
            ]
    return on(batch.device, ends)
