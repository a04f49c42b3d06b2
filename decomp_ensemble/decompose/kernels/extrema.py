"""Finding a signal's peaks and troughs, which are kept as one bit a sample."""

from .jit import inner
from .lanes import (
    WIDTH,
    Pointer,
    bits_above,
    compress,
    count_bits,
    load,
    lowest_bit,
    set_lanes,
    splat,
    store,
)

# Signals are scaled to a range near 1. Smaller differences are rounding error, and must not make extrema.
FLAT = 1e-12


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
        for lane in range(0, 64, WIDTH):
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
def collect(signal: Pointer, length: int, marks: Pointer, times: Pointer, values: Pointer) -> int:
    """Write out the marked samples' times and values, and count them."""
    count = 0
    for at in range(0, length, WIDTH):
        bits = marks_from(marks, at)
        store(times, count, set_lanes(bits) + splat(at))
        store(values, count, compress(signal, at, bits))
        count += count_bits(bits)
    return count
