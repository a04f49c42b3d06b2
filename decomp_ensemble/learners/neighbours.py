"""Choosing the few other sites whose recent traffic says most about a site's next minutes."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Floats, Integers
from ..features.profiles import BY_WEEKDAY
from ..features.windows import Track, binned, thin

_SAMPLE = 4000  # origins
_SHORTLIST = 64  # sites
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
        excess = windows.past - windows.profiles[BY_WEEKDAY, :, : track.lookback]
        recent = binned(excess[:, :-46:-1], _SPANS)
        recent -= recent.mean(axis=0)
        return recent / np.maximum(recent.std(axis=0), 1e-9 * track.typical(self._origins)[0])

    def best(self, site: str, most: int, shortlist: bool = False) -> list[str]:
        """Forward selection: each pick explains most of what the site and earlier picks leave unexplained.

        With `shortlist`, later picks come from the sites that did best in the first round, which saves time among many.
        """
        track, chosen = self._tracks[site], [self._sites.index(site)]
        coming = track.windows(self._origins).profiles[BY_WEEKDAY, :, track.lookback :]
        surprise = np.nan_to_num((track.targets(self._origins) - coming).mean(axis=1))
        surprise -= surprise.mean()
        (count, sites, spans), recent, products = self._recent.shape, self._recent, self._own_products
        # Overlapping horizons repeat each other, so chance gains are larger than `count` suggests.
        independent = min(count, len(track.values) / track.horizon)
        chance, among = (spans + 2 * np.log(sites)) / independent, np.arange(sites)
        while len(chosen) <= min(most, sites - 1):
            known, every = np.linalg.qr(self._recent[:, chosen].reshape(count, -1))[0], recent.reshape(count, -1)
            left = surprise - known @ (known.T @ surprise)
            moments = (np.vstack([known.T, left]) @ every).reshape(-1, len(among), spans)
            overlap, links = moments[:-1], moments[-1, ..., None]
            novel = products - np.einsum("ksa,ksb->sab", overlap, overlap) + 1e-3 * count * np.eye(spans)
            gains = np.where(np.isin(among, chosen), 0, (links * np.linalg.solve(novel, links)).sum(axis=(1, 2)))
            if gains.max() <= chance * (left @ left):
                break
            chosen.append(int(among[gains.argmax()]))
            if shortlist and len(among) > _SHORTLIST:
                among = np.sort(np.argsort(-gains, kind="stable")[:_SHORTLIST])
                recent, products = recent.take(among, axis=1), products[among]
        return [self._sites[index] for index in chosen[1:]]
