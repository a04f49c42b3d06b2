"""Groups of settings: merging nested and dotted names, and refusing bad values in a user's terms."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .errors import InputError, listing, suggestion

DEEPEST = 30  # levels of settings, which is far more than any has
_WHOLE = ("learners", "encoder", "decomposition.groups")  # mappings that a later layer replaces, and does not add to


class Section(BaseModel):
    """A frozen group of settings that refuses unknown names, and takes fixed choices in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _in_any_case(cls, values: Any) -> Any:
        return cls._as_spelled(values) if isinstance(values, Mapping) else values

    @classmethod
    def _as_spelled(cls, values: Mapping[str, Any]) -> dict[str, Any]:
        """The values, with each fixed choice in the letter case that its setting declares."""

        def spelled(value: Any, words: dict[str, str]) -> Any:
            if type(value) in (list, tuple):
                return type(value)(spelled(element, words) for element in value)
            return words.get(value.lower(), value) if isinstance(value, str) else value

        known = _choices(cls)
        return {name: spelled(value, known[name]) if known.get(name) else value for name, value in values.items()}


@cache
def _choices(model: type[BaseModel]) -> dict[str, dict[str, str]]:
    return {name: _words(field.annotation) for name, field in model.model_fields.items()}


def _words(kind: Any) -> dict[str, str]:
    if get_origin(kind) is Literal:
        return {word.lower(): word for word in get_args(kind) if isinstance(word, str)}
    return {key: word for inner in get_args(kind) for key, word in _words(inner).items()}


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


Count = Annotated[int, Field(ge=1), BeforeValidator(_not_a_flag)]
CountOrZero = Annotated[int, Field(ge=0), BeforeValidator(_not_a_flag)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Word = Annotated[str, AfterValidator(str.lower)]  # a choice that its user checks

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Build settings from nested or dotted names, or refuse them in a user's terms."""
    try:
        return model.model_validate(merged(values))
    except ValidationError as error:
        problems: dict[str, str] = {}
        for problem in error.errors():
            problems.setdefault(*_explained(model, problem))
        raise InputError(" ".join(problems.values())) from None


def _explained(model: type[BaseModel], problem: Any) -> tuple[str, str]:
    names, written = list(setting_names(model)), ".".join(map(str, problem["loc"]))
    if problem["type"] in ("extra_forbidden", "invalid_key"):
        written = next(iter(flattened({written: problem["input"]})), written)
        elsewhere = [name for name in names if name.split(".")[-1] == written.split(".")[-1]]
        hint = f"Did you mean {' or '.join(map(repr, elsewhere))}?" if elsewhere else suggestion(written, names)
        return written, f"There is no setting {written!r}. {hint}"
    name = next((name for name in names if f"{written}.".startswith(f"{name}.")), written)
    if problem["type"] == "value_error":
        return name, f"{name + ': ' if name else ''}{str(problem['ctx']['error']).rstrip('.')}."
    if problem["type"] == "model_type":
        inside = [other for other in names if other.startswith(f"{name}.")]
        return name, f"{name} is a group of settings: {listing(inside, 20)}."
    reason = problem["msg"].replace("Input should", "it should")
    return name, f"{name} cannot be {problem['input']!r}: {reason}."


def setting_names(model: type[BaseModel]) -> Iterator[str]:
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from (f"{name}.{inner}" for inner in setting_names(type(field.default)))
        else:
            yield name


def flattened(values: Mapping[str, Any], within: str = "") -> dict[str, Any]:
    """Nested settings under dotted names."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping) and f"{within}{name}" not in _WHOLE:
            flat |= flattened(value, f"{within}{name}.")
        else:
            flat[f"{within}{name}"] = value
    return flat


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Layers of nested or dotted settings as one nested mapping. Later layers win."""
    nested: dict[str, Any] = {}
    for layer in layers:
        for name, value in flattened(layer).items():
            *path, last = name.split(".", 1 if name.startswith("groups.") else -1)  # a site's name may hold dots
            level = nested
            if len(path) > DEEPEST:
                raise InputError(f"There is no setting {name[:40]!r}...: it is nested {len(path)} deep.")
            for part in path:
                if not isinstance(level.get(part), dict):
                    level[part] = {}
                level = level[part]
            level[last] = dict(value) if isinstance(value, Mapping) else value
    return nested


def dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {name if "." in name else name.replace("__", "."): _copied(value) for name, value in settings.items()}


def _copied(value: Any, depth: int = 0) -> Any:
    """Nested containers copied, so that the caller may reuse them. What they hold, such as a network, is shared."""
    if isinstance(value, Mapping) and depth <= DEEPEST:
        return {key: _copied(item, depth + 1) for key, item in value.items()}
    if type(value) in (list, tuple, set) and depth <= DEEPEST:
        return type(value)(_copied(item, depth + 1) for item in value)
    return value
