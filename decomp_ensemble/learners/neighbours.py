"""Choosing the few other sites whose recent traffic says most about a site's next minutes."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats, Integers
from ..data.profile import BY_WEEKDAY
from ..data.windows import Track, thin
from .base import binned

_SAMPLE = 4000  # origins
_SPANS = (2, 5, 15)


class NeighbourScreen:
    """Summarises every site once, so that ranking them for one site is a few small matrix products."""

    def __init__(self, tracks: Mapping[str, Track]) -> None:
        """`tracks` cover the training period only."""
        self._tracks, self._sites = tracks, list(tracks)
        first = tracks[self._sites[0]]
        self._origins: Integers = thin(np.arange(first.lookback - 1, len(first.values) - first.horizon), _SAMPLE)
        recent = np.stack([self._surprises(track) for track in tracks.values()], axis=1)
        self._recent = recent  # (origin, site, span)
        self._own_products = np.einsum("osa,osb->sab", recent, recent)

    def _surprises(self, track: Track) -> Floats:
        """How far the last minutes were from the profile, standardised."""
        windows = track.windows(self._origins)
        excess = windows.past - windows.usual[BY_WEEKDAY, :, : track.lookback]
        recent = binned(excess[:, :-46:-1], _SPANS)
        recent -= recent.mean(axis=0)
        return recent / np.maximum(recent.std(axis=0), 1e-9 * track.typical(self._origins)[0])

    def best(self, site: str, most: int) -> list[str]:
        """Forward selection: each pick explains most of what the site and earlier picks leave unexplained."""
        track, chosen = self._tracks[site], [self._sites.index(site)]
        coming = track.windows(self._origins).usual[BY_WEEKDAY, :, track.lookback :]
        surprise = np.nan_to_num((track.targets(self._origins) - coming).mean(axis=1))
        surprise -= surprise.mean()
        count, sites, spans = self._recent.shape
        every = self._recent.reshape(count, -1)
        # Overlapping horizons repeat each other, so chance gains are larger than `count` suggests.
        independent = min(count, len(track.values) / track.horizon)
        chance = (spans + 2 * np.log(sites)) / independent
        while len(chosen) <= min(most, sites - 1):
            known = np.linalg.qr(self._recent[:, chosen].reshape(count, -1))[0]
            left = surprise - known @ (known.T @ surprise)
            overlap = (known.T @ every).reshape(-1, sites, spans)
            novel = self._own_products - np.einsum("ksa,ksb->sab", overlap, overlap) + 1e-3 * count * np.eye(spans)
            links = (left @ every).reshape(sites, spans, 1)
            gains = (links * np.linalg.solve(novel, links)).sum(axis=(1, 2))
            gains[chosen] = 0
            if gains.max() <= chance * (left @ left):
                break
            chosen.append(int(gains.argmax()))
        return [self._sites[index] for index in chosen[1:]]
