"""Tracks as they would be if no column had shifted, which is what the ensemble was trained on."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..features.cleaning.ranges import outside
from ..features.cleaning.spikes import stabilised
from ..features.memory import Memory
from ..features.profiles.daily import RECENT, Profiler
from ..features.profiles.standing import StandingProfiles
from ..features.tracks import Track
from .shifts import Shifts
from .spec import AdaptationSpec

_NEARER = 3


class Leveller:
    """Divides a table's `tracks` by their gains, and rebuilds their profiles, which start at the row `since`.

    offset: the number of the first row, as shifts count them.
    hindsight: profiles are of earlier days, so they can use a gain that was found this many rows later.
    patience: for how many more rows a change of gain is then sure to reach no profile.
    """

    def __init__(
        self, memory: Memory, times: pd.DatetimeIndex, tracks: Mapping[str, Track], offset: int, since: int = 0
    ) -> None:
        self.memory, self.times, self.tracks, self.offset, self._since = memory, times, tracks, offset, since
        self._delay = memory.delay
        self.hindsight = 2 * self._delay // 3
        self.patience = self._delay - self.hindsight

    @cached_property
    def _profiler(self) -> Profiler:
        return self.memory.profiler(self.times, since=self._since)

    def __call__(
        self, spec: AdaptationSpec, shifts: Shifts, easing: int, columns: Integers | None = None
    ) -> dict[str, Track]:
        """The tracks of the shifted columns, or of those given. See `Shifts.eased_gain`."""
        memory, rows, levelled = self.memory, self.offset + np.arange(len(self.times)), {}
        columns = np.unique(shifts.columns if columns is None else columns)
        if not len(columns):
            return {}
        earlier = np.asarray((memory.history.index - self.times[0]) // memory.step) + self.offset
        for chunk in np.array_split(columns, -(-len(columns) // self._profiler.at_once)):
            names = memory.history.columns[chunk]
            values = np.array([self.tracks[name].trusted(self._delay) for name in names])
            history = memory.history_values[:, chunk].T.copy()
            for column, *both in zip(chunk, values, history, strict=True):
                for series, times, remembered in zip(both, (rows, earlier), (False, True), strict=True):
                    gains = self._gains(spec, column, series, shifts.gain(column, times, self.hindsight), 1, remembered)
                    series /= np.where(gains * spec.largest_gain > 1, gains, np.nan)  # a closure teaches no profile
            for name, column, rebuilt in zip(names, chunk, self._profiler(values.T, history.T), strict=True):
                track = self.tracks[name]
                profiles = np.vstack(
                    [track.profiles, *([] if track.recent_profile is None else [track.recent_profile])]
                )
                np.copyto(
                    profiles[:, self._since :], rebuilt, where=~np.isnan(rebuilt)
                )  # else a standing profile stays
                gains = self._gains(
                    spec, column, track.values, shifts.eased_gain(column, rows, easing), spec.guard_rows
                )
                levelled[name] = replace(
                    track,
                    values=track.values / gains,
                    gains=gains,
                    profiles=profiles[:RECENT],
                    recent_profile=profiles[RECENT] if memory.recent_profile else None,
                )
        return levelled

    @cached_property
    def _places(self) -> list[tuple[Integers, Integers]]:
        """In the standing profiles: of the table's rows, and of the remembered ones."""
        memory = self.memory
        return [
            StandingProfiles.places(times, memory.step, memory.days_off) for times in (self.times, memory.history.index)
        ]

    def _gains(
        self, spec: AdaptationSpec, column: int, values: Floats, gains: Floats, span: int, remembered: bool = False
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
            harmful[self.tracks[name].signed_from :] = True
        return np.where(harmful, 1, gains)
