"""Empirical mode decomposition, and the sifting settings that its variants share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import pyemd
from .base import Decomposer
from .checks import Floats, check_choice, check_count
from .kernels.ends import ENDS
from .kernels.scaling import plain_array
from .kernels.sift import STOPS, Rules, add_imfs, plain_emd
from .kernels.splines import SPLINES

if TYPE_CHECKING:
    from .cuda.sifting import Method

Counts = NDArray[np.int64]

_SHORT = 2**15  # samples. For more, numpy's memory is quicker than a kernel's own, since it asks for huge pages


def most_imfs(n_imfs: int | None, length: int) -> int:
    """Each IMF about halves the extrema, so twice the log of the length leaves ample room."""
    return min(n_imfs or length, 2 * length.bit_length() + 4)


@dataclass(frozen=True, kw_only=True)
class Sifter(Decomposer):
    """A decomposer that sifts. `EMD` describes the settings."""

    spline: str = "akima"
    ends: str = "mirror"
    stop: str = "default"
    sifts: int | None = None
    max_sifts: int = 100
    backend: str = "numba"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("spline", self.spline, SPLINES)
        check_choice("ends", self.ends, ENDS)
        check_choice("stop", self.stop, STOPS)
        check_choice("backend", self.backend, ("numba", "pyemd"))
        check_count("max_sifts", self.max_sifts)
        if self.sifts is not None:
            check_count("sifts", self.sifts, most=1_000_000)
            if self.stop == "default":
                raise ValueError("sifts needs stop='fixed' or stop='s_number'; the default rule has no count.")
        if self.stop != "default" and self._count > self.max_sifts:
            raise ValueError(f"max_sifts is {self.max_sifts}, but the stop rule needs {self._count} sifts. Raise it.")
        if self.backend == "pyemd" and self.ends != "mirror":
            raise ValueError(f"backend='pyemd' has only ends='mirror', not {self.ends!r}.")

    def _check_uneven(self) -> None:
        if self.backend == "pyemd":
            raise ValueError("backend='pyemd' needs evenly spaced times. Use the default backend.")

    @property
    def _count(self) -> int:
        return int(self.sifts or (10 if self.stop == "fixed" else 4))

    def _most_imfs(self, length: int) -> int:
        return most_imfs(self.n_imfs, length)

    def _normalise(self, signals: Floats) -> tuple[Floats, Floats]:
        if self.backend == "pyemd":  # its thresholds are meant for the signal's own units
            return signals, np.ones(len(signals))
        return super()._normalise(signals)

    def _add_imfs(self, signals: Floats, gains: Floats, noise: Floats, sums: Floats) -> Counts:
        """See `kernels.sift.add_imfs`."""
        if self.backend == "pyemd":
            engine = pyemd.engine(self.spline, self.stop, self._count, self.max_sifts)
            return pyemd.add_imfs(signals, gains, noise, sums, engine)
        return add_imfs(signals, gains, noise, sums, self._times, self._rules)

    @property
    def _rules(self) -> Rules:
        named = SPLINES.index(self.spline), ENDS.index(self.ends), STOPS.index(self.stop)
        return *named, self._count, int(self.max_sifts)

    def _sifting_on_cuda(self, length: int, *ensemble: Any) -> "Method | None":
        from .cuda.sifting import Method

        plain = self.backend == "numba" and self._times is None
        return Method(self._rules, self._most_imfs(length), *ensemble) if plain else None

    def _plain_imfs(self, signals: Floats, n_imfs: int) -> tuple[Floats, Counts]:
        """Up to `n_imfs` IMFs (signal, imf, time) with nothing added, and how many each signal had."""
        count, length = signals.shape
        imfs = np.zeros((count, n_imfs, length))
        return imfs, self._add_imfs(signals, np.zeros(count), signals[:1, None], imfs)

    def _trimmed(self, imfs: Floats, found: Counts) -> Floats:
        return imfs if self.n_imfs else imfs[:, : found.max()]

    def _peel(self, signals: Floats, next_imf: Callable[[int, Floats], tuple[Floats, Counts]]) -> Floats:
        """Take IMFs off one at a time, with `next_imf(stage, remainders)`, until no signal gives one."""
        imfs = np.zeros((len(signals), self._most_imfs(signals.shape[1]), signals.shape[1]))
        remainders, found = signals.copy(), np.zeros(len(signals), np.int64)
        for stage in range(imfs.shape[1]):
            imf, gave = next_imf(stage, remainders)
            going = (gave > 0) & (found == stage)
            if not (n_going := np.count_nonzero(going)):
                break
            if n_going < len(going):
                imf[~going] = remainders[~going] = 0  # a flat signal costs no further sifting
            found += going
            imfs[:, stage] = imf
            remainders -= imf
        return self._trimmed(imfs, found)


@dataclass(frozen=True, kw_only=True)
class EMD(Sifter):
    """Empirical mode decomposition (Huang et al., 1998): signals (..., time) -> (..., n_imfs + 1, time).

    Args:
        n_imfs: How many IMFs to take. None takes as many as the signal, or the richest of a batch, has.
        workers: Threads to use, or -1 for one a core.
        spline: The envelopes: "akima", "cubic", "pchip" or "linear".
        ends: "mirror" reflects extrema, "hold" repeats the last one, and "extrapolate" follows the last two.
        stop: "default" ends when an IMF has settled, "fixed" after `sifts` sifts, and "s_number" once extrema and zero
            crossings have agreed to within one for `sifts` sifts in a row.
        sifts: The stop rule's count: by default 10 for "fixed", and 4 for "s_number".
        max_sifts: The most sifts for one IMF, under any rule. After several hundred, Akima envelopes can diverge.
        backend: "numba", or "pyemd" to have EMD-signal do the sifting.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EMD
        >>> t = np.arange(1000)
        >>> fast, slow = EMD(n_imfs=1)(np.sin(t / 2) + 3 * np.sin(t / 30))
        >>> float(np.corrcoef(fast, np.sin(t / 2))[0, 1].round(1))
        1.0
    """

    _method = "emd"

    def _in_one_kernel(self, signal: Floats) -> Floats | None:
        if self.backend == "pyemd" or type(self) is not EMD or len(signal) > _SHORT:  # a subclass may do more
            return None
        parts = np.empty(((self.n_imfs or most_imfs(None, len(signal))) + 1, len(signal)))
        found = plain_emd(
            plain_array(signal), parts, most_imfs(self.n_imfs, len(signal)), not self.n_imfs, *self._rules
        )
        return parts if self.n_imfs else parts[: found + 1].copy()

    def _cuda_method(self, length: int) -> "Method | None":
        return self._sifting_on_cuda(length)

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        return self._trimmed(*self._plain_imfs(signals, self._most_imfs(signals.shape[1])))
