"""The seeded noise of the ensemble methods.

A trial's noise depends only on the seed, the trial's number and the length. So a signal's result is the
same alone, in any batch and on any number of threads, and the noise's own IMFs serve every signal.
Fresh noise depends on the signal's values too, and so still not on the batch.
"""

import hashlib
import threading
from collections.abc import Callable
from functools import lru_cache
from tempfile import SpooledTemporaryFile
from typing import Self

import numpy as np

from .checks import Floats
from .kernels.normals import draw_normals

_IN_MEMORY_BYTES = 2**24


def white_noise(seed: int, trial: int, length: int, paired: bool) -> Floats:
    """One trial's noise (time,). In pairs, each odd trial is the negative of the one before."""
    draw, flip = divmod(trial, 2) if paired else (trial, 0)
    # RandomState's normal stream is frozen across numpy releases, which saved models rely on.
    noise = np.random.RandomState(np.random.PCG64([seed, draw])).standard_normal(length)
    return -noise if flip else noise


@lru_cache(maxsize=8)
def white_bank(seed: int, trials: int, length: int, paired: bool) -> Floats:
    """Every trial's noise (trial, time). Shared between calls: never write to it."""
    return np.array([white_noise(seed, trial, length, paired) for trial in range(trials)])


def fresh_bank(seed: int, trials: int, signals: Floats, paired: bool) -> Floats:
    """Each signal's own noise (signal, trial, time). Single precision keeps rounding from changing the draw."""
    digests = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in signals.astype("<f4"))
    words = [int(seed) >> shift & 2**32 - 1 for shift in range(0, int(seed).bit_length() or 1, 32)]
    count, length = signals.shape
    drawn = np.empty((count, trials // (1 + paired), length))
    names = np.frombuffer(digests, "<u8").astype(np.uint64)
    draw_normals(names, np.array(words, np.uint64), drawn.reshape(count, drawn.shape[1] * length))
    return np.stack([drawn, -drawn], axis=2).reshape(count, trials, length) if paired else drawn


class NoiseModes:
    """Gives each trial's noise IMFs one after another, for signals too long to keep them all.

    What is left of each trial's noise waits in a temporary file, so memory does not grow with the trials.
    """

    def __init__(self, white: Callable[[int], Floats], first_imf: Callable[[Floats], Floats]) -> None:
        self._white, self._first_imf = white, first_imf
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 (closed in __exit__)
        self._stored: dict[int, tuple[int, int]] = {}
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._file.close()

    def next(self, trial: int) -> Floats:
        remainder = self._read(trial) if trial in self._stored else self._white(trial)
        mode = self._first_imf(remainder)
        remainder -= mode
        with self._lock:
            offset, _ = self._stored.setdefault(trial, (len(self._stored) * mode.nbytes, len(mode)))
            if offset + mode.nbytes > _IN_MEMORY_BYTES:
                self._file.rollover()
            self._file.seek(offset)
            self._file.write(remainder.data.cast("B"))
        return mode

    def _read(self, trial: int) -> Floats:
        offset, length = self._stored[trial]
        remainder = np.empty(length)
        with self._lock:
            self._file.seek(offset)
            self._file.readinto(remainder.data.cast("B"))
        return remainder
