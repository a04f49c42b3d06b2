"""What a model keeps of the tables that it has seen, and uses to prepare later ones."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.calendars.calendar import Calendar
from ..data.calendars.days_off import PLAIN_WEEK, DaysOff
from ..data.covariates import Covariates
from ..data.durations import DAY
from ..data.reading.measures import column_of, is_measure, quantity_in
from ..data.table import zone_name
from ..data.wide_frames import filled
from .constants import Constants
from .daily_profiles import ProfileClock, Profiler, StandingProfiles, days_to_remember, steps_unused
from .faults import ANY, Range, SpikeLimits, limited_to, limits_from_state, limits_state
from .panel import Panel
from .seasonal_profiles import SeasonParts, Seasons, SeasonSpec

_LEAST_PROFILE_SPAN = pd.Timedelta(days=3)


@dataclass(frozen=True)
class Memory:
    """Recent rows and each column's statistics. `remembering.py` fills it, and `building.py` puts it to use."""

    history: pd.DataFrame  # the last weeks, so that a forecast needs only the recent rows. It may skip some
    levels: dict[str, float]  # each column's mean in the training period
    step: pd.Timedelta
    lookback: int  # steps
    horizon: int
    profiles: bool
    quantity: str = "count"
    days_off: DaysOff = PLAIN_WEEK
    listed: Covariates = field(default_factory=Covariates)  # the covariates, as the settings name them
    steady: tuple[str, ...] = ()  # sites at which one value for hours is the rule, and no fault
    profile_after: bool = False
    recent_profile: bool = False  # whether panels have that too
    earlier_days: bool = False  # whether they also have the day before and the week before, as kinds of profile
    context: int = 0  # the rows that a pretrained member reads
    anchored: bool = True  # whether seasonal profiles may be. A network that is wanted alone has to carry the window
    ranges: dict[str, Range] = field(default_factory=dict)  # of each column's sound values in the training period
    measures: tuple[str, ...] = ()
    constants: Constants = field(default_factory=Constants)
    spike_limits: dict[str, SpikeLimits] = field(default_factory=dict)
    standing: StandingProfiles | None = None  # long-term profiles, for long outages
    seasons: Seasons | None = None  # None if it goes by daily profiles
    discarded: pd.DataFrame | None = None  # the last day's stuck and wild values, by which later ones are judged
    calendar: Calendar = field(default_factory=Calendar)
    breaches: dict[tuple[str, int], pd.Timestamp] = field(default_factory=dict)  # of a floor (0) or ceiling: the first

    def season_parts(self, spec: SeasonSpec, times: pd.DatetimeIndex, training: bool) -> SeasonParts:
        return SeasonParts(spec, self.calendar, times, self.step, self.reach, (self.constants, self.days_off), training)

    @property
    def daily(self) -> bool:
        """Whether forecasts go by daily profiles. Seasonal ones follow a level by themselves."""
        return self.profiles and not self.seasons

    @property
    def seasonal(self) -> SeasonSpec | bool:
        """The argument of `fit_memory` that gives another memory the same kind of profiles."""
        return self.seasons.spec if self.seasons else False

    @cached_property
    def covariates(self) -> dict[str, str]:
        """The role of each column that is a covariate."""
        return self.listed.among(self.history.columns)

    @cached_property
    def roles(self) -> dict[str, str]:
        return {name: self.role(name) for name in self.history}

    def role(self, name: str) -> str:
        if covariate := self.listed.name_of(name):
            return self.listed.roles()[covariate]
        return "measure" if is_measure(name, self.measures) else "site"

    def quantity_of(self, name: str) -> str:
        return "other" if self.listed.name_of(name) else quantity_in(name, self.measures, self.quantity)

    def measures_of(self, site: str) -> list[str]:
        """The columns of the other measures that the site had in training."""
        columns = [column_of(site, measure) for measure in self.measures]
        return [name for name in columns if name in self.levels and np.isfinite(self.range_of(name).low)]

    def range_of(self, name: str) -> Range:
        return self.ranges.get(name, ANY)  # there are none until `fit_memory` has measured them

    def lapses(self, name: str, times: pd.DatetimeIndex) -> list[int]:
        """The first of these rows at which a column is known to have gone below its floor, and above its ceiling."""
        breaches = (self.breaches.get((name, side)) for side in (0, 1))
        return [len(times) if time is None else int(times.searchsorted(time)) for time in breaches]

    def known(self, times: pd.DatetimeIndex) -> pd.DataFrame:
        """The values that it was given for these times, faulty ones included as far as it still has them."""
        rows = self.history.reindex(times)
        return rows if self.discarded is None else filled(rows, self.discarded)

    def in_zone(self, zone: Any) -> "Memory":
        """This memory, which may have known only an offset from UTC, in the zone that later stamps have shown."""
        if zone_name(self.history.index.tz) or not zone_name(zone):
            return self
        discarded = None if self.discarded is None else self.discarded.tz_convert(zone)
        return replace(self, history=self.history.tz_convert(zone), discarded=discarded)

    def limited_to(self, sites: Iterable[str]) -> "Memory":
        kept = list(dict.fromkeys(sites))
        columns = self.history.columns.get_indexer(kept)
        return replace(
            self,
            history=self.history[kept],
            levels={site: self.levels[site] for site in kept},
            spike_limits=limited_to(self.spike_limits, kept),
            breaches={key: time for key, time in self.breaches.items() if key[0] in kept},
            seasons=self.seasons and self.seasons.limited_to(kept),
            standing=self.standing and self.standing._replace(means=self.standing.means[columns]),
            discarded=None if self.discarded is None else self.discarded[kept],
        )

    def with_columns(self, other: "Memory") -> "Memory":
        """This memory, with those of another's columns that it lacks."""
        if not (new := [name for name in other.history if name not in self.history]):
            return self
        history, added = pd.concat([self.history, other.history[new]], axis="columns", sort=True), other.limited_to(new)
        standing = self.standing
        if standing and added.standing:
            standing = standing._replace(means=np.concatenate([standing.means, added.standing.means]))
        return replace(
            self,
            history=history,
            levels=other.levels | self.levels,
            steady=(*self.steady, *(name for name in other.steady if name in new)),
            ranges={name: other.range_of(name) for name in new} | self.ranges,
            spike_limits=self.spike_limits
            | {name: other.spike_limits[name] for name in new if name in other.spike_limits},
            standing=standing,
            breaches=added.breaches | self.breaches,
            seasons=self.seasons and added.seasons and self.seasons.with_columns(added.seasons),
            discarded=None if self.discarded is None else self.discarded.reindex(columns=history.columns),
        )

    def profiler(
        self,
        times: pd.DatetimeIndex,
        training: bool = False,
        varying: np.random.Generator | None = None,
        since: int = 0,
    ) -> Profiler:
        """The profiler for a table at these `times`. See `make_panel` for the other arguments.

        With seasonal profiles the level may move, so later days would tell a training example where it goes.
        """
        earlier = self._clock if self.profiles and not training else None
        kinds = training and not self.seasons, self.days_off, 2 + self.recent_profile + 2 * self.earlier_days
        return Profiler(self.constants, times, self.step, self.reach, earlier, *kinds, varying, since)

    def is_count(self, name: str) -> bool:
        return self.quantity_of(name) == "count"

    @property
    def kept_rows(self) -> int:
        rows = days_to_remember(self.constants, self.step, self.lookback, self.reach) // self.step
        return max(rows, self.context, self.seasons.spec.lead + self.lookback + self.reach if self.seasons else 0)

    @cached_property
    def history_values(self) -> Floats:
        return np.ascontiguousarray(self.history.to_numpy(float))

    @cached_property
    def wild_bounds(self) -> Floats:
        return np.array([self.range_of(name).wild_bounds for name in self.history]).T

    @cached_property
    def limits(self) -> Floats:
        """(2, column): the floors and the ceilings."""
        return np.array([self.range_of(name)[3:] for name in self.history]).T

    @cached_property
    def _clock(self) -> ProfileClock:
        return ProfileClock.of(self.history.index, self.step)

    @property
    def season(self) -> int:
        """The seasonal baseline's period in steps: a day; for days a week; for weeks a year; and otherwise none."""
        weeks = self.calendar.is_clock and self.step < 364 * DAY and not 364 * DAY % self.step
        return next(iter(self.calendar.cycles(self.step)), int(364 * DAY // self.step) if weeks else 1)

    def with_earlier(self, panel: Panel, start: pd.Timestamp) -> Panel:
        """The panel of a table that begins at `start`, with the season before it."""
        earlier = self.history.reindex(pd.date_range(end=start - self.step, periods=self.season, freq=self.step))
        return replace(panel, earlier=earlier.to_numpy(float).T)

    @property
    def beyond(self) -> int:
        """How many steps profiles go on after the horizon. Long horizons get none: it would cost them yesterday."""
        short = self.horizon * self.step <= pd.Timedelta(minutes=self.constants.profile_after_minutes)
        return self.horizon if self.profile_after and self.profiles and short else 0

    @property
    def reach(self) -> int:
        """How many steps profiles go on after an origin."""
        return self.horizon + self.beyond

    @property
    def delay(self) -> int:
        """For how many steps a new sample is sure to reach no forecast through a profile."""
        return steps_unused(self.constants, self.step, self.reach) if self.calendar.is_clock else 0


def enough_for_profiles(rows: int, step: pd.Timedelta, horizon: int) -> bool:
    return bool(rows * step >= _LEAST_PROFILE_SPAN + 2 * horizon * step)


def memory_state(memory: Memory) -> dict[str, Any]:
    start = memory.history.index[0]
    return {
        "sites": list(memory.history.columns),
        "levels": [memory.levels[site] for site in memory.history.columns],
        "ranges": np.array([memory.range_of(site) for site in memory.history.columns]),
        "history": memory.history.to_numpy(),
        "history_start": start.isoformat(),
        "history_rows": np.asarray((memory.history.index - start) // memory.step, np.int64),
        "time_zone": zone_name(start.tz),
        "step": memory.step.isoformat(),
        "lookback": memory.lookback,
        "horizon": memory.horizon,
        "profiles": memory.profiles,
        "breaches": [[*key, (time - start) // memory.step] for key, time in memory.breaches.items()],
        "steady": list(memory.steady),
        "weekend": list(memory.days_off.weekend),
        "spikes": limits_state(memory.spike_limits),
        "standing": memory.standing and {"means": memory.standing.means, "since": memory.standing.since.isoformat()},
        "seasons": memory.seasons and memory.seasons.state(),
        "discarded": None
        if memory.discarded is None
        else {
            "values": memory.discarded.to_numpy(),
            "rows": np.asarray((memory.discarded.index - start) // memory.step, np.int64),
        },
    }


def memory_from(state: dict[str, Any], holidays: str | None, **rest: Any) -> Memory:
    start, step = pd.Timestamp(state["history_start"]), pd.Timedelta(state["step"])
    start = start.tz_convert(state["time_zone"]) if state["time_zone"] else start
    history = pd.DataFrame(state["history"], start + pd.Index(state["history_rows"]) * step, state["sites"])
    levels = dict(zip(state["sites"], state["levels"], strict=True))
    sizes = state["lookback"], state["horizon"]
    rest["days_off"] = DaysOff(holidays, tuple(state["weekend"]))
    rest["ranges"] = dict(zip(state["sites"], (Range(*bounds) for bounds in state["ranges"].tolist()), strict=True))
    rest["spike_limits"] = limits_from_state(state["spikes"])
    rest["breaches"] = {(name, side): start + row * step for name, side, row in state["breaches"]}
    if seasons := state["seasons"]:
        rest["seasons"] = Seasons.from_state(seasons)
    if standing := state["standing"]:
        rest["standing"] = StandingProfiles(standing["means"], pd.Timestamp(standing["since"]))
    if discarded := state["discarded"]:
        rest["discarded"] = pd.DataFrame(
            discarded["values"], start + pd.Index(discarded["rows"]) * step, state["sites"]
        )
    return Memory(history, levels, step, *sizes, state["profiles"], steady=tuple(state["steady"]), **rest)
