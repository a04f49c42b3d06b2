"""Level shifts, and a panel as it would be without them, which is what the ensemble was trained on.

A shifted column is divided by its *gain* on the way in, and its forecasts are multiplied by it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..panel.daily_profiles import Profiler, StandingProfiles
from ..panel.faults import outside, stabilised
from ..panel.memory import Memory
from ..panel.panel import Panel
from .ledger import NEVER, Timing, TrackingSpec

_NEARER = 3


class Shift(NamedTuple):
    start: int
    end: int | None  # when it was found to be over, or gave way to another
    size: float  # as a share of the level before


class Shifts(NamedTuple):
    """Each change of a gain, in the order of time. Those with one column and start are estimates of one shift.

    A change back to the gain `before` ends the shift.
    """

    columns: Integers
    noticed: Integers  # the row from which it is known
    starts: Integers
    gains: Floats
    before: Floats
    alone: NDArray[np.bool_]  # whether it was found, and is sized, against the other sites

    @classmethod
    def none(cls) -> "Shifts":
        return Shifts._make(np.zeros(0, kind) for kind in (np.int64, np.int64, np.int64, float, float, bool))

    def chosen(self, which: np.ndarray) -> "Shifts":
        return Shifts._make(array[which] for array in self)

    def joined(self, later: "Shifts") -> "Shifts":
        return Shifts._make(map(np.concatenate, zip(self, later, strict=True)))

    def latest(self, columns: int) -> "Shifts":
        """The last change of each column. A column without any has had a gain of 1 for ever."""
        last = Shifts._make(
            [np.arange(columns), *np.full((2, columns), NEVER), *np.ones((2, columns)), np.ones(columns, bool)]
        )
        places = len(self.columns) - 1 - np.unique(self.columns[::-1], return_index=True)[1]
        for latest, field in zip(last, self, strict=True):
            latest[self.columns[places]] = field[places]
        return last

    def since(self, row: int) -> "Shifts":
        """The changes, without those that no longer bear on this row or later ones."""
        old = self.chosen(self.noticed < row)
        in_force = old.latest(int(old.columns.max(initial=-1)) + 1)
        in_force = in_force.chosen(np.argsort(in_force.noticed, kind="stable"))
        return in_force.chosen(in_force.gains != 1).joined(self.chosen(self.noticed >= row))

    def gain(self, column: int, rows: Integers, hindsight: int = 0) -> Floats:
        """A column's gain as it was known at each row, or `hindsight` rows later."""
        changes = self.chosen(self.columns == column)
        since = np.where(
            changes.gains == changes.before, changes.noticed, np.maximum(changes.noticed - hindsight, changes.starts)
        )
        since = np.minimum.accumulate(since[::-1])[::-1]
        return np.append(1, changes.gains)[since.searchsorted(rows, "right")]

    def eased_gain(self, column: int, rows: Integers, span: int) -> Floats:
        """The gain, with each change spread over the `span` after it. A jump in a window would mislead the ensemble."""
        logs = np.log(self.gain(column, np.arange(rows[0] + 1 - span, rows[-1] + 1)))
        return np.exp(np.convolve(logs, np.full(span, 1 / span), "valid")[rows - rows[0]])

    def last_turn(self, column: int, rows: Integers) -> Integers:
        """The latest row up to each at which a shift was first noticed, or was found to have ended."""
        changes = self.chosen(self.columns == column)
        turns = changes.noticed[(np.diff(changes.starts, prepend=NEVER) != 0) | (changes.gains == changes.before)]
        return np.append(NEVER, turns)[turns.searchsorted(rows, "right")]

    def lasting(self, column: int, now: int, least: float) -> list[Shift]:
        """A column's shifts that had lasted for `least` rows by `now`, as they were then known."""
        changes, shifts = self.chosen((self.columns == column) & (self.noticed <= now)), list[Shift]()
        for at, (_, noticed, start, gain, before, _) in enumerate(
            zip(*(array.tolist() for array in changes), strict=True)
        ):
            if shifts and shifts[-1].end is None and before == changes.before[at - 1]:
                last = shifts.pop()
                if gain == before or last.start != start:
                    shifts.append(last._replace(end=noticed if gain == before else start))
            if gain != before:
                shifts.append(Shift(start, None, gain / before - 1))
        return [shift for shift in shifts if (now if shift.end is None else shift.end) - shift.start >= least]


class Leveller:
    """Divides the columns of a table's `panel` by their gains, and rebuilds their profiles from the row `since`.

    offset: the number of the first row, as shifts count them.
    hindsight: profiles are of earlier days, so they can use a gain that was found this many rows later.
    patience: for how many more rows a change of gain is then sure to reach no profile.
    """

    def __init__(self, memory: Memory, times: pd.DatetimeIndex, panel: Panel, offset: int, since: int = 0) -> None:
        self.memory, self.times, self.panel, self.offset, self._since = memory, times, panel, offset, since
        self._delay = memory.delay
        self.hindsight = 2 * self._delay // 3
        self.patience = self._delay - self.hindsight

    @cached_property
    def _profiler(self) -> Profiler:
        return self.memory.profiler(self.times, since=self._since)

    def __call__(self, timing: Timing, shifts: Shifts) -> Panel:
        """The panel with the shifted columns levelled. See `Shifts.eased_gain`."""
        panel, rows = self.panel, self.offset + np.arange(len(self.times))
        if not len(shifts.columns):
            return panel
        profiles, gains = panel.profiles.copy(), np.ones_like(panel.values)
        for column, rebuilt in self.profiles(timing.spec, shifts, shifts.columns):
            profiles[column], eased = rebuilt, shifts.eased_gain(column, rows, timing.easing)
            gains[column] = self._gains(timing.spec, column, panel.values[column], eased, timing.spec.guard_rows)
        return replace(panel, values=panel.values / gains, profiles=profiles, gains=gains)

    def profiles(self, spec: TrackingSpec, shifts: Shifts, columns: Integers) -> Iterator[tuple[int, Floats]]:
        """Each of these columns, with its profiles (kind, time) at the level of training."""
        memory, rows, columns = self.memory, self.offset + np.arange(len(self.times)), np.unique(columns)
        if not len(columns):
            return
        earlier = np.asarray((memory.history.index - self.times[0]) // memory.step) + self.offset
        for chunk in np.array_split(columns, -(-len(columns) // self._profiler.at_once)):
            values = np.array([self.panel[name].trusted(self._delay) for name in memory.history.columns[chunk]])
            history = memory.history_values[:, chunk].T.copy()
            for column, *both in zip(chunk, values, history, strict=True):
                for series, times, remembered in zip(both, (rows, earlier), (False, True), strict=True):
                    gains = self._gains(spec, column, series, shifts.gain(column, times, self.hindsight), 1, remembered)
                    series /= np.where(gains * spec.largest_gain > 1, gains, np.nan)  # a closure teaches no profile
            for column, rebuilt in zip(chunk.tolist(), self._profiler(values.T, history.T), strict=True):
                profiles = self.panel.profiles[column].copy()
                np.copyto(
                    profiles[:, self._since :], rebuilt, where=~np.isnan(rebuilt)
                )  # else a standing profile stays
                yield column, profiles

    @cached_property
    def _places(self) -> list[tuple[Integers, Integers]]:
        """In the standing profiles: of the table's rows, and of the remembered ones."""
        memory = self.memory
        return [
            StandingProfiles.places(times, memory.step, memory.days_off) for times in (self.times, memory.history.index)
        ]

    def _gains(
        self, spec: TrackingSpec, column: int, values: Floats, gains: Floats, span: int, remembered: bool = False
    ) -> Floats:
        """The gains of the table's rows or the remembered ones, with 1 where a gain would do harm.

        That is where it makes a value, or the mean of a `span` of them, implausible that is far nearer to the usual
        without it, as when a fault has just ended; and once the series has been negative. A gap goes by the last value.
        """
        memory, name = self.memory, self.memory.history.columns[column]
        harmful = np.zeros(len(values), bool)
        if memory.standing and name in memory.spike_limits:
            usual, (down, up, _) = memory.standing.means[column][self._places[remembered]], memory.spike_limits[name]
            both = stabilised(np.array([values / gains, values, usual]), np.array([memory.is_count(name)]))
            deviations = pd.DataFrame((both[:2] - both[2]).T)
            for rows in {1, span}:
                levelled, plain = deviations.rolling(rows, 1).mean().to_numpy().T
                harmful |= outside(levelled * rows**0.5, -down, up) & (_NEARER * np.abs(plain) < np.abs(levelled))
            lately = pd.Series(harmful).rolling(span, 1).max().to_numpy() > 0
            harmful |= lately & (deviations[1].abs() < deviations[0].abs()).to_numpy()  # so that it does not flicker
            harmful &= np.abs(np.log(gains)) >= spec.least_guarded
            carried = pd.Series(harmful * 1.0).mask(np.isnan(values)).ffill(limit=max(memory.lookback - 1, 1))
            harmful = carried.to_numpy() > 0
        if not remembered:
            harmful[self.panel[name].signed_from :] = True
        return np.where(harmful, 1, gains)
