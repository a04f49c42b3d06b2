"""One sift: take the mean of the two envelopes away from a signal."""

from .ends import extend
from .extrema import collect, mark, marks_from
from .jit import inner
from .lanes import (
    WIDTH,
    Pointer,
    Vector,
    advance,
    count_bits,
    fma,
    if_above,
    load,
    set_lanes,
    splat,
    step_through,
    store,
    total,
)
from .splines import CUBE, ROWS, SQUARE, TANGENT, TIME, VALUE, fit


@inner
def subtract_mean(
    signal: Pointer,
    length: int,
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
    n_upper = collect(signal, length, peaks, upper, advance(upper, row))
    n_lower = collect(signal, length, troughs, lower, advance(lower, row))
    last = length - 1
    before = extend(ends, upper, n_upper, lower, n_lower, row, 1, 0.0, signal[0])
    top, bottom = advance(upper, n_upper - 1), advance(lower, n_lower - 1)
    after = extend(ends, top, n_upper, bottom, n_lower, row, -1, float(last), signal[last])
    upper, n_upper = advance(upper, -before[0]), before[0] + n_upper + after[0]
    lower, n_lower = advance(lower, -before[1]), before[1] + n_lower + after[1]
    above = _mark_added(upper, n_upper, last, peaks)
    below = _mark_added(lower, n_lower, last, troughs)
    fit(spline, upper, n_upper, lower, n_lower, row)

    times = set_lanes(255)
    removed = energy = splat(0.0)
    for at in range(0, length, WIDTH):
        new_above, new_below = marks_from(peaks, at), marks_from(troughs, at)
        both = _evaluate(upper, row, above, new_above, times) + _evaluate(lower, row, below, new_below, times)
        mean = if_above(splat(length), times, splat(0.5) * both, splat(0.0))  # the padding stays zero
        here = load(signal, at)
        store(signal, at, here - mean)
        removed, energy = fma(mean, mean, removed), fma(here, here, energy)
        above += count_bits(new_above)
        below += count_bits(new_below)
        times = times + splat(WIDTH)
    return total(removed), total(energy)


@inner
def _mark_added(times: Pointer, count: int, last: int, marks: Pointer) -> int:
    """Mark added knots that lie inside the signal. Returns the knot whose piece covers the first sample."""
    if times[1] > 0:
        mark(marks, int(times[1]))
    if times[count - 2] < last:
        mark(marks, int(times[count - 2]))
    return int(times[1] <= 0)


@inner
def _evaluate(knots: Pointer, row: int, knot: int, new_knots: int, times: Vector) -> Vector:
    since = times - step_through(knots, TIME * row + knot, new_knots)
    height = step_through(knots, CUBE * row + knot, new_knots)
    height = fma(height, since, step_through(knots, SQUARE * row + knot, new_knots))
    height = fma(height, since, step_through(knots, TANGENT * row + knot, new_knots))
    return fma(height, since, step_through(knots, VALUE * row + knot, new_knots))
