"""The one cutter of windows, for training, validation, backtests and the next forecast, on any device."""

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor, nn

from ..arrays import Floats, Integers
from .daily_profiles import BY_DAY_TYPE, BY_WEEKDAY, RECENT
from .panel import Panel
from .tensors import CPU, on


class DevicePanel(nn.Module):
    """Some columns of a `Panel` as tensors, as far as a `span` of origins needs them. Its fields are the panel's.

    The first `sites` columns are to be forecast. It is a module, so that it moves with a loss that holds it.
    """

    values: Tensor  # (column, time), from the row `start` to the last horizon's end
    valid_until: Tensor
    profiles: Tensor  # (version * column, kind, time). Only training has several versions
    clock: Tensor
    level: Tensor  # (column, 1, 1), as are the next three
    anchors: Tensor
    wanders: Tensor
    level_scale: Tensor  # a nonzero level to divide by, for the sites alone
    limits: Tensor

    def __init__(self, panel: Panel, names: Sequence[str], sites: int, span: tuple[int, int]) -> None:
        super().__init__()
        self.lookback, self.horizon, self.beyond = panel.lookback, panel.horizon, panel.beyond
        self.sites, self.cycle, self.constants = sites, panel.cycle, panel.constants
        self.start, stop, columns = span[0] + 1 - panel.lookback, span[1] + 1, panel.places(names)
        values = np.full((len(columns), stop + panel.horizon - self.start), np.nan)
        values[:, : panel.rows - self.start] = panel.values[columns, self.start : stop + panel.horizon]
        values, profiles = self._prepared(
            values, panel, columns, slice(self.start, stop + panel.horizon + panel.beyond)
        )
        level, limits = panel.level[columns, None, None], panel.limits[columns[:sites]]
        self.whole_profiles, self.limited = not np.isnan(profiles).any(), bool(np.isfinite(limits[:, :2]).any())
        self._hold(
            values=values,
            valid_until=panel.valid_until(columns, slice(self.start, stop)),
            profiles=profiles,
            clock=panel.clock[:, self.start : stop],
            level=level,
            anchors=panel.anchoring[columns, :1, None],
            wanders=panel.anchoring[columns, 1:, None],
            level_scale=np.where(level == 0, 1, np.abs(level))[:sites],
            limits=limits,
        )

    def on(self, device: torch.device) -> Self:
        return self if device == CPU else self.to(device)

    def _prepared(self, values: Floats, panel: Panel, columns: Integers, times: slice) -> tuple[Floats, Floats]:
        """The values and the profiles to hold."""
        return values, panel.profiles[columns, :RECENT, times]

    def _hold(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            self.register_buffer(name, on(CPU, array), persistent=False)


class Picks(NamedTuple):
    """Single windows. The first axis of each tensor is the row."""

    columns: Tensor
    origins: Tensor
    versions: Tensor | int = 0  # of the profiles
    hidden: Tensor | None = None  # (row, lookback): samples to take as missing


class _Gaps(NamedTuple):
    """The windows that have missing samples."""

    places: tuple[Tensor, ...]
    missing: Tensor  # (window, lookback)

    def of(self, windows: Tensor) -> Tensor:
        return windows.movedim(1, -1)[self.places]


class Windows:
    """The window before each origin, and the horizon after it. Time is each tensor's second axis.

    Given ascending origins, it cuts every column at each, and tensors are (column, time, origin). What lies ahead is
    then of the sites alone. Given `Picks`, tensors are (row, time), and it may cut a shorter `lookback`.
    """

    def __init__(self, panel: DevicePanel, at: Integers | Picks, lookback: int | None = None) -> None:
        self.panel, self.at, self.constants = panel, at, panel.constants
        self.lookback, self.horizon = lookback or panel.lookback, panel.horizon
        self.sites = len(at.columns) if isinstance(at, Picks) else panel.sites

    def cut(self, series: Tensor, offset: int, length: int, columns: Tensor | None = None) -> Tensor:
        """Stretches of a `series` (column, time) that begin `offset` steps after each window's start.

        Picks may read other `columns` than their own. Their stretches are copies, and origins in a row need none.
        """
        first = 1 - self.lookback - self.panel.start + offset
        if isinstance(self.at, Picks):
            stride, (count, times) = series.stride(0), series.shape
            stretches = series.as_strided(((count - 1) * stride + times - length + 1, length), (1, 1))
            starts = (self.at.origins + first).add_(self.at.columns if columns is None else columns, alpha=stride)
            return stretches.index_select(0, starts)
        rows, count = self.at + first, len(self.at)
        if rows[-1] - rows[0] == count - 1:
            return series[:, int(rows[0]) : int(rows[-1]) + length].unfold(1, count, 1)
        places = torch.arange(length, device=series.device)[:, None] + on(series.device, rows)
        return series.gather(1, places.flatten().expand(len(series), -1)).unflatten(1, (length, count))

    def ahead(self, series: Tensor, columns: Tensor | None = None) -> Tensor:
        """The horizons of a `series` (column, time)."""
        return self.cut(series, self.lookback, self.horizon, columns)

    def each(self, fixed: Tensor) -> Tensor:
        """A value (column, 1, 1) of each window's column."""
        return fixed[self.at.columns, 0] if isinstance(self.at, Picks) else fixed

    @cached_property
    def given(self) -> Tensor:
        return self.cut(self.panel.values, 0, self.lookback)

    @cached_property
    def seen(self) -> Tensor:
        """Which samples are present, and not known at the origin to be faulty."""
        seen = self.cut(self.panel.valid_until, 0, self.lookback) > self._origins
        return seen & ~self.at.hidden if isinstance(self.at, Picks) and self.at.hidden is not None else seen

    @cached_property
    def past(self) -> Tensor:
        """The windows' values. A gap takes the profile, moved by how far nearby samples are from theirs."""
        past, gaps = self.given.clone(memory_format=torch.contiguous_format), self._gaps
        if len(gaps.missing):
            filled = _filled(gaps.of(past), gaps.of(self.profile_before), gaps.missing, self.constants.fill_decay)
            past.movedim(1, -1)[gaps.places] = filled
        return past

    @cached_property
    def past_or_profile(self) -> Tensor:
        """The windows' values. A gap takes the profile as it is, which never waits for the device."""
        return self.given.where(self.seen, self.profile_before)

    def profile(self, kind: int, offset: int, length: int, count: int | None = None) -> Tensor:
        """A stretch of one kind of profile, for the first `count` columns. The window's mean stands in for none."""
        profile = self.cut(self.panel.profiles[:count, kind], offset, length, self.versioned)
        if self.panel.cycle and kind == BY_WEEKDAY:
            profile = profile + self.offset[:count]
        return profile if self.panel.whole_profiles else torch.where(profile.isnan(), self._flat[:count, None], profile)

    @cached_property
    def profile_before(self) -> Tensor:
        return self.profile(BY_WEEKDAY, 0, self.lookback)

    @cached_property
    def profile_ahead(self) -> Tensor:
        return self.profile(BY_WEEKDAY, self.lookback, self.horizon, self._forecast)

    @cached_property
    def profile_mean(self) -> Tensor:
        return self.profile_ahead.mean(dim=1, keepdim=True)

    @cached_property
    def plain_before(self) -> Tensor:
        """See `Panel.plain_profile`. It is of the sites alone."""
        return self.profile(BY_DAY_TYPE, 0, self.lookback, self._forecast)

    @cached_property
    def plain_ahead(self) -> Tensor:
        return self.profile(BY_DAY_TYPE, self.lookback, self.horizon, self._forecast)

    def plain_or_level(self) -> Tensor:
        """(site, step, origin): what to expect without a window. It is the plain profile, or failing that the level."""
        profile = self.ahead(self.panel.profiles[: self.sites, BY_DAY_TYPE])
        return torch.where(profile.isnan(), self.panel.level[: self.sites], profile)

    def profiles_after(self) -> list[Tensor]:
        """The plain profile and the best one, after the horizon."""
        span = self.lookback + self.horizon, self.panel.beyond
        return [self.profile(kind, *span, self._forecast) for kind in (BY_DAY_TYPE, BY_WEEKDAY)]

    def other_profiles(self) -> list[Tensor]:
        """The plain profile and that of the last few days, from the window's start to their end."""
        length = self.lookback + self.horizon + self.panel.beyond
        return [self.profile(kind, 0, length, self._forecast) for kind in (BY_DAY_TYPE, RECENT)]

    @cached_property
    def offset(self) -> Tensor:
        """How far a seasonal profile has been moved to meet the last values."""
        residuals = self.given - self.cut(self.panel.profiles[:, BY_WEEKDAY], 0, self.lookback, self.versioned)
        return _mean_of_last(residuals, self.seen, self.each(self.panel.anchors))

    @cached_property
    def versioned(self) -> Tensor | None:
        """The picks' rows among the versions of the profiles."""
        return self.at.versions * len(self.panel.values) + self.at.columns if isinstance(self.at, Picks) else None

    def clock(self) -> Tensor:
        """(2, origin): see `Panel.clock`."""
        return self.panel.clock[:, self._origins.flatten() - self.panel.start]

    def of_gaps(self, means: Callable[[Tensor], Tensor]) -> Tensor:
        """(column, bin, origin): the missing share in each bin, given what takes the bins' means of windows."""
        binned = means(self._gaps.missing.T[None].double())[0]
        shares = binned.new_zeros(len(self.panel.values), len(binned), len(self._origins))
        shares.movedim(1, -1)[self._gaps.places] = binned.T
        return shares

    @cached_property
    def observed(self) -> Tensor:
        """(column, 1, origin): the share of each window that is `seen`."""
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
        means = past.unfold(1, span, 1).sum(dim=3) / (span * self.panel.level_scale)
        first, middle, last = means[:, : -2 * span], means[:, span:-span], means[:, 2 * span :]
        outer = first + last
        swings = ((outer - 2 * middle).abs_() / ((outer + middle).abs_() / 3 + 0.05).sqrt_()).mean(dim=1, keepdim=True)
        return swings / self.observed[: self.sites].clamp(min=0.1).sqrt() + 0.01  # filled gaps are too smooth

    @property
    def _forecast(self) -> int | None:
        return None if isinstance(self.at, Picks) else self.sites

    @cached_property
    def _origins(self) -> Tensor:
        """In the type of `valid_until`, and shaped to be compared with its windows."""
        if isinstance(self.at, Picks):
            return self.at.origins.int()[:, None]
        return on(self.panel.values.device, self.at.astype(np.int32))

    @cached_property
    def _missing(self) -> Tensor:
        return self.of_gaps(lambda gaps: last_means(gaps, (max(self.lookback // 8, 1), self.lookback)))

    @cached_property
    def _gaps(self) -> _Gaps:
        until, origins = self.cut(self.panel.valid_until, 0, self.lookback), self._origins.flatten()
        places = (until.amin(dim=1) <= origins).nonzero(as_tuple=True)
        return _Gaps(places, until.movedim(1, -1)[places] <= origins[places[-1], None])

    @cached_property
    def _flat(self) -> Tensor:
        """What to expect without a profile. It is the window's mean, or failing that the level."""
        flat, gaps = self.given.mean(dim=1), self._gaps
        sums, seen = gaps.of(self.given).masked_fill(gaps.missing, 0).sum(dim=1), (~gaps.missing).sum(dim=1)
        flat[gaps.places] = torch.where(seen > 0, sums / seen, self.each(self.panel.level).flatten()[gaps.places[0]])
        return flat


def _filled(past: Tensor, profile: Tensor, missing: Tensor, decay: float) -> Tensor:
    """Give each gap the profile, moved by how far nearby samples are from theirs. All are (window, time)."""
    both = torch.stack([(past - profile).masked_fill(missing, 0).T, (~missing).T.double()], dim=1)
    sums, shift = torch.stack([both, both.flip(0)], dim=1), 1
    while shift < len(sums) and decay**shift > 1e-17:  # each pass doubles the reach of the decaying sums
        sums[shift:] += decay**shift * sums[:-shift]
        shift *= 2
    residuals, weight = (sums[:, 0] + sums[:, 1].flip(0)).unbind(1)
    return torch.where(missing, profile + (residuals / (weight + 0.01)).T, past)


def _mean_of_last(values: Tensor, seen: Tensor, count: Tensor) -> Tensor:
    """Over time, whose axis is kept: the mean of the last `count` values that were `seen`, or 0 with none."""
    so_far = seen.cumsum(1, dtype=torch.int32)
    kept = seen & (so_far[:, -1:] - so_far < count)
    return values.where(kept, 0).sum(1, keepdim=True) / kept.sum(1, keepdim=True).clamp(min=1)


def bin_means(values: Tensor, edges: Sequence[int], back: bool = False) -> Tensor:
    """Means of (site, time, origin) up to each edge from the one before, then of what is left.

    With `back`, the edges count from the last time.
    """
    return _means(values, _bins(values.shape[1], tuple(edges), back, False, values.device))


def last_means(values: Tensor, spans: Sequence[int]) -> Tensor:
    """Means of (site, time, origin) over each span of the last times. Spans that take all of them count once."""
    shorter = tuple(span for span in spans if span < values.shape[1])
    bins, widths = _bins(values.shape[1], shorter, True, True, values.device)
    return _means(values, (bins[: len(spans)], widths[: len(spans)]))


def _means(values: Tensor, bins: tuple[Tensor, Tensor]) -> Tensor:
    """The bins' means. It sums before it divides, so that shares of whole numbers are exact."""
    return torch.bmm(bins[0].expand(len(values), -1, -1), values).div_(bins[1])


@lru_cache(256)
@torch.inference_mode(False)
def _bins(length: int, edges: tuple[int, ...], back: bool, nested: bool, device: torch.device) -> tuple[Tensor, Tensor]:
    bounds = np.array([0, *(edge for edge in edges if edge < length), length])[:, None]
    times = np.arange(length)[:: -1 if back else 1]
    inside = ((bounds[:-1] <= times) | nested) & (times < bounds[1:])
    return on(device, inside * 1.0), on(device, inside.sum(axis=1, keepdims=True) * 1.0)
