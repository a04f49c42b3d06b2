"""How irregular each row of (..., time) is. Neither measure depends on the units."""

import math
from typing import Any

import numpy as np

from .checks import Floats, as_signals, check_count, check_number
from .kernels.grouping import count_matches
from .kernels.scaling import scaled_rows


def sample_entropy(x: Any, order: int = 2, tolerance: float = 0.2, *, axis: int | None = None) -> Floats:
    """Sample entropy (Richman and Moorman, 2000), which is higher for a less regular signal.

    It is minus the log of the chance that runs which are alike for `order` samples stay so for one more. The time grows
    with the square of the length.

    Args:
        x: Signals or components (..., time).
        order: The length of the runs.
        tolerance: Samples are alike within this many standard deviations.
        axis: The axis of `x` that is time, as for a decomposer.

    Returns:
        Each row's entropy. Where no runs stay alike, it is the most that the length could show, and not infinity.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import sample_entropy
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> sample_entropy([x, np.sin(np.arange(500) / 5)]).round().tolist()
        [2.0, 0.0]
    """
    check_count("order", order)
    check_number("tolerance", tolerance)
    signals = as_signals(x, axis=axis)
    rows, starts = scaled_rows(signals)[0], max(signals.shape[-1] - order, 0)
    ranked = np.argsort(rows[:, :starts], kind="stable")
    matches = np.zeros((len(rows), 2), np.int64)
    count_matches(rows, ranked, tolerance * rows.std(axis=1), matches, np.empty((order + 2, starts)))
    alike, staying = matches.T
    pairs = np.where(staying > 0, alike, max(starts * (starts - 1) // 2, 1))
    return np.log(pairs / np.maximum(staying, 1)).reshape(signals.shape[:-1])


def permutation_entropy(x: Any, order: int = 3, *, axis: int | None = None) -> Floats:
    """Permutation entropy (Bandt and Pompe, 2002): that of the orders in which a few samples in a row come.

    Args:
        x: Signals or components (..., time).
        order: How many samples make a pattern, from 2 to 8.
        axis: The axis of `x` that is time, as for a decomposer.

    Returns:
        Each row's entropy, from 0 to 1.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import permutation_entropy
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> permutation_entropy([x, np.arange(500)]).round(1).tolist()
        [1.0, 0.0]
    """
    check_count("order", order, least=2)
    check_number("order", order, most=8)
    signals = as_signals(x, axis=axis)
    rows, kinds = signals.reshape(-1, signals.shape[-1]), math.factorial(order)
    starts = max(rows.shape[1] - order + 1, 0)
    patterns = np.repeat(np.arange(len(rows)), starts).reshape(len(rows), starts)
    for first in range(order - 1):  # its Lehmer code, after the row's number
        patterns *= order - first
        for later in range(first + 1, order):
            patterns += rows[:, later : later + starts] < rows[:, first : first + starts]
    seen, counts = np.unique(patterns, return_counts=True)
    surprise = np.bincount(seen // kinds, counts * np.log(starts / counts), len(rows))
    return (surprise / (max(starts, 1) * math.log(kinds))).reshape(signals.shape[:-1])
