"""A column's series on the host, with what is known of its faults, and which of its origins can be learnt from."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from .constants import Constants

LEAST_OBSERVED = 0.5  # the share of a window that must be present to forecast from it
GOLDEN = (5**0.5 - 1) / 2  # its multiples' fractions spread evenly, and lock onto no period


class Anchoring(NamedTuple):
    """How a seasonal profile is used."""

    anchor: int  # at each origin, it is moved to meet the mean of so many of the last values
    wanders: bool  # whether the series has no level to return to
    cycle: int  # the shortest, in steps


class Limits(NamedTuple):
    """What forecasts keep within, at the origins before the row at which each limit lapses."""

    floor: float = -np.inf
    ceiling: float = np.inf
    floor_lapses: int = 0
    ceiling_lapses: int = 0


@dataclass(frozen=True)
class Track:
    """One column's series, ready to be cut. An origin is the row of the last sample that may be seen."""

    values: Floats  # (time,)
    profiles: Floats  # (kind, time + horizon + beyond); NaN where there is none
    level: float  # the training period's mean
    lookback: int
    horizon: int
    constants: Constants
    role: str = "site"  # or "measure"; for a covariate, "past" if known up to the origin, and "ahead" if beyond
    stuck: Integers | None = None  # (time,): the row from which each sample is known to be stuck, or wild
    clock: Floats | None = None  # (2, time): the share of the day that has passed, and 1 on a day off
    recent_profile: Floats | None = None  # of the last few days, whatever their type
    spikes: NDArray[np.bool_] | None = None  # (time,): they are no input, but they happened, so they are targets
    season: int = 1  # steps
    earlier: Floats | None = None  # what is remembered of the rows just before the first
    anchoring: Anchoring | None = None  # if its profile by weekday is a seasonal one
    limits: Limits | None = None
    gains: Floats | None = None  # (time,): by which adaptation has divided the values
    unobserved: NDArray[np.bool_] | None = None  # (time + horizon + beyond,): at a time of day that never had a value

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
    def signed_from(self) -> int:
        """The row at which a series that had never been negative is known to have been."""
        return self.limits.floor_lapses if self.limits and self.limits.floor == 0 else len(self.values) + self.horizon

    @property
    def beyond(self) -> int:
        """How many steps the profiles go on after the horizon."""
        return self.profiles.shape[1] - len(self.values) - self.horizon

    def carried(self, season: int) -> Floats:
        """For each row from `season - 1` before the first: its value, or failing that the last one whole seasons ago.

        A value that was known at once to be faulty does not count.
        """
        earlier = np.empty(0) if self.earlier is None else self.earlier
        lead = season + -(len(earlier) + len(self.values)) % season
        seasons = np.concatenate([np.full(lead, np.nan), earlier, self.trusted(0)]).reshape(-1, season)
        latest = np.maximum.accumulate(np.where(np.isnan(seasons), 0, np.arange(len(seasons))[:, None]), axis=0)
        return np.take_along_axis(seasons, latest, 0).ravel()[-len(self.values) - season + 1 :]

    def targets(self, origins: Integers | slice) -> Floats:
        """The samples (origin, horizon) after each origin; NaN where missing or beyond the table."""
        padded = np.append(self.values[1:], np.full(self.horizon, np.nan))
        return sliding_window_view(padded, self.horizon)[origins]

    def sound(self, origins: Integers) -> NDArray[np.bool_]:
        """Whether each horizon was whole, and none of it was seen to be stuck by the time that it ended."""
        length = len(self.values)
        missing = np.cumsum(np.append(np.isnan(self.values), np.ones(self.horizon, bool)))
        whole: NDArray[np.bool_] = missing[origins + self.horizon] == missing[origins]
        if self.stuck is not None:
            found = sliding_window_view(np.pad(self.stuck, (0, self.horizon)), self.horizon)[origins + 1].min(axis=1)
            whole &= found > np.minimum(origins + self.horizon, length - 1)
        return whole

    def believed(self, origins: Integers) -> NDArray[np.bool_]:
        """Whether each horizon was `sound`, and had no spike either."""
        if self.spikes is None:
            return self.sound(origins)
        so_far = np.cumsum(np.pad(self.spikes, (0, self.horizon)))
        return self.sound(origins) & (so_far[origins + self.horizon] == so_far[origins])

    def outcomes(self, origins: Integers) -> Floats:
        """Each horizon's mean, or NaN if it was not `sound`."""
        return np.where(self.sound(origins), self.targets(origins).mean(axis=1), np.nan)

    def trusted(self, delay: int) -> Floats:
        """The values, without those that were known to be stuck within `delay` steps of arriving."""
        if self.stuck is None:
            return self.values
        return np.where(
            self.stuck <= np.minimum(np.arange(len(self.values)) + delay, len(self.values) - 1), np.nan, self.values
        )

    def observed(self, origins: Integers) -> Floats:
        """The share of each window that is present and not known to be faulty."""
        span, length, rows = self.lookback, len(self.values), np.flatnonzero(~np.isnan(self.values))
        until = rows + span if self.valid_until is None else np.clip(self.valid_until[rows], rows, rows + span)
        present = np.cumsum(np.bincount(rows, minlength=length) - np.bincount(until, minlength=length)[:length])
        return present[origins] / span

    def examples(self, start: int, stop: int) -> Integers:
        """Origins to learn from: with enough of a window, and a whole target within rows start..stop-1."""
        origins = np.arange(max(start, self.lookback) - 1, stop - self.horizon)
        bad = np.isnan(self.values) | (False if self.stuck is None else self.stuck < len(self.values))
        so_far = np.cumsum(bad)
        whole = so_far[origins + self.horizon] == so_far[origins]
        return origins[whole & (self.observed(origins) >= LEAST_OBSERVED)]


def thin(origins: Integers, most: int) -> Integers:
    """At most `most` origins, spread over the period without locking onto any time of day."""
    if len(origins) <= most:
        return origins
    return origins[np.sort(np.argsort(np.arange(len(origins)) * GOLDEN % 1)[:most])]
