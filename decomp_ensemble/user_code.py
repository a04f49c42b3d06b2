"""Users' code in settings and models: naming it, and importing it only on request."""

import json
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any, Self

from pydantic import SerializationInfo

from .errors import InputError, listing


class Reference:
    """A part as the settings hold it: a name with options, or a user's object.

    It is not a dataclass, since pydantic would then serialise it field by field.
    """

    def __init__(self, name: str, written_options: str = "{}", given: Any = None) -> None:
        self.name = name
        self.written_options = written_options  # JSON, so that settings can be hashed
        self.given = given  # the object, which is never stored

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reference) and (self.name, self.written_options) == (other.name, other.written_options)

    def __hash__(self) -> int:
        return hash((self.name, self.written_options))

    def __repr__(self) -> str:
        return repr(self.written())

    def with_object(self, given: Any) -> Self:
        return type(self)(self.name, self.written_options, given)

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, cls):
            return value
        if isinstance(value, str):
            return cls(value)
        if isinstance(value, Mapping):
            options = dict(value)
            if not isinstance(name := options.pop("name", None), str):
                raise ValueError(f"{value!r} needs a name, as in {{name: ridge, alpha: 3}}")
            try:
                return cls(name, json.dumps(options, sort_keys=True, allow_nan=False))
            except (TypeError, ValueError):
                raise ValueError(f"the options of {name} must be plain values. Pass the object itself") from None
        if not callable(value) and not hasattr(value, "fit"):
            raise ValueError(f"{value!r} is neither a name nor something that can be called or fitted")
        described = {} if hasattr(value, "__qualname__") else {"given": " ".join(repr(value).split())}
        return cls(path_of(value), json.dumps(described), value)

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in json.loads(self.written_options).items() if name != "given"}

    @property
    def is_object(self) -> bool:
        """Whether it is an instance, which its name and options cannot make again."""
        return "given" in json.loads(self.written_options)

    @property
    def label(self) -> str:
        return self.name.replace(":", ".").rpartition(".")[2]

    def written(self) -> Any:
        return self.name if self.written_options == "{}" else {"name": self.name, **json.loads(self.written_options)}

    def source(self) -> Any:
        """The user's object, or else the name."""
        if self.given is None and self.is_object:
            raise InputError(f"{self.name} was given as a Python object, which settings cannot hold. Pass it again.")
        return self.name if self.given is None else self.given

    def code(self) -> Any:
        return imported(source) if isinstance(source := self.source(), str) else source

    def vouched_for(self, trusted: Sequence[Any]) -> Self:
        """This reference, with its object from among those that the caller trusts.

        A stored name alone is never imported.
        """
        for code in trusted:
            if path_of(code).rpartition(":")[2] == self.name.rpartition(":")[2]:  # a script's classes move on import
                return self.with_object(imported(code) if isinstance(code, str) else code)
        raise untrusted([self.name])


def dumped(value: Any, info: SerializationInfo) -> Any:
    """Serialise a setting that holds references, for pydantic. Only JSON leaves out the users' objects."""
    if isinstance(value, tuple):
        return [dumped(item, info) for item in value]
    if not isinstance(value, Reference):
        return value
    return value.written() if value.given is None or info.mode_is_json() else value


def path_of(thing: Any) -> str:
    """The "module:Name" of a class or function, or of an object's class."""
    if isinstance(thing, str):
        return thing
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}:{named.__qualname__}"


def imported(path: str) -> Any:
    module, _, name = path.partition(":")
    try:
        found = import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"{path} cannot be imported: {error}. Install it, or put it on PYTHONPATH.") from None
    return found


def untrusted(paths: Sequence[str]) -> InputError:
    return InputError(
        f"The model needs code that is not ours: {listing(paths)}. If you trust it, pass it to load as "
        f"trusted=[...], or to the command as --trust {paths[0]}."
    )
