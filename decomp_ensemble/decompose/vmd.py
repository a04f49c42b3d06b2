"""Variational mode decomposition, of one channel or of several together. It does not sift."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .base import Decomposer, Multichannel
from .checks import Floats, as_signals, check_count, check_number
from .kernels.lanes import WIDTH
from .kernels.trends import has_oscillation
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

    @property
    def _n_modes(self) -> int:
        return self.modes or self.n_imfs or 5

    def centre_frequencies(self, x: Any, *, sample_rate: float = 1.0, axis: int | None = None) -> Floats:
        """The centre frequency of each mode that a call on `x` returns. Two that nearly agree suggest too many modes.

        Args:
            x: Signals, as for a call.
            sample_rate: Samples in a unit of time. With the default, frequencies are in cycles a sample.
            axis: The axis of `x` that is time.

        Returns:
            An array (..., n_imfs), fastest first, with NaN for a mode that is empty. Under `MVMD`, the channels share
            their frequencies, so there is no axis for them.
        """
        check_number("sample_rate", sample_rate)
        signals = as_signals(x, axis=axis)
        shape = self._shape_of_one(signals)
        flat, kept = signals.reshape(-1, *shape), self.n_imfs or self._n_modes
        centres, size = np.full((len(flat), kept), np.nan), max(self._chunk_size(prod(shape)), 1)
        for start in range(0, len(flat), size):
            modes, fitted = self._fit(self._normalise(flat[start : start + size])[0])
            centres[start : start + size, : fitted.shape[1]] = np.where(modes.any(axis=(2, 3)), fitted, np.nan)
        return sample_rate * centres.reshape(*signals.shape[: -len(shape)], centres.shape[1])

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        length, spectra = signals.shape[-1], self._fit(signals)[0].swapaxes(1, 2)
        cosines, sines = _half_sample_delay(length)
        delayed = np.empty(spectra.shape, complex)
        delayed.real, delayed.imag = spectra * cosines, spectra * sines
        return np.fft.irfft(delayed, 2 * length)[..., :length].reshape(*signals.shape[:-1], -1, length)

    def _fit(self, signals: Floats) -> tuple[Floats, Floats]:
        """The fastest modes' cosine spectra (signal, mode, channel, bin), and their centres (signal, mode)."""
        count, length = len(signals), signals.shape[-1]
        channels, n_modes = signals.reshape(count, -1, length), self._n_modes
        moving = has_oscillation(signals.reshape(-1, length)).reshape(count, -1).max(axis=1)  # the rest are trends
        cosines, sines = _half_sample_delay(length)
        centred = (channels - channels.mean(axis=2, keepdims=True)) * moving[:, None, None]
        mirrored = np.fft.rfft(np.concatenate([centred, centred[:, :, ::-1]], axis=2))[:, :, :length]
        spectra = np.zeros((*channels.shape[:2], -(-length // WIDTH) * WIDTH))
        spectra[:, :, :length] = mirrored.real * cosines + mirrored.imag * sines
        modes = np.zeros((count, n_modes, *spectra.shape[1:]))
        centres = np.tile(np.arange(n_modes) * (0.5 / n_modes), (count, 1))
        limits = float(self.alpha), float(self.tolerance), int(self.max_iterations)
        settle_modes(spectra, modes, centres, 0.5 / length, *limits)
        fastest = np.argsort(-centres, kind="stable")[:, : self.n_imfs or n_modes * moving.any()]
        rows = np.arange(count)[:, None]
        return modes[rows, fastest, :, :length], centres[rows, fastest]


def _half_sample_delay(length: int) -> tuple[Floats, Floats]:
    """Without this delay, a mirrored signal's spectrum is real.

    It comes as cosines and sines, since how numpy rounds a complex product depends on its place in the array.
    """
    angles = 0.5 * np.pi * np.arange(length) / length
    return np.cos(angles), np.sin(angles)


@dataclass(frozen=True, kw_only=True)
class VMD(Variational):
    """Variational mode decomposition (Dragomiretskiy and Zosso, 2014): narrow bands fitted all at once, fastest first.

    The mean, and whatever lies outside the modes' bands, is the residue. A strong trend takes a mode of its own.

    Args:
        n_imfs: How many modes to return. None returns all that were fitted.
        workers: Threads to use, or -1 for one a core.
        modes: How many to fit; by default `n_imfs`, or five. Each mode depends on how many there are, so set this to
            get the same early modes for any `n_imfs`.
        alpha: The bandwidth penalty. Higher gives narrower bands.
        tolerance: Stop once the modes' relative squared change is this small.
        max_iterations: Stop at this count in any case.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import VMD
        >>> t = np.arange(1000) / 1000
        >>> x = np.sin(2 * np.pi * 200 * t) + np.sin(2 * np.pi * 30 * t)
        >>> VMD(2)(x).shape
        (3, 1000)
        >>> VMD(2).centre_frequencies(x, sample_rate=1000).round().tolist()
        [200.0, 30.0]
    """

    _method = "vmd"


@dataclass(frozen=True, kw_only=True)
class MVMD(Variational, Multichannel):
    """Multivariate VMD (Rehman and Aftab, 2019): (..., channel, time) -> (..., channel, n_imfs + 1, time).

    A mode has one centre frequency for all channels.

    Args:
        n_imfs, workers, modes, alpha, tolerance, max_iterations: As for `VMD`.
        rescale: Weigh each channel by its own range, so that its units do not matter. If false, larger channels count
            more.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import MVMD
        >>> MVMD(2)(np.random.default_rng(0).normal(size=(4, 200))).shape
        (4, 3, 200)
    """
