"""The iteration at the heart of variational mode decomposition, for one channel or several."""

import numpy as np
from numpy.typing import NDArray

from .jit import entry
from .lanes import WIDTH, advance, count_from, fma, load, pointer, splat, store, total

Floats = NDArray[np.float64]


@entry
def settle_modes(
    spectra: Floats, modes: Floats, centres: Floats, step: float, alpha: float, tolerance: float, max_iterations: int
) -> None:
    """Fit `modes` (signal, mode, channel, bin), which start at zero, and their `centres` (signal, mode).

    `spectra` (signal, channel, bin) are cosine spectra with bins `step` apart, padded with zeros to whole vectors. They
    are left holding what the modes do not explain. These are the updates of Dragomiretskiy and Zosso (2014), and for
    channels that share their centres of Rehman and Aftab (2019), without the multiplier that would force an exact sum.
    """
    count, n_modes, channels, bins = modes.shape
    size = channels * bins
    for index in range(count):
        spectrum = advance(pointer(spectra), index * size)
        for _ in range(max_iterations):
            change, energy = splat(0.0), 0.0
            for k in range(n_modes):
                mode, centre = advance(pointer(modes), (index * n_modes + k) * size), splat(centres[index, k])
                power = moment = splat(0.0)
                places = count_from(0.0)
                for first in range(0, bins, WIDTH):
                    frequency = places * splat(step)
                    away = frequency - centre
                    gain = splat(1.0) / fma(splat(alpha) * away, away, splat(1.0))  # a Wiener filter about the centre
                    here, at = splat(0.0), first
                    while at < size:
                        before = load(mode, at)
                        free = load(spectrum, at) + before
                        kept = free * gain
                        store(mode, at, kept)
                        store(spectrum, at, free - kept)
                        change, here = fma(kept - before, kept - before, change), fma(kept, kept, here)
                        at += bins
                    power, moment, places = power + here, fma(frequency, here, moment), places + splat(WIDTH)
                if total(power) > 0:
                    centres[index, k] = total(moment) / total(power)
                energy += total(power)
            if total(change) < tolerance * energy or energy == 0:
                break
