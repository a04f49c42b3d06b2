"""Multiresolution analysis by the undecimated wavelet transform."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .base import Decomposer
from .checks import Floats, check_choice
from .kernels.filters import take_details


@dataclass(frozen=True, kw_only=True)
class Wavelet(Decomposer):
    """Octave bands of any length of signal (Percival and Walden, 2000). Row j has periods of 2**j to 2**(j+1) samples.

    The residue is the smooth that is left. The signal is mirrored at its ends.

    n_imfs: the levels. None takes as many as the wavelet's filter fits into the signal.
    wavelet: the name of any discrete wavelet of PyWavelets.
    one_sided: smooth with past samples only (Renaud, Starck and Murtagh, 2003). Later samples then change no earlier
        value, so the last has no end effect. The bands lag, and overlap more.
    """

    wavelet: str = "db4"
    one_sided: bool = False

    _method = "wavelet"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("one_sided", self.one_sided, (False, True))
        if self.wavelet != Wavelet.wavelet:  # every forecaster checks the default, and need not load PyWavelets
            _smoother(str(self.wavelet), self.one_sided)

    def _normalise(self, signals: Floats) -> tuple[Floats, Floats]:
        return signals, np.ones(len(signals))  # filters need no scale, and the range would carry later samples back

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        length = signals.shape[1]
        lags, weights, span = _smoother(self.wavelet, self.one_sided)
        details = np.zeros((len(signals), self.n_imfs or max((length // span).bit_length() - 1, 1), length))
        reach = np.empty((details.shape[1], len(lags)), np.int64)
        for level, own in enumerate(reach):
            own[:] = lags * (min(2**level, length) if self.one_sided else pow(2, level, 2 * length))
        reach = np.minimum(reach, length) if self.one_sided else (reach + length) % (2 * length) - length
        take_details(signals, reach, weights, not self.one_sided, details, np.empty(3 * length))
        return details


@lru_cache
def _smoother(name: str, one_sided: bool) -> tuple[NDArray[np.int64], Floats, int]:
    """The lags and weights of one level's smoothing filter, and the span of the wavelet's own."""
    import pywt

    if name not in pywt.wavelist(kind="discrete"):
        raise ValueError(f"wavelet must be a discrete one, such as 'haar', 'db4' or 'sym8', but is {name!r}.")
    wavelet = pywt.Wavelet(name)
    weights = np.trim_zeros(np.array(wavelet.rec_lo) if one_sided else np.convolve(wavelet.dec_lo, wavelet.rec_lo))
    lags = np.arange(len(weights)) - (0 if one_sided else len(weights) // 2)
    weights = weights / weights.sum()
    counts = (lags != 0) & (np.abs(weights) > 1e-15)  # the kernel weighs differences from the sample itself
    return lags[counts], weights[counts], wavelet.dec_len - 1
