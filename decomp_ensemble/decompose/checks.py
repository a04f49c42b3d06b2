"""Checks on what callers pass in."""

import math
from collections.abc import Collection
from contextlib import suppress
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]

_FLOAT64 = np.dtype(np.float64)
_SHORT = 8  # samples. Fewer hold hardly an oscillation


def as_signals(values: Any, *, allow_gaps: bool = False, axis: int | None = -1) -> Floats:
    """Real, finite numbers as a float64 array (..., time), which may share the input's memory. See `_time_axis`."""
    array = values if type(values) is np.ndarray and values.dtype is _FLOAT64 else _as_reals(values)
    if axis is None:
        axis = -1 if array.ndim < 2 else _time_axis(values, array.shape)
    whole = type(axis) is int or (isinstance(axis, Integral) and not isinstance(axis, bool))
    if array.ndim and not (whole and -array.ndim <= axis < array.ndim):
        raise ValueError(f"axis is {axis!r}, but the signal has shape {array.shape}.")
    if array.ndim == 0 or array.shape[axis] == 0:
        raise ValueError(f"The signal needs a time axis of one sample or more, but has shape {array.shape}.")
    good = ~np.isinf(array) if allow_gaps else np.isfinite(array)
    if np.count_nonzero(good) < good.size:  # on a short signal, several times as quick as `all`
        where = np.unravel_index(good.argmin(), good.shape)
        found = "NaN" if np.isnan(array[where]) else "infinity"
        raise ValueError(
            f"The signal has {found} at position {_position(where)} "
            f"({good.size - good.sum()} such values in all). Fill them or cut them out first."
        )
    return array if axis == -1 else np.moveaxis(array, axis, -1)


def _time_axis(values: Any, shape: tuple[int, ...]) -> int:
    """The rows of a frame that is indexed by time, or else the last axis, unless the input looks like a table."""
    kind = getattr(getattr(values, "index", None), "inferred_type", "")
    if kind.startswith(("date", "period", "timedelta")):
        return 0
    named = any(isinstance(name, str) for name in getattr(values, "columns", ()))
    if shape[-2] > shape[-1] > 0 and (named or shape[-1] < _SHORT <= shape[-2]):
        raise ValueError(
            f"The signal has shape {shape}, so it is unclear which way time runs. Pass axis={len(shape) - 2} if each "
            "column is a signal, or axis=-1 if each row is."
        )
    return -1


def _as_reals(values: Any) -> Floats:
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
    return array.astype(np.float64, copy=False)


def as_components(parts: Any) -> Floats:
    rows = as_signals(parts)
    if rows.ndim < 2:
        raise ValueError(f"Expected components (..., component, time), but got shape {rows.shape}.")
    return rows


def as_times(times: Any, length: int) -> Floats | None:
    """Times from 0, in units of their mean step. None if they are evenly spaced."""
    if times is None:
        return None
    zoned = getattr(getattr(times, "dtype", None), "tz", None)  # pandas' own, which it turns into UTC
    stamps = np.asarray(times, "datetime64[ns]" if zoned else None)
    if stamps.shape != (length,):
        raise ValueError(f"times must have one for each of the {length} samples, but has shape {stamps.shape}.")
    try:
        if stamps.dtype.kind in "Mm":
            since = np.where(np.isnat(stamps), np.nan, (stamps - stamps[0]).astype(np.int64))
        elif stamps.dtype.kind in "iu":  # nanoseconds since 1970 have more digits than a float
            since = (stamps.astype(np.int64) - stamps[:1].astype(np.int64)).astype(np.float64)
        elif getattr(stamps[0], "tzinfo", None):  # Python subtracts these by the clock, across its changes too
            since = np.array([stamp.timestamp() for stamp in stamps]) - stamps[0].timestamp()
        elif stamps.dtype.kind == "O" and not isinstance(stamps[0], Real):
            since = np.array([(stamp - stamps[0]).total_seconds() for stamp in stamps])
        else:
            since = stamps.astype(np.float64, casting="unsafe" if stamps.dtype.kind == "O" else "same_kind")
            since -= since[0]
    except (TypeError, ValueError, AttributeError):
        raise ValueError(f"times must be numbers or time stamps, but begins with {stamps[0]!r}.") from None
    if not np.isfinite(since).all():
        raise ValueError(f"times has no finite value at position {np.isfinite(since).argmin()}.")
    rises = np.diff(since) > 1e-9 * abs(since[-1]) / length
    if not rises.all():
        raise ValueError(f"times must rise, but does not at position {rises.argmin() + 1}. Sort it, and merge repeats.")
    since = since / since[-1] * (length - 1) if length > 1 else since
    return None if np.abs(since - np.arange(length)).max() < 1e-6 else since


def float_type(dtype: DTypeLike) -> np.dtype[Any]:
    if dtype is np.float64:
        return _FLOAT64
    with suppress(TypeError):
        if (kind := np.dtype(dtype)) in (np.float64, np.float32):
            return kind
    raise ValueError(f"dtype must be float64 or float32, but is {dtype!r}.")


def narrowed(values: Floats, kind: np.dtype[Any]) -> Floats:
    with np.errstate(over="ignore"):
        narrow = values.astype(kind)
    if np.isinf(narrow).any():
        raise ValueError(f"The components reach {np.nanmax(np.abs(values)):.3g}, too much for {kind}. Use float64.")
    return narrow


def _from_objects(array: NDArray[Any]) -> Floats:
    numbers = np.empty(array.shape)
    for where, value in np.ndenumerate(array):
        if isinstance(value, str | bytes | complex) or not hasattr(value, "__float__"):
            raise ValueError(f"The signal has {value!r} at position {_position(where)}, not a real number.")
        numbers[where] = value
    return numbers


def _position(where: tuple[Any, ...]) -> int | tuple[int, ...]:
    return int(where[0]) if len(where) == 1 else tuple(map(int, where))


def check_count(name: str, value: Any, least: int = 1, most: int | None = None) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) < 2**63:
        raise ValueError(f"{name} must be a whole number of {least} or more, but is {value!r}.")
    if most and int(value) > most:
        raise ValueError(f"{name} is {value:,}, and the limit is {most:,}.")


def check_number(name: str, value: Any, *, zero: bool = False, most: float = math.inf) -> None:
    real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    if not (real and (value >= 0 if zero else value > 0) and value <= most):
        bounds = ("of 0 or more" if zero else "above 0") + (f", up to {most:g}" if most < math.inf else "")
        raise ValueError(f"{name} must be a finite number {bounds}, but is {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, but is {value!r}.")
