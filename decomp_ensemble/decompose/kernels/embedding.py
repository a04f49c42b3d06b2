"""A signal's lagged windows: their products, and the components that their eigenvectors give."""

import numpy as np
from numpy.typing import NDArray

from .jit import entry, inner
from .lanes import WIDTH, Pointer, advance, fma, load, pointer, splat, total

Floats = NDArray[np.float64]

ALIKE = 0.5  # components whose weighted correlation is above this are one oscillation


@inner
def _dot(a: Pointer, b: Pointer, length: int) -> float:
    whole, sums = length - length % WIDTH, splat(0.0)
    for at in range(0, whole, WIDTH):
        sums = fma(load(a, at), load(b, at), sums)
    result = total(sums)
    for t in range(whole, length):
        result += a[t] * b[t]
    return result


@inner
def _add(target: Pointer, weight: float, source: Pointer, length: int) -> None:
    for t in range(length):
        target[t] += weight * source[t]


@entry
def lag_products(signals: Floats, products: Floats) -> None:
    """Write the sums over all windows of sample i times sample j to `products` (signal, i, j)."""
    length, width = signals.shape[1], products.shape[1]
    windows = length - width + 1
    for index in range(len(signals)):
        x = advance(pointer(signals), index * length)
        for lag in range(width):
            running = _dot(x, advance(x, lag), windows)
            for i in range(width - lag):
                if i:
                    running += x[windows + i - 1] * x[windows + i - 1 + lag] - x[i - 1] * x[i - 1 + lag]
                products[index, i, i + lag] = products[index, i + lag, i] = running


@entry
def reconstruct(
    signals: Floats, vectors: Floats, ranks: NDArray[np.int64], modes: Floats, frequencies: Floats, scratch: Floats
) -> None:
    """Write each signal's strongest oscillations to `modes` (signal, mode, time), and their `frequencies`.

    `vectors` (signal, vector, lag) are eigenvectors, strongest first, of which `ranks` count. `scratch` has a row for
    each and three more.
    """
    _, n_modes, length = modes.shape
    _, leading, width = vectors.shape
    windows, parts = length - width + 1, pointer(scratch)
    weighted, covering = advance(parts, leading * length), advance(parts, (leading + 1) * length)
    energies = advance(covering, length)  # zero once a component is taken
    for t in range(length):
        covering[t] = min(t + 1, width, length - t)
    for index in range(len(signals)):
        x, rank = advance(pointer(signals), index * length), ranks[index]
        for k in range(rank):
            part = advance(parts, k * length)
            for t in range(length):
                part[t] = weighted[t] = 0.0
            for lag in range(width):
                _add(weighted, vectors[index, k, lag], advance(x, lag), windows)
            for lag in range(width):
                _add(advance(part, lag), vectors[index, k, lag], weighted, windows)
            for t in range(length):
                weighted[t], part[t] = part[t], part[t] / covering[t]
            energies[k] = _dot(part, weighted, length)
        found = 0
        for k in range(rank):
            if energies[k] == 0 or found == n_modes:
                continue
            mode, least = advance(pointer(modes), (index * n_modes + found) * length), ALIKE**2 * energies[k]
            for t in range(length):
                weighted[t] = parts[k * length + t] * covering[t]
            for other in range(k, rank):
                part = advance(parts, other * length)
                if energies[other] > 0 and _dot(weighted, part, length) ** 2 > least * energies[other]:
                    _add(mode, 1.0, part, length)
                    energies[other] = 0.0
            for t in range(length - 1):
                weighted[t] = mode[t + 1] - mode[t]
            turning = np.sqrt(_dot(weighted, weighted, length - 1) / _dot(mode, mode, length))
            if turning * length >= 2 * np.pi:
                frequencies[index, found] = turning
                found += 1
            else:
                for t in range(length):
                    mode[t] = 0.0
