"""Merging components into a few groups, and decomposing one of them again."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .base import Decomposer
from .checks import Floats, as_components, check_choice, check_count, narrowed
from .emd import EMD
from .entropy import permutation_entropy, sample_entropy
from .kernels.grouping import cut_into_groups
from .kernels.scaling import scaled_rows

Partition = tuple[tuple[int, ...], ...]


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


def regroup(parts: Any, groups: int | Sequence[Sequence[int]] = 3, by: str = "sample_entropy") -> Floats:
    """Add components up into a few groups, with the same sum.

    Args:
        parts: Components (..., component, time).
        groups: Each group's rows, numbered from 0, which must name every row once. Or how many groups to make.
        by: For a count, each signal's rows are cut where that leaves the groups most alike in this measure:
            "sample_entropy", "permutation_entropy" or "period".

    Returns:
        The groups (..., group, time). For a count, the last holds the residue, and given too few rows that are not
        zero, the groups before the last are zeros.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.decompose import EMD, regroup
        >>> x = np.random.default_rng(0).normal(size=500)
        >>> regroup(EMD()(x), 3, by="period").shape
        (3, 500)
        >>> regroup(EMD(4)(x), [[0, 2], [1, 3, 4]]).shape
        (2, 500)
    """
    check_choice("by", by, MEASURES)
    given = as_components(parts)
    *batch, rows, length = given.shape
    check_count("the number of components", rows)
    if isinstance(groups, Iterable):
        return _like(parts, np.stack([given[..., group, :].sum(axis=-2) for group in _partition(groups, rows)], -2))
    check_count("groups", groups)
    flat = np.ascontiguousarray(given.reshape(-1, rows, length))
    counted = flat.any(axis=2) | (np.arange(rows) == rows - 1)
    labels, merged = _labels(MEASURES[by](flat), counted, groups), np.zeros((len(flat), groups, length))
    for row in range(rows):
        merged[np.arange(len(flat)), labels[:, row]] += flat[:, row]
    return _like(parts, merged.reshape(*batch, groups, length))


def _labels(scores: Floats, counted: NDArray[np.bool_], groups: int) -> NDArray[np.int64]:
    labels, room = np.zeros(counted.shape, np.int64), (groups, counted.shape[1] + 1)
    cut_into_groups(scores, counted, labels, np.empty(room), np.empty(room, np.int64))
    return labels


def _partition(groups: Any, rows: int) -> Partition:
    try:
        partition = tuple(tuple(map(operator.index, group)) for group in groups)
    except TypeError:
        partition = ()
    if not all(partition) or sorted(row for group in partition for row in group) != list(range(rows)):
        raise ValueError(
            f"groups must be a count, or lists that name each row from 0 to {rows - 1} once, but is {groups!r}."
        )
    return partition


def redecompose(parts: Any, decomposer: Decomposer, row: int = 0, *, times: Any = None, device: Any = None) -> Floats:
    """Decompose one component again.

    Args:
        parts: Components (..., component, time).
        decomposer: What splits the row.
        row: Its number, from 0. By default it is the fastest.
        times: The samples' times, if they are unevenly spaced.
        device: A GPU to sift on, such as "cuda".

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
    split = decomposer(given[..., row, :], axis=-1, times=times, device=device)
    return _like(parts, np.concatenate([given[..., :row, :], split, given[..., row + 1 :, :]], axis=-2))


def _like(given: Any, made: Floats) -> Floats:
    return made.astype(np.float32) if isinstance(given, np.ndarray) and given.dtype == np.float32 else made


@dataclass(frozen=True)
class Recipe(Decomposer):
    """Several steps as one decomposer: `first`, then `regroup`, then `redecompose` of the fastest row.

    Args:
        first: The first decomposer; by default `EMD(5)`.
        workers: Threads to use, or -1 for one a core.
        groups: As for `regroup`. None leaves the components apart.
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
    groups: int | Partition | None = None
    by: str = "sample_entropy"
    again: Decomposer | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("by", self.by, MEASURES)
        for name, step in {"first": self.first, **({} if self.again is None else {"again": self.again})}.items():
            if not isinstance(step, Decomposer) or step._multichannel:
                raise ValueError(f"{name} must be a decomposer of single channels, such as EMD(3), but is {step!r}.")
            if step.n_imfs is None and (name == "again" or self.groups is None or isinstance(self.groups, Iterable)):
                raise ValueError(f"{name} needs an n_imfs, so that every signal gets the same rows.")
        rows = (self.first.n_imfs or 0) + 1
        if isinstance(self.groups, Iterable):
            object.__setattr__(self, "groups", _partition(self.groups, rows))
        if self.groups is not None:
            check_count("groups", rows := len(self.groups) if isinstance(self.groups, tuple) else self.groups, least=2)
        object.__setattr__(self, "n_imfs", rows - 1 + (self.again.n_imfs or 0 if self.again else 0))

    def _fitted(self, signals: Floats) -> Self:
        """With one partition for all signals in place of a count, cut by each row's mean measure in these."""
        if self.groups is None or isinstance(self.groups, tuple):
            return self
        parts = self.first(signals, axis=-1)
        if parts.shape[1] < self.groups:
            parts = replace(self.first, n_imfs=self.groups - 1)(signals, axis=-1)
        measures, present = MEASURES[self.by](parts), parts.any(axis=2)
        means = measures.sum(axis=0, where=present) / np.maximum(present.sum(axis=0), 1)
        counted = present.any(axis=0) | (np.arange(len(means)) == len(means) - 1)
        [labels] = _labels(means[None], (counted | (counted.sum() < self.groups))[None], self.groups)
        return self._with_partition([np.flatnonzero(labels == group).tolist() for group in range(self.groups)])

    def _with_partition(self, groups: Sequence[Sequence[int]]) -> Self:
        first = replace(self.first, n_imfs=sum(map(len, groups)) - 1) if self.first.n_imfs is None else self.first
        return replace(self, first=first, groups=tuple(map(tuple, groups)))

    def _check_length(self, length: int) -> None:
        for step in filter(None, (self.first, self.again)):
            step._check_length(length)

    def _check_uneven(self) -> None:
        """Each step refuses for itself."""

    def _normalise(self, signals: Floats) -> tuple[Floats, Floats]:
        return signals, np.ones(len(signals))

    def _parts_on(self, flat: Floats, kind: np.dtype[Any], device: Any) -> Floats:
        return narrowed(self._steps(flat, device), kind)

    def _imfs(self, signals: Floats, workers: int) -> Floats:
        return self._steps(signals, None)[:, :-1]

    def _steps(self, signals: Floats, device: Any) -> Floats:
        parts = self.first(signals, axis=-1, times=self._times, device=device)
        parts = regroup(parts, self.groups, self.by) if self.groups else parts
        return redecompose(parts, self.again, times=self._times, device=device) if self.again else parts
