"""Markdown tables of the settings and of a study's keys, from their pydantic models."""

import ast
import inspect
import itertools
import json
import textwrap
from collections.abc import Iterator
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from decomp_ensemble.data.durations import Duration, Span
from decomp_ensemble.learners.choice import ByComponent, Choice
from decomp_ensemble.reconcile.settings import Groups
from decomp_ensemble.settings.components import NamedGroups
from decomp_ensemble.settings.schema import Settings
from decomp_ensemble.study.runs import Study
from decomp_ensemble.study.scoring import Published
from decomp_ensemble.user_code import Reference

_TYPE_NAMES = [
    (ByComponent, "mapping by component"),
    (NamedGroups, "names or mapping"),
    (Duration, "duration"),
    (Span, "duration or steps"),
    (Groups, "mapping"),
    (Reference, "your code"),
    (Choice, "learner"),
    (Published, "mapping"),
    (Path, "path"),
    (Any, "object"),
    (bool, "boolean"),
    (int, "integer"),
    (float, "number"),
    (str, "text"),
]
# A new decomposer adds settings from its dataclass, and those have no docstring.
_ELSEWHERE = {"decomposition.": "See [the decomposer](decomposers.md#settings)."}
_LONGEST_DEFAULT = 40  # characters; a longer one is left to the description


class Key(NamedTuple):
    name: str  # dotted
    field: FieldInfo
    description: str


@cache
def _docstrings(model: type) -> dict[str, str]:
    """The string under each field of a class. One that was made at run time has no source, and so none."""
    try:
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    except OSError:
        return {}
    return {
        field.target.id: " ".join(after.value.value.split())
        for field, after in itertools.pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
    }


def keys(model: type[BaseModel], prefix: str = "") -> Iterator[Key]:
    """A model's fields, with those of its groups in the groups' place."""
    descriptions: dict[str, str] = {}
    for base in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        descriptions |= _docstrings(base)
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from keys(type(field.default), f"{prefix}{name}.")
        else:
            yield Key(prefix + name, field, descriptions.get(name, _ELSEWHERE.get(prefix, "")))


def _plural(type_text: str) -> str:
    noun, space, rest = type_text.partition(" ")
    return f"{noun}s{space}{rest}"


def _choices(kind: Any) -> list[Any]:
    return (
        list(get_args(kind))
        if get_origin(kind) is Literal
        else [word for inner in get_args(kind) for word in _choices(inner)]
    )


def _type_text(kind: Any) -> str:
    for known, name in _TYPE_NAMES:
        if kind == known:
            return name
    origin, arguments = get_origin(kind), [inner for inner in get_args(kind) if inner is not type(None)]
    if origin is Annotated:
        return _type_text(arguments[0])
    if origin is Literal:
        return "choice" if len(arguments) > 1 else f"`{arguments[0]}`"
    if origin is dict:
        return "mapping"
    if origin is list or (origin is tuple and arguments[-1] is ...):
        return f"list of {_plural(_type_text(arguments[0]))}"
    if origin is tuple:
        return f"{len(arguments)} {_plural(_type_text(arguments[0]))}"
    if origin in (Union, type(int | None)):
        return " or ".join(dict.fromkeys(map(_type_text, arguments)))
    raise TypeError(f"The manual has no name for the type {kind}. Add one to _TYPE_NAMES.")


def _value_text(values: BaseModel, name: str) -> str:
    """A setting's value, as YAML would have it. The settings of one fit are not dumped, and are read directly."""
    value: Any = values.model_dump(mode="json")
    for part in name.split("."):
        value = value[part] if part in value else getattr(values, part)
    text = json.dumps(value).replace('"', "") or '""'
    return f"`{text}`" if len(text) < _LONGEST_DEFAULT else "as described"


def _table(heading: str, model: type[BaseModel], patterns: list[str], defaults: list[BaseModel]) -> str:
    known = list(keys(model))
    rows = [f"| {heading} | type | default | meaning |" if defaults else f"| {heading} | type | meaning |"]
    rows.append("|---" * (rows[0].count("|") - 1) + "|")
    for pattern in patterns:
        if not (matches := [key for key in known if fnmatchcase(key.name, pattern)]):
            raise ValueError(f"No key of {model.__name__} matches {pattern!r}.")
        for name, field, description in matches:
            cells = [f"`{name}`", _type_text(field.rebuild_annotation())]
            words = [f"`{word}`" for word in _choices(field.annotation)]
            if len(words) > 1 and not all(word in description for word in words):
                description += f" The choices are {', '.join(words)}."
            if defaults:
                first, *others = dict.fromkeys(_value_text(values, name) for values in defaults)
                differs = others and name.partition(".")[0] not in ("training", "shared")
                cells.append(f"{first} (local: {others[0]})" if differs else first)
            rows.append(f"| {' | '.join([*cells, description])} |")
    return "\n".join(rows)


def settings(*patterns: str) -> str:
    """The settings that match these shell patterns, with the default under `joint` too where that differs."""
    return _table("setting", Settings, list(patterns), [Settings(), Settings(training="joint")])


def study_keys(*patterns: str) -> str:
    return _table("key", Study, list(patterns), [Study()])


def published_keys() -> str:
    return _table("key", Published, ["*"], [])
