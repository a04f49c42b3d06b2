"""Decomposition that uses only the past: each sample's components come from the window that ends on it."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike

from .adapters import fixed_rows
from .base import Decomposer
from .checks import Floats, as_signals, check_count, float_type

_CHUNK_SAMPLES = 2**18


def rolling(
    decomposer: Decomposer,
    x: Any,
    window: int,
    *,
    progress: bool | Callable[[int, int], None] = False,
    axis: int | None = None,
    dtype: DTypeLike = np.float64,
) -> Floats:
    """Past-only components (..., n_imfs + 1, time) of signals (..., time).

    Column t is the last column of `decomposer(x[t - window + 1 : t + 1])`. It is NaN until the first
    window is full, and wherever the window holds a NaN, in any of the channels that are decomposed together.

    Args:
        decomposer: Any with a fixed `n_imfs`.
        x: The signals. NaN marks a gap.
        window: How many samples each decomposition sees.
        progress: True to report on standard error, or a function of (windows done, windows in all).
        axis: The axis of `x` that is time, as for a decomposer.
        dtype: float64 or float32.

    Returns:
        The components, with time last.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EMD, rolling
        >>> parts = rolling(EMD(n_imfs=2), np.random.default_rng(0).normal(size=500), window=120)
        >>> parts.shape, int(np.isnan(parts[0]).sum())
        ((3, 500), 119)
    """
    check_count("window", window)
    rows = fixed_rows(decomposer)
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
            latest = decomposer(chunk[whole], axis=-1, dtype=dtype)[..., -1]
            parts[index][..., start + window - 1 + whole] = np.moveaxis(latest, 0, -1)
            done += len(chunk)
            if report:
                report(done, total)
    return parts


class Stream:
    """`rolling` for samples that arrive one at a time, with the same values.

    Args:
        decomposer: Any with a fixed `n_imfs`.
        window: How many samples each decomposition sees.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EMD, Stream
        >>> stream = Stream(EMD(n_imfs=2), window=60)
        >>> for sample in np.random.default_rng(0).normal(size=100):
        ...     latest = stream.push(sample)
        >>> bool(np.isclose(latest.sum(), sample))
        True
    """

    def __init__(self, decomposer: Decomposer, window: int) -> None:
        check_count("window", window)
        self._rows = fixed_rows(decomposer)
        self._decomposer, self._length = decomposer, window
        self._window: Floats | None = None if decomposer._multichannel else np.full(window, np.nan)

    def push(self, sample: Any) -> Floats:
        """Take the next sample.

        Args:
            sample: A number, or NaN for a gap. `MEMD` and `MVMD` take one for each channel.

        Returns:
            Its components (n_imfs + 1,), or (channel, n_imfs + 1). They are NaN until the window is full, and while it
            holds a gap.
        """
        window = self._window
        if window is None or window.ndim > 1 or not (isinstance(sample, float) and math.isfinite(sample)):
            window, sample = self._checked(sample)
        window[..., :-1] = window[..., 1:]
        window[..., -1] = sample
        if np.count_nonzero(np.isnan(window)):
            return np.full((*window.shape[:-1], self._rows), np.nan)
        return self._decomposer(window, axis=-1)[..., -1].copy()

    def _checked(self, sample: Any) -> tuple[Floats, Floats]:
        """The window, and `sample` in the shape of one of its columns. The first sample sets the number of channels."""
        values = as_signals([sample], allow_gaps=True).ravel()
        window = np.full((len(values), self._length), np.nan) if self._window is None else self._window
        if len(values) != window[..., 0].size:
            wanted = f"one sample of each of {len(window)} channels" if window.ndim > 1 else "one sample"
            raise ValueError(f"push takes {wanted}, but got {len(values)}. Use rolling for many.")
        self._window = window
        return window, values.reshape(window.shape[:-1])


def _print_progress(done: int, total: int) -> None:
    print(f"\rDecomposed {done:,} of {total:,} windows", end="\n" if done == total else "", file=sys.stderr)
