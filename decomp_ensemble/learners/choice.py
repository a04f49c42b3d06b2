"""Learners and networks as the settings hold them."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import PlainSerializer, PlainValidator

from ..errors import InputError
from ..user_code import Reference, dumped
from .learner import Learner
from .regressors import REGRESSORS, Regressor, scikit_learn_class
from .smoothers import SMOOTHERS, Smoother

LSTM = "lstm"


class Choice(Reference):
    """One entry of the setting `learners`: a name or an object, with its options."""

    @classmethod
    def of(cls, value: Any) -> Self:
        if isinstance(value, Smoother):
            name = next(name for name, kind in SMOOTHERS.items() if isinstance(value, kind))
            value = {"name": name} | {key: option for key, option in value._options().items() if key != "spacing"}
        if isinstance(value, Regressor):
            value = value.unfitted()
        choice = super().of(value)
        return (
            cls(name, choice.written_options)
            if (name := choice.name.lower()) in (LSTM, *REGRESSORS, *SMOOTHERS)
            else choice
        )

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


def _network(value: Any) -> Reference | None:
    choice = None if value is None else Reference.of(value)
    if choice and ":" not in choice.name:
        raise ValueError(f"{choice.name!r} is not a torch module's class, or its path such as my_models:Gru")
    return choice


Learners = Annotated[tuple[Choice, ...], PlainValidator(_learners), PlainSerializer(dumped)]
Network = Annotated[Reference | None, PlainValidator(_network), PlainSerializer(dumped)]


def labelled(choices: Sequence[Choice]) -> dict[str, Choice]:
    """The choices by label. A label that is already taken gets the choice's number as a suffix."""
    named: dict[str, Choice] = {}
    for number, choice in enumerate(choices, 1):
        named[choice.label if choice.label not in named else f"{choice.label}_{number}"] = choice
    return named
