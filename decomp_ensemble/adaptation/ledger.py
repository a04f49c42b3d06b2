"""What was seen and learnt at each sampled origin, once its horizon had ended. Cutting it short goes back in time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from .shifts import NEVER


class Ledger(NamedTuple):
    """Adaptation's history, a row a sampled origin. The first row only holds what had been learnt before the rest.

    The fields' names are stored keys.
    """

    origins: Integers
    days_off: NDArray[np.bool_]
    actual: Floats  # (sample, column): the horizon's mean, or 0 where `usual` is
    usual: Floats  # (sample, column): the profile's mean at the level of training, or 0 if the horizon does not count
    expected: Floats  # (sample, column): that profile, times the other sites' median ratio to theirs
    errors: Floats  # (sample, site): the ensemble's errors before any correction, clipped
    sizes: Floats  # (sample, site): the denominator of the relative error, or 0 if there is no error
    ranks: Floats  # (sample, site): of the corrected error among its quantiles, from -0.5 to 0.5
    moments: Floats  # (sample, feature, feature + 2): the regression's running sums
    weights: Floats  # (sample, feature, 2): for the horizon's mean, and for its slope
    merits: Floats  # (sample, 2): the shrinkage's running sums: of correction times error, and of correction squared
    widening: Floats  # (sample, site, 2): the log of the factor for the horizon's interval, and for its steps'
    lags: Floats  # (sample, site): see `safeguard.lagging`

    @classmethod
    def blank(cls, columns: int, sites: int, features: int) -> "Ledger":
        shapes = *[(columns,)] * 3, *[(sites,)] * 3, (features, features + 2), (features, 2), (2,), (sites, 2), (sites,)
        return cls(np.array([NEVER]), np.zeros(1, bool), *(np.zeros((1, *shape)) for shape in shapes))

    def known_at(self, origins: Integers, horizon: int) -> Integers:
        """The place of the last sample whose horizon had ended by each origin."""
        return (self.origins.searchsorted(origins - horizon, "right") - 1).clip(0)

    def drift(self, sites: Integers, first: Integers, last: Integers, prior: float) -> Floats:
        """(site, 2, origin): how much higher and further out the errors ranked than calibrated quantiles would have it.

        It covers the samples from `first` (site, origin) to `last` (origin,), shrunk by `prior` samples of no drift.
        """
        ranks, valid = self.ranks[:, sites].T, self.sizes[:, sites].T > 0
        sums = np.pad(
            np.stack([ranks, np.abs(ranks) - 0.25, valid], 1) * valid[:, None], ((0, 0), (0, 0), (1, 0))
        ).cumsum(2)
        stop = self.origins.searchsorted(last, "right")
        sums = sums[..., stop] - np.take_along_axis(
            sums, np.minimum(self.origins.searchsorted(first), stop)[:, None], 2
        )
        drift: Floats = sums[:, :2] / (sums[:, 2:] + prior)
        return drift

    def before(self, origin: int) -> "Ledger":
        count = max(int(self.origins.searchsorted(origin)), 1)
        return Ledger._make(array[:count] for array in self)

    def since(self, origin: int) -> "Ledger":
        first = max(int(self.origins.searchsorted(origin)) - 1, 0)
        return Ledger._make(array[first:] for array in self)

    def extended(self, origins: Integers, days_off: NDArray[np.bool_]) -> "Ledger":
        """A copy with room for these samples."""
        rest = (np.concatenate([array, np.zeros((len(origins), *array.shape[1:]))]) for array in self[2:])
        return Ledger._make([np.append(self.origins, origins), np.append(self.days_off, days_off), *rest])

    def widened(self, columns: int, sites: int) -> "Ledger":
        """A copy with so many more columns and sites, of which nothing is known."""
        more = dict.fromkeys(["actual", "usual", "expected"], columns) | dict.fromkeys(
            ["errors", "sizes", "ranks", "widening", "lags"], sites
        )
        return Ledger._make(
            np.pad(array, [(0, more[name] * (axis == 1)) for axis in range(array.ndim)]) if name in more else array
            for name, array in self._asdict().items()
        )
