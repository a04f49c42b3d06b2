"""Cutting many columns at once into the window before each origin, and the target after it, on any device."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..arrays import Integers
from .profiles.daily import BY_WEEKDAY
from .tensors import last_means, mean_of_last, on
from .tracks import Limits, Track


class Columns:
    """Tracks as tensors, as far as these ascending origins need them. The first `sites` are to be forecast."""

    def __init__(self, tracks: Sequence[Track], sites: int, origins: Integers, device: torch.device) -> None:
        first, self.sites, self.device = tracks[0], sites, device
        self.lookback, self.horizon, self.beyond = first.lookback, first.horizon, first.beyond
        self.constants, self.start, self.stop = first.constants, int(origins[0]) + 1 - first.lookback, origins[-1] + 1
        rows, length = slice(self.start, self.stop), self.stop - self.start
        values = np.full((len(tracks), length + self.horizon), np.nan)
        until = np.full((len(tracks), length), self.stop, np.int32)
        for column, track in enumerate(tracks):
            given = track.values[self.start : self.stop + self.horizon]
            values[column, : len(given)] = given
            if track.valid_until is not None:
                until[column] = track.valid_until[rows]
        until[np.isnan(values[:, :length])] = -1
        profiles = np.array(
            [track.profiles[:, self.start : self.stop + self.horizon + self.beyond] for track in tracks]
        )
        self.values, self.valid_until = on(device, values), on(device, until)  # (column, time)
        self.profiles, self.whole_profiles = on(device, profiles), not np.isnan(profiles).any()  # (column, kind, time)
        self.level = on(device, np.array([track.level for track in tracks], float))[:, None, None]
        self.level_scale = torch.where(self.level == 0, 1, self.level.abs())[:sites]  # a nonzero level to divide by
        self.clock = on(device, np.zeros((2, length)) if first.clock is None else first.clock[:, rows])
        limited = [track.limits for track in tracks[:sites]]
        self.limits = on(device, [limits or Limits() for limits in limited]) if any(limited) else None  # (site, field)
        self.cycle = first.anchoring and first.anchoring.cycle  # None with daily profiles
        self.period = self.cycle or first.season  # of the clock, in steps
        self.anchors, self.wanders = on(device, [(track.anchoring or (0, 0))[:2] for track in tracks]).T[
            ..., None, None
        ]


class _Gaps(NamedTuple):
    """The windows that have missing samples."""

    columns: Tensor
    origins: Tensor
    missing: Tensor  # (window, lookback)


class Windows:
    """The windows of `Columns` at some origins. Each tensor is (column or site, ..., origin).

    An origin is the row of the last sample that may be seen.
    """

    def __init__(self, columns: Columns, origins: Integers) -> None:
        self.columns, self.origins, self.sites, self.constants = columns, origins, columns.sites, columns.constants
        self.lookback, self.horizon = columns.lookback, columns.horizon

    @cached_property
    def past(self) -> Tensor:
        """(column, lookback, origin): the windows' values, with gaps filled."""
        past, gaps = self._cut(self.columns.values, 0, self.lookback), self._gaps
        past = past.clone(memory_format=torch.contiguous_format)
        if len(gaps.columns):
            given, profile = (
                rows[gaps.columns, :, gaps.origins] for rows in (past, self.profiles_before[:, BY_WEEKDAY])
            )
            past[gaps.columns, :, gaps.origins] = _filled(given, profile, gaps.missing, self.constants.fill_decay)
        return past

    @cached_property
    def profiles_before(self) -> Tensor:
        """(column, kind, lookback, origin): the profiles over the window."""
        return self._profiles(len(self.columns.values), 0, self.lookback)

    @cached_property
    def profiles_ahead(self) -> Tensor:
        """(site, kind, horizon, origin): the profiles over the horizon."""
        return self._profiles(self.sites, self.lookback, self.horizon)

    @cached_property
    def profile_means(self) -> Tensor:
        """(site, kind, origin): the profiles' means over the horizon."""
        return self.profiles_ahead.mean(dim=2)

    @cached_property
    def offset(self) -> Tensor:
        """(column, 1, origin): how far seasonal profiles have been moved to meet the last values."""
        columns = self.columns
        residuals = self._cut(columns.values, 0, self.lookback) - self._cut(
            columns.profiles[:, BY_WEEKDAY], 0, self.lookback
        )
        seen = self._cut(columns.valid_until, 0, self.lookback) > on(columns.device, self.origins)
        return mean_of_last(residuals, seen, columns.anchors, dim=1)

    def profiles_after(self) -> Tensor:
        """(site, kind, beyond, origin): the profiles after the horizon."""
        return self._profiles(self.sites, self.lookback + self.horizon, self.columns.beyond)

    def ahead(self, series: Tensor) -> Tensor:
        """The horizons (..., horizon, origin) of a tensor of `Columns` (..., time)."""
        return self._cut(series, self.lookback, self.horizon)

    def clock(self) -> Tensor:
        """(2, origin): the share of the day that has passed, and 1 on a day off."""
        return self._cut(self.columns.clock, self.lookback - 1, 1)[:, 0]

    def of_gaps(self, means: Callable[[Tensor], Tensor]) -> Tensor:
        """(column, bin, origin): the missing share in each bin, given what takes the bins' means of windows."""
        binned = means(self._gaps.missing.T[None].double())[0]
        shares = binned.new_zeros(len(self.columns.values), len(binned), len(self.origins))
        shares[self._gaps.columns, :, self._gaps.origins] = binned.T
        return shares

    @cached_property
    def _missing(self) -> Tensor:
        return self.of_gaps(lambda gaps: last_means(gaps, (max(self.lookback // 8, 1), self.lookback)))

    @cached_property
    def observed(self) -> Tensor:
        """(column, 1, origin): the share of each window that is present and not known to be faulty."""
        return 1 - self._missing[:, -1:]

    @cached_property
    def missing_share(self) -> Tensor:
        """(column, 1, origin): from 0 for a whole window to 1 for an empty one. The last steps count most."""
        return 1 - (self.observed + (1 - self._missing[:, :1])) / 2

    def volatility(self) -> Tensor:
        """(site, 1, origin): how much a window swings over a few steps, beyond what its level explains. Positive."""
        span, past = min(self.constants.volatility_steps, self.lookback // 3), self.past[: self.sites]
        if not span:
            return torch.ones_like(past[:, :1])
        means = past.unfold(1, span, 1).sum(dim=3) / (span * self.columns.level_scale)
        first, middle, last = means[:, : -2 * span], means[:, span:-span], means[:, 2 * span :]
        outer = first + last
        swings = ((outer - 2 * middle).abs_() / ((outer + middle).abs_() / 3 + 0.05).sqrt_()).mean(dim=1, keepdim=True)
        return swings / self.observed[: self.sites].clamp(min=0.1).sqrt() + 0.01  # filled gaps are too smooth

    @cached_property
    def _gaps(self) -> _Gaps:
        until = self._cut(self.columns.valid_until, 0, self.lookback)
        origins = on(self.columns.device, self.origins.astype(np.int32))
        columns, places = (until.amin(dim=1) <= origins).nonzero(as_tuple=True)
        return _Gaps(columns, places, until[columns, :, places] <= origins[places, None])

    @cached_property
    def _flat(self) -> Tensor:
        """(column, origin): what to expect without a profile. It is the window's mean, or failing that the level."""
        values, gaps = self._cut(self.columns.values, 0, self.lookback), self._gaps
        flat, seen = values.mean(dim=1), (~gaps.missing).sum(dim=1)
        sums = values[gaps.columns, :, gaps.origins].masked_fill(gaps.missing, 0).sum(dim=1)
        flat[gaps.columns, gaps.origins] = torch.where(seen > 0, sums / seen, self.columns.level[gaps.columns, 0, 0])
        return flat

    def _profiles(self, columns: int, offset: int, length: int) -> Tensor:
        profiles = self._cut(self.columns.profiles[:columns], offset, length)
        if self.columns.cycle:
            profiles = profiles.clone(memory_format=torch.contiguous_format)
            profiles[:, BY_WEEKDAY] += self.offset[:columns]
        if self.columns.whole_profiles:
            return profiles
        return torch.where(profiles.isnan(), self._flat[:columns, None, None], profiles)

    def _cut(self, series: Tensor, offset: int, length: int) -> Tensor:
        """(..., length, origin), from `offset` steps after each window's start. Origins in a row need no copy."""
        starts, count = self.origins + 1 - self.lookback - self.columns.start + offset, len(self.origins)
        if starts[-1] - starts[0] == count - 1:
            return series[..., int(starts[0]) : int(starts[-1]) + length].unfold(-1, count, 1)
        places = torch.arange(length, device=series.device)[:, None] + on(series.device, starts)
        return series.gather(-1, places.flatten().expand(*series.shape[:-1], -1)).unflatten(-1, (length, count))


def _filled(past: Tensor, profile: Tensor, missing: Tensor, decay: float) -> Tensor:
    """Give each gap the profile, moved by how far nearby samples are from theirs. All are (window, time)."""
    both = torch.stack([(past - profile).masked_fill(missing, 0).T, (~missing).T.double()], dim=1)
    sums, shift = torch.stack([both, both.flip(0)], dim=1), 1
    while shift < len(sums) and decay**shift > 1e-17:  # each pass doubles the reach of the decaying sums
        sums[shift:] += decay**shift * sums[:-shift]
        shift *= 2
    residuals, weight = (sums[:, 0] + sums[:, 1].flip(0)).unbind(1)
    return torch.where(missing, profile + (residuals / (weight + 0.01)).T, past)
