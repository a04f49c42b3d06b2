"""What to make of a site's latest value when it is no input: a spike, a wild value, or part of a stuck run.

It may be real all the same, so intervals cover it. Once it has lasted, or a related site bears it out, it becomes the
basis of the forecast.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from torch import Tensor

from ..arrays import Floats, Integers
from ..members.batch import Batch
from ..panel.faults import Range, outside
from ..panel.memory import Memory
from ..panel.panel import Column, Panel
from ..panel.tensors import on
from ..settings.schema import Settings
from .bounds import at_level, with_mean, within_limits
from .intervals import Levels

_RECENT = 3  # steps
_STUCK_LASTS, _LEAST_STUCK = pd.Timedelta(hours=12), 8  # and at least so many steps

_BY_CHANCE = 2  # such a count at an empty road is no sign of anything
_TAIL = 0.2  # the share of the quantiles, on either side, that the other reading gets


class Doubts(NamedTuple):
    """Each is (origin,), and NaN where it does not apply."""

    latest: Floats  # the window's last value, if that is not believed
    level: Floats  # the basis of the forecast
    std: Floats  # about that level
    is_new: Floats  # 1 if the level is outside the range, 2 if it also fills the window and varies, else 0


def rows_to_last(step: pd.Timedelta, horizon: int) -> int:
    """After how many rows a stuck value becomes the basis."""
    return max(-(-_STUCK_LASTS // step), _LEAST_STUCK, horizon)


def doubts_at(
    origins: Integers, column: Column, seen: Range, related: Sequence[tuple[Floats, Range]], lasting: int
) -> Doubts:
    """A site's doubts, given the values and ranges of its `related` sites. `lasting` is from `rows_to_last`."""
    doubts = Doubts._make(np.full((4, len(origins)), np.nan))
    if not column.ever_doubted:
        return doubts
    start = max(origins[0] + 1 - max(column.lookback, lasting), 0)
    values, rows = column.values[start : origins[-1] + 1], np.arange(start, origins[-1] + 1)
    last = np.maximum.accumulate(np.where(np.isnan(values), -column.lookback, rows))[origins - start]
    present = last > origins - column.lookback
    latest = np.where(present, column.values[last.clip(0)], np.nan)
    doubted = column.valid_until(slice(start, origins[-1] + 1))[(last - start).clip(0)] <= origins
    # One that stays where a spike went is an input, but the model sees only half of that.
    spike, earlier = (column.values[(last - back).clip(0)] for back in (1, 2))
    doubted |= column.spikes[(last - 1).clip(0)] & (np.abs(latest - spike) < np.abs(latest - earlier))
    doubts.latest[:] = np.where(doubted, latest, np.nan)

    if not column.ever_stuck:
        return doubts
    carried = pd.Series(values).ffill().to_numpy()
    since = np.maximum.accumulate(np.where(np.diff(carried, prepend=np.nan) != 0, rows, 0))[origins - start]
    lasted = (
        ((origins + 1 - since >= lasting) | (latest >= seen.high))
        & ~seen.wild(latest)
        & (column.stuck[last.clip(0)] <= origins)
        & present
    )
    doubts.level[lasted], doubts.std[lasted], doubts.is_new[lasted] = latest[lasted], 0, 0
    if seen.wild(values).any():
        windows = sliding_window_view(column.values, column.lookback)[origins + 1 - column.lookback]
        moved = _has_moved(windows, seen, column.horizon) & (seen.constant | seen.unusual(latest))
        moved |= seen.wild(latest) & (last > origins - _RECENT) & _is_borne_out(origins, latest > seen.high, related)
        wild, span = seen.wild(windows[moved]), slice(-max(_RECENT, column.horizon), None)
        recent = np.where(np.maximum.accumulate(wild, axis=1), windows[moved], np.nan)[:, span]
        recent[:, -1] = np.where(np.isnan(recent).all(axis=1), latest[moved], recent[:, -1])
        doubts.level[moved], doubts.std[moved] = np.nanmean(recent, axis=1), np.nanstd(recent, axis=1)
        doubts.is_new[moved] = 1 + ((wild | np.isnan(windows[moved])).all(axis=1) & (doubts.std[moved] > 0))
    return doubts


def _has_moved(windows: Floats, seen: Range, horizon: int) -> NDArray[np.bool_]:
    """Whether wild values have lasted."""
    wild = seen.wild(windows)
    moved: NDArray[np.bool_] = wild[:, -_RECENT:].sum(axis=1) >= min(2, windows.shape[1])
    if seen.constant:  # at a road that has opened, many steps may still have no vehicle
        return moved | (wild.sum(axis=1) >= max(_RECENT, windows.shape[1] / 10))
    return moved | (wild[:, -max(_RECENT, horizon) :].mean(axis=1) >= 0.5)


def _is_borne_out(
    origins: Integers, above: NDArray[np.bool_], related: Sequence[tuple[Floats, Range]]
) -> NDArray[np.bool_]:
    """Whether a related site has just left its own range on the same side."""
    recent, borne_out = (origins[:, None] - np.arange(_RECENT)).clip(0), np.zeros(len(origins), bool)
    for values, seen in related:
        borne_out |= (seen.unusual(values[recent]) & ((values[recent] > seen.high) == above[:, None])).any(axis=1)
    return borne_out


def doubts_of(memory: Memory, panel: Panel, site: str, origins: Integers) -> Doubts:
    names = memory.spike_limits[site].related if site in memory.spike_limits else []
    related = [(panel[name].values, memory.range_of(name)) for name in names]
    doubts = doubts_at(origins, panel[site], memory.range_of(site), related, rows_to_last(memory.step, memory.horizon))
    doubts.latest[(doubts.latest > 0) & (doubts.latest <= _BY_CHANCE) & memory.is_count(site)] = np.nan
    return doubts


class Doubting:
    """The doubts of a batch that is not levelled. Each tensor is (site, 1, origin).

    rebased: where the basis of the forecast is the site's latest level, and no model.
    """

    def __init__(self, settings: Settings, memory: Memory, batch: Batch, levels: Levels) -> None:
        self._settings, self._batch, self._levels = settings, batch, levels
        doubts = np.full((4, len(batch.stack), 1, len(batch.origins)), np.nan)
        for place, site in enumerate(batch.stack.names):
            if batch.panel[site].ever_doubted:
                for rows in batch.slices():
                    doubts[:, place, 0, rows] = doubts_of(memory, batch.panel, site, batch.origins[rows])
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
    values = batch.panel.values[np.ix_(batch.panel.places(batch.stack.names), batch.origins)]
    low, high = np.array([memory.range_of(site).usual_bounds for site in batch.stack.names]).T[..., None]
    by_chance = (values <= _BY_CHANCE) & (values > 0) & (memory.quantity == "count")
    return on(batch.device, np.where(outside(values, low, high) & ~by_chance, values, np.nan)[:, None])


def _unseen_steps(memory: Memory, batch: Batch) -> Tensor | None:
    """(2, site, step, origin): how low and high a step may be, at a time of day that was never observed; else NaN.

    For counts, such hours are mostly those of a closure, so they are only taken to be as low as nothing.
    """
    if batch.panel.unobserved.keys().isdisjoint(batch.stack.names):
        return None
    ends = np.full((2, len(batch.stack), memory.horizon, len(batch.origins)), np.nan)
    for place, site in enumerate(batch.stack.names):
        if site in batch.panel.unobserved:
            unobserved = batch.panel.unobserved[site][np.arange(1, memory.horizon + 1)[:, None] + batch.origins]
            ends[:, place, unobserved] = np.array((0, 0) if memory.is_count(site) else memory.range_of(site)[:2])[
                :, None
            ]
    return on(batch.device, ends)
