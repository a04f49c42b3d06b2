"""Learners and networks as the settings hold them."""

import fnmatch
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Self, TypeVar

from pydantic import PlainSerializer, PlainValidator, SerializationInfo

from ..errors import InputError, listing
from ..user_code import Reference, dumped
from .chronos import CHRONOS, Chronos
from .learner import Learner
from .regressors import REGRESSORS, Regressor, scikit_learn_class
from .smoothers import SMOOTHERS, Smoother

LSTM = "lstm"
NETWORKS = (LSTM, "gru", "tcn", "transformer")
CONTINUING: dict[str, Any] = SMOOTHERS | {CHRONOS: Chronos}  # they continue a window, so they cannot correct a base

Part = TypeVar("Part", bound=Reference)


class Choice(Reference):
    """One entry of the setting `learners`: a name or an object, with its options."""

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, Smoother | Chronos):
            name = next(name for name, kind in CONTINUING.items() if isinstance(value, kind))
            value = {"name": name} | {key: option for key, option in value._options().items() if key != "spacing"}
        if isinstance(value, Regressor):
            value = value.unfitted()
        choice = super().of(value)
        return (
            cls(name, choice.written_options)
            if (name := choice.name.lower()) in (*NETWORKS, *REGRESSORS, *CONTINUING)
            else choice
        )

    @property
    def may_be_network(self) -> bool:
        """As far as its name tells, without importing anything."""
        return self.name in NETWORKS or (":" in self.name and not self.name.startswith("sklearn."))

    @property
    def is_network(self) -> bool:
        """Whether it is one of our networks or a torch module. This imports the user's code."""
        if self.name in NETWORKS or not self.may_be_network:
            return self.may_be_network
        from torch.nn import Module

        return isinstance(code := self.code(), Module) or (isinstance(code, type) and issubclass(code, Module))

    def learner(self, seed: int, spacing: int = 1) -> Learner:
        if self.name in CONTINUING:
            try:
                return CONTINUING[self.name](**self.options, spacing=spacing)
            except TypeError:
                known = [name for name in CONTINUING[self.name]()._options() if name != "spacing"]
                raise InputError(f"{self.name} takes {' and '.join(known)}, not {', '.join(self.options)}.") from None
        return Regressor(self.name if self.given is None else self.given, **{"seed": seed} | self.options)


class ByComponent:
    """A choice for each of a view's members, by its name or a pattern such as `imf_*`."""

    def __init__(self, choices: Mapping[str, Choice]) -> None:
        self.choices = dict(sorted(choices.items()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByComponent) and self.choices == other.choices

    def __hash__(self) -> int:
        return hash(tuple(self.choices.items()))

    def __repr__(self) -> str:
        return repr(self.choices)

    def __iter__(self) -> Iterator[Choice]:
        return iter(dict.fromkeys(self.choices.values()))

    def __len__(self) -> int:
        """Its members together are one learner's worth."""
        return 1

    def of(self, setting: str, members: Sequence[str], known: Mapping[str, Sequence[str]]) -> list[Choice]:
        """Each member's choice. `known` has the names that every component goes by, its own first.

        A name beats a pattern, and a longer pattern a shorter.
        """
        names = list(dict.fromkeys(name for aliases in known.values() for name in aliases))
        for key in self.choices:
            if not fnmatch.filter(names, key):
                raise InputError(f"{setting} names {key!r}, but the components are {listing(names, 20)}.")
        patterns = sorted(self.choices, key=len, reverse=True)
        keys = [
            [name for name in known[member] if name in self.choices]
            + [pattern for pattern in patterns if fnmatch.filter(known[member], pattern)]
            for member in members
        ]
        if lacking := [member for member, found in zip(members, keys, strict=True) if not found]:
            raise InputError(f'{setting} has nothing for {listing(lacking)}. Name each, or add "*" for all the rest.')
        return [self.choices[found[0]] for found in keys]


def by_component(value: Any) -> bool:
    """Whether an unvalidated setting has a choice for each component. A mapping with a `name` is one choice."""
    return isinstance(value, ByComponent) or (isinstance(value, Mapping) and "name" not in value)


def each_checked(value: Mapping[str, Any] | ByComponent, check: Callable[[Any], Choice]) -> ByComponent:
    if isinstance(value, ByComponent):
        return value
    if not value:
        raise ValueError("no component is named")
    return ByComponent({str(name): check(choice) for name, choice in value.items()})


def written(value: Any, info: SerializationInfo) -> Any:
    if isinstance(value, ByComponent):
        return {name: dumped(choice, info) for name, choice in value.choices.items()}
    return dumped(value, info)


def _learner(value: Any) -> Choice:
    choice = Choice.of(value)
    if choice.name in NETWORKS and choice.options:
        raise ValueError(f"the {choice.name.upper()}'s options go in the lstm group, such as lstm.units")
    if choice.name in CONTINUING:
        choice.learner(0)
    elif choice.name not in (*NETWORKS, *REGRESSORS) and ":" not in choice.name:
        scikit_learn_class(choice.name)
    return choice


def _learners(values: Any) -> tuple[Choice, ...] | ByComponent:
    if by_component(values):
        return each_checked(values, _learner)
    choices = tuple(map(_learner, values if isinstance(values, list | tuple) else [values]))
    for name in (name for name in NETWORKS if choices.count(Choice(name)) > 1):
        raise ValueError(f"{name} is listed twice. For several on the raw window, set copies")
    return choices


def _network(value: Any) -> Reference | None:
    choice = None if value is None else Reference.of(value)
    if choice and ":" not in choice.name:
        raise ValueError(f"{choice.name!r} is not a torch module's class, or its path such as my_models:Gru")
    return choice


Learners = Annotated[tuple[Choice, ...] | ByComponent, PlainValidator(_learners), PlainSerializer(written)]
Network = Annotated[Reference | None, PlainValidator(_network), PlainSerializer(dumped)]


def labelled(choices: Iterable[Part]) -> dict[str, Part]:
    """The choices by label. A label that is already taken gets the choice's number as a suffix."""
    named: dict[str, Part] = {}
    for number, choice in enumerate(choices, 1):
        named[choice.label if choice.label not in named else f"{choice.label}_{number}"] = choice
    return named
