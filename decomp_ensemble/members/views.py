"""Views: the ways in which one window becomes the inputs of an ensemble's members."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
import torch

from ..arrays import Floats
from ..data.durations import counted_in, duration_text, in_steps, with_unit
from ..decompose import Decomposer, Recipe
from ..errors import InputError, listing
from ..learners.choice import ByComponent
from ..panel.tensors import CPU
from ..settings.components import NamedGroups, components_of, split_again
from ..settings.schema import Settings
from ..user_code import Reference
from .decomposing import CheckedDecomposer, custom_decomposer, decomposed

_MOSTLY = 0.5  # the share of windows, or of a component's energy, from which a fault is noted


class View(ABC):
    """The base class of views, which turn one window into the inputs of an ensemble's members.

    Attributes:
        members: The members' names.
        additive: Whether the members forecast components that add up, rather than each the whole series.
        bag_share: If set, each member trains on a bootstrap sample of this share of the origins.
        has_residue: Whether the last member's input holds the series' level.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.members.views import Resolutions
        >>> view = Resolutions([1, 2], ["1min", "2min"])
        >>> [inputs.tolist() for inputs in view.inputs(np.array([[1.0, 3, 5, 7]]))]
        [[[1.0, 3.0, 5.0, 7.0]], [[2.0, 6.0]]]
    """

    members: list[str]
    additive: bool
    bag_share: float | None
    has_residue = False

    @property
    def made_of(self) -> dict[str, list[str]]:
        """What each member's input is made of, and likewise each group that was split again."""
        return {name: [name] for name in self.members}

    @property
    def known_as(self) -> dict[str, list[str]]:
        """The names that a setting may call each member by. It includes those that were left out."""
        return {name: [name] for name in self.members}

    @property
    def numbers(self) -> list[int]:
        """Each member's number, from which its seed follows. It stays the same when others are left out."""
        return list(range(len(self.members)))

    @abstractmethod
    def lengths(self, lookback: int) -> list[int]:
        """Give the length of each member's input.

        Args:
            lookback: The window's length, in steps.

        Returns:
            A number of samples for each member.
        """

    @abstractmethod
    def inputs(self, past: Floats, device: torch.device = CPU) -> list[Floats]:
        """Turn windows into the members' inputs.

        Args:
            past: The windows, (origin, lookback).
            device: Where a decomposer may sift them.

        Returns:
            An array (origin, sample) for each member.
        """

    def faults(self, windows: Floats) -> list[str]:
        """Describe the ways in which the members' inputs are degenerate.

        Args:
            windows: A sample of the training windows, (origin, lookback).

        Returns:
            A warning for each, such as for a component that is mostly zero.
        """
        return []

    def state(self) -> dict[str, Any]:
        """Give what a stored model keeps of the view, beside the settings.

        Returns:
            A dict of arrays and JSON values.
        """
        return {}

    def restore(self, state: dict[str, Any]) -> None:  # noqa: B027
        """Take up what a stored model's view had fitted, and check that this view is like it.

        Args:
            state: What the stored view's `state` gave.

        Raises:
            InputError: If they differ.
        """


class Resolutions(View):
    """A member for each resolution, which sees the window's means over blocks of that many steps."""

    additive = False
    bag_share: float | None = None

    def __init__(self, sizes: list[int], names: list[str]) -> None:
        self.sizes, self.members = sizes, names

    def lengths(self, lookback: int) -> list[int]:
        return [lookback // size for size in self.sizes]

    def inputs(self, past: Floats, device: torch.device = CPU) -> list[Floats]:
        means = {size: past.reshape(len(past), -1, size).mean(axis=2) for size in set(self.sizes)}
        return [means[size] for size in self.sizes]


class Bags(View):
    """Members that see the same raw window, and each train on origins drawn with replacement."""

    additive = False

    def __init__(self, members: int, share: float) -> None:
        self.members = [f"bag_{number}" for number in range(1, members + 1)]
        self.bag_share: float | None = share

    def lengths(self, lookback: int) -> list[int]:
        return [lookback] * len(self.members)

    def inputs(self, past: Floats, device: torch.device = CPU) -> list[Floats]:
        return [past] * len(self.members)


_DEFAULT_RESOLUTIONS = (1, 2, 5, 10)  # steps


def build_view(settings: Settings, step: pd.Timedelta) -> View:
    """The view, which is yet to be fitted if it has groups. Any component that the settings name must be in it."""
    view = _view(settings, step)
    for name in ("learners", "encoder")[: 1 + settings.is_global]:
        if isinstance(choices := getattr(settings, name), ByComponent):
            choices.of(name, view.members, view.known_as)
    return view


def encoders_of(settings: Settings, view: View) -> Sequence[Reference]:
    if isinstance(settings.encoder, ByComponent):
        return settings.encoder.of("encoder", view.members, view.known_as)
    return [settings.network or Reference(settings.encoder)] * len(view.members)


def _view(settings: Settings, step: pd.Timedelta) -> View:
    lookback, given = in_steps("lookback", settings.lookback, step), settings.decomposition
    if settings.decomposes:
        if isinstance(settings.method, str):
            decomposer: Decomposer | CheckedDecomposer = given.decomposer(
                settings.method, settings.workers, settings.seed
            )
        else:
            decomposer = custom_decomposer(settings.method, lookback, given.n_imfs)
        if isinstance(decomposer, Decomposer):
            check_length(decomposer, lookback)
        return Components(
            decomposer, given.residue, given.without, given.groups if isinstance(settings.method, str) else None
        )
    if settings.method == "bagging":
        return Bags(settings.bagging.members, settings.bagging.share)
    if settings.resolutions is None:
        sizes = [size for size in _DEFAULT_RESOLUTIONS if lookback % size == 0]
        sizes = sizes[:1] if settings.method == "single" else sizes
    else:
        named = [settings.horizon if resolution == "horizon" else resolution for resolution in settings.resolutions]
        sizes = [in_steps("resolutions", resolution, step) for resolution in named]
    for size in sizes:
        if lookback % size:
            raise InputError(
                f"The resolution {_size_text(size, settings, step)} does not divide the lookback of "
                f"{settings.lookback}. Change resolutions or lookback."
            )
    if settings.method == "single" and settings.copies > 1:
        return Resolutions(sizes * settings.copies, [f"copy_{number + 1}" for number in range(settings.copies)])
    return Resolutions(sizes, [_size_text(size, settings, step) for size in sizes])


def _size_text(size: int, settings: Settings, step: pd.Timedelta) -> str:
    """A resolution as text: in the lookback's unit where steps have no fixed length, and otherwise as a duration."""
    _, unit = counted_in(settings.lookback) or (0, None)
    return with_unit(size, unit) if unit not in (None, "step") else duration_text(size * step)


def check_length(decomposer: Decomposer, length: int) -> None:
    try:
        decomposer._check_length(length)
    except ValueError as error:
        raise InputError(f"decomposition: {error}") from None


class Components(View):
    """A member for each of a decomposer's components, but for those that are left out."""

    additive = True
    bag_share: float | None = None

    def __init__(
        self,
        decomposer: Decomposer | CheckedDecomposer,
        residue: bool,
        without: Collection[int | str],
        groups: int | NamedGroups | None = None,
    ) -> None:
        """`without` has the names, or the numbers from 1, of the components that get no member."""
        self.decomposer, self._groups = decomposer, groups
        known = self.known_as
        names, aliases = list(known), {name for each in known.values() for name in each}
        self.rows = [
            row for row in range(len(names) - (not residue)) if not {row + 1, *known[names[row]]} & set(without)
        ]
        self.members, self.has_residue = [names[row] for row in self.rows], len(names) - 1 in self.rows
        if set(without) - {*aliases, *range(len(names))} or not self.rows:
            raise InputError(
                f"The method gives {len(names) - 1} IMFs and a residue: {listing(names, 20)}. decomposition.without "
                "and decomposition.residue must name only those, and leave at least one."
            )

    @property
    def made_of(self) -> dict[str, list[str]]:
        parts = components_of(self.decomposer, self._groups)
        return split_again(self.decomposer, self._groups) | {name: parts[name] for name in self.members}

    @property
    def known_as(self) -> dict[str, list[str]]:
        split, parts = split_again(self.decomposer, self._groups), components_of(self.decomposer, self._groups)
        return {name: [name, *(split.keys() & set(sources))] for name, sources in parts.items()}

    @property
    def unfitted(self) -> bool:
        """Whether its groups are chosen in each window, as stored models of format 4 and earlier have them."""
        return isinstance(self.decomposer, Recipe) and isinstance(self.decomposer.groups, int)

    def fit(self, windows: Floats) -> None:
        """Fix the groups, so that a member's input keeps its meaning."""
        self.decomposer = cast(Recipe, self.decomposer)._fitted(windows.astype(float))

    @property
    def numbers(self) -> list[int]:
        return self.rows

    def lengths(self, lookback: int) -> list[int]:
        return [lookback] * len(self.members)

    def inputs(self, past: Floats, device: torch.device = CPU) -> list[Floats]:
        parts = decomposed(self.decomposer, past, device)
        return [parts[:, row] for row in self.rows]

    def faults(self, windows: Floats) -> list[str]:
        windows, faults = windows[np.ptp(windows, axis=1) > 0], list[str]()
        if not len(windows):
            return faults
        parts, magnitudes = decomposed(self.decomposer, windows), np.abs(windows).max(axis=1, keepdims=True)
        empty = (np.abs(parts).max(axis=2) <= 1e-9 * magnitudes).mean(axis=0)
        for name, row in zip(self.members, self.rows, strict=True):
            if empty[row] > _MOSTLY:
                faults.append(
                    f"{name} is zero in {empty[row]:.0%} of windows of {windows.shape[1]} steps, so its member has "
                    "little to read. Take fewer components (decomposition.n_imfs), or a longer lookback."
                )
        if 0 in self.rows and (share := self._added_noise(windows, parts)) > _MOSTLY:
            faults.append(
                f"About {min(share, 1):.0%} of {self.members[0]}'s energy is the noise that the method adds, as "
                "the series is smooth. Raise decomposition.trials, lower decomposition.noise, or set method=emd."
            )
        if (gap := np.abs(parts.sum(axis=1) - windows).sum() / np.abs(windows).sum()) > 1e-4:
            faults.append(
                f"The method's components do not add up to the window: they miss it by {gap:.1%}. No member sees what "
                "is left over. To keep it, add it to the last component."
            )
        return faults

    def _added_noise(self, windows: Floats, parts: Floats) -> float:
        """The share of the first IMF's energy that changes with the seed, in a typical window that has one."""
        seeded: Any = self.decomposer
        if not isinstance(seeded, Decomposer) or "seed" not in vars(seeded):
            return 0.0
        changes: dict[str, Any] = {"seed": vars(seeded)["seed"] + 1}
        first, other = parts[:, 0], decomposed(dataclasses.replace(seeded, **changes), windows)[:, 0]
        energies = (first**2 + other**2).sum(axis=1)
        shares = ((first - other) ** 2).sum(axis=1)[energies > 0] / energies[energies > 0]
        return float(np.median(shares)) if len(shares) else 0.0

    def state(self) -> dict[str, Any]:
        if isinstance(self.decomposer, Recipe) and isinstance(self.decomposer.groups, tuple):
            return {"groups": list(map(list, self.decomposer.groups))}
        return {"probe": self.decomposer.probe} if isinstance(self.decomposer, CheckedDecomposer) else {}

    def restore(self, state: dict[str, Any]) -> None:
        if isinstance(self.decomposer, CheckedDecomposer):
            self.decomposer.check_probe(state["probe"])
        elif "groups" in state:
            self.decomposer = cast(Recipe, self.decomposer)._with_partition(state["groups"])
