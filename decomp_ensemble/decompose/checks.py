"""Checks on what callers pass in."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def as_signals(values: Any, *, allow_gaps: bool = False) -> Floats:
    """Real, finite numbers (..., time) as a float64 array. It may share memory with the input."""
    if hasattr(values, "detach"):  # a torch tensor, perhaps on a GPU, with gradients or in bfloat16
        values = values.detach().cpu()
        values = (values if values.is_complex() else values.double()).resolve_conj().numpy()
    if isinstance(values, np.ma.MaskedArray) and values.dtype.kind in "biuf":
        values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError("The signals differ in length. Decompose them one at a time.") from error
    if array.dtype.kind == "O":
        array = _from_objects(array)
    if array.dtype.kind == "c":
        raise ValueError("The signal is complex. Decompose its real and imaginary parts separately.")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"The signal must hold numbers, but holds {array.dtype}.")
    if array.ndim == 0 or array.shape[-1] == 0:
        raise ValueError(f"The signal needs a last axis of one sample or more, but has shape {array.shape}.")
    array = array.astype(np.float64, copy=False)
    good = ~np.isinf(array) if allow_gaps else np.isfinite(array)
    if not good.all():
        where = np.unravel_index(good.argmin(), good.shape)
        found = "NaN" if np.isnan(array[where]) else "infinity"
        raise ValueError(
            f"The signal has {found} at position {_position(where)} "
            f"({good.size - good.sum()} such values in all). Fill them or cut them out first."
        )
    return array


def _from_objects(array: NDArray[Any]) -> Floats:
    numbers = np.empty(array.shape)
    for where, value in np.ndenumerate(array):
        if isinstance(value, str | bytes | complex) or not hasattr(value, "__float__"):
            raise ValueError(f"The signal has {value!r} at position {_position(where)}, not a real number.")
        numbers[where] = value
    return numbers


def _position(where: tuple[Any, ...]) -> int | tuple[int, ...]:
    return int(where[0]) if len(where) == 1 else tuple(map(int, where))


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) < 2**63:
        raise ValueError(f"{name} must be a whole number of {least} or more, but is {value!r}.")


def check_number(name: str, value: Any, *, zero: bool = False, most: float = math.inf) -> None:
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (real and (value >= 0 if zero else value > 0) and value <= most):
        bounds = ("of 0 or more" if zero else "above 0") + (f", up to {most:g}" if most < math.inf else "")
        raise ValueError(f"{name} must be a finite number {bounds}, but is {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}.")
