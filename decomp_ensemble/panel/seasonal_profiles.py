"""Seasonal profiles, for data that daily ones do not suit.

Each column's is a mix of the parts that are significant in it. All but the year and the month are of earlier values.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.special import stdtr

from ..arrays import Floats, Integers
from ..data.calendars.calendar import Calendar
from ..data.calendars.days_off import DaysOff
from ..data.durations import DAY
from ..validation import Section
from .constants import Constants
from .daily_profiles import BY_DAY_TYPE, BY_WEEKDAY, DAY_BEFORE, RECENT, Profiler
from .profile_choice import anchors, best_mix, wanders

PARTS = ("short", "short_recent", "short_last", "long", "long_last", "day_type", "weekday", "level", "trend")

_REPEATS_OF_TWO, _REPEATS_OF_ONE = 8, 26  # of the longest cycle
_GROWN = 2
_CLOCK_CHANGE = pd.Timedelta(hours=2)
_LEVEL_SPAN, _LEAST_YEARS = 56, 1.5

_LEVEL = PARTS.index("level")

MONTH_DAYS = 31

_FROM_THE_END = 3  # so many of a month's days are counted back from its last
_LEAST_MONTHS, _CHANCE = 4, 0.001


class SeasonSpec(Section):
    """The cycles and spans of seasonal profiles, in a calendar's positions. A model stores these."""

    cycles: tuple[int, ...]
    span: int  # over which a cycle's shape is averaged
    level_span: int
    lag: int  # how long before a time its profile's last value lies, at the least
    year: float | None
    trend_start: int
    lately: int = 7  # the cycles that the recent profile averages
    last: int = 2  # the cycles that the most recent profile averages
    year_widths: tuple[float, ...] = (20, 5, 0.7)  # of its curve's smoothing, in days

    @classmethod
    def of(cls, calendar: Calendar, times: pd.DatetimeIndex, step: pd.Timedelta, lag: int) -> "SeasonSpec":
        """A spec with those of the calendar's cycles that the training period at these `times` repeats often enough."""
        positions, year = calendar.positions(times, step), calendar.year(step)
        length, lag = int(np.ptp(positions)) + 1, lag + (0 if times.tz is None else -(-_CLOCK_CHANGE // step))
        repeats = {cycle: length // cycle - 1 - -(-lag // cycle) for cycle in calendar.cycles(step)}
        cycles = tuple(cycle for cycle, count in repeats.items() if count > 0)
        longest, most = max(cycles, default=1), _REPEATS_OF_TWO if len(cycles) > 1 else _REPEATS_OF_ONE
        return cls(
            cycles=cycles,
            span=min(repeats.get(longest, 0), most) * longest,
            level_span=max(min(max(_REPEATS_OF_TWO, _LEVEL_SPAN // longest), length // 2 // longest), 1) * longest,
            lag=lag,
            year=year if year and length >= _LEAST_YEARS * year >= 8 else None,
            trend_start=int(positions[len(positions) // 2]),
        )

    @property
    def longest(self) -> int:
        return max(self.cycles, default=1)

    @property
    def lead(self) -> int:
        """How many rows before a time bear on its profile."""
        return self.lag + max(self.span + 2 * self.longest, self.level_span) + 1

    @property
    def year_bins(self) -> int:
        return min(int(self.year or 0), 365)


class SeasonParts:
    """Makes the parts for a table at these `times`, with the spec's `lead` before it and `reach` steps after it.

    Values that are given cover the lead and the table. Series that are returned cover the table and the reach.
    In `training` there is no lead, so the table's last cycles stand in for it.
    """

    def __init__(
        self,
        spec: SeasonSpec,
        calendar: Calendar,
        times: pd.DatetimeIndex,
        step: pd.Timedelta,
        reach: int,
        days: tuple[Constants, DaysOff],
        training: bool,
    ) -> None:
        self.spec, self._calendar, self._step, self._reach, self._days = spec, calendar, step, reach, days
        every = pd.date_range(times[0] - spec.lead * step, periods=spec.lead + len(times) + reach, freq=step)
        self.times, self.training, self._positions = every[:-reach], training, calendar.positions(every, step)
        self._cells = self._positions - self._positions.min()

    @property
    def phase(self) -> Floats:
        """For each row of the table, the share of the shortest cycle that has passed."""
        cycle = min(self.spec.cycles, default=1)
        return self._positions[self.spec.lead : -self._reach] % cycle / cycle

    def __call__(self, values: Floats) -> Floats:
        """The parts (part, time), in the order of `PARTS`. `values` are centred on their mean."""
        spec, grid = self.spec, self._on_grid(values)
        level = _earlier_means(grid, 1, spec.lag, spec.level_span)
        parts = {"level": level[self._cells], "trend": (self._positions - spec.trend_start) / spec.level_span}
        if spec.cycles:
            parts |= self._shapes(grid - _earlier_means(grid, 1, 0, spec.longest, spec.longest / 2))
        nothing = np.zeros(len(self._cells))
        return np.nan_to_num([parts.get(name, nothing)[spec.lead :] for name in PARTS])

    def _shapes(self, residuals: Floats) -> dict[str, Floats]:
        spec, short = self.spec, self.spec.cycles[0]
        first, length = int(self._cells[spec.lead]), int(np.ptp(self._cells[spec.lead : -self._reach])) + 1
        shift = length // spec.longest * spec.longest
        if self.training and shift > spec.lag + spec.span + spec.longest - 1:
            last, start = residuals[shift : first + spec.longest + shift], first + spec.longest
            sizes = _sizes(_by_cycle(last, spec.longest)).repeat(spec.longest)[: len(last)]
            [at_first] = _sizes(residuals[None, start : start + 2 * spec.longest])
            grown = 0 < _GROWN * at_first < sizes.max()  # as a growing series' cycles do
            residuals[: len(last)] = last * (at_first / sizes.clip(at_first) if grown else 1)

        def shape(cycle: int, repeats: int) -> Floats:
            lag, count = -(-spec.lag // cycle), min(repeats, spec.span // cycle)
            return _earlier_means(residuals, cycle, lag, count)[self._cells]

        shapes = {"short": shape(short, spec.span), "short_recent": shape(short, spec.lately)}
        shapes["short_last"] = shape(short, spec.last)
        if spec.longest > short:
            shapes |= {"long": shape(spec.longest, spec.span), "long_last": shape(spec.longest, spec.last)}
        if self._profiler:
            [by_day] = self._profiler(residuals[self._cells[: -self._reach], None], np.empty((0, 1)))
            shapes |= {"day_type": by_day[BY_DAY_TYPE], "weekday": by_day[BY_WEEKDAY]}
        return {name: np.where(np.isnan(series), shapes["short"], series) for name, series in shapes.items()}

    @cached_property
    def _profiler(self) -> Profiler | None:
        """The daily profiler, which knows types of day and holidays, as mere cycles do not."""
        if not self._calendar.is_clock:
            return None
        constants, days_off = self._days
        days = min(int(self.spec.span * self._step // DAY), constants.profile_days)
        constants = constants.model_copy(update={"profile_days": days})
        return Profiler(constants, self.times, self._step, self._reach, days_off=days_off)

    def year_curves(self, values: Floats) -> tuple[Floats, Floats]:
        """Ever finer details of the year: over one year (detail, bin), and as the other years give them (detail, time).

        The latter cover the lead too. Only a training period may be given.
        """
        spec, bins, grid = self.spec, self.spec.year_bins, self._on_grid(values)
        assert spec.year
        if spec.cycles:
            grid = grid - _phase_means(grid, spec.longest)
        table, year = self._cells[spec.lead : -self._reach], int(spec.year)
        centres = np.clip(np.arange(len(grid)) + year // 2, table.min() + year - 1, table.max())
        values = (grid - _earlier_means(grid, 1, 0, year)[centres])[self._cells[: -self._reach]]
        places = self._year_places - self._year_places[0] // bins * bins
        numbers, seen = places[: -self._reach].astype(int), ~np.isnan(values)
        size = (int(places.max()) // bins + 2) * bins
        sums = np.array([np.bincount(numbers[seen], weights[seen], size) for weights in (values, seen * 1.0)])
        smooth = np.array([gaussian_filter1d(sums, width * bins / 365, mode="constant") for width in spec.year_widths])
        by_year = smooth.reshape(len(smooth), 2, -1, bins)
        whole = by_year.sum(axis=2, keepdims=True)
        curves, others = (
            np.diff(totals[:, 0] / np.maximum(totals[:, 1], 1e-6), axis=0, prepend=0).reshape(len(smooth), -1)
            for totals in (whole, whole - by_year)
        )
        return curves, np.array([np.interp(places - 0.5, np.arange(size), curve) for curve in others])

    def of_year(self, curve: Floats) -> Floats:
        """A curve over one year (bin,) at each time, the lead's too."""
        if not curve.any():
            return np.zeros(len(self._cells))
        return np.interp(self._year_places - 0.5, np.arange(len(curve)), curve, period=len(curve))

    def month_effects(self, values: Floats) -> Floats:
        """See `month_days.month_effects`, for the values of the table alone."""
        return month_effects(self._calendar, self.times[self.spec.lead :], self._step, values)

    def of_month(self, effects: Floats) -> Floats:
        """Those effects at each time, the lead's too."""
        return effects[self._month_days] if effects.any() else np.zeros(len(self._cells))

    @cached_property
    def _month_days(self) -> Integers:
        every = pd.date_range(self.times[0], periods=len(self._cells), freq=self._step)
        return month_days(self._calendar, every, self._step)

    @cached_property
    def _year_places(self) -> Floats:
        assert self.spec.year
        return (self._positions + 0.5) / self.spec.year * self.spec.year_bins

    def _on_grid(self, values: Floats) -> Floats:
        """The values by position. A closed day has none, and an hour that the clock repeats has its later one."""
        grid, seen = np.full(int(self._cells.max()) + 1, np.nan), np.flatnonzero(~np.isnan(values))
        grid[self._cells[seen]] = values[seen]
        return grid


def _by_cycle(values: Floats, cycle: int) -> Floats:
    return np.append(values, np.full(-len(values) % cycle, np.nan)).reshape(-1, cycle)


def _sizes(rows: Floats) -> Floats:
    return np.sqrt(np.nansum(rows**2, axis=1) / (~np.isnan(rows)).sum(axis=1).clip(1))


def _phase_means(values: Floats, cycle: int) -> Floats:
    rows = _by_cycle(values, cycle)
    return np.resize(np.nansum(rows, axis=0) / (~np.isnan(rows)).sum(axis=0).clip(1), len(values))


def _earlier_means(values: Floats, cycle: int, lag: int, count: int, least: float = 1) -> Floats:
    """At each place, the mean of the `count` values from `lag` cycles before it on back, a cycle apart."""
    rows = _by_cycle(values, cycle)
    so_far = np.pad(np.array([np.nan_to_num(rows), ~np.isnan(rows)]).cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    stops: Integers = np.arange(len(rows)) + 1 - lag
    sums, seen = so_far[:, stops.clip(0)] - so_far[:, (stops - count).clip(0)]
    return np.where(seen >= least, sums / seen.clip(1), np.nan).ravel()[: len(values)]


class ColumnSeasons(NamedTuple):
    """One column's fitted seasonal profile. The fields' names are stored keys."""

    mean: float
    weights: Floats  # of `PARTS`
    year_weights: Floats  # of the details that `year` was mixed from
    year: Floats  # its curve
    anchor: int  # at each origin, the profile is moved to meet the mean of so many of the last values
    wanders: bool  # whether the series has no level to return to
    month: Floats  # see `month_effects`

    @classmethod
    def of(cls, parts: SeasonParts, values: Floats, longest_anchor: int, horizon: int) -> Self:
        """Fit it to a training period's sound values."""
        spec, mean = parts.spec, float(np.nansum(values) / max((~np.isnan(values)).sum(), 1))
        month, lead = parts.month_effects(values), spec.lead
        values = np.append(np.full(lead, np.nan), values - mean) - parts.of_month(month)[: lead + len(values)]
        year_weights: Floats = np.zeros(len(spec.year_widths))
        year: Floats = np.zeros(spec.year_bins)

        def mixed(values: Floats, *more: Floats) -> tuple[Floats, int, bool]:
            candidates, wandering = np.vstack([*more, parts(values)]), wanders(values[lead:], spec.longest)
            return *best_mix(
                values[lead:], candidates, horizon, anchors(longest_anchor, spec.cycles), wandering
            ), wandering

        if spec.year:
            curves, by_others = parts.year_curves(values)
            year_weights = mixed(values, by_others[:, lead:])[0][: len(curves)]
            values, year = values - (year_weights @ by_others)[: len(values)], year_weights @ curves
        weights, anchor, wandering = mixed(values)
        return cls(mean, weights, year_weights, year, anchor, wandering, month)

    def fill(self, profiles: Floats, parts: SeasonParts, values: Floats) -> None:
        """Put it among the column's daily `profiles` (kind, time), from its sound `values` over the lead and the table.

        It takes the place of the profile by weekday. Where there is no daily profile, plain means stand in for it.
        """
        spec, year, month = parts.spec, parts.of_year(self.year), parts.of_month(self.month)
        values = values - self.mean - month[: len(values)]
        if parts.training and self.year.any() and len(values) - spec.lead > (spec.year or 0):
            year = self.year_weights @ parts.year_curves(values)[1]
        series, level = parts(values - year[: len(values)]), self.mean + (year + month)[spec.lead :]
        by_type, recent = (
            level + series[_LEVEL] + series[PARTS.index(shape)]
            for shape in ("long" if len(spec.cycles) > 1 else "short", "short_last")
        )
        np.copyto(profiles[BY_DAY_TYPE], by_type, where=np.isnan(profiles[BY_DAY_TYPE]))
        profiles[BY_WEEKDAY], profiles[RECENT:DAY_BEFORE] = level + self.weights @ series, recent
        profiles[DAY_BEFORE:] = np.nan  # days say little of such a series


@dataclass(frozen=True)
class Seasons:
    spec: SeasonSpec
    columns: Mapping[str, ColumnSeasons]

    def limited_to(self, names: Iterable[str]) -> Self:
        return replace(self, columns={name: self.columns[name] for name in names if name in self.columns})

    def with_columns(self, other: "Seasons") -> Self:
        """These seasons, with the columns of `other` that they lack."""
        return replace(self, columns={**other.columns, **self.columns})

    def state(self) -> dict[str, Any]:
        fields = zip(ColumnSeasons._fields, zip(*self.columns.values(), strict=True), strict=True)
        learnt = {key: np.array(values) for key, values in fields}
        return {"spec": self.spec.model_dump(mode="json"), "columns": list(self.columns), **learnt}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        fields = (array.tolist() if (array := state[key]).ndim == 1 else array for key in ColumnSeasons._fields)
        columns = map(ColumnSeasons._make, zip(*fields, strict=True))
        return cls(SeasonSpec(**state["spec"]), dict(zip(state["columns"], columns, strict=True)))


def month_days(calendar: Calendar, times: pd.DatetimeIndex, step: pd.Timedelta) -> Integers:
    """Each time's place in its month, from 0 to 30. Of business days, the first and last open ones take the ends."""
    before, stamps, after = (pd.DatetimeIndex(calendar.stamps(times + shift * step)) for shift in (-1, 0, 1))
    left = np.asarray(stamps.days_in_month - stamps.day)
    places = np.where(left < _FROM_THE_END, MONTH_DAYS - 1 - left, stamps.day - 1)
    if calendar.is_clock:
        return places
    return np.select([before.month != stamps.month, after.month != stamps.month], [0, MONTH_DAYS - 1], places)


def month_effects(calendar: Calendar, times: pd.DatetimeIndex, step: pd.Timedelta, values: Floats) -> Floats:
    """(place,): how far those days lie from the days around them. It is zero unless the months agree on it."""
    effects = np.zeros(MONTH_DAYS)
    if not calendar.has_times or pd.Series(calendar.stamps(times[:9])).diff().min() > DAY:
        return effects
    dates = pd.DatetimeIndex(calendar.stamps(times)).tz_localize(None).normalize()
    days = pd.DataFrame({"value": values, "place": month_days(calendar, times, step)}).groupby(dates).mean()
    residuals = days["value"]
    for _ in range(2):  # each median is sharper once the other is out
        residuals = residuals - residuals.groupby(days.index.day_of_week).transform("median")
        residuals = residuals - residuals.rolling(15, 1, center=True).median()
    found = residuals.groupby(days["place"].astype(int)).agg(["mean", "sem", "count"])
    chance = 2 * stdtr(found["count"] - 1, -found["mean"].abs() / found["sem"])
    found = found[(found["count"] >= _LEAST_MONTHS) & (chance < _CHANCE)]
    effects[found.index] = found["mean"]
    return effects
