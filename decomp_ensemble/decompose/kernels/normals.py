"""The stream of `RandomState(PCG64(words)).standard_normal`, bit for bit, for many seeds in one call.

NumPy takes the GIL for each seed, so threads that draw a window's noise at a time mostly wait for one another.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .jit import entry, inner

Words = NDArray[np.uint64]  # each below 2**32
Wide = tuple[np.uint64, np.uint64]  # the high and the low half of 128 bits

_WORD, _HALF, _ONE = np.uint64(2**32 - 1), np.uint64(32), np.uint64(1)
_MULTIPLIER = np.uint64(0x2360ED051FC65DA4), np.uint64(0x4385DF649FCCF645)
_POOL = 4  # words that a seed is mixed into


@entry
def draw_normals(names: NDArray[np.uint64], seed: Words, normals: NDArray[np.float64]) -> None:
    """Fill each row of `normals` from the seed `[name, seed]`."""
    for row in range(len(names)):
        name = np.array([names[row] & _WORD, names[row] >> _HALF])
        state, increment = _seeded(np.concatenate((name[: 1 + (name[1] > 0)], seed)))
        at, length = 0, normals.shape[1]
        while at < length:  # Marsaglia's polar method
            first = _affine(state, _MULTIPLIER, increment)
            state = _affine(first, _MULTIPLIER, increment)
            x, y = 2 * _uniform(first) - 1, 2 * _uniform(state) - 1
            square = x * x + y * y
            if 0 < square < 1:
                factor = np.sqrt(-2 * np.log(square) / square)
                normals[row, min(at + 1, length - 1)] = factor * x
                normals[row, at] = factor * y
                at += 2


@inner
def _seeded(words: Words) -> tuple[Wide, Wide]:
    """PCG64's state and increment, by way of a `SeedSequence`."""
    pool, key = np.zeros(_POOL, np.uint64), np.array([0x43B0D7E5, 0x931E8875], np.uint64)
    for place in range(_POOL):
        pool[place] = _hashed(words[place] if place < len(words) else np.uint64(0), key)
    for source in range(max(len(words), _POOL)):
        for place in range(_POOL):
            if place != source:
                other = _hashed(pool[source] if source < _POOL else words[source], key)
                pool[place] = _folded(np.uint64(0xCA01F9DD) * pool[place] - np.uint64(0x4973F715) * other)
    drawn, key = np.zeros(4, np.uint64), np.array([0x8B51F9DD, 0x58F38DED], np.uint64)
    for place in range(8):
        drawn[place // 2] |= _hashed(pool[place % _POOL], key) << np.uint64(32 * (place % 2))
    increment = drawn[2] << _ONE | drawn[3] >> np.uint64(63), drawn[3] << _ONE | _ONE
    start = _affine((drawn[0], drawn[1]), (np.uint64(0), _ONE), increment)
    return _affine(start, _MULTIPLIER, increment), increment


@inner
def _hashed(word: np.uint64, key: Words) -> np.uint64:
    """`key` is a running constant, and what multiplies it at each use."""
    word ^= key[0]
    key[0] = key[0] * key[1] & _WORD
    return _folded(word * key[0])


@inner
def _folded(word: np.uint64) -> np.uint64:
    return word & _WORD ^ (word & _WORD) >> np.uint64(16)


@inner
def _uniform(state: Wide) -> float:
    bits, turn = state[0] ^ state[1], state[0] >> np.uint64(58)
    turned = bits >> turn | bits << (np.uint64(64) - turn & np.uint64(63))
    return float(np.int64(turned >> np.uint64(11))) * 2.0**-53


@inner
def _affine(state: Wide, factor: Wide, term: Wide) -> Wide:
    """`state * factor + term`, in 128 bits."""
    low = state[1] * factor[1] + term[1]
    carried = _high_half(state[1], factor[1]) + np.uint64(low < term[1])
    return state[0] * factor[1] + state[1] * factor[0] + term[0] + carried, low


def _product_above_64_bits(_context: Any, left: Any, right: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, factors: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


_high_half: Any = intrinsic(_product_above_64_bits)
