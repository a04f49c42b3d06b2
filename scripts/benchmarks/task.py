"""The task of forecasting all of a table's sites, which every contestant is set alike."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from decomp_ensemble.arrays import Floats, Integers
from decomp_ensemble.data.durations import in_steps
from decomp_ensemble.data.split import Split

COVERAGE = 0.9


@dataclass(frozen=True)
class Task:
    table: pd.DataFrame
    quantity: str
    lookback_text: str
    horizon_text: str

    @property
    def step(self) -> pd.Timedelta:
        return self.table.index[1] - self.table.index[0]

    @property
    def lookback(self) -> int:
        return in_steps("lookback", self.lookback_text, self.step)

    @property
    def horizon(self) -> int:
        return in_steps("horizon", self.horizon_text, self.step)

    @property
    def edges(self) -> tuple[int, int]:
        """The first rows of the validation and test periods."""
        return Split().rows(len(self.table))

    @cached_property
    def filled(self) -> pd.DataFrame:
        """For peers, which take no gaps: each has the last value before it."""
        return self.table.ffill().fillna(0)

    @cached_property
    def clock(self) -> pd.DataFrame:
        times = self.table.index
        angle = 2 * np.pi * ((times - times.normalize()) / pd.Timedelta(days=1)).to_numpy()
        waves = {f"{wave.__name__}_{turns}": wave(turns * angle) for wave in (np.sin, np.cos) for turns in (1, 2)}
        return pd.DataFrame(waves | {"weekend": (times.day_of_week >= 5) * 1.0}, times)

    @cached_property
    def origins(self) -> Integers:
        """Every one whose horizon is in the validation or test period."""
        return np.arange(self.edges[0] - 1, len(self.table) - self.horizon)

    @cached_property
    def tested(self) -> slice:
        return slice(self.edges[1] - self.edges[0], None)

    @cached_property
    def targets(self) -> Floats:
        """(origin, site, step), for each of `origins`."""
        return sliding_window_view(self.table.to_numpy(float), self.horizon, axis=0)[self.origins + 1]

    @cached_property
    def scaling(self) -> tuple[pd.Series, pd.Series]:
        """Each site's mean and spread in the training period."""
        training = self.table[: self.edges[0]]
        return training.mean().fillna(0), training.std().fillna(1).replace(0, 1)

    @cached_property
    def profile(self) -> pd.DataFrame:
        """The mean at this time of the earlier days of its kind: weekdays, Saturdays or Sundays.

        While there is none, any earlier day serves, and before that the site's mean.
        """
        times, filled = self.table.index, pd.DataFrame(np.nan, self.table.index, self.table.columns)
        time_of_day = times - times.normalize()
        for keys in ([time_of_day, np.maximum(times.day_of_week - 4, 0)], [time_of_day]):
            sums, counts = (
                part.groupby(keys).cumsum() - part for part in (self.table.fillna(0), self.table.notna() * 1.0)
            )
            filled = filled.fillna(sums / counts.where(counts > 0))
        return filled.fillna(self.scaling[0])

    def level(self, steps: Floats) -> Floats:
        """What is scored of a horizon: its total for counts, and otherwise its mean."""
        return steps.mean(axis=-1) * (self.horizon if self.quantity == "count" else 1)

    def with_intervals(self, steps: Floats) -> Floats:
        """From a peer's `steps` at `origins`, its test forecasts and their split-conformal bounds for each site."""
        level, validation = self.level(np.maximum(steps, 0)), slice(self.tested.start - self.horizon)
        scale = np.sqrt(level + 1) if self.quantity == "count" else np.ones(level.shape)
        errors = pd.DataFrame((np.abs(level - self.level(self.targets)) / scale)[validation])
        half = scale * errors.quantile(COVERAGE).to_numpy()
        return np.array([level, level - half, level + half])[:, self.tested]

    def arranged(self, backtest: pd.DataFrame, column: str) -> Floats:
        """A column of our test period's backtest as (origin, site, step). A site that could not be trained is NaN."""
        origins, sites = self.table.index[self.origins[self.tested]], backtest["site"].unique()
        known = backtest.loc[backtest["origin"] <= origins[-1], column].to_numpy().reshape(len(sites), len(origins), -1)
        whole = np.full((self.table.shape[1], *known.shape[1:]), np.nan)
        whole[self.table.columns.get_indexer(sites)] = known
        return whole.swapaxes(0, 1)

    def path(self, folder: Path, peer: str) -> Path:
        """Where a peer's results for this task are kept."""
        content = f"{self.quantity} {self.lookback} {self.horizon} {self.table.index[0]}".encode()
        digest = hashlib.sha256(content + self.table.fillna(-1).to_numpy(float).tobytes()).hexdigest()
        return folder / f"{peer}-{digest[:16]}.npz"
