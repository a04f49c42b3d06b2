"""How much of a forecast goes to each of two models: one share for all sites, and each site's own drawn towards it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

SHARES = np.linspace(0, 1, 21)
_EXPECTED_OF_MANY, _LESS_IF_ALONE = 0.6, 0.35
# How many horizons of evidence it takes to move halfway: from the share that is expected beforehand, from the share of
# all sites, and from ignoring a combiner to heeding it.
_COMMON_DOUBT, _OWN_DOUBT, _COMBINER_DOUBT = 100, 200, 1000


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
    """The first model learns from all sites, so the more there are, the more it is expected to earn."""
    weights = np.array([own.horizons for own in sites])
    pooled = Evidence(weights @ np.array([own.losses for own in sites]), _horizons(sites))
    return pooled.drawn_towards(_EXPECTED_OF_MANY - _LESS_IF_ALONE / np.sqrt(len(sites)), _COMMON_DOUBT)


def credit(sites: Sequence[Evidence]) -> float:
    """How far to heed a combiner that was fitted to these sites' forecasts, from 0 to 1."""
    return _horizons(sites) / (_horizons(sites) + _COMBINER_DOUBT)


def _horizons(sites: Sequence[Evidence]) -> float:
    """Sites err together, so their evidence grows only with the root of their number."""
    return float(np.mean([own.horizons for own in sites]) * np.sqrt(len(sites)))
