"""The iteration at the heart of variational mode decomposition."""

import numpy as np
from numpy.typing import NDArray

from .jit import entry

Floats = NDArray[np.float64]


@entry
def settle_modes(
    spectrum: Floats, modes: Floats, centres: Floats, alpha: float, tolerance: float, max_iterations: int
) -> None:
    """Fit `modes` (mode, frequency), which start at zero, and their `centres` to a cosine spectrum.

    These are the updates of Dragomiretskiy and Zosso (2014), without the multiplier that would force an
    exact sum. `spectrum` is left holding what the modes do not explain.
    """
    n_modes, bins = modes.shape
    for _ in range(max_iterations):
        change = energy = 0.0
        for k in range(n_modes):
            mode, centre = modes[k], centres[k]
            power = moment = 0.0
            for i in range(bins):
                frequency = i * (0.5 / bins)
                free = spectrum[i] + mode[i]
                kept = free / (1 + alpha * (frequency - centre) ** 2)  # a Wiener filter about the centre
                change += (kept - mode[i]) ** 2
                power += kept * kept
                moment += frequency * kept * kept
                mode[i], spectrum[i] = kept, free - kept
            if power > 0:
                centres[k] = moment / power
            energy += power
        if change <= tolerance * energy:
            return
