"""Numbers that stand for a missing value, such as -9999. One rule serves every column, in training and in service."""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...data.reading.options import NEVER_ZERO
from .ranges import Range, is_varied, outside

_NINES = [10.0**digits - last for digits in range(2, 13) for last in (1, 0.1, 0.01, 0.001)]
_REPEATED = [(10**digits - 1) // 9 * digit for digits in range(3, 8) for digit in (7, 8)]
_FULL_REGISTERS = [2.0**bits - less for bits in (8, 15, 16, 31, 32) for less in (1, 2)]
_SIZES = np.array([*_NINES, *_REPEATED, *_FULL_REGISTERS])
_CODES = np.sort([*_SIZES, *-_SIZES, -1, -9, -9.9, -9.99, -(2.0**15), -(2.0**31)])
_LONG = 999  # a code of this size is one even beside a flag's two values
_ABSURD = 10_000  # widths of the range


def range_without_codes(values: Floats, spikes: bool) -> Range:
    """`Range.of` a column that has not been screened."""
    values = values[~np.isnan(values)]
    if not (like := _like_codes(values)).any() or like.all():
        return Range.of(values, spikes)
    rest = values[~like]
    others, flag = Range.of(rest, spikes=True), len(np.unique(rest)) <= 2
    far = others.wild(values) & ((np.abs(values) >= _LONG) | (not flag))
    if is_varied(rest):
        far |= others.unusual(values) | (values < 0) & (others.low >= 0)
    return Range.of(values[~(like & far)], spikes)


def codes_in(values: Floats, seen: Range, quantity: str, signed_from: int) -> NDArray[np.bool_]:
    """Which values are codes, in a column that training has `seen`, and that is known to be negative from that row."""
    codes = (values == 0) & (quantity in NEVER_ZERO)
    if not (unusual := seen.unusual(values)).any() and not (values < 0).any():
        return codes
    like, signed = _like_codes(values), np.full(len(values), False)
    if quantity == "other":
        signed = np.logical_or.accumulate((values < 0) & ~like) | (seen.low < 0)
        signed[signed_from:] = True
    codes |= like & (unusual | (values < 0) & ~signed)
    return codes if seen.constant else codes | outside(values, *seen.widened(_ABSURD))


def _like_codes(values: Floats) -> NDArray[np.bool_]:
    """Those that have passed through single precision count too."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _CODES.astype(np.float32)) | (np.abs(values) >= 1e30)
