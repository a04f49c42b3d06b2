"""Arrays and frames that users supply: their types, checks on them, and matching their columns by name."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, listing

Floats = NDArray[np.floating[Any]]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

GOLDEN = (5**0.5 - 1) / 2  # its multiples' fractions spread evenly, and lock onto no period


def as_floats(name: str, values: Any, axes: tuple[str, ...], *, gaps: bool = True) -> Floats:
    """An array with these axes, of which only the first may be empty. With `gaps`, it may hold NaN."""
    try:
        array = values.to_numpy(float, na_value=np.nan) if hasattr(values, "iloc") else np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only: {error}.") from None
    if array.ndim != len(axes) or 0 in array.shape[1:]:
        raise InputError(f"{name} must have the shape ({', '.join(axes)}), but has {array.shape}.")
    if (bad := np.isinf(array) if gaps else ~np.isfinite(array)).any():
        place = np.argwhere(bad)[0]
        advice = "Mark a missing value with NaN." if gaps else "Fill it, or leave that row out."
        raise InputError(f"{name} has {array[tuple(place)]} at {place.tolist()}. {advice}")
    return array


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def check_range(name: str, value: Any, low: float, high: float = np.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        bounds = f"{low:g} or more" if high == np.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be a number, {bounds}, not {value!r}.")


Names = Sequence[str] | None


def names_of(values: Any) -> list[str] | None:
    """A frame's column names. None for an array, and for a frame whose names repeat."""
    names = [str(name) for name in getattr(values, "columns", ())]
    return names if names and len(set(names)) == len(names) else None


def in_order(name: str, values: Any, names: Names, *, renamed: bool = False) -> Any:
    """The frame with its columns in the order of `names`. Where either side has none, positions count.

    With `renamed`, positions also count for a frame that has none of the names.
    """
    order = _order(name, values, names, renamed)
    return values if order is None else values[[values.columns[at] for at in order]]


def as_given(result: Floats, values: Any, names: Names) -> Floats:
    """A `result` (row, column), moved from the order of `names` to the column order of the frame `values`."""
    order = _order("The frame", values, names, renamed=True)
    return result if order is None else result[:, np.argsort(order)]


def _order(name: str, values: Any, names: Names, renamed: bool) -> Integers | None:
    given = [str(column) for column in getattr(values, "columns", ())]
    if not given or not names or given == list(names):
        return None
    if sorted(given) == sorted(names):
        place = {column: at for at, column in enumerate(given)}
        return np.array([place[column] for column in names])
    if _are_numbered(given) or _are_numbered(names) or (renamed and not set(given) & set(names)):
        return None
    faults = {
        "lacks": [column for column in names if column not in given],
        "has the unknown": [column for column in given if column not in names],
        "repeats": sorted({column for column in given if given.count(column) > 1}),
    }
    problem = " and ".join(f"{verb} {listing(columns)}" for verb, columns in faults.items() if columns)
    raise InputError(
        f"{name} {problem}. Its columns must be {listing(names)}, in any order; an array goes by position."
    )


def _are_numbered(names: Sequence[str]) -> bool:
    """Whether the names are pandas' defaults: 0, 1, 2 and so on."""
    return list(names) == [str(number) for number in range(len(names))]


def is_polars(values: Any) -> bool:
    return type(values).__module__.partition(".")[0] == "polars"


def as_pandas(values: Any) -> Any:
    """A polars frame or series, converted to pandas. Anything else is left as it is."""
    if not is_polars(values):
        return values
    return (values.collect() if hasattr(values, "collect") else values).to_pandas()


def thin(origins: Integers, most: int) -> Integers:
    """At most `most` origins, spread over the period without locking onto any time of day."""
    if len(origins) <= most:
        return origins
    return origins[np.sort(np.argsort(np.arange(len(origins)) * GOLDEN % 1)[:most])]
