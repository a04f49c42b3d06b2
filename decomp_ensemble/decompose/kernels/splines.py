"""Piecewise cubics through an envelope's knots.

An envelope is a table of ROWS rows that lie `row` items apart, with a column a knot. From knot k to the
next, it is VALUE + TANGENT * d + SQUARE * d**2 + CUBE * d**3, where d is the time since the knot. The
splines differ only in their tangents.
"""

from .extrema import FLAT
from .jit import inner
from .lanes import WIDTH, Pointer, advance, fma, if_above, load, magnitude, splat, store

SPLINES = ("akima", "cubic", "pchip", "linear")
AKIMA, CUBIC, PCHIP, LINEAR = range(4)

ROWS = 7
TIME, VALUE, TANGENT, SQUARE, CUBE, SLOPE, RATE = range(ROWS)  # RATE: 1 / the time to the next knot


@inner
def fit(spline: int, upper: Pointer, n_upper: int, lower: Pointer, n_lower: int, row: int) -> None:
    """Fill in both envelopes' coefficients from their times and values. Each has three knots or more."""
    both = ((upper, n_upper), (lower, n_lower))
    for knots, count in both:
        _slopes(knots, count, row)
    for knots, count in both:
        if spline == AKIMA:
            _akima_tangents(knots, count, row)
        elif spline == CUBIC:
            _cubic_equations(knots, count, max(n_upper, n_lower), row)
        elif spline == PCHIP:
            _pchip_tangents(knots, count, row)
        else:
            _straight_lines(knots, count, row)
    if spline == CUBIC:
        _solve_pair(upper, lower, max(n_upper, n_lower), row)
    if spline != LINEAR:
        for knots, count in both:
            _hermite(knots, count, row)


@inner
def _slopes(knots: Pointer, count: int, row: int) -> None:
    values = advance(knots, VALUE * row)
    for k in range(0, count - 1, WIDTH):
        rate = splat(1.0) / (load(knots, k + 1) - load(knots, k))
        store(knots, RATE * row + k, rate)
        store(knots, SLOPE * row + k, (load(values, k + 1) - load(values, k)) * rate)


@inner
def _hermite(knots: Pointer, count: int, row: int) -> None:
    tangents = advance(knots, TANGENT * row)
    for k in range(0, count - 1, WIDTH):
        slope, rate = load(knots, SLOPE * row + k), load(knots, RATE * row + k)
        leaving, arriving = load(tangents, k) - slope, load(tangents, k + 1) - slope
        bend = (leaving + arriving) * rate
        store(knots, SQUARE * row + k, splat(0.0) - fma(leaving, rate, bend))
        store(knots, CUBE * row + k, bend * rate)


@inner
def _straight_lines(knots: Pointer, count: int, row: int) -> None:
    for k in range(0, count - 1, WIDTH):
        store(knots, TANGENT * row + k, load(knots, SLOPE * row + k))
        store(knots, SQUARE * row + k, splat(0.0))
        store(knots, CUBE * row + k, splat(0.0))


@inner
def _akima_tangents(knots: Pointer, count: int, row: int) -> None:
    """Akima (1970): each side's slope is weighted by how much the slopes on the other side differ."""
    slopes = advance(knots, SLOPE * row)
    first, last = slopes[0] - slopes[1], slopes[count - 2] - slopes[count - 3]
    slopes[-1], slopes[-2] = slopes[0] + first, slopes[0] + 2 * first
    slopes[count - 1], slopes[count] = slopes[count - 2] + last, slopes[count - 2] + 2 * last
    for k in range(0, count, WIDTH):
        before, after = load(slopes, k - 1), load(slopes, k)
        behind = magnitude(before - load(slopes, k - 2))
        weight = behind + magnitude(load(slopes, k + 1) - after)
        share = if_above(weight, splat(FLAT), behind / weight, splat(0.5))
        store(knots, TANGENT * row + k, fma(share, after - before, before))


@inner
def _pchip_tangents(knots: Pointer, count: int, row: int) -> None:
    """Fritsch and Butland (1984): a weighted harmonic mean of the slopes, and zero at a turn."""
    slopes, tangents = advance(knots, SLOPE * row), advance(knots, TANGENT * row)
    for k in range(1, count - 1, WIDTH):
        before, after = load(slopes, k - 1), load(slopes, k)
        left, right = load(knots, k) - load(knots, k - 1), load(knots, k + 1) - load(knots, k)
        span, product = left + right, before * after
        mean = splat(3.0) * span * product / fma(span + right, after, (span + left) * before)
        store(tangents, k, if_above(product, splat(0.0), mean, splat(0.0)))
    for knot, inward, outer in ((0, 1, 0), (count - 1, -1, count - 2)):
        share = (knots[knot + inward] - knots[knot]) / (knots[knot + 2 * inward] - knots[knot])
        slope = slopes[outer]
        tangent = slope + share * (slope - slopes[outer + inward])
        if tangent * slope <= 0:
            tangent = 0.0
        tangents[knot] = 3 * slope if abs(tangent) > 3 * abs(slope) else tangent


@inner
def _cubic_equations(knots: Pointer, count: int, padded: int, row: int) -> None:
    """Write SQUARE[k] * t[k-1] + t[k] + CUBE[k] * t[k+1] = TANGENT[k], for continuous curvature.

    The ends are not-a-knot, or natural with only three knots. Trivial equations follow, up to `padded`.
    """
    slopes, targets = advance(knots, SLOPE * row), advance(knots, TANGENT * row)
    below, above = advance(knots, SQUARE * row), advance(knots, CUBE * row)
    for k in range(1, count - 1, WIDTH):
        previous, following = load(knots, k - 1), load(knots, k + 1)
        right = splat(0.5) * (load(knots, k) - previous) / (following - previous)
        left = splat(0.5) - right
        store(below, k, left)
        store(above, k, right)
        store(targets, k, splat(3.0) * fma(left, load(slopes, k - 1), right * load(slopes, k)))
    below[0] = above[count - 1] = 0.0
    for knot, inward, outer, coupling in ((0, 1, 0, above), (count - 1, -1, count - 2, below)):
        if count == 3:
            coupling[knot], targets[knot] = 0.5, 1.5 * slopes[outer]
        else:
            share = (knots[knot + inward] - knots[knot]) / (knots[knot + 2 * inward] - knots[knot])
            coupling[knot] = 1 / (1 - share)
            targets[knot] = (2 + share) * slopes[outer] + share * share / (1 - share) * slopes[outer + inward]
    if padded > count:  # alternation keeps the envelopes' counts within a vector of each other
        store(below, count, splat(0.0))
        store(above, count, splat(0.0))
        store(targets, count, splat(0.0))


@inner
def _solve_pair(a: Pointer, b: Pointer, count: int, row: int) -> None:
    """The Thomas algorithm on both envelopes at once, so that one's work hides the other's latency.

    Each pivot is the ratio of two determinants, whose recurrence waits for no division.
    """
    below, above, target = SQUARE * row, CUBE * row, TANGENT * row
    link_a, link_b, tangent_a, tangent_b = a[above], b[above], a[target], b[target]
    minor_a = minor_b = earlier_a = earlier_b = 1.0
    for k in range(1, count):
        minor_a, earlier_a = fma(-a[below + k] * link_a, earlier_a, minor_a), minor_a
        minor_b, earlier_b = fma(-b[below + k] * link_b, earlier_b, minor_b), minor_b
        inverse_a, inverse_b, link_a, link_b = earlier_a / minor_a, earlier_b / minor_b, a[above + k], b[above + k]
        if k & 127 == 0:  # before they underflow
            minor_a, minor_b, earlier_a, earlier_b = 1.0, 1.0, inverse_a, inverse_b
        tangent_a = fma(-a[below + k] * inverse_a, tangent_a, a[target + k] * inverse_a)
        tangent_b = fma(-b[below + k] * inverse_b, tangent_b, b[target + k] * inverse_b)
        a[above + k], b[above + k] = link_a * inverse_a, link_b * inverse_b
        a[target + k], b[target + k] = tangent_a, tangent_b
    for k in range(count - 2, -1, -1):
        tangent_a = fma(-a[above + k], tangent_a, a[target + k])
        tangent_b = fma(-b[above + k], tangent_b, b[target + k])
        a[target + k], b[target + k] = tangent_a, tangent_b
