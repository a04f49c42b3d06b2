"""Bounds for counts that are mostly zero. Their errors have no smooth distribution, so these are whole numbers.

Few sites are so quiet, and torch has no quantiles of a negative binomial, so each is worked out on the host.
"""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..arrays import Floats
from ..panel.tensors import masked_mean
from ..storage.keys import State, Stored
from .intervals import Levels

_ZEROS, _MEAN = 0.25, 2  # a column is rare if this share of its counts is zero, and their mean is below that
_FLOOR = 0.5  # of a column's mean. A forecast of next to nothing is no certainty of nothing


def could_be_rare(actuals: Sequence[Tensor], valid: Sequence[Tensor]) -> Tensor:
    """Which sites (site,) have a low enough mean, from some periods' actuals (site, column, origin) and their masks."""
    means = torch.cat([actual[:, :1] for actual in actuals], dim=2).nan_to_num()
    return masked_mean(means, torch.cat(list(valid), dim=2))[:, 0, 0] < 2 * _MEAN


class RareCounts(Stored):
    """One site's negative binomial about the forecast, of variance `mean + dispersion * mean ** 2`.

    Columns are a horizon and then its steps. Values are per step, so the horizon's is its total over its length.
    """

    _keys: ClassVar = {"rare": "rare_", "dispersion": "dispersion_", "floor": "floor_"}
    rare_: NDArray[np.bool_]
    dispersion_: Floats
    floor_: Floats

    @classmethod
    def of(cls, state: State) -> Self:
        (self := cls()).restore(state)
        return self

    @classmethod
    def fitted(cls, records: Sequence[Sequence[Floats]]) -> Self | None:
        """Fit to some periods' forecasts and actuals (column, origin). None unless some column is rare."""
        self, steps = cls(), _steps(len(records[0][0]))
        forecasts, actual = ((np.hstack([record[at] for record in records]) * steps).T for at in (0, 1))
        whole = (np.abs(actual - actual.round()) < 1e-6).all(axis=0)
        self.rare_ = whole & ((actual == 0).mean(axis=0) > _ZEROS) & (actual.mean(axis=0) < _MEAN)
        self.floor_ = _FLOOR * np.minimum(actual.mean(axis=0), np.quantile(forecasts, 0.25, axis=0) + 0.02) + 1e-9
        means = np.maximum(forecasts, self.floor_)
        self.dispersion_ = np.maximum(((actual - means) ** 2 - actual).sum(axis=0) / (means**2).sum(axis=0), 0)
        return self if self.rare_.any() else None

    def bounds(self, given: Floats, coverage: float, levels: Levels, widening: Floats) -> Floats:
        """The `given` bounds (bound, column, origin), with the interval and quantiles of rare columns replaced."""
        from scipy.stats import nbinom  # slow to import

        bounds, rare = given.copy(), np.flatnonzero(self.rare_[: given.shape[1]])
        steps = _steps(len(self.rare_))[rare]
        means = np.maximum(bounds[0, rare] * steps, self.floor_[rare, None])
        variances = (means + self.dispersion_[rare, None] * means**2) * widening**2 * (1 + 1e-6)
        shares = np.array([(1 - coverage) / 2, (1 + coverage) / 2, *levels])[:, None, None]
        bounds[1:, rare] = nbinom.ppf(shares, means**2 / (variances - means), means / variances) / steps
        bounds[1], bounds[2] = np.minimum(bounds[1], bounds[0]), np.maximum(bounds[2], bounds[0])
        return bounds


def _steps(columns: int) -> Floats:
    """(column, 1): how many steps each column spans."""
    return np.append(columns - 1.0, np.ones(columns - 1))[:, None]
