"""The sifting loop and its stop rules. Every method of the EMD family runs through `add_imfs`."""

import numpy as np
from numpy.typing import NDArray

from .envelope import fit_envelopes, subtract_mean
from .extrema import Clock, oscillates, scan, straddle_zero, zero_crossings
from .jit import entry, inner, stage
from .lanes import WIDTH, Pointer, advance, aligned, as_words, load, pointer, stay_out_of_line, store
from .scaling import normalise_row, restore_row
from .tables import (
    CANDIDATE,
    EXTREMA,
    FIRST,
    IS_IMF,
    REMAINDER,
    ROWS,
    SETTLED,
    SIGNAL,
    STREAK,
    VALUE,
    Tables,
    marks_of,
    row_size,
    samples,
    state_of,
    table_at,
)

STOPS = ("default", "fixed", "s_number")
DEFAULT, FIXED, S_NUMBER = range(3)

SMALL_CHANGE = 0.2  # the default rule's bound on the energy that a sift removes, as a share of the candidate's
SIDE_BY_SIDE = WIDTH  # the most tables at once
SIDE_BY_SIDE_SAMPLES = 1000  # as many as the first cache takes

_row_size = inner(row_size)
_EVEN = np.empty(0)

Floats = NDArray[np.float64]
Rules = tuple[int, int, int, int, int]  # spline, end rule, stop rule, its count, the most sifts


def padded_times(times: Floats | None) -> Floats:
    """Times as kernels take them: they go on rising through the padding. Even times are an empty array."""
    return _EVEN if times is None else np.append(times, times[-1] + np.arange(1, WIDTH + 1))


def add_imfs(
    signals: Floats, gains: Floats, noise: Floats, sums: Floats, times: Floats | None, rules: Rules
) -> NDArray[np.int64]:
    """Add the IMFs of each `signal + gain * noise[trial]` to `sums`, trial after trial.

    signals: (signal, time). gains: (signal,). noise: (signal or 1, trial, time). sums: (signal, imf, time).
    All are C-contiguous. Signals with under three extrema are skipped. Returns the most IMFs that any
    trial of each signal had.
    """
    found, memory = np.zeros(len(signals), np.int64), working_memory(len(signals) * noise.shape[1], signals.shape[1])
    add_imfs_in(signals, gains, noise, sums, padded_times(times), found, *memory, *rules)
    return found


def working_memory(trials: int, length: int) -> tuple[Floats, int, int]:
    """Zeros with room for the tables that are sifted side by side, how many those are, and the size of their rows."""
    row = row_size(length)
    together = min(SIDE_BY_SIDE, trials, SIDE_BY_SIDE_SAMPLES // row) or 1
    return np.zeros(together * ROWS * row + 4 * WIDTH), together, row


@entry
def add_imfs_in(
    signals: Floats,
    gains: Floats,
    noise: Floats,
    sums: Floats,
    times: Floats,
    found: NDArray[np.int64],
    scratch: Floats,
    together: int,
    row: int,
    spline: int,
    ends: int,
    stop: int,
    count: int,
    max_sifts: int,
) -> None:
    """`add_imfs`, in a `working_memory`."""
    _, n_imfs, length = sums.shape
    trials, rules, clock = noise.shape[1], (spline, ends, stop, count, max_sifts), (pointer(times), len(times) > 0)
    listed, memory = as_words(pointer(scratch)), advance(aligned(pointer(scratch)), 2 * WIDTH - FIRST)
    filled = listed[0]  # zero, but not a constant, for which numba would compile another copy
    for index in range(len(signals)):
        signal, gain = advance(pointer(signals), index * length), gains[index]
        for trial in range(trials if oscillates(signal, length) else 0):
            table = advance(memory, filled * ROWS * row)
            candidate, remainder = samples(table, CANDIDATE, row), samples(table, REMAINDER, row)
            added = advance(pointer(noise), ((index if len(noise) > 1 else 0) * trials + trial) * length)
            for t in range(length):
                candidate[t] = signal[t] + gain * added[t]
            for t in range(length if n_imfs > 1 else 0):
                remainder[t] = candidate[t]
            state_of(table, row)[SIGNAL] = index
            filled += 1
            if filled == together:
                _decompose((memory, listed, filled, row), length, clock, rules, n_imfs, pointer(sums), pointer(found))
                filled = 0
    _decompose((memory, listed, filled, row), length, clock, rules, n_imfs, pointer(sums), pointer(found))


@entry
def plain_emd(
    signal: Floats,
    parts: Floats,
    n_imfs: int,
    trimmed: bool,
    spline: int,
    ends: int,
    stop: int,
    count: int,
    max_sifts: int,
) -> int:
    """Scale one signal, take up to `n_imfs` IMFs and write its `parts` (row, time), all in one call. Returns how many.

    The residue is the last row or, if `trimmed`, follows the last IMF.
    """
    length, row = len(signal), _row_size(len(signal))
    scratch = np.zeros(ROWS * row + 4 * WIDTH)
    listed, table = as_words(pointer(scratch)), advance(aligned(pointer(scratch)), 2 * WIDTH - FIRST)
    candidate, remainder, rows = samples(table, CANDIDATE, row), samples(table, REMAINDER, row), pointer(parts)
    unit = normalise_row(pointer(signal), length, candidate)
    for t in range(length):
        remainder[t] = candidate[t]
    for t in range(n_imfs * length):
        rows[t] = 0.0
    tables, found = (table, listed, int(oscillates(candidate, length)), row), advance(listed, 1)
    even = (table, length < 0)  # false, but again not a constant
    _decompose(tables, length, even, (spline, ends, stop, count, max_sifts), n_imfs, rows, found)
    restore_row(pointer(signal), length, unit, rows, found[0], rows, found[0] + 1 if trimmed else len(parts))
    return int(scratch.view(np.int64)[1])  # which keeps the scratch alive until here


@stage
def _decompose(
    tables: Tables, length: int, clock: Clock, rules: Rules, n_imfs: int, sums: Pointer, found: Pointer
) -> None:
    """Take the IMFs off the first tables in the memory, and add them to their signals' sums in the tables' order."""
    stay_out_of_line()
    memory, listed, filled, row = tables
    for imf in range(n_imfs):
        going = 0
        for place in range(0, filled * ROWS * row, ROWS * row):
            listed[going] = place
            going += imf == 0 or state_of(advance(memory, place), row)[IS_IMF] != 0
        if not going:
            break
        _sift((memory, listed, going, row), length, clock, rules)
        for number in range(filled):
            table = advance(memory, number * ROWS * row)
            if state_of(table, row)[IS_IMF]:
                index = state_of(table, row)[SIGNAL]
                found[index] = max(found[index], imf + 1)
                _add(samples(table, CANDIDATE, row), length, advance(sums, (index * n_imfs + imf) * length))
                if imf + 1 < n_imfs:
                    _take_off(table, row, length)


@inner
def _add(candidate: Pointer, length: int, target: Pointer) -> None:
    for block in range(length >> 3):
        store(target, block * WIDTH, load(target, block * WIDTH) + load(candidate, block * WIDTH))
    for t in range(length & -WIDTH, length):
        target[t] += candidate[t]


@inner
def _take_off(table: Pointer, row: int, length: int) -> None:
    """What the candidate leaves of the remainder is the next candidate."""
    candidate, remainder = samples(table, CANDIDATE, row), samples(table, REMAINDER, row)
    for block in range((length + WIDTH - 1) >> 3):
        left = load(remainder, block * WIDTH) - load(candidate, block * WIDTH)
        store(candidate, block * WIDTH, left)
        store(remainder, block * WIDTH, left)


@inner
def _sift(tables: Tables, length: int, clock: Clock, rules: Rules) -> None:
    """Sift each candidate into an IMF, unless it runs out of extrema first, and so is a trend. The list is used up."""
    (memory, listed, going, row), (spline, ends, stop, count, max_sifts) = tables, rules
    for sifts in range(count if stop == FIXED else max_sifts):
        judged, going = going, 0
        for number in range(judged):
            listed[going] = listed[number]
            going += _goes_on(table_at(tables, number), row, length, stop, count, sifts)
        if not going:
            return
        fit_envelopes((memory, listed, going, row), length, clock, spline, ends)
        for number in range(going):
            table = table_at(tables, number)
            state = state_of(table, row)
            # The first sift is never judged: its figures depend on the signal's offset.
            measured = stop == DEFAULT and sifts > 0 and straddle_zero(advance(table, VALUE * row), state[EXTREMA])
            removed, energy = subtract_mean(table, row, length, clock, spline, measured)
            state[SETTLED] = measured and removed < SMALL_CHANGE * energy


@inner
def _goes_on(table: Pointer, row: int, length: int, stop: int, count: int, sifts: int) -> bool:
    """Mark the candidate's extrema, and apply the stop rule."""
    state, candidate, marks = state_of(table, row), samples(table, CANDIDATE, row), marks_of(table, row)
    state[EXTREMA] = extrema = scan(candidate, length, marks, marks)
    judged = sifts > 1 and (stop == S_NUMBER or state[SETTLED] != 0)
    state[STREAK] = state[STREAK] + 1 if judged and abs(extrema - zero_crossings(candidate, length)) <= 1 else 0
    done = state[STREAK] >= (count if stop == S_NUMBER else 1)
    state[IS_IMF] = done or extrema >= 3
    return not done and extrema >= 3
