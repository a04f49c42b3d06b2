"""Decomposition that uses only the past: each sample's components come from the window that ends on it."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from .base import Decomposer
from .checks import Floats, as_signals, check_count, float_type

_CHUNK_SAMPLES = 2**18


def rolling(
    decomposer: Decomposer,
    x: Any,
    window: int,
    *,
    progress: bool | Callable[[int, int], None] = False,
    axis: int = -1,
    dtype: DTypeLike = np.float64,
) -> Floats:
    """Past-only components (..., n_imfs + 1, time) of signals (..., time).

    Column t is the last column of `decomposer(x[t - window + 1 : t + 1])`. It is NaN until the first
    window is full, and wherever the window holds a NaN, in any of the channels that are decomposed together.

    progress: True to report on standard error, or a function of (windows done, windows in all).
    axis, dtype: as for a decomposer.
    """
    rows = _rows(decomposer, window)
    signals = as_signals(x, allow_gaps=True, axis=axis)
    *channels, length = decomposer._shape_of_one(signals)
    batch = signals.shape[: -1 - len(channels)]
    parts = np.full((*batch, *channels, rows, length), np.nan, float_type(dtype))
    if length < window:
        return parts
    report = progress if callable(progress) else _print_progress if progress else None
    size = max(_CHUNK_SAMPLES // (window * math.prod(channels)), 64)
    done, total = 0, math.prod(batch) * (length - window + 1)
    for index in np.ndindex(*batch):
        windows = np.moveaxis(sliding_window_view(signals[index], window, axis=-1), -2, 0)
        for start in range(0, len(windows), size):
            chunk = windows[start : start + size]
            whole = np.flatnonzero(~np.isnan(chunk).reshape(len(chunk), -1).any(axis=1))
            latest = decomposer(chunk[whole], dtype=dtype)[..., -1]
            parts[index][..., start + window - 1 + whole] = np.moveaxis(latest, 0, -1)
            done += len(chunk)
            if report:
                report(done, total)
    return parts


class Stream:
    """`rolling` for samples that arrive one at a time, with the same values."""

    def __init__(self, decomposer: Decomposer, window: int) -> None:
        self._rows = _rows(decomposer, window)
        self._decomposer, self._length = decomposer, window
        self._window: Floats | None = None if decomposer._multichannel else np.full(window, np.nan)

    def push(self, sample: Any) -> Floats:
        """Take the next sample, or NaN for a gap, and return its components (n_imfs + 1,).

        `MEMD` and `MVMD` take a value for each channel, and return (channel, n_imfs + 1).
        """
        values = as_signals([sample], allow_gaps=True).ravel()
        window = np.full((len(values), self._length), np.nan) if self._window is None else self._window
        if len(values) != window[..., 0].size:
            wanted = f"one sample of each of {len(window)} channels" if window.ndim > 1 else "one sample"
            raise ValueError(f"push takes {wanted}, but got {len(values)}. Use rolling for many.")
        self._window = window = np.roll(window, -1, axis=-1)
        window[..., -1] = values.reshape(window.shape[:-1])
        if np.isnan(window).any():
            return np.full((*window.shape[:-1], self._rows), np.nan)
        return self._decomposer(window)[..., -1].copy()


def _rows(decomposer: Decomposer, window: int) -> int:
    check_count("window", window)
    if decomposer.n_imfs is None:
        raise ValueError("Windows differ in how many IMFs they have: give the decomposer an n_imfs.")
    return decomposer.n_imfs + 1


def _print_progress(done: int, total: int) -> None:
    print(f"\rDecomposed {done:,} of {total:,} windows", end="\n" if done == total else "", file=sys.stderr)
