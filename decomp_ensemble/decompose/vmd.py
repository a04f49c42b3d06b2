"""Variational mode decomposition, a comparison that does not sift."""

from dataclasses import dataclass

import numpy as np

from .base import Decomposer
from .checks import Floats, check_count, check_number
from .kernels.extrema import FLAT
from .kernels.variational import settle_modes


@dataclass(frozen=True, kw_only=True)
class VMD(Decomposer):
    """Narrow-band modes fitted all at once (Dragomiretskiy and Zosso, 2014), fastest first.

    The mean, and whatever lies outside the modes' bands, is the residue.

    modes: how many to fit; by default `n_imfs`, or five. Each mode depends on how many there are, so set
        this to get the same early modes for any `n_imfs`.
    alpha: how narrow the bands are.
    tolerance, max_iterations: stop once the modes' relative squared change is this small, or at this count.
    """

    modes: int | None = None
    alpha: float = 2000.0
    tolerance: float = 1e-7
    max_iterations: int = 500

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modes is not None:
            check_count("modes", self.modes)
        check_number("alpha", self.alpha)
        check_number("tolerance", self.tolerance, zero=True)
        check_count("max_iterations", self.max_iterations)

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        n_modes, length = self.modes or self.n_imfs or 5, signals.shape[1]
        imfs = np.zeros((len(signals), min(n_modes, self.n_imfs or n_modes), length))
        # A mirrored signal's spectrum is real once this half-sample delay is taken out.
        delay = np.exp(0.5j * np.pi * np.arange(length) / length)
        limits = float(self.alpha), float(self.tolerance), int(self.max_iterations)
        for signal, out in zip(signals, imfs, strict=True):
            changes = np.diff(signal)
            if np.count_nonzero(np.diff(changes[np.abs(changes) > FLAT] > 0)) < 3:
                continue  # a trend, as for the sifting methods
            mirrored = np.concatenate([signal, signal[::-1]]) - signal.mean()
            spectrum = (np.fft.rfft(mirrored)[:length] / delay).real.copy()
            modes, centres = np.zeros((n_modes, length)), np.arange(n_modes) * (0.5 / n_modes)
            settle_modes(spectrum, modes, centres, *limits)
            fastest = np.argsort(-centres, kind="stable")[: len(out)]
            out[:] = np.fft.irfft(modes[fastest] * delay, 2 * length)[:, :length]
        return imfs if self.n_imfs or imfs.any() else imfs[:, :0]
