"""Merging components into a few groups, and decomposing one of them again."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from .base import Decomposer
from .checks import Floats, as_components, check_choice, check_count
from .emd import EMD
from .entropy import permutation_entropy, sample_entropy
from .kernels.grouping import cut_into_groups
from .kernels.scaling import scaled_rows


def _log_period(parts: Floats) -> Floats:
    """From how much a row changes for its spread, which unlike zero crossings ignores its level. Trends all tie."""
    rows, length = scaled_rows(parts)[0], parts.shape[-1]
    changes, spreads = (np.diff(rows) ** 2).sum(axis=1), length * rows.var(axis=1)
    angles = 2 * np.arcsin(np.minimum(np.sqrt(changes / np.where(spreads > 0, spreads, 1)) / 2, 1))
    return np.log(2 * np.pi / np.maximum(angles, np.pi / length)).reshape(parts.shape[:-1])


MEASURES: dict[str, Callable[[Floats], Floats]] = {
    "sample_entropy": partial(sample_entropy, axis=-1),
    "permutation_entropy": partial(permutation_entropy, axis=-1),
    "period": _log_period,
}


def regroup(parts: Any, groups: int = 3, by: str = "sample_entropy") -> Floats:
    """Add neighbouring components up into a few groups, with the same sum and order.

    Args:
        parts: Components (..., component, time).
        groups: How many groups to make.
        by: Each signal's rows are cut where that leaves the groups most alike in this measure: "sample_entropy",
            "permutation_entropy" or "period".

    Returns:
        The groups (..., groups, time), of which the last holds the residue. Given too few rows that are not zero, the
        groups before the last are zeros.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EMD, regroup
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> regroup(EMD()(x), 3, by="period").shape
        (3, 500)
    """
    check_count("groups", groups)
    check_choice("by", by, MEASURES)
    given = as_components(parts)
    *batch, rows, length = given.shape
    check_count("the number of components", rows)
    flat = np.ascontiguousarray(given.reshape(-1, rows, length))
    counted = flat.any(axis=2) | (np.arange(rows) == rows - 1)
    labels, room = np.zeros(counted.shape, np.int64), (groups, rows + 1)
    cut_into_groups(MEASURES[by](flat), counted, labels, np.empty(room), np.empty(room, np.int64))
    merged = np.zeros((len(flat), groups, length))
    for row in range(rows):
        merged[np.arange(len(flat)), labels[:, row]] += flat[:, row]
    return _like(parts, merged.reshape(*batch, groups, length))


def redecompose(parts: Any, decomposer: Decomposer, row: int = 0, *, times: Any = None) -> Floats:
    """Decompose one component again.

    Args:
        parts: Components (..., component, time).
        decomposer: What splits the row.
        row: Its number, from 0. By default it is the fastest.
        times: The samples' times, if they are unevenly spaced.

    Returns:
        The components, with that row's own in its place.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EMD, VMD, redecompose
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> redecompose(EMD(n_imfs=3)(x), VMD(2)).shape
        (6, 500)
    """
    given = as_components(parts)
    rows = given.shape[-2]
    if isinstance(row, bool) or not isinstance(row, Integral) or not -rows <= row < rows:
        raise ValueError(f"row is {row!r}, but there are {rows} components, numbered from 0.")
    row %= rows
    split = decomposer(given[..., row, :], axis=-1, times=times)
    return _like(parts, np.concatenate([given[..., :row, :], split, given[..., row + 1 :, :]], axis=-2))


def _like(given: Any, made: Floats) -> Floats:
    return made.astype(np.float32) if isinstance(given, np.ndarray) and given.dtype == np.float32 else made


@dataclass(frozen=True)
class Recipe(Decomposer):
    """Several steps as one decomposer: `first`, then `regroup`, then `redecompose` of the fastest row.

    Args:
        first: The first decomposer; by default `EMD(5)`.
        workers: Threads to use, or -1 for one a core.
        groups: How many groups to merge its components into. None leaves them apart.
        by: The measure that `regroup` goes by.
        again: A decomposer for the fastest row. None leaves it whole.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import CEEMDAN, VMD, Recipe
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> Recipe(CEEMDAN(6), groups=3, again=VMD(3))(x).shape
        (6, 500)
    """

    n_imfs: int | None = field(default=None, init=False)
    first: Decomposer = field(default_factory=lambda: EMD(5))
    _: KW_ONLY
    groups: int | None = None
    by: str = "sample_entropy"
    again: Decomposer | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("by", self.by, MEASURES)
        if self.groups is not None:
            check_count("groups", self.groups, least=2)
        for name, step in {"first": self.first, **({} if self.again is None else {"again": self.again})}.items():
            if not isinstance(step, Decomposer) or step._multichannel:
                raise ValueError(f"{name} must be a decomposer of single channels, such as EMD(3), but is {step!r}.")
            if step.n_imfs is None and (name == "again" or not self.groups):
                raise ValueError(f"{name} needs an n_imfs, so that every signal gets the same rows.")
        rows = self.groups or (self.first.n_imfs or 0) + 1
        object.__setattr__(self, "n_imfs", rows - 1 + (self.again.n_imfs or 0 if self.again else 0))

    def _check_length(self, length: int) -> None:
        for step in filter(None, (self.first, self.again)):
            step._check_length(length)

    def _check_uneven(self) -> None:
        """Each step refuses for itself."""

    def _normalise(self, signals: Floats) -> tuple[Floats, Floats]:
        return signals, np.ones(len(signals))

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        parts = self.first(signals, axis=-1, times=self._times)
        parts = regroup(parts, self.groups, self.by) if self.groups else parts
        return (redecompose(parts, self.again, times=self._times) if self.again else parts)[:, :-1]
