"""Smoothing a signal again and again, with ever wider gaps between the filter's weights."""

import numpy as np
from numpy.typing import NDArray

from .jit import entry
from .lanes import advance, pointer

Floats = NDArray[np.float64]


@entry
def take_details(
    signals: Floats, lags: NDArray[np.int64], weights: Floats, mirrored: bool, details: Floats, scratch: Floats
) -> None:
    """Add to `details` (signal, level, time) what each level's smoothing takes away.

    `lags` (level, weight) reach one length at most, and `scratch` holds three. Beyond its ends the signal is mirrored,
    or else keeps its first value.
    """
    count, levels, length = details.shape
    smooth = advance(pointer(scratch), length)
    for index in range(count):
        for t in range(length):
            smooth[t] = signals[index, t]
        for level in range(levels):
            for t in range(length):
                smooth[-1 - t] = smooth[t if mirrored else 0]
                smooth[length + t] = smooth[length - 1 - t]
            detail = advance(pointer(details), (index * levels + level) * length)
            for k in range(len(weights)):
                weight, earlier = weights[k], advance(smooth, -lags[level, k])
                for t in range(length):
                    detail[t] += weight * (smooth[t] - earlier[t])
            for t in range(length):
                smooth[t] -= detail[t]
