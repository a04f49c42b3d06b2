"""Finding a signal's peaks and troughs, which are kept as one bit a sample."""

import numpy as np
from numpy.typing import NDArray

from .jit import entry, inner
from .lanes import WIDTH, Pointer, Vector, count_from, load, splat
from .masks import bits_above, count_bits, lowest_bit, store_marked

Clock = tuple[Pointer, bool]  # the samples' times, from 0, and whether they are uneven. Even ones are never read.

# Signals are scaled to a range near 1. Smaller differences are rounding error, and must not make extrema.
FLAT = 1e-12


@inner
def time_at(clock: Clock, at: int) -> float:
    return clock[0][at] if clock[1] else float(at)


@inner
def times_from(clock: Clock, at: int) -> Vector:
    return load(clock[0], at) if clock[1] else count_from(at)


@inner
def first_from(clock: Clock, length: int, time: float) -> int:
    """The first sample at or after a time, which must lie within the signal."""
    if not clock[1]:
        return int(time)
    low, high = 0, length - 1
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if clock[0][middle] < time else (low, middle)
    return low


@inner
def mark(marks: Pointer, at: int) -> None:
    marks[at >> 6] |= 1 << (at & 63)


@inner
def marks_from(marks: Pointer, at: int) -> int:
    """The bits of the WIDTH samples from `at`, a multiple of WIDTH."""
    return (marks[at >> 6] >> (at & 63)) & 255


@inner
def scan(signal: Pointer, length: int, peaks: Pointer, troughs: Pointer) -> tuple[int, int, bool]:
    """Mark the extrema, which always alternate.

    Returns their number, the number of zero crossings, and whether they straddle zero: no peak lies
    below it and no trough above it.
    """
    high, low = splat(FLAT), splat(-FLAT)
    extrema = sign_changes = misplaced = 0
    rose = fell = 0
    was_positive, was_negative = int(signal[0] > FLAT), int(signal[0] < -FLAT)
    plateau = 0
    for word in range((length + 63) >> 6):
        start = word << 6
        rises = falls = positive = negative = 0
        for lane in range(0, min(64, length - start), WIDTH):
            here = load(signal, start + lane)
            change = load(signal, start + lane + 1) - here
            rises |= bits_above(change, high) << lane
            falls |= bits_above(low, change) << lane
            positive |= bits_above(here, high) << lane
            negative |= bits_above(low, here) << lane
        samples, steps = _first_bits(length - start), _first_bits(length - 1 - start)
        peaks[word] = (rises << 1 | rose) & falls & steps
        troughs[word] = (falls << 1 | fell) & rises & steps
        extrema += count_bits(peaks[word] | troughs[word])
        misplaced |= (peaks[word] & negative) | (troughs[word] & positive)
        sign_changes += count_bits((positive ^ (positive << 1 | was_positive)) & samples)
        sign_changes += count_bits((negative ^ (negative << 1 | was_negative)) & samples)
        rose, fell = rises >> 63 & 1, falls >> 63 & 1
        was_positive, was_negative = positive >> 63 & 1, negative >> 63 & 1

        flats = ~(rises | falls) & steps
        while flats:
            at = start + lowest_bit(flats)
            flats &= flats - 1
            if at > 0 and abs(signal[at] - signal[at - 1]) > FLAT:
                plateau = at
            if plateau > 0 and at + 2 < length:
                turn = _close_plateau(signal, plateau, at + 1, peaks, troughs)
                extrema += abs(turn)
                misplaced |= int(turn * signal[at] < -FLAT)
    return extrema, (sign_changes + 1) >> 1, misplaced == 0


@inner
def _first_bits(count: int) -> int:
    return -1 if count >= 64 else (1 << count) - 1


@inner
def _close_plateau(signal: Pointer, first: int, last: int, peaks: Pointer, troughs: Pointer) -> int:
    """If the flat run ends at `last` and the signal turns there, mark its middle: 1 a peak, -1 a trough."""
    before, after = signal[first] - signal[first - 1], signal[last + 1] - signal[last]
    if abs(after) <= FLAT or (before > 0) == (after > 0):
        return 0
    mark(peaks if before > 0 else troughs, (first + last) >> 1)
    return 1 if before > 0 else -1


@inner
def collect(signal: Pointer, length: int, clock: Clock, marks: Pointer, times: Pointer, values: Pointer) -> int:
    """Write out the marked samples' times and values, and count them."""
    count = 0
    for at in range(0, length, WIDTH):
        bits = marks_from(marks, at)
        store_marked(times, count, times_from(clock, at), bits)
        store_marked(values, count, load(signal, at), bits)
        count += count_bits(bits)
    return count


def oscillating(signals: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which of the scaled signals (signal, time) have three extrema or more."""
    found = np.empty(len(signals), np.bool_)
    _oscillating(signals, found)
    return found


@entry
def _oscillating(signals: NDArray[np.float64], found: NDArray[np.bool_]) -> None:
    for index in range(len(signals)):
        turns, heading = 0, 0.0
        for t in range(1, signals.shape[1]):
            change = signals[index, t] - signals[index, t - 1]
            if abs(change) > FLAT:
                turns, heading = turns + int(change * heading < 0), change
                if turns == 3:
                    break
        found[index] = turns == 3
