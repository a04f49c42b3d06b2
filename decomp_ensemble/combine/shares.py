"""How much of a forecast goes to each of two models: one share for all sites, and each site's own drawn towards it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

SHARES = np.linspace(0, 1, 21)
# How many horizons of evidence it takes to move halfway: from an even split, and from the share of all sites.
_COMMON_DOUBT, _OWN_DOUBT = 100, 200


class Evidence(NamedTuple):
    losses: Floats  # at each of SHARES, in relation to their least
    horizons: float  # how many that do not overlap

    @classmethod
    def of(cls, first: Floats, second: Floats, actual: Floats, absolute: bool) -> "Evidence":
        """All are (origin, step), and the share is the first's.

        The loss is the absolute error of single steps, or else the squared error of the horizon's mean.
        """
        lead, miss = first - second, second - actual
        if absolute:
            losses = np.array([np.abs(miss + share * lead).mean() for share in SHARES])
        else:
            losses = ((miss.mean(axis=1) + SHARES[:, None] * lead.mean(axis=1)) ** 2).mean(axis=1) ** 0.5
        return cls(losses / losses.min() if losses.min() > 0 else 1.0 + (losses > 0), len(actual) / actual.shape[1])

    def drawn_towards(self, prior: float, doubt: float = _OWN_DOUBT) -> float:
        best = np.isclose(self.losses, self.losses.min(), rtol=1e-9, atol=0)
        own = prior if best.all() else SHARES[best].mean()
        return float((self.horizons * own + doubt * prior) / (self.horizons + doubt))


def common_share(sites: Sequence[Evidence]) -> float:
    """Sites err together, so their evidence grows only with the root of their number."""
    horizons = np.array([own.horizons for own in sites])
    pooled = Evidence(horizons @ np.array([own.losses for own in sites]), horizons.mean() * np.sqrt(len(sites)))
    return pooled.drawn_towards(0.5, _COMMON_DOUBT)
