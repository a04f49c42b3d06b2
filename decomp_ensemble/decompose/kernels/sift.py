"""The sifting loop and its stop rules. Every method of the EMD family runs through `add_imfs`."""

import numpy as np
from numpy.typing import NDArray

from .envelope import subtract_mean
from .extrema import scan
from .jit import entry, inner
from .lanes import WIDTH, Pointer, advance, aligned, as_words, pointer
from .splines import ROWS

STOPS = ("default", "fixed", "s_number")
DEFAULT, FIXED, S_NUMBER = range(3)

SETTLED = 0.2  # the default rule's bound on the energy that a sift removes, as a share of the candidate's

Floats = NDArray[np.float64]
Rules = tuple[int, int, int, int, int]  # spline, end rule, stop rule, its count, the most sifts


def add_imfs(signals: Floats, gains: Floats, noise: Floats, sums: Floats, rules: Rules) -> NDArray[np.int64]:
    """Add the IMFs of each `signal + gain * noise[trial]` to `sums`, trial after trial.

    signals: (signal, time). gains: (signal,). noise: (signal or 1, trial, time). sums: (signal, imf, time).
    All are C-contiguous. Signals with under three extrema are skipped. Returns the most IMFs that any
    trial of each signal had.
    """
    padded = (signals.shape[1] + 63) // 64 * 64 + WIDTH
    words = (padded // 64 + WIDTH) // WIDTH * WIDTH
    row = padded // 2 // WIDTH * WIDTH + 3 * WIDTH
    scratch = np.zeros(2 * (padded + words + ROWS * row + WIDTH))
    found = np.zeros(len(signals), np.int64)
    _add_imfs(signals, gains, noise, sums, found, scratch, padded, words, row, *rules)
    return found


@entry
def _add_imfs(
    signals: Floats,
    gains: Floats,
    noise: Floats,
    sums: Floats,
    found: NDArray[np.int64],
    scratch: Floats,
    padded: int,
    words: int,
    row: int,
    spline: int,
    ends: int,
    stop: int,
    count: int,
    max_sifts: int,
) -> None:
    _, n_imfs, length = sums.shape
    trials = noise.shape[1]
    candidate = aligned(pointer(scratch))
    remainder = advance(candidate, padded)
    peaks, troughs = as_words(advance(remainder, padded)), as_words(advance(remainder, padded + words))
    tables = advance(remainder, padded + 2 * words)
    rules = (spline, ends, stop, count, max_sifts)
    for index in range(len(signals)):
        signal, gain = advance(pointer(signals), index * length), gains[index]
        for t in range(length):
            candidate[t] = signal[t]
        if scan(candidate, length, peaks, troughs)[0] < 3:
            continue
        for trial in range(trials):
            added = advance(pointer(noise), (index % len(noise) * trials + trial) * length)
            for t in range(length):
                candidate[t] = remainder[t] = signal[t] + gain * added[t]
            for imf in range(n_imfs):
                if not _sift(candidate, length, peaks, troughs, tables, row, rules):
                    break
                found[index] = max(found[index], imf + 1)
                target = advance(pointer(sums), (index * n_imfs + imf) * length)
                for t in range(length):
                    target[t] += candidate[t]
                    candidate[t] = remainder[t] = remainder[t] - candidate[t]


@inner
def _sift(
    candidate: Pointer, length: int, peaks: Pointer, troughs: Pointer, tables: Pointer, row: int, rules: Rules
) -> bool:
    """Sift the candidate into an IMF. False if it runs out of extrema first, and so is a trend."""
    spline, ends, stop, count, max_sifts = rules
    sifts = streak = 0
    settled = False
    while True:
        extrema, crossings, straddles = scan(candidate, length, peaks, troughs)
        # The first sift is never judged: its figures depend on the signal's offset.
        streak = streak + 1 if sifts > 1 and abs(extrema - crossings) <= 1 else 0
        counted = sifts if stop == FIXED else streak
        done = (settled and streak > 0) if stop == DEFAULT else counted >= count
        if done or sifts >= max_sifts:
            return True
        if extrema < 3:
            return False
        removed, energy = subtract_mean(candidate, length, peaks, troughs, tables, row, spline, ends)
        settled = straddles and removed < SETTLED * energy
        sifts += 1
