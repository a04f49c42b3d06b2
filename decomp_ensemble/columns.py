"""Matching the columns of a frame to those that a model was fitted to, by name."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Floats, Integers
from .errors import InputError, listing

Names = Sequence[str] | None


def names_of(values: Any) -> list[str] | None:
    """None for an array, and for a frame whose names repeat."""
    names = [str(name) for name in getattr(values, "columns", ())]
    return names if names and len(set(names)) == len(names) else None


def in_order(name: str, values: Any, names: Names, *, renamed: bool = False) -> Any:
    """The frame with its columns in the order of `names`. Where either side has none, positions count.

    With `renamed`, so do they for a frame that has none of the names.
    """
    order = _order(name, values, names, renamed)
    return values if order is None else values[[values.columns[at] for at in order]]


def as_given(result: Floats, values: Any, names: Names) -> Floats:
    """A `result` (row, column) in the order of `names`, put in that of the frame `values`."""
    order = _order("The frame", values, names, renamed=True)
    return result if order is None else result[:, np.argsort(order)]


def _order(name: str, values: Any, names: Names, renamed: bool) -> Integers | None:
    given = [str(own) for own in getattr(values, "columns", ())]
    if not given or not names or given == list(names):
        return None
    if sorted(given) == sorted(names):
        place = {own: at for at, own in enumerate(given)}
        return np.array([place[own] for own in names])
    if _are_numbered(given) or _are_numbered(names) or (renamed and not set(given) & set(names)):
        return None
    faults = {
        "lacks": [own for own in names if own not in given],
        "has the unknown": [own for own in given if own not in names],
        "repeats": sorted({own for own in given if given.count(own) > 1}),
    }
    problem = " and ".join(f"{verb} {listing(own)}" for verb, own in faults.items() if own)
    raise InputError(
        f"{name} {problem}. Its columns must be {listing(names)}, in any order; an array goes by position."
    )


def _are_numbered(names: Sequence[str]) -> bool:
    """As pandas numbers the columns that were given no names."""
    return list(names) == [str(number) for number in range(len(names))]
