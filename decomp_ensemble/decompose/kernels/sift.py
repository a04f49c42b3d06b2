"""The sifting loop and its stop rules. Every method of the EMD family runs through `add_imfs`."""

import numpy as np
from numpy.typing import NDArray

from .envelope import subtract_mean
from .extrema import Clock, scan
from .jit import entry, inner
from .lanes import WIDTH, Pointer, advance, aligned, as_words, pointer
from .splines import ROWS

STOPS = ("default", "fixed", "s_number")
DEFAULT, FIXED, S_NUMBER = range(3)

SETTLED = 0.2  # the default rule's bound on the energy that a sift removes, as a share of the candidate's

Floats = NDArray[np.float64]
Rules = tuple[int, int, int, int, int]  # spline, end rule, stop rule, its count, the most sifts


def sizes(length: int) -> tuple[int, int, int]:
    """The items that a padded signal takes, its marks of one kind, and a row of an envelope's table."""
    padded = (length + 63) // 64 * 64 + WIDTH
    return padded, (padded // 64 + WIDTH) // WIDTH * WIDTH, padded // 2 // WIDTH * WIDTH + 3 * WIDTH


def padded_times(times: Floats | None) -> Floats:
    """Times as kernels take them: they go on rising through the padding. Even times are an empty array."""
    return np.empty(0) if times is None else np.append(times, times[-1] + np.arange(1, WIDTH + 1))


def add_imfs(
    signals: Floats, gains: Floats, noise: Floats, sums: Floats, times: Floats | None, rules: Rules
) -> NDArray[np.int64]:
    """Add the IMFs of each `signal + gain * noise[trial]` to `sums`, trial after trial.

    signals: (signal, time). gains: (signal,). noise: (signal or 1, trial, time). sums: (signal, imf, time).
    All are C-contiguous. Signals with under three extrema are skipped. Returns the most IMFs that any
    trial of each signal had.
    """
    padded, words, row = sizes(signals.shape[1])
    scratch = np.zeros(2 * (padded + words + ROWS * row + WIDTH))
    found = np.zeros(len(signals), np.int64)
    _add_imfs(signals, gains, noise, sums, padded_times(times), found, scratch, padded, words, row, *rules)
    return found


@entry
def _add_imfs(
    signals: Floats,
    gains: Floats,
    noise: Floats,
    sums: Floats,
    times: Floats,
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
    rules, clock = (spline, ends, stop, count, max_sifts), (pointer(times), len(times) > 0)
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
                if not _sift(candidate, length, clock, peaks, troughs, tables, row, rules):
                    break
                found[index] = max(found[index], imf + 1)
                target = advance(pointer(sums), (index * n_imfs + imf) * length)
                for t in range(length):
                    target[t] += candidate[t]
                    candidate[t] = remainder[t] = remainder[t] - candidate[t]


@inner
def _sift(
    candidate: Pointer,
    length: int,
    clock: Clock,
    peaks: Pointer,
    troughs: Pointer,
    tables: Pointer,
    row: int,
    rules: Rules,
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
        removed, energy = subtract_mean(candidate, length, clock, peaks, troughs, tables, row, spline, ends)
        settled = straddles and removed < SETTLED * energy
        sifts += 1
