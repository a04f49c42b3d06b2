"""Variational mode decomposition, of one channel or of several together. It does not sift."""

from dataclasses import dataclass

import numpy as np

from .base import Decomposer, Multichannel
from .checks import Floats, check_count, check_number
from .kernels.extrema import oscillating
from .kernels.lanes import WIDTH
from .kernels.variational import settle_modes


@dataclass(frozen=True, kw_only=True)
class Variational(Decomposer):
    """`VMD` describes the settings."""

    modes: int | None = None
    alpha: float = 2000.0
    tolerance: float = 1e-7
    max_iterations: int = 500

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.modes is not None:
            check_count("modes", self.modes, most=1000)
        check_number("alpha", self.alpha)
        check_number("tolerance", self.tolerance, zero=True)
        check_count("max_iterations", self.max_iterations)

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        count, length = len(signals), signals.shape[-1]
        channels, n_modes = signals.reshape(count, -1, length), self.modes or self.n_imfs or 5
        moving = oscillating(signals.reshape(-1, length)).reshape(count, -1).max(axis=1)  # the rest are trends
        # A mirrored signal's spectrum is real once a half-sample delay is taken out. Complex products are written out,
        # since numpy rounds them differently from one place in an array to another.
        angles = 0.5 * np.pi * np.arange(length) / length
        cosines, sines = np.cos(angles), np.sin(angles)
        centred = (channels - channels.mean(axis=2, keepdims=True)) * moving[:, None, None]
        mirrored = np.fft.rfft(np.concatenate([centred, centred[:, :, ::-1]], axis=2))[:, :, :length]
        spectra = np.zeros((*channels.shape[:2], -(-length // WIDTH) * WIDTH))
        spectra[:, :, :length] = mirrored.real * cosines + mirrored.imag * sines
        modes = np.zeros((count, n_modes, *spectra.shape[1:]))
        centres = np.tile(np.arange(n_modes) * (0.5 / n_modes), (count, 1))
        limits = float(self.alpha), float(self.tolerance), int(self.max_iterations)
        settle_modes(spectra, modes, centres, 0.5 / length, *limits)
        fastest = np.argsort(-centres, kind="stable")[:, : self.n_imfs or n_modes * moving.any()]
        kept = modes[np.arange(count)[:, None], fastest, :, :length].swapaxes(1, 2)
        delayed = np.empty(kept.shape, complex)
        delayed.real, delayed.imag = kept * cosines, kept * sines
        return np.fft.irfft(delayed, 2 * length)[..., :length].reshape(*signals.shape[:-1], -1, length)


@dataclass(frozen=True, kw_only=True)
class VMD(Variational):
    """Narrow-band modes fitted all at once (Dragomiretskiy and Zosso, 2014), fastest first.

    The mean, and whatever lies outside the modes' bands, is the residue.

    modes: how many to fit; by default `n_imfs`, or five. Each mode depends on how many there are, so set
        this to get the same early modes for any `n_imfs`.
    alpha: how narrow the bands are.
    tolerance, max_iterations: stop once the modes' relative squared change is this small, or at this count.
    """

    _method = "vmd"


@dataclass(frozen=True, kw_only=True)
class MVMD(Variational, Multichannel):
    """Multivariate VMD (Rehman and Aftab, 2019): (..., channel, time) -> (..., channel, n_imfs + 1, time).

    A mode has one centre frequency for all channels. It takes the settings of `VMD`, and `rescale` as `MEMD` does.
    """
