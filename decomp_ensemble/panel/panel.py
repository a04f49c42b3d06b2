"""Every column of a table on one clock, with its profiles and what is known of its faults.

An origin is the row of the last sample that may be seen. Nothing that reads a panel needs to know its calendar.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Flags, Floats, Integers
from .constants import Constants
from .daily_profiles import BY_DAY_TYPE, BY_WEEKDAY

LEAST_OBSERVED = 0.5  # the share of a window that must be present to forecast from it
SOUND = np.iinfo(np.int32).max  # the row at which a sound sample would be found faulty

_BY_COLUMN = "values", "profiles", "stuck", "spikes", "level", "limits", "anchoring", "earlier", "gains"


@dataclass(frozen=True, eq=False)
class Panel:
    """A table's columns, ready to be cut into `Windows`. The first axis of each array but `clock` is the column."""

    roles: Mapping[str, str]  # by name: "site", "measure", or for a covariate "past" or "ahead", as far as it is known
    values: Floats  # (column, time)
    profiles: Floats  # (column, kind, time + horizon + beyond); NaN where there is none
    stuck: Integers  # (column, time): the row from which each sample is known to be stuck, or wild
    spikes: Flags  # (column, time): they are no input, but they happened, so they are targets
    level: Floats  # (column,): the training period's mean
    limits: Floats  # (column, 4): the floor and the ceiling of forecasts, and the rows at which those lapse
    anchoring: Integers  # (column, 2): how many last values its profile is moved to meet, and whether it wanders
    clock: Floats  # (2, time): the share of the `period` that has passed, and 1 on a day off
    lookback: int
    horizon: int
    constants: Constants
    season: int = 1  # the seasonal baseline's period, in steps
    cycle: int = 0  # the shortest, in steps, if profiles are seasonal
    earlier: Floats | None = None  # (column, season): what is remembered of the rows just before the first
    gains: Floats | None = None  # (column, time): by which the values have been divided, for level shifts
    unobserved: Mapping[str, Flags] = field(default_factory=dict)  # the times of day at which a site never had a value

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.roles)}

    def __getitem__(self, name: str) -> "Column":
        return Column(self, self._places[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self.roles)

    def __contains__(self, name: object) -> bool:
        return name in self.roles

    def places(self, names: Iterable[str]) -> Integers:
        return np.array([self._places[name] for name in names], int)

    def only(self, names: Iterable[str]) -> "Panel":
        """A copy of these columns."""
        roles = {name: self.roles[name] for name in names}
        arrays = {key: array[self.places(roles)] for key in _BY_COLUMN if (array := getattr(self, key)) is not None}
        return replace(self, roles=roles, **arrays)

    @property
    def sites(self) -> list[str]:
        return [name for name, role in self.roles.items() if role == "site"]

    @property
    def rows(self) -> int:
        return self.values.shape[1]

    @property
    def beyond(self) -> int:
        """How many steps the profiles go on after the horizon."""
        return self.profiles.shape[2] - self.rows - self.horizon

    @property
    def period(self) -> int:
        """Of the clock, in steps."""
        return self.cycle or self.season

    @property
    def profile(self) -> Floats:
        """(column, time + horizon + beyond): the best profile, which is by weekday or seasonal."""
        return self.profiles[:, BY_WEEKDAY]

    @property
    def plain_profile(self) -> Floats:
        """Likewise, by the type of day alone. It is never anchored."""
        return self.profiles[:, BY_DAY_TYPE]

    @cached_property
    def ever_stuck(self) -> Flags:
        return np.asarray(self.stuck.min(axis=1) < SOUND)

    @cached_property
    def ever_doubted(self) -> Flags:
        """(column,): whether any of its values is no input."""
        return np.asarray(self.ever_stuck | self.spikes.any(axis=1))

    def trusted(self, delay: int | None = None) -> Floats:
        """The values, without those that were known to be stuck at all, or within `delay` steps of arriving."""
        return _trusted(self.values, self.stuck, delay) if self.ever_stuck.any() else self.values

    def valid_until(self, columns: Integers | int, rows: slice) -> Integers:
        """For these samples, the origin from which each is no longer an input. It is -1 for a missing one."""
        until = np.where(
            self.spikes[columns, rows], np.arange(*rows.indices(self.rows), dtype=np.int32), self.stuck[columns, rows]
        )
        return np.where(np.isnan(self.values[columns, rows]), np.int32(-1), until)


class Column:
    """A view of one column of a panel, which says at which origins it can be learnt from."""

    def __init__(self, panel: Panel, place: int) -> None:
        self._panel, self._place, self.lookback, self.horizon = panel, place, panel.lookback, panel.horizon
        self.values, self.stuck, self.spikes = panel.values[place], panel.stuck[place], panel.spikes[place]
        self.profile, self.ever_stuck = panel.profile[place], bool(panel.ever_stuck[place])
        self.ever_doubted = bool(panel.ever_doubted[place])
        self.anchor, self.wanders = int(panel.anchoring[place, 0]), bool(panel.anchoring[place, 1])

    @property
    def signed_from(self) -> int:
        """The row at which a series that had never been negative is known to have been."""
        floor, _, lapse, _ = self._panel.limits[self._place]
        return int(lapse) if floor == 0 else len(self.values) + self.horizon

    def valid_until(self, rows: slice = slice(None)) -> Integers:
        """See `Panel.valid_until`."""
        return self._panel.valid_until(self._place, rows)

    def trusted(self, delay: int | None = None) -> Floats:
        """See `Panel.trusted`."""
        return _trusted(self.values, self.stuck, delay) if self.ever_stuck else self.values

    def carried(self, season: int) -> Floats:
        """For each row from `season - 1` before the first: its value, or failing that the last one whole seasons ago.

        A value that was known at once to be faulty does not count.
        """
        earlier = np.empty(0) if self._panel.earlier is None else self._panel.earlier[self._place]
        lead = season + -(len(earlier) + len(self.values)) % season
        seasons = np.concatenate([np.full(lead, np.nan), earlier, self.trusted(0)]).reshape(-1, season)
        latest = np.maximum.accumulate(np.where(np.isnan(seasons), 0, np.arange(len(seasons))[:, None]), axis=0)
        return np.take_along_axis(seasons, latest, 0).ravel()[-len(self.values) - season + 1 :]

    def targets(self, origins: Integers | slice) -> Floats:
        """The samples (origin, horizon) after each origin; NaN where missing or beyond the table."""
        padded = np.append(self.values[1:], np.full(self.horizon, np.nan))
        return sliding_window_view(padded, self.horizon)[origins]

    def sound(self, origins: Integers) -> Flags:
        """Whether each horizon was whole, and none of it was seen to be stuck by the time that it ended."""
        whole = self._without(np.isnan(self.values), origins)
        if self.ever_stuck:
            found = sliding_window_view(np.pad(self.stuck, (0, self.horizon)), self.horizon)[origins + 1].min(axis=1)
            whole &= found > origins + self.horizon
        return whole

    def believed(self, origins: Integers) -> Flags:
        """Whether each horizon was `sound`, and had no spike either."""
        return self.sound(origins) & self._without(self.spikes, origins)

    def outcomes(self, origins: Integers) -> Floats:
        """Each horizon's mean, or NaN if it was not `sound`."""
        return np.where(self.sound(origins), self.targets(origins).mean(axis=1), np.nan)

    def observed(self, origins: Integers) -> Floats:
        """The share of each window that is present and not known to be faulty, without cutting any."""
        length, rows = len(self.values), np.arange(len(self.values))
        until = np.clip(self.valid_until(), rows, rows + self.lookback)
        return np.cumsum(1 - np.bincount(until, minlength=length)[:length])[origins] / self.lookback

    def examples(self, start: int, stop: int) -> Integers:
        """Origins to learn from: with enough of a window, and a whole target within rows start..stop-1."""
        origins = np.arange(max(start, self.lookback) - 1, stop - self.horizon)
        return origins[self._without(np.isnan(self.trusted()), origins) & (self.observed(origins) >= LEAST_OBSERVED)]

    def _without(self, flags: Flags, origins: Integers) -> Flags:
        """Whether each horizon lies within the table, and has no flagged sample."""
        so_far = np.cumsum(np.append(flags, np.ones(self.horizon, bool)))
        return np.asarray(so_far[origins + self.horizon] == so_far[origins])


def _trusted(values: Floats, stuck: Integers, delay: int | None) -> Floats:
    return np.where(stuck < SOUND if delay is None else stuck <= np.arange(values.shape[-1]) + delay, np.nan, values)
