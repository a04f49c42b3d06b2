"""Decomposition that uses only the past: each sample's components come from the window that ends on it."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .base import Decomposer
from .checks import Floats, as_signals, check_count

_CHUNK_SAMPLES = 2**18


def rolling(
    decomposer: Decomposer, x: Any, window: int, *, progress: bool | Callable[[int, int], None] = False
) -> Floats:
    """Past-only components (..., n_imfs + 1, time) of signals (..., time).

    Column t is the last column of `decomposer(x[t - window + 1 : t + 1])`. It is NaN until the first
    window is full, and wherever the window holds a NaN.

    progress: True to report on standard error, or a function of (windows done, windows in all).
    """
    rows = _rows(decomposer, window)
    signals = as_signals(x, allow_gaps=True)
    *batch, length = signals.shape
    parts = np.full((*batch, rows, length), np.nan)
    if length < window:
        return parts
    report = progress if callable(progress) else _print_progress if progress else None
    size = max(_CHUNK_SAMPLES // window, 64)
    done, total = 0, signals.size // length * (length - window + 1)
    for index in np.ndindex(*batch):
        windows = sliding_window_view(signals[index], window)
        for start in range(0, len(windows), size):
            chunk = windows[start : start + size]
            whole = np.flatnonzero(~np.isnan(chunk).any(axis=1))
            parts[index][:, start + window - 1 + whole] = decomposer(chunk[whole])[:, :, -1].T
            done += len(chunk)
            if report:
                report(done, total)
    return parts


class Stream:
    """`rolling` for samples that arrive one at a time, with the same values."""

    def __init__(self, decomposer: Decomposer, window: int) -> None:
        self._rows = _rows(decomposer, window)
        self._decomposer = decomposer
        self._window = np.full(window, np.nan)

    def push(self, sample: float) -> Floats:
        """Take the next sample, or NaN for a gap, and return its components (n_imfs + 1,)."""
        value = as_signals([sample], allow_gaps=True)
        if value.size != 1:
            raise ValueError(f"push takes one sample, but got {value.size}. Use rolling for many.")
        self._window = np.append(self._window[1:], value)
        if np.isnan(self._window).any():
            return np.full(self._rows, np.nan)
        return self._decomposer(self._window)[:, -1].copy()


def _rows(decomposer: Decomposer, window: int) -> int:
    check_count("window", window)
    if decomposer.n_imfs is None:
        raise ValueError("Windows differ in how many IMFs they have: give the decomposer an n_imfs.")
    return decomposer.n_imfs + 1


def _print_progress(done: int, total: int) -> None:
    print(f"\rDecomposed {done:,} of {total:,} windows", end="\n" if done == total else "", file=sys.stderr)
