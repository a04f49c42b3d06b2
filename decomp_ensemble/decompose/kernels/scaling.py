"""Bringing signals to a common scale before decomposing them, and back afterwards.

This is what frees the results from the signal's units and offset, and keeps squares from overflowing.
"""

import numpy as np
from numpy.typing import NDArray

from .jit import entry
from .lanes import WIDTH, advance, if_above, load, pointer, splat, store

Floats = NDArray[np.float64]


def scaled_rows(signals: Floats) -> tuple[Floats, Floats]:
    """Signals (..., time) as rows (signal, time) on -1..1, and each one's half range."""
    rows = np.require(signals.reshape(-1, signals.shape[-1]), requirements=["C", "A", "W"])  # or numba recompiles
    scaled, units = np.empty(rows.shape), np.empty(len(rows))
    normalise(rows, scaled, units)
    return scaled, units


@entry
def normalise(signals: Floats, scaled: Floats, units: Floats) -> None:
    """Map each row of `signals` (signal, time) onto -1..1 in `scaled`, and put its half range in `units`."""
    length = signals.shape[1]
    whole = length - length % WIDTH
    for index in range(len(signals)):
        signal, out = advance(pointer(signals), index * length), advance(pointer(scaled), index * length)
        low = high = signal[0]
        if whole:
            lows = highs = splat(low)
            for at in range(0, whole, WIDTH):
                here = load(signal, at)
                lows, highs = if_above(lows, here, here, lows), if_above(here, highs, here, highs)
            store(out, 0, lows)
            for lane in range(WIDTH):
                low = min(low, out[lane])
            store(out, 0, highs)
            for lane in range(WIDTH):
                high = max(high, out[lane])
        for t in range(whole, length):
            low, high = min(low, signal[t]), max(high, signal[t])
        middle, unit = high / 2 + low / 2, high / 2 - low / 2
        units[index] = unit = unit if unit > 0 else 1.0
        for t in range(length):
            out[t] = (signal[t] - middle) / unit


@entry
def restore(signals: Floats, imfs: Floats, units: Floats, parts: Floats) -> None:
    """Write `imfs` (signal, imf, time) to `parts` in the signals' units, then what they leave over."""
    _, n_imfs, length = imfs.shape
    rows = parts.shape[1]
    for index in range(len(signals)):
        signal, unit = advance(pointer(signals), index * length), units[index]
        residue = advance(pointer(parts), (index * rows + rows - 1) * length)
        for t in range(length):
            residue[t] = signal[t]
        for imf in range(rows - 1):
            source = advance(pointer(imfs), (index * n_imfs + imf) * length)
            target = advance(pointer(parts), (index * rows + imf) * length)
            for t in range(length):
                target[t] = value = source[t] * unit if imf < n_imfs else 0.0
                residue[t] -= value
