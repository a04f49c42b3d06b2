"""One sift: take the mean of the two envelopes away from a signal."""

from .ends import extend
from .extrema import Clock, collect, first_from, mark, marks_from, time_at, times_from
from .jit import inner
from .lanes import WIDTH, Pointer, Vector, advance, fma, if_above, load, splat, store, total
from .masks import count_bits, step_through
from .splines import CUBE, ROWS, SQUARE, TANGENT, TIME, VALUE, fit


@inner
def subtract_mean(
    signal: Pointer,
    length: int,
    clock: Clock,
    peaks: Pointer,
    troughs: Pointer,
    tables: Pointer,
    row: int,
    spline: int,
    ends: int,
) -> tuple[float, float]:
    """Sift in place, using up the marks of three extrema or more.

    `tables` is room for two envelopes. Returns the energy of the envelopes' mean, and the signal's before.
    """
    upper, lower = advance(tables, WIDTH), advance(tables, WIDTH + ROWS * row)
    n_upper = collect(signal, length, clock, peaks, upper, advance(upper, row))
    n_lower = collect(signal, length, clock, troughs, lower, advance(lower, row))
    end = time_at(clock, length - 1)
    before = extend(ends, upper, n_upper, lower, n_lower, row, 1, 0.0, signal[0])
    top, bottom = advance(upper, n_upper - 1), advance(lower, n_lower - 1)
    after = extend(ends, top, n_upper, bottom, n_lower, row, -1, end, signal[length - 1])
    upper, n_upper = advance(upper, -before[0]), before[0] + n_upper + after[0]
    lower, n_lower = advance(lower, -before[1]), before[1] + n_lower + after[1]
    fit(spline, upper, n_upper, lower, n_lower, row)
    above = _mark_added(upper, n_upper, row, length, clock, peaks)
    below = _mark_added(lower, n_lower, row, length, clock, troughs)

    removed = energy = splat(0.0)
    for at in range(0, length, WIDTH):
        times, new_above, new_below = times_from(clock, at), marks_from(peaks, at), marks_from(troughs, at)
        both = _evaluate(upper, row, above, new_above, times) + _evaluate(lower, row, below, new_below, times)
        mean = if_above(times, splat(end), splat(0.0), splat(0.5) * both)  # the padding stays zero
        here = load(signal, at)
        store(signal, at, here - mean)
        removed, energy = fma(mean, mean, removed), fma(here, here, energy)
        above += count_bits(new_above)
        below += count_bits(new_below)
    return total(removed), total(energy)


@inner
def _mark_added(knots: Pointer, count: int, row: int, length: int, clock: Clock, marks: Pointer) -> int:
    """Mark added knots that lie inside the signal. Returns the knot whose piece covers the first sample."""
    if knots[count - 2] < time_at(clock, length - 1):
        mark(marks, first_from(clock, length, knots[count - 2]))
    if knots[1] <= 0:
        return 1
    at = first_from(clock, length, knots[1])
    if time_at(clock, at) < knots[2] or at == 0:
        mark(marks, at)
        return 0
    for own in range(0, (CUBE + 1) * row, row):  # no sample lies in the second piece, so the first takes its place
        knots[own + 1] = knots[own]
    return 1


@inner
def _evaluate(knots: Pointer, row: int, knot: int, new_knots: int, times: Vector) -> Vector:
    since = times - step_through(knots, TIME * row + knot, new_knots)
    height = step_through(knots, CUBE * row + knot, new_knots)
    height = fma(height, since, step_through(knots, SQUARE * row + knot, new_knots))
    height = fma(height, since, step_through(knots, TANGENT * row + knot, new_knots))
    return fma(height, since, step_through(knots, VALUE * row + knot, new_knots))
