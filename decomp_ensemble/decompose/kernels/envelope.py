"""One sift: take the mean of the two envelopes away from each table's candidate."""

from .ends import MIRROR, extend, mirror_four
from .extrema import Clock, collect, first_from, mark, marks_from, time_at, times_from
from .jit import inner, stage
from .lanes import (
    WIDTH,
    Pointer,
    Vector,
    advance,
    count_from,
    fma,
    if_above,
    load,
    splat,
    stay_out_of_line,
    store,
    total,
)
from .masks import count_bits, step_through
from .splines import fit_means
from .tables import (
    CANDIDATE,
    CUBE,
    EXTREMA,
    FIRST,
    HEIGHT,
    LOWER_FIRST,
    LOWER_LAST,
    SIGNAL,
    SQUARE,
    TANGENT,
    TIME,
    UPPER_FIRST,
    UPPER_LAST,
    VALUE,
    Tables,
    marks_of,
    row_size,
    samples,
    state_of,
    table_at,
)

Stretch = tuple[Pointer, Pointer, int, int]  # a candidate, its marks, and the samples at which to start and stop

_LONG, _TILE = 2**15, 2**12  # samples. A longer signal's coefficients would leave the cache before they are used
_OVERLAP = 136  # columns. A cubic spline's knot has at most half its neighbour's pull, so one beyond these has none
_TILE_ROW = row_size(_TILE + 2 * _OVERLAP)


@stage
def fit_envelopes(tables: Tables, length: int, clock: Clock, spline: int, ends: int) -> None:
    """From the candidates' marked extrema, which are three or more, to the coefficients of their envelopes' means.

    A long candidate gets only its knots here.
    """
    stay_out_of_line()
    _, _, count, row = tables
    for number in range(count):
        knots = table_at(tables, number)
        collect(samples(knots, CANDIDATE, row), length, clock, marks_of(knots, row), knots, advance(knots, VALUE * row))
    for number in range(count):
        _add_end_knots(table_at(tables, number), row, length, clock, ends)
    if not _in_tiles(row, clock):
        fit_means(tables, spline)


@inner
def _in_tiles(row: int, clock: Clock) -> bool:
    return row > _LONG and not clock[1]


@inner
def _add_end_knots(knots: Pointer, row: int, length: int, clock: Clock, ends: int) -> None:
    state, signal = state_of(knots, row), samples(knots, CANDIDATE, row)
    first_peak = int(knots[VALUE * row] < knots[VALUE * row + 1])
    first_trough = 1 - first_peak
    peaks, troughs = (state[EXTREMA] + first_trough) >> 1, (state[EXTREMA] + first_peak) >> 1
    last_peak, last_trough = first_peak + 2 * peaks - 2, first_trough + 2 * troughs - 2
    last, end, before, after = state[EXTREMA] - 1, time_at(clock, length - 1), (2, 2), (2, 2)
    usual = ends == MIRROR and last >= 4
    if not (usual and mirror_four(knots, row, 1, 1.0 - 2 * first_peak, 0.0, signal[0])):
        top, bottom = advance(knots, first_peak), advance(knots, first_trough)
        before = extend(ends, top, peaks, bottom, troughs, row, 2, 0.0, signal[0])
    if not (
        usual and mirror_four(advance(knots, last), row, -1, 1.0 - 2 * (last - last_peak), end, signal[length - 1])
    ):
        top, bottom = advance(knots, last_peak), advance(knots, last_trough)
        after = extend(ends, top, peaks, bottom, troughs, row, -2, end, signal[length - 1])
    state[UPPER_FIRST], state[UPPER_LAST] = first_peak - 2 * before[0], last_peak + 2 * after[0]
    state[LOWER_FIRST], state[LOWER_LAST] = first_trough - 2 * before[1], last_trough + 2 * after[1]


@stage
def subtract_mean(
    knots: Pointer, row: int, length: int, clock: Clock, spline: int, measured: bool
) -> tuple[float, float]:
    """Sift in place, using up the marks. If `measured`, returns the mean's energy and the candidate's before."""
    stay_out_of_line()
    column = _mark_added(knots, state_of(knots, row)[EXTREMA], row, length, clock, marks_of(knots, row))
    if _in_tiles(row, clock):
        return _subtract_in_tiles(knots, row, column, length, clock, spline)
    candidate = samples(knots, CANDIDATE, row), marks_of(knots, row), 0, length
    if measured or clock[1]:
        return _subtract(candidate, knots, row, column, clock)
    _subtract(candidate, knots, row, column, (clock[0], False))  # the compiler drops what this copy does not need
    return 0.0, 0.0


@stage
def _subtract_in_tiles(
    knots: Pointer, row: int, column: int, length: int, clock: Clock, spline: int
) -> tuple[float, float]:
    """Each stretch's mean is fitted in a small table, which lies in the rows that the large one spares."""
    stay_out_of_line()
    tile, marks, state = advance(knots, TANGENT * row), marks_of(knots, row), state_of(knots, row)
    spans, removed, energy = state_of(tile, _TILE_ROW), 0.0, 0.0
    listed = advance(spans, SIGNAL)
    listed[0] = 0
    alone = tile, listed, 1 + listed[0], _TILE_ROW + listed[0]  # constants would compile another copy
    for start in range(0, length, _TILE):
        stop, following = min(start + _TILE, length), column
        for word in range(start >> 6, (stop + 63) >> 6):
            following += count_bits(marks[word])
        first, last = max((column - _OVERLAP) & -2, FIRST), min(following + _OVERLAP, state[EXTREMA] + 3)
        shift = first - FIRST
        for vector in range((last - first + WIDTH) >> 3):
            for line in (TIME, VALUE):
                store(tile, line * _TILE_ROW + FIRST + vector * WIDTH, load(knots, line * row + first + vector * WIDTH))
        for at in (UPPER_FIRST, LOWER_FIRST):
            spans[at] = max(state[at], first + ((state[at] - first) & 1)) - shift
            spans[at + 1] = min(state[at + 1], last - ((state[at + 1] - last) & 1)) - shift
        fit_means(alone, spline)
        stretch = samples(knots, CANDIDATE, row), marks, start, stop
        energies = _subtract(stretch, tile, _TILE_ROW, column - shift, (clock[0], False))
        removed, energy, column = removed + energies[0], energy + energies[1], following
    return removed, energy


@inner
def _subtract(stretch: Stretch, knots: Pointer, row: int, column: int, clock: Clock) -> tuple[float, float]:
    signal, marks, start, length = stretch
    removed = energy = splat(0.0)
    places, last = count_from(float(start)), (length - 1) >> 3
    for block in range(start >> 3, last):
        at = block * WIDTH
        bits, here = marks_from(marks, at), load(signal, at)
        left = _less_mean(here, knots, row, column, bits, times_from(clock, at, places))
        store(signal, at, left)
        removed, energy = fma(here - left, here - left, removed), fma(here, here, energy)
        column, places = column + count_bits(bits), places + splat(WIDTH)
    at = last * WIDTH
    times, here = times_from(clock, at, places), load(signal, at)
    left = _less_mean(here, knots, row, column, marks_from(marks, at), times)
    left = if_above(times, splat(time_at(clock, length - 1)), splat(0.0), left)  # the padding stays zero
    store(signal, at, left)
    return total(fma(here - left, here - left, removed)), total(fma(here, here, energy))


@inner
def _mark_added(knots: Pointer, count: int, row: int, length: int, clock: Clock, marks: Pointer) -> int:
    """Mark added knots that lie inside the signal. Returns the column whose piece covers the first sample.

    With uneven times, a piece may cover no sample. The next one outwards then takes its column.
    """
    column, sample, end = count - 1, 0, time_at(clock, length - 1)
    for k in range(count, count + 2):
        if knots[k] >= end:
            break
        first = first_from(clock, length, knots[k])
        column, sample = column + (first > sample), first
        mark(marks, first)
        _move(knots, row, k, column)
    if knots[-1] <= 0:
        return -1
    column, sample, k = 0, first_from(clock, length, knots[0]), 0
    while sample > 0:
        k -= 1
        first = first_from(clock, length, knots[k]) if knots[k] > 0 else 0
        if first < sample:
            column, sample = column - 1, first
            mark(marks, first)
            _move(knots, row, k, column)
    return column - 1  # the first sample is now marked too


@inner
def _move(knots: Pointer, row: int, source: int, target: int) -> None:
    if source != target:
        for line in (TIME, HEIGHT, TANGENT, SQUARE, CUBE):
            knots[line * row + target] = knots[line * row + source]


@inner
def _less_mean(values: Vector, knots: Pointer, row: int, column: int, new_knots: int, times: Vector) -> Vector:
    since = times - step_through(advance(knots, TIME * row), column, new_knots)
    height = step_through(advance(knots, CUBE * row), column, new_knots)
    height = fma(height, since, step_through(advance(knots, SQUARE * row), column, new_knots))
    height = fma(height, since, step_through(advance(knots, TANGENT * row), column, new_knots))
    return fma(-height, since, values - step_through(advance(knots, HEIGHT * row), column, new_knots))
