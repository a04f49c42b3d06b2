"""The components' names, and the groups that the setting `decomposition.groups` makes of them."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator

from ..decompose import SSA, VMD, Recipe, Wavelet
from ..decompose.recipes import Partition

RESIDUE = "residue"

_TAKEN = ("name", "linear_base", "correction", "network", "forecast", "actual")  # as keys, or beside the members
_NOT_IMFS = (VMD, SSA, Wavelet)


class NamedGroups(NamedTuple):
    """The groups' names, and each one's rows unless those are to be fitted. The last holds the residue."""

    names: tuple[str, ...]
    rows: Partition | None = None

    def written(self) -> Any:
        if self.rows is None:
            return list(self.names)
        last = sum(map(len, self.rows)) - 1
        groups = zip(self.names, self.rows, strict=True)
        return {name: [RESIDUE if row == last else row + 1 for row in rows] for name, rows in groups}


def numbers_in(groups: Mapping[str, Any]) -> dict[str, list[int]]:
    """Each stated group's IMFs, with 0 for the residue."""

    def number(part: Any) -> int:
        if not (found := re.fullmatch(rf"{RESIDUE}|(?:[a-z]+_)?([1-9]\d{{0,3}})", str(part).lower())):
            raise ValueError(f"{part!r} is neither an IMF's number, from 1, nor the word {RESIDUE}")
        return int(found[1] or 0)

    return {
        name: list(map(number, parts if isinstance(parts, list | tuple | range) else [parts]))
        for name, parts in groups.items()
    }


def _groups(value: Any) -> int | NamedGroups | None:
    if value is None or isinstance(value, NamedGroups):
        return value
    if not isinstance(value, Mapping | list | tuple):
        if not str(value).isdecimal() or int(value) < 2:
            raise ValueError(
                f"{value!r} is not a count from 2, a list of names, or such as {{fast: [1], slow: [residue]}}"
            )
        return int(value)
    for name in value:
        if not isinstance(name, str) or not re.fullmatch(r"[^\W\d_][\w -]{0,39}", name) or name in _TAKEN:
            raise ValueError(f"a group cannot be called {name!r}. Take a short word, such as fast")
    if len(set(value)) < max(len(value), 2):
        raise ValueError("there must be two groups or more, each with a name of its own")
    return _stated(numbers_in(value)) if isinstance(value, Mapping) else NamedGroups(tuple(value))


def _stated(groups: Mapping[str, list[int]]) -> NamedGroups:
    """The groups from the fastest to the residue's, in whatever order they were written."""
    for name in (name for name, numbers in groups.items() if not numbers):
        raise ValueError(f"the group {name} is empty")
    named = [number for numbers in groups.values() for number in numbers]
    for number in range(max(named) + 1):
        if (count := named.count(number)) != 1:
            part = f"IMF {number}" if number else f"the {RESIDUE}"
            raise ValueError(f"{part} must be in one group, but is {f'named {count} times' if count else 'in none'}")
    rows = {name: tuple(sorted((number or len(named)) - 1 for number in numbers)) for name, numbers in groups.items()}
    names = sorted(rows, key=lambda name: (0 in groups[name], rows[name]))
    return NamedGroups(tuple(names), tuple(rows[name] for name in names))


ImfGroups = Annotated[
    int | NamedGroups | None,
    PlainValidator(_groups),
    PlainSerializer(lambda groups: groups.written() if isinstance(groups, NamedGroups) else groups),
]


def components_of(decomposer: Any, groups: int | NamedGroups | None = None) -> dict[str, list[str]]:
    """What each row is made of, by its name: the first decomposer's components, or the row that was split again.

    Groups that are not yet fitted, or are chosen in each window, are made of nothing.
    """
    if not isinstance(decomposer, Recipe):
        kind = decomposer._method if isinstance(decomposer, _NOT_IMFS) else "imf"
        return {name: [name] for name in (*(f"{kind}_{row + 1}" for row in range(decomposer.n_imfs or 0)), RESIDUE)}
    rows = components_of(decomposer.first)
    if made := decomposer.groups:
        parts = [[[*rows][row] for row in group] for group in made] if isinstance(made, tuple) else [[]] * made
        names = groups.names if isinstance(groups, NamedGroups) else (f"group_{at + 1}" for at in range(len(parts)))
        rows = dict(zip(names, parts, strict=True))
    if again := decomposer.again:
        (first, _), *rest = rows.items()
        kind = getattr(again, "_method", first)
        kind = first if any(name.startswith(f"{kind}_") for name in rows) else kind
        rows = {f"{kind}_{end}": [first] for end in (*range(1, (again.n_imfs or 0) + 1), RESIDUE)} | dict(rest)
    return rows


def split_again(decomposer: Any, groups: int | NamedGroups | None) -> dict[str, list[str]]:
    """The row that is split again, if any, with what it is made of."""
    if not isinstance(decomposer, Recipe) or not decomposer.again:
        return {}
    return dict([next(iter(components_of(replace(decomposer, again=None), groups).items()))])


def stated_imfs(decomposition: Mapping[str, Any]) -> dict[str, int]:
    """The `n_imfs` that stated groups imply, from unvalidated settings."""
    groups = decomposition.get("groups")
    with suppress(ValueError):  # validation gives the cause
        if isinstance(groups, Mapping):
            return {"n_imfs": max([1, *(number for numbers in numbers_in(groups).values() for number in numbers)])}
    return {}


def groups_text(made_of: Mapping[str, list[str]]) -> str:
    """What the groups are made of, in words. It is empty if there are none."""
    made = {name: parts for name, parts in made_of.items() if parts and parts != [name]}
    split = {name: parts[0] for name, parts in made.items() if parts[0] in made_of}
    said = [f"{name} = {' + '.join(parts)}" for name, parts in made.items() if name not in split]
    return "; ".join(said + [f"{whole} is split into {', '.join(split)}" for whole in set(split.values())])
