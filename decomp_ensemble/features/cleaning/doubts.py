"""What to make of a site's latest value when it is no input: a spike, a wild value, or part of a stuck run.

It may be real all the same, so intervals cover it. Once it has lasted, or a related site bears it out, it becomes the
basis of the forecast.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...arrays import Floats, Integers
from ..tracks import Track
from .ranges import Range

_RECENT = 3  # steps
_STUCK_LASTS, _LEAST_STUCK = pd.Timedelta(hours=12), 8  # and at least so many steps


class Doubts(NamedTuple):
    """Each is (origin,), and NaN where it does not apply."""

    latest: Floats  # the window's last value, if that is not believed
    level: Floats  # the basis of the forecast
    std: Floats  # about that level
    is_new: Floats  # 1 if the level is outside the range, 2 if it also fills the window and varies, else 0


def rows_to_last(step: pd.Timedelta, horizon: int) -> int:
    """After how many rows a stuck value becomes the basis."""
    return max(-(-_STUCK_LASTS // step), _LEAST_STUCK, horizon)


def doubts_at(
    origins: Integers, track: Track, seen: Range, related: Sequence[tuple[Floats, Range]], lasting: int
) -> Doubts:
    """A site's doubts, given the values and ranges of its `related` sites. `lasting` is from `rows_to_last`."""
    doubts = Doubts._make(np.full((4, len(origins)), np.nan))
    if track.valid_until is None:
        return doubts
    start = max(origins[0] + 1 - max(track.lookback, lasting), 0)
    values, rows = track.values[start : origins[-1] + 1], np.arange(start, origins[-1] + 1)
    last = np.maximum.accumulate(np.where(np.isnan(values), -track.lookback, rows))[origins - start]
    present = last > origins - track.lookback
    latest = np.where(present, track.values[last.clip(0)], np.nan)
    doubted = track.valid_until[last.clip(0)] <= origins
    if track.spikes is not None:  # one that stays where a spike went is an input, but the model sees only half of that
        spike, earlier = (track.values[(last - back).clip(0)] for back in (1, 2))
        doubted |= track.spikes[(last - 1).clip(0)] & (np.abs(latest - spike) < np.abs(latest - earlier))
    doubts.latest[:] = np.where(doubted, latest, np.nan)

    if track.stuck is None:
        return doubts
    carried = pd.Series(values).ffill().to_numpy()
    since = np.maximum.accumulate(np.where(np.diff(carried, prepend=np.nan) != 0, rows, 0))[origins - start]
    lasted = (
        ((origins + 1 - since >= lasting) | (latest >= seen.high))
        & ~seen.wild(latest)
        & (track.stuck[last.clip(0)] <= origins)
        & present
    )
    doubts.level[lasted], doubts.std[lasted], doubts.is_new[lasted] = latest[lasted], 0, 0
    if seen.wild(values).any():
        windows = sliding_window_view(track.values, track.lookback)[origins + 1 - track.lookback]
        moved = _has_moved(windows, seen, track.horizon) & (seen.constant | seen.unusual(latest))
        moved |= seen.wild(latest) & (last > origins - _RECENT) & _is_borne_out(origins, latest > seen.high, related)
        wild, span = seen.wild(windows[moved]), slice(-max(_RECENT, track.horizon), None)
        recent = np.where(np.maximum.accumulate(wild, axis=1), windows[moved], np.nan)[:, span]
        recent[:, -1] = np.where(np.isnan(recent).all(axis=1), latest[moved], recent[:, -1])
        doubts.level[moved], doubts.std[moved] = np.nanmean(recent, axis=1), np.nanstd(recent, axis=1)
        doubts.is_new[moved] = 1 + ((wild | np.isnan(windows[moved])).all(axis=1) & (doubts.std[moved] > 0))
    return doubts


def _has_moved(windows: Floats, seen: Range, horizon: int) -> NDArray[np.bool_]:
    """Whether wild values have lasted."""
    wild = seen.wild(windows)
    moved: NDArray[np.bool_] = wild[:, -_RECENT:].sum(axis=1) >= min(2, windows.shape[1])
    if seen.constant:  # at a road that has opened, many steps may still have no vehicle
        return moved | (wild.sum(axis=1) >= max(_RECENT, windows.shape[1] / 10))
    return moved | (wild[:, -max(_RECENT, horizon) :].mean(axis=1) >= 0.5)


def _is_borne_out(
    origins: Integers, above: NDArray[np.bool_], related: Sequence[tuple[Floats, Range]]
) -> NDArray[np.bool_]:
    """Whether a related site has just left its own range on the same side."""
    recent, borne_out = (origins[:, None] - np.arange(_RECENT)).clip(0), np.zeros(len(origins), bool)
    for values, seen in related:
        borne_out |= (seen.unusual(values[recent]) & ((values[recent] > seen.high) == above[:, None])).any(axis=1)
    return borne_out
