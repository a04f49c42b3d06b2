"""Cutting a site's series into the window before each origin, and the target after it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from .constants import Constants
from .profiles import BY_WEEKDAY

LEAST_OBSERVED = 0.5  # the share of a window that must be present to forecast from it

_CHUNK = 4096


@dataclass(frozen=True)
class Windows:
    past: Floats  # (origin, lookback), with gaps filled
    profiles: Floats  # (kind, origin, lookback + horizon)
    filled: NDArray[np.bool_]  # (origin, lookback): where the gaps were
    after: Floats  # (kind, origin, beyond): the profiles after the horizon

    @property
    def lookback(self) -> int:
        return self.past.shape[1]


@dataclass(frozen=True)
class Track:
    """One column's series, ready to be cut. An origin is the row of the last sample that may be seen."""

    values: Floats  # (time,)
    profiles: Floats  # (kind, time + horizon + beyond); NaN where there is none
    level: float | Floats  # the training period's mean; (time,) where the track joins several columns
    lookback: int
    horizon: int
    constants: Constants
    role: str = "site"  # or "measure"; for a covariate, "past" if known up to the origin, and "ahead" if beyond
    stuck: Integers | None = None  # (time,): the row from which each sample is known to be stuck, or wild
    clock: Floats | None = None  # (2, time): the share of the day that has passed, and 1 on a day off
    recent_profile: Floats | None = None  # of the last few days, whatever their type
    spikes: NDArray[np.bool_] | None = (
        None  # (time,): they are no input, but they are what happened, so they are targets
    )

    @cached_property
    def valid_until(self) -> Integers | None:
        """(time,): the row from which each sample is no longer an input. None if all stay so."""
        if self.spikes is None:
            return self.stuck
        return np.where(
            self.spikes, np.arange(len(self.values)), len(self.values) if self.stuck is None else self.stuck
        )

    @property
    def is_covariate(self) -> bool:
        return self.role in ("past", "ahead")

    @property
    def beyond(self) -> int:
        """How many steps the profiles go on after the horizon."""
        return self.profiles.shape[1] - len(self.values) - self.horizon

    def levels(self, origins: Integers) -> Floats:
        return self.level[origins] if isinstance(self.level, np.ndarray) else np.full(len(origins), self.level)

    def typical(self, origins: Integers) -> Floats:
        """The level as a unit to divide by."""
        return np.where((levels := self.levels(origins)) == 0, 1, np.abs(levels))

    def windows(self, origins: Integers) -> Windows:
        starts = origins - self.lookback + 1
        past, known = sliding_window_view(self.values, self.lookback)[starts], self.lookback + self.horizon
        profiles = sliding_window_view(self.profiles, known + self.beyond, axis=1)[:, starts]
        if self.valid_until is not None:
            past[sliding_window_view(self.valid_until, self.lookback)[starts] <= origins[:, None]] = np.nan
        missing = np.isnan(past)
        if (unknown := np.isnan(profiles)).any():  # without a profile, expect the window's track mean
            seen = (~missing).sum(axis=1)
            flat = np.where(seen > 0, np.nansum(past, axis=1) / np.maximum(seen, 1), self.levels(origins))
            profiles = np.where(unknown, flat[:, None], profiles)
        if (gappy := missing.any(axis=1)).any():
            past[gappy] = _fill(past[gappy], profiles[BY_WEEKDAY, gappy, : self.lookback], self.constants.fill_decay)
        return Windows(past, profiles[..., :known], missing, profiles[..., known:])

    def targets(self, origins: Integers) -> Floats:
        """The samples (origin, horizon) after each origin; NaN where missing or beyond the table."""
        padded = np.append(self.values, np.full(self.horizon, np.nan))
        return sliding_window_view(padded, self.horizon)[origins + 1]

    def outcomes(self, origins: Integers) -> Floats:
        """Each horizon's mean, as known when it ended: NaN if any of it was missing, or by then seen to be stuck."""
        means = self.targets(origins).mean(axis=1)
        if self.stuck is None:
            return means
        found = sliding_window_view(np.pad(self.stuck, (0, self.horizon)), self.horizon)[origins + 1].min(axis=1)
        return np.where(found <= np.minimum(origins + self.horizon, len(self.values) - 1), np.nan, means)

    def trusted(self, delay: int) -> Floats:
        """The values, without those that were known to be stuck within `delay` steps of arriving."""
        if self.stuck is None:
            return self.values
        return np.where(
            self.stuck <= np.minimum(np.arange(len(self.values)) + delay, len(self.values) - 1), np.nan, self.values
        )

    def observed(self, origins: Integers, span: int | None = None) -> Floats:
        """The share of each window, or of its last `span` steps, that is present and not known to be faulty."""
        span, length = min(span or self.lookback, self.lookback), len(self.values)
        rows = np.flatnonzero(~np.isnan(self.values))
        until = rows + span if self.valid_until is None else np.clip(self.valid_until[rows], rows, rows + span)
        return (
            np.cumsum(np.bincount(rows, minlength=length) - np.bincount(until, minlength=length)[:length])[origins]
            / span
        )

    def missing_share(self, origins: Integers) -> Floats:
        """From 0 for a whole window to 1 for an empty one. The last steps count most, as they do in a forecast."""
        return 1 - (self.observed(origins) + self.observed(origins, max(self.lookback // 8, 1))) / 2

    def volatility(self, origins: Integers) -> Floats:
        """How much each window swings over a few steps, beyond what its level explains. Positive, and unitless."""
        span, swings = min(self.constants.volatility_steps, self.lookback // 3), []
        if not span:
            return np.ones(len(origins))
        for chunk in in_chunks(origins):
            sums = np.pad(self.windows(chunk).past / self.typical(chunk)[:, None], ((0, 0), (1, 0))).cumsum(axis=1)
            means = (sums[:, span:] - sums[:, :-span]) / span
            first, middle, last = means[:, : -2 * span], means[:, span:-span], means[:, 2 * span :]
            level = np.abs(first + middle + last) / 3 + 0.05
            swings.append((np.abs(first - 2 * middle + last) / np.sqrt(level)).mean(axis=1))
        # Filled gaps are smoother than the traffic that they stand for.
        return np.concatenate(swings) / np.sqrt(np.maximum(self.observed(origins), 0.1)) + 0.01

    def examples(self, start: int, stop: int) -> Integers:
        """Origins to learn from: with enough of a window, and a whole target within rows start..stop-1."""
        origins = np.arange(max(start, self.lookback) - 1, stop - self.horizon)
        bad = np.isnan(self.values) | (False if self.stuck is None else self.stuck < len(self.values))
        so_far = np.cumsum(bad)
        whole = so_far[origins + self.horizon] == so_far[origins]
        return origins[whole & (self.observed(origins) >= LEAST_OBSERVED)]


class Latest:
    """What every column has around one origin, from which to make tracks that have an origin a column."""

    def __init__(self, tracks: Mapping[str, Track], origin: int) -> None:
        self.tracks, self.origin, first = tracks, origin, next(iter(tracks.values()))
        self._first, self._rows = first, {name: row for row, name in enumerate(tracks)}
        self._length = first.lookback + first.horizon + first.beyond
        start = origin + 1 - first.lookback
        cut, window = slice(start, start + self._length), slice(start, origin + 1)
        self._values = np.full((len(tracks), self._length), np.nan)
        self._stuck = np.zeros(self._values.shape, bool)
        for row, track in enumerate(tracks.values()):
            self._values[row, : len(track.values) - start] = track.values[cut]
            if track.valid_until is not None:
                self._stuck[row, : first.lookback] = track.valid_until[window] <= origin
        self._profiles = np.stack([track.profiles[:, cut] for track in tracks.values()], axis=1)
        self._clock = None if first.clock is None else first.clock[:, origin, None]

    def origins(self, columns: int) -> Integers:
        return np.arange(columns) * self._length + self._first.lookback - 1

    def track(self, names: Sequence[str]) -> Track:
        """These columns end to end, under the first one's role."""
        rows, first = [self._rows[name] for name in names], self._first
        values, stuck = self._values[rows].ravel(), self._stuck[rows].ravel()
        profiles = self._profiles[:, rows].reshape(len(self._profiles), -1)
        return Track(
            values,
            np.hstack([profiles, profiles[:, : self._length - first.lookback]]),  # padding, which no window reaches
            np.repeat([self.tracks[name].level for name in names], self._length),
            first.lookback,
            first.horizon,
            first.constants,
            self.tracks[names[0]].role,
            np.where(stuck, 0, len(values)) if stuck.any() else None,
            None if self._clock is None else np.broadcast_to(self._clock, (2, len(values))),
        )


def in_chunks(origins: Integers) -> Iterator[Integers]:
    """Windows overlap, so cutting all of them at once would take `lookback` times the table's memory."""
    return (origins[start : start + _CHUNK] for start in range(0, len(origins), _CHUNK))


def thin(origins: Integers, most: int) -> Integers:
    """At most `most` origins, spread over the period without locking onto any time of day."""
    if len(origins) <= most:
        return origins
    return origins[np.sort(np.argsort(np.arange(len(origins)) * 0.6180339887498949 % 1)[:most])]


def binned(rows: Floats, edges: Sequence[int]) -> Floats:
    """Means of `rows` (origin, time) up to each edge from the one before, then of what is left."""
    bounds = np.array([0, *(edge for edge in edges if edge < rows.shape[1]), rows.shape[1]])
    return np.add.reduceat(rows, bounds[:-1], axis=1) / np.diff(bounds)


def _fill(past: Floats, profile: Floats, decay: float) -> Floats:
    """Give each gap the profile, moved by how far the window's nearby samples are from theirs."""
    from scipy.signal import lfilter  # slow to import, and most windows are whole

    seen = ~np.isnan(past)
    both, poles = np.array([np.where(seen, past - profile, 0), seen]), [1, -decay]
    residuals, weight = lfilter([1], poles, both) + lfilter([1], poles, both[..., ::-1])[..., ::-1]
    return np.where(seen, past, profile + residuals / (weight + 0.01))
