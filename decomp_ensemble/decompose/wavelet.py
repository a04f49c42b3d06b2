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
    """Octave bands by the undecimated wavelet transform (Percival and Walden, 2000), for a signal of any length.

    Row j, from 1, has periods of 2**j to 2**(j+1) samples, and the residue is the smooth that is left. The signal is
    mirrored at its ends.

    Args:
        n_imfs: The levels. None takes as many as the wavelet's filter fits into the signal.
        workers: Threads to use, or -1 for one a core.
        wavelet: The name of any discrete wavelet of PyWavelets.
        one_sided: Smooth with past samples only (Renaud et al., 2003). Later samples then change no earlier value, so
            the last has no end effect. The bands lag, and overlap more. It needs a short filter, such as "haar" or
            "db2" to "db4".
        longest_delay: The most samples by which a one-sided filter may be late. A later one is refused, since it would
            put slow tones in the fast rows.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import Wavelet
        >>> parts = Wavelet(4)(np.sin(2 * np.pi * np.arange(480) / 12))
        >>> int(parts.std(axis=1).argmax()) + 1  # the band of 8 to 16 samples
        3
    """

    wavelet: str = "db4"
    one_sided: bool = False
    longest_delay: float = 1.01  # as of db4. Beyond it, a tone is strongest in a faster row than its own

    _method = "wavelet"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("one_sided", self.one_sided, (False, True))
        if self.wavelet != Wavelet.wavelet:  # every forecaster checks the default, and need not load PyWavelets
            _smoother(str(self.wavelet), self.one_sided)
            self._check_delay()

    def _check_delay(self) -> None:
        """A detail is the signal less its smooth. If the smooth comes late, that difference holds slow tones too."""
        if self.one_sided and (delay := filter_delay(str(self.wavelet))) > self.longest_delay:
            import pywt

            suitable = [name for name in pywt.wavelist(kind="discrete") if filter_delay(name) <= self.longest_delay]
            raise ValueError(
                f"wavelet {self.wavelet!r} cannot be one_sided: its filter is {delay:.1f} samples late, which would "
                f"put slow tones in the fast rows. Use one of {', '.join(suitable)}."
            )

    def _normalise(self, signals: Floats) -> tuple[Floats, Floats]:
        return signals, np.ones(len(signals))  # filters need no scale, and the range would carry later samples back

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        length = signals.shape[1]
        lags, weights, span = _smoother(self.wavelet, self.one_sided)
        details = np.zeros((len(signals), self.n_imfs or max((length // span).bit_length() - 1, 1), length))
        reach = np.empty((details.shape[1], len(lags)), np.int64)
        for level, row in enumerate(reach):
            row[:] = lags * (min(2**level, length) if self.one_sided else pow(2, level, 2 * length))
        reach = np.minimum(reach, length) if self.one_sided else (reach + length) % (2 * length) - length
        take_details(signals, reach, weights, not self.one_sided, details, np.empty(3 * length))
        return details


def filter_delay(name: str) -> float:
    """The one-sided smoothing filter's group delay for slow tones, in samples."""
    lags, weights, _ = _smoother(name, True)
    return abs(float(lags @ weights))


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
