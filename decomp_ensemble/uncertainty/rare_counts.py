"""Bounds for counts that are mostly zero. Their errors have no smooth distribution, so these are whole numbers."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..storage.keys import Stored
from .intervals import ForecastRecord
from .quantiles import Levels

_ZEROS, _MEAN = 0.25, 2  # a column is rare if this share of its counts is zero, and their mean is below that
_FLOOR = 0.5  # of a column's mean. A forecast of next to nothing is no certainty of nothing


class RareCounts(Stored):
    """A negative binomial about the forecast, of variance `mean + dispersion * mean ** 2`.

    Columns are a horizon and then its steps. Values are per step, so the horizon's is its total over its length.
    """

    _keys: ClassVar = {"rare": "rare_", "dispersion": "dispersion_", "floor": "floor_"}
    rare_: NDArray[np.bool_]
    dispersion_: Floats
    floor_: Floats

    @classmethod
    def fitted(cls, *records: ForecastRecord) -> Self | None:
        """None unless some column is rare."""
        self, forecasts, actual = cls(), *(_totals(np.vstack([record[at] for record in records])) for at in (0, 1))
        whole = (np.abs(actual - actual.round()) < 1e-6).all(axis=0)
        self.rare_ = whole & ((actual == 0).mean(axis=0) > _ZEROS) & (actual.mean(axis=0) < _MEAN)
        self.floor_ = _FLOOR * np.minimum(actual.mean(axis=0), np.quantile(forecasts, 0.25, axis=0) + 0.02) + 1e-9
        means = np.maximum(forecasts, self.floor_)
        self.dispersion_ = np.maximum(((actual - means) ** 2 - actual).sum(axis=0) / (means**2).sum(axis=0), 0)
        return self if self.rare_.any() else None

    def replace_in(self, bounds: Floats, coverage: float, levels: Levels, widening: Floats) -> None:
        """`bounds` (bound, origin, column) are the forecast, the interval, and the quantiles at `levels`."""
        from scipy.stats import nbinom  # slow to import

        means = np.maximum(_totals(bounds[0]), self.floor_)[:, self.rare_]
        variances = (means + self.dispersion_[self.rare_] * means**2) * widening**2 * (1 + 1e-6)
        shares = np.array([(1 - coverage) / 2, (1 + coverage) / 2, *levels])[:, None, None]
        counts = nbinom.ppf(shares, means**2 / (variances - means), means / variances)
        bounds[1:, :, self.rare_] = counts / _totals(np.ones((1, bounds.shape[2])))[:, self.rare_]
        bounds[1], bounds[2] = np.minimum(bounds[1], bounds[0]), np.maximum(bounds[2], bounds[0])


def _totals(values: Floats) -> Floats:
    return values * np.append(values.shape[1] - 1, np.ones(values.shape[1] - 1))
