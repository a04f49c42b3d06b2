"""Choosing the other sites that each site is linked to. Training then learns how much to heed each."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Integers
from ...data.windows import thin
from .grid import Grid

_SAMPLE = 6000  # origins
_RECENT = 3  # steps
_AT_ONCE = 256  # sites


def choose_links(
    grid: Grid, sites: Integers, candidates: Integers, count: int, spans: Sequence[int]
) -> tuple[Integers, Floats]:
    """For each of `sites`, the `count` other candidates whose last deviations best explain its next ones, beyond what
    its own do. All are columns of the training grid, and `spans` is the lookback and horizon.

    Returns the links (site, link), and their partial correlations, with each site's largest scaled to 1 or -1.
    """
    lookback, horizon = spans
    origins, recent = thin(np.arange(lookback - 1, len(grid.clock) - horizon), _SAMPLE), min(_RECENT, lookback)

    def means(column: int, *bounds: tuple[int, int]) -> Floats:
        """Of its deviations between these offsets from each origin, standardised: (bound, origin)."""
        excess = (grid.values[column] - grid.profiles[0, column, 0]) * (grid.until[column] >= len(grid.clock))
        sums = np.append(0, np.cumsum(excess, dtype=float))
        return _standardised(np.array([sums[origins + 1 + far] - sums[origins + 1 + near] for near, far in bounds]))

    offered, links, promise = np.vstack([means(column, (-recent, 0)) for column in candidates]), [], []
    for some in np.array_split(sites, -(-len(sites) // _AT_ONCE)):
        own = np.array([means(column, (-recent, 0), (-1, 0), (-lookback, 0), (0, horizon)) for column in some])
        known, coming = own[:, :-1], own[:, -1:]
        slopes = np.linalg.solve(known @ known.swapaxes(1, 2) + 1e-6 * np.eye(3), known @ coming.swapaxes(1, 2))
        left = _standardised((coming - slopes.swapaxes(1, 2) @ known)[:, 0])
        partial = left @ offered.T / np.sqrt(np.maximum(1 - (known[:, 0] @ offered.T) ** 2, 0.02))
        ranks = np.argsort(np.where(some[:, None] == candidates, 1, -np.abs(partial)), axis=1, kind="stable")[:, :count]
        links.append(candidates[ranks])
        promise.append(np.take_along_axis(partial, ranks, axis=1))
    found = np.vstack(promise)
    found = found / (np.abs(found).max(axis=1, keepdims=True, initial=0) + 1e-12)
    more = (0, 0), (0, count - found.shape[1])  # with too few other sites, the last link is taken several times
    return (np.pad(np.vstack(links), more, "edge"), np.pad(found, more, "edge")) if count else (np.vstack(links), found)


def _standardised(rows: Floats) -> Floats:
    """Centred, and of unit length."""
    rows = rows - rows.mean(axis=1, keepdims=True)
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-4)
