"""What every decomposer shares: checked input, a fixed output shape, chunks and threads."""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .checks import Floats, as_signals, check_count
from .kernels.scaling import normalise, restore
from .threads import available_cores, in_order

_CHUNK_SAMPLES = 2**15  # a chunk's components then stay in the processor's cache


@dataclass(frozen=True)
class Decomposer(ABC):
    """Call it on signals (..., time) to get their components (..., n_imfs + 1, time).

    The fastest IMF comes first and the residue last, and the rows sum to the signal. IMFs that a signal
    does not have are rows of zeros.

    n_imfs: how many IMFs to take. None takes as many as the signal, or the richest of a batch, has.
    workers: threads to use, or -1 for one a core. The result does not depend on it.
    """

    n_imfs: int | None = None
    _: KW_ONLY
    workers: int = 1

    def __post_init__(self) -> None:
        if self.n_imfs is not None:
            check_count("n_imfs", self.n_imfs)
        if self.workers != -1:
            check_count("workers (-1 for all cores)", self.workers)

    def __call__(self, x: Any) -> Floats:
        signals = as_signals(x)
        *batch, length = signals.shape
        flat = signals.reshape(-1, length)
        workers = available_cores() if self.workers == -1 else int(self.workers)
        split = 1 if self._threads_within(len(flat), length, workers) else workers
        size = max(1, min(self._chunk_size(length), len(flat) // (4 * split) if split > 1 else len(flat)))
        chunks = [slice(start, start + size) for start in range(0, len(flat), size)]

        def extract(chunk: slice) -> tuple[Floats, Floats, Floats]:
            # numba compiles anew for read-only or unaligned arrays, so those are copied
            rows = flat[chunk] if flat.flags.carray else np.array(flat[chunk], order="C")
            scaled, units = self._normalise(rows)
            return rows, self._imfs(scaled, workers // split), units

        if self.n_imfs is None:
            found = list(in_order(extract, chunks, split))
            parts = np.empty((len(flat), max((imfs.shape[1] for _, imfs, _ in found), default=0) + 1, length))
            for chunk, (rows, imfs, units) in zip(chunks, found, strict=True):
                restore(rows, np.ascontiguousarray(imfs), units, parts[chunk])
        else:
            parts = np.empty((len(flat), self.n_imfs + 1, length))
            for _ in in_order(lambda chunk: restore(*extract(chunk), parts[chunk]), chunks, split):
                pass
        return parts.reshape(*batch, *parts.shape[1:])

    def _normalise(self, signals: Floats) -> tuple[Floats, Floats]:
        scaled, units = np.empty(signals.shape), np.empty(len(signals))
        normalise(signals, scaled, units)
        return scaled, units

    def _chunk_size(self, length: int) -> int:
        return _CHUNK_SAMPLES // length

    def _threads_within(self, signals: int, length: int, workers: int) -> bool:
        """Whether threads should share each signal's work, rather than take signals of their own."""
        return False

    @abstractmethod
    def _imfs(self, signals: Floats, workers: int) -> Floats:
        """The IMFs (signal, imf, time) of normalised signals: contiguous, and `n_imfs` rows at most."""
