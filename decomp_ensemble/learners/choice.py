"""A learner or a network as the settings hold it: a name with options, or a user's own object."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator, SerializationInfo

from ..errors import InputError
from .learner import Learner
from .packing import imported, path_of, untrusted
from .regressors import REGRESSORS, Regressor, scikit_learn_class
from .smoothers import SMOOTHERS, Smoother

LSTM = "lstm"


def _spelled(name: str) -> str:
    return name.lower() if name.lower() in (LSTM, *REGRESSORS, *SMOOTHERS) else name


@dataclass(frozen=True)
class Choice:
    name: str
    written_options: str = "{}"  # JSON, so that settings can be hashed
    given: Any = field(default=None, compare=False)  # the object, which is never stored

    @classmethod
    def of(cls, value: Any) -> "Choice":
        if isinstance(value, Choice):
            return value
        if isinstance(value, str):
            return cls(_spelled(value))
        if isinstance(value, Smoother):
            name = next(name for name, kind in SMOOTHERS.items() if isinstance(value, kind))
            value = {"name": name} | {key: own for key, own in value._options().items() if key != "spacing"}
        if isinstance(value, Regressor):
            value = value.unfitted()
        if isinstance(value, Mapping):
            options = dict(value)
            if not isinstance(name := options.pop("name", None), str):
                raise ValueError(f"{value!r} needs a name, as in {{name: ridge, alpha: 3}}")
            try:
                return cls(_spelled(name), json.dumps(options, sort_keys=True, allow_nan=False))
            except (TypeError, ValueError):
                raise ValueError(f"the options of {name} must be plain values. Pass the object itself") from None
        if not callable(value) and not hasattr(value, "fit"):
            raise ValueError(f"{value!r} is neither a name nor a learner")
        described = {} if hasattr(value, "__qualname__") else {"given": " ".join(repr(value).split())}
        return cls(path_of(value), json.dumps(described), value)

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in json.loads(self.written_options).items() if name != "given"}

    @property
    def label(self) -> str:
        return self.name.replace(":", ".").rpartition(".")[2]

    def written(self) -> Any:
        return self.name if self.written_options == "{}" else {"name": self.name, **json.loads(self.written_options)}

    def source(self) -> Any:
        """The user's object, or else the name."""
        if self.given is None and "given" in json.loads(self.written_options):
            raise InputError(f"{self.name} was given as a Python object, which settings cannot hold. Pass it again.")
        return self.name if self.given is None else self.given

    def code(self) -> Any:
        return imported(source) if isinstance(source := self.source(), str) else source

    def vouched_for(self, trusted: Sequence[Any]) -> "Choice":
        """With its object from among those that the caller trusts. A stored name alone is never imported."""
        for own in trusted:
            if path_of(own).rpartition(":")[2] == self.name.rpartition(":")[2]:  # a script's classes move on import
                return replace(self, given=imported(own) if isinstance(own, str) else own)
        raise untrusted([self.name])

    def learner(self, seed: int, spacing: int = 1) -> Learner:
        if self.name in SMOOTHERS:
            try:
                return SMOOTHERS[self.name](**self.options, spacing=spacing)
            except TypeError:
                known = [name for name in SMOOTHERS[self.name]()._options() if name != "spacing"]
                raise InputError(f"{self.name} takes {' and '.join(known)}, not {', '.join(self.options)}.") from None
        return Regressor(self.name if self.given is None else self.given, **{"seed": seed} | self.options)


def _learners(values: Any) -> tuple[Choice, ...]:
    choices = tuple(map(Choice.of, values if isinstance(values, list | tuple) else [values]))
    if sum(choice.name == LSTM for choice in choices) > 1:
        raise ValueError("lstm is listed twice. For several on the raw window, set copies")
    for choice in choices:
        if choice.name == LSTM and choice.options:
            raise ValueError("the LSTM's options go in the lstm group, such as lstm.units")
        if choice.name in SMOOTHERS:
            choice.learner(0)
        elif choice.name not in (LSTM, *REGRESSORS) and ":" not in choice.name:
            scikit_learn_class(choice.name)
    return choices


def _network(value: Any) -> Choice | None:
    choice = None if value is None else Choice.of(value)
    if choice and ":" not in choice.name:
        raise ValueError(f"{choice.name!r} is not a torch module's class, or its path such as my_models:Gru")
    return choice


def _dumped(value: Any, info: SerializationInfo) -> Any:
    if isinstance(value, tuple):
        return [_dumped(own, info) for own in value]
    return value if value is None or (value.given is not None and not info.mode_is_json()) else value.written()


Learners = Annotated[tuple[Choice, ...], PlainValidator(_learners), PlainSerializer(_dumped)]
Network = Annotated[Choice | None, PlainValidator(_network), PlainSerializer(_dumped)]


def labelled(choices: Sequence[Choice]) -> dict[str, Choice]:
    """By label, with a number after any that is taken."""
    named: dict[str, Choice] = {}
    for number, choice in enumerate(choices, 1):
        named[choice.label if choice.label not in named else f"{choice.label}_{number}"] = choice
    return named
