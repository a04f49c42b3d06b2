"""Every setting of a forecaster, and the checks of one against another."""

import json
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FiniteFloat,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from ..combine.catalogue import CombinerName, Combining, why_not
from ..data.calendars.days_off import region_code
from ..data.calendars.row_numbers import MOST_ROWS
from ..data.covariates import Covariates
from ..data.durations import Span
from ..data.reading.measures import check_others, is_measure
from ..data.reading.options import Context, Measures, Quantity, Reading
from ..data.split import Split
from ..errors import InputError, require, suggestion
from ..learners.choice import CONTINUING, LSTM, ByComponent, Choice, Learners, Network, labelled
from ..learners.chronos import CHRONOS
from ..learners.regressors import Regressor, Regressors
from ..reconcile.settings import Groups, Reconcile
from ..training.settings import Accelerator, Callbacks, Devices, Hardware, Logger, Lstm, Mlp, Precision, TrainerOptions
from ..user_code import Reference, dumped
from ..validation import Count, Section, Seed, flattened, merged
from .defaults import not_shared, with_training
from .limits import check_limits, check_products
from .methods import DECOMPOSERS, Bagging, Decomposition, is_ours, method_reference
from .models import Base, Correcting, Encoders, Pretrained, Sharing

CAUSAL = "causal"
METHODS = (*DECOMPOSERS, "multires", "bagging", "single")
_PLACEMENT = {"accelerator", "devices", "workers"}  # where a fit runs, which leaves its result the same up to rounding
_NOT_OF_MEMBERS = {"combiner", "combining", "mlp", "tuning", "coverage", "read", "groups", "adapt"}
_NOT_OF_BASES = {
    "method",
    "resolutions",
    "copies",
    "decomposition",
    "bagging",
    "lstm",
    "learners",
    "encoder",
    "network",
}
_NOT_OF_BASES |= {"regressors", "least_gain", "combiner", "combining", "mlp", "tuning"}


def _method(value: Any) -> str | Reference:
    if isinstance(value, str) and ":" not in value:
        if value.lower() not in METHODS:
            raise ValueError(
                f"there is no method {value!r}. {suggestion(value, METHODS)} Yours needs a path, such as my_module:name"
            )
        return value.lower()
    if ":" not in (reference := method_reference(value)).name:
        raise ValueError(
            f"{reference.name!r} is not a path such as my_module:name. Our methods' options are in decomposition"
        )
    return reference


Method = Annotated[str | Reference, PlainValidator(_method), PlainSerializer(dumped)]


def _season(value: Any) -> tuple[int, ...] | None:
    """The season's lengths. An empty tuple means no season, and None that the data decides."""
    if value is None:
        return None
    given = list(value) if isinstance(value, list | tuple) else [] if value is False or value == "none" else [value]
    lengths = [int(length) for length in given if str(length).isdecimal() and 0 < int(length) <= MOST_ROWS]
    if (
        len(lengths) < len(given)
        or len(lengths) > 2
        or (lengths[1:] and (lengths[1] % lengths[0] or len({*lengths}) < 2))
    ):
        raise ValueError(
            f"{value!r} is no season. Give its length in rows, such as 48, or two of which the second is a multiple "
            "of the first, such as [48, 336]"
        )
    return tuple(length for length in lengths if length > 1)


def _bounds(value: tuple[float | None, float | None] | None) -> tuple[float | None, float | None] | None:
    if value and value[0] is not None and value[1] is not None and value[0] >= value[1]:
        raise ValueError(f"the least value must come first, and be below the most, unlike in {list(value)}")
    return value


Bounds = Annotated[tuple[FiniteFloat | None, FiniteFloat | None] | None, AfterValidator(_bounds)]
Season = Annotated[tuple[int, ...] | None, BeforeValidator(_season)]


class Tuning(Section):
    """Hyperparameter searches over widths and dropout."""

    lstm: int = Field(default=0, ge=0)
    """Trials in a search over the LSTM's widths and dropout. 0 for no search."""
    mlp: int = Field(default=0, ge=0)
    """Trials in a search over the MLP combiner's widths and dropout. 0 for no search."""


class Settings(Section):
    """Every setting of a forecaster."""

    method: Method = "eemd"
    """How a window becomes the members' inputs. A member for each component: `emd`, `eemd`, `ceemdan`, `iceemdan`,
    `masked`, `vmd`, `wavelet` or `ssa`. Without decomposing: `multires`, `bagging` or `single`. Or your own: a
    `Decomposer`, a function, or a path such as `my_module:split`."""
    combiner: CombinerName = "linear"
    """What joins the members' forecasts into one."""
    training: Literal["shared", "joint", "apart"] = "shared"
    """`shared`: one global ensemble for all sites, beside each site's linear base. `joint`: local members for each
    site, trained on its base's residuals. `apart`: local members that each forecast their own view, with no base. Left
    unnamed, it is `joint` if another setting needs that."""
    protocol: Literal["causal", "lookahead", "lookahead_training", "whole_series"] = "causal"
    """What is decomposed. `causal` sees only the past. The others see the future, and are for studies only."""
    lookback: Span = "120min"
    """The window that a forecast sees: a duration that is a whole number of the data's steps, or `24 steps`, or a
    number of business days, months or rows. A bare `24` is steps, but is refused for stamps under an hour apart. Left
    unnamed, it is longer for coarse data."""
    horizon: Span = "10min"
    """The time to forecast, written as `lookback` is. If the step does not divide the default, the nearest multiple is
    taken."""
    quantity: Quantity = "count"
    """What is forecast. `count` is summed over the horizon. `speed`, `travel_time` and `other` are averaged. Only
    `other` may be negative."""
    coverage: float = Field(default=0.9, gt=0, lt=1)
    """The share of actuals that the prediction intervals aim to hold."""
    seed: Seed = 0
    """Fixes initial weights, batches and bags."""
    resolutions: Annotated[tuple[Span | Literal["horizon"], ...], Field(min_length=1)] | None = None
    """For `multires`, a list of durations; by default those of 1, 2, 5 and 10 steps that divide the lookback. For
    `single`, one at most. The word `horizon` stands for that duration."""
    copies: Count = 1
    """For `single`, how many LSTMs see the raw window. It is the control for a decomposition."""
    holidays: Annotated[str, BeforeValidator(region_code)] | None = None
    """A country's or region's code, such as `CZ` or `AU-VIC`. It sets the weekend, the public holidays, and the future
    closures of business days."""
    covariates: Covariates = Covariates()
    """Columns that are inputs, and not sites."""
    read: Reading = Reading()
    """How files are read."""
    split: Split = Split()
    """The training, validation and test periods."""
    decomposition: Decomposition = Decomposition()
    """The decomposer's settings, and which components get a member."""
    bagging: Bagging = Bagging()
    """The members of the method `bagging`."""
    base: Base = Base()
    """Each site's linear base forecast."""
    lstm: Lstm = Lstm()
    """The size and training of the members' network."""
    mlp: Mlp = Mlp()
    """The size and training of the MLP combiner."""
    tuning: Tuning = Tuning()
    """Hyperparameter searches over widths and dropout."""
    accelerator: Accelerator = "auto"
    """Where training runs. `auto` takes a GPU if one works. Or `cpu`, `gpu`, `cuda`, `mps`."""
    devices: Devices = 1
    """A count, a list of GPU numbers, or `auto` for every GPU. On a CPU, a number of processes."""
    precision: Precision = "32-true"
    """The precision of training: `32-true`, `64-true`, `bf16-mixed` or `16-mixed`, as the device allows."""
    workers: Count | Literal[-1] = -1
    """Threads for decomposition; -1 is one for each core. Results do not depend on it."""
    learners: Learners = (Choice(LSTM),)
    """The kinds of member. Each in a list is fitted to every component, and `[]` leaves only the base and its
    correction. Or one for each component or group, as in `{fast: tcn, "*": ridge}`."""
    encoder: Encoders = "lstm"
    """What reads each member's component under `shared`: `lstm`, `gru`, `tcn`, `transformer`, `linear`, or as a control
    `none`. Or one for each, as in `{imf_1: tcn, "*": lstm}`, where it may also be your own module."""
    network: Network = None
    """Your own torch module: a class, a module, or a path such as `my_models:Gru`. It is the shared network's
    encoder. Under `joint` and `apart`, it replaces a site's whole LSTM."""
    regressors: Regressors = Regressors()
    """The learners that are regressors."""
    combining: Combining = Combining()
    """The combiners' options."""
    groups: Groups = ()
    """Each group's name, and the sites or groups that add up to it."""
    reconcile: Reconcile = Reconcile()
    """How forecasts are made to add up, across sites or across time."""
    correction: Correcting = Correcting()
    """The small networks that correct each site's base."""
    least_gain: float = Field(default=0.01, ge=0, lt=1)
    """The share by which `joint` LSTMs must lower the validation loss to be kept. Set 0 to compare small effects."""
    shared: Sharing = Sharing()
    """The global network of `training: shared`."""
    pretrained: Pretrained = Pretrained()
    """A pretrained forecaster as one more member."""
    measures: Measures = ()
    """Other measures of each site, such as `speed`, to take as inputs."""
    adapt: bool = True
    """Whether to follow change, by adjusting forecasts and intervals with the errors already known. Studies, the
    papers' presets and `shared.base: false` leave it off."""
    season: Season = None
    """For data without time stamps: the season's length in rows, two lengths such as `[48, 336]`, or `none`. Left
    unset, it is found in the training rows."""
    bounds: Bounds = None
    """The least and the most that a site can have in one step, such as `[0, 1]` or `[0, null]`. Forecasts keep within
    them, and values outside count as missing. Where it is null, [the data's own](method.md#limits) serve."""
    logger: Logger = Field(default=None, exclude=True)
    """`csv`, `tensorboard` or, in Python, any Lightning logger. It is not stored with the model."""
    log_folder: Path | None = Field(default=None, exclude=True)
    """Where the `csv` and `tensorboard` loggers write. It is not stored with the model."""
    callbacks: Callbacks = Field(default=(), exclude=True)
    """Lightning callbacks, in Python. They are not stored with the model."""

    @model_validator(mode="before")
    @classmethod
    def _with_training(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        check_limits(flattened(values))
        return with_training(cls._as_spelled(values))

    @model_validator(mode="after")
    def _suits_its_training(self) -> Self:
        request = not_shared(dict(self))
        if self.is_global and request:
            raise ValueError(f"training=shared cannot have {request}. Set training=joint, or leave training out.")
        if not self.is_global and self.shared.loss != Sharing().loss:
            raise ValueError(f"shared.loss needs training=shared{f', which cannot have {request}' if request else ''}")
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        several = len(self.learners) > 1
        if not self.learners and (self.stands_apart or self.protocol != "causal" or self.reconcile.time):
            raise ValueError("learners is empty, which leaves the base alone. For these settings, name at least one")
        if not self.learners and why_not(self.combiner, self.additive):
            raise ValueError(f"Without learners there is nothing for {self.combiner} to average. Set combiner=sum")
        if (several or self.method != "single" or self.copies > 1) and (
            reason := why_not(self.combiner, self.additive)
        ):
            raise ValueError(f"{'Several learners' if several else f'{self.method_name} members'} {reason}")
        if not self.has_lstm and (self.tuning.lstm or self.network):
            raise ValueError(f"{'network' if self.network else 'tuning.lstm'} needs lstm among the learners")
        if not self.has_networks and (self.logger or self.callbacks):
            raise ValueError("logger and callbacks follow the networks' training, so they need lstm among the learners")
        if isinstance(self.learners, ByComponent) and self.corrects_base:
            for name in self._learner_names & CONTINUING.keys():
                raise ValueError(f"{name} continues its component, and cannot correct a base. Set training=apart")
        if self.network and self.encoder != "lstm":
            raise ValueError(
                f"network takes the encoder's place, so encoder={self.encoder} cannot go with it. Choose one"
            )
        if self.network and self.tuning.lstm and not self.is_global:
            raise ValueError("tuning.lstm searches the LSTM's sizes, which your own network does not use")
        if self.protocol != "causal" and not self.decomposes:
            raise ValueError(f"protocol {self.protocol} is a way of decomposing, and {self.method} does not decompose")
        if self.method == "single" and len(self.resolutions or ()) > 1:
            raise ValueError("method 'single' takes one resolution. For several, set method to multires.")
        if self.stands_apart and (self.covariates.roles() or self.measures):
            raise ValueError(
                f"{'measures' if self.measures else 'covariates'} enter through the linear base, which training=apart "
                "lacks. Set training=joint, or shared."
            )
        check_others(self.measures, self.quantity)
        if self.reconcile.time and self.method != "multires":
            raise ValueError("reconcile.time makes the forecasts of several resolutions agree. Set method=multires.")
        if self.groups and self.quantity == "speed":
            raise ValueError("groups add their sites up, which speeds do not do. Leave the groups out.")
        if both := {name for group, members in self.groups for name in (group, *members)} & set(
            self.covariates.roles()
        ):
            raise ValueError(f"{min(both)!r} is a covariate, so it cannot be in groups.")
        return self

    @model_validator(mode="after")
    def _fits_in_memory(self) -> Self:
        sizes = flattened(self.model_dump(include={"lstm", "shared", "correction", "training"}))
        check_products(sizes, self.about_members)
        return self

    @property
    def about_members(self) -> int:
        """About how many members as long as the window there are. Only the view knows exactly."""
        if self.method == "bagging":
            return self.bagging.members
        return self.decomposition.n_imfs + 1 if self.decomposes else self.copies

    def for_columns(self, columns: Collection[str]) -> Self:
        """See `Covariates.for_columns`."""
        return self.model_copy(update={"covariates": self.covariates.for_columns(columns)})

    def is_site(self, column: str) -> bool:
        return not self.covariates.name_of(column) and not is_measure(column, self.measures)

    def bounds_of(self, column: str) -> tuple[float, float]:
        """A column's stated bounds. They are infinite for a group's total, and for what is no site."""
        stated = self.bounds and self.is_site(column) and column not in dict(self.groups)
        low, high = self.bounds if self.bounds and stated else (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high

    @property
    def decomposes(self) -> bool:
        return not isinstance(self.method, str) or self.method in DECOMPOSERS

    @property
    def method_name(self) -> str:
        """The name of a built-in method, or the path of the user's."""
        return self.method if isinstance(self.method, str) else self.method.name

    @property
    def additive(self) -> bool:
        """Whether the combiner is given parts that add up. With several learners, each one's are summed first."""
        return not self.learners or (self.decomposes and len(self.learners) == 1)

    @property
    def adapts(self) -> bool:
        """Whether the model adapts. A protocol that looks ahead cannot, since its errors depend on the future."""
        return self.adapt and self.protocol == "causal"

    @property
    def is_global(self) -> bool:
        """Whether one set of members serves every site."""
        return self.training == "shared"

    @property
    def corrects_base(self) -> bool:
        """Whether local members learn the errors of the base."""
        return self.training == "joint"

    @property
    def stands_apart(self) -> bool:
        """Whether each member forecasts its own view, with no base and no other column."""
        return self.training == "apart"

    @property
    def has_lstm(self) -> bool:
        return LSTM in self._learner_names

    @property
    def has_chronos(self) -> bool:
        return CHRONOS in self._learner_names

    @property
    def _learner_names(self) -> set[str]:
        return {choice.name for choice in self.learners}

    @property
    def learner_labels(self) -> list[str]:
        """What each learner is called. The user's `network` goes by its own name."""
        return list(labelled(self.network if self.network and each.name == LSTM else each for each in self.learners))

    @property
    def has_networks(self) -> bool:
        """Whether any learner may be a network, which the group `lstm` sizes and trains."""
        return any(choice.may_be_network for choice in self.learners)

    @property
    def hardware(self) -> Hardware:
        return Hardware(self.accelerator, self.devices, self.precision)

    def trainer_options(self, progress: bool, checkpoints: Path | None) -> TrainerOptions:
        options = TrainerOptions("" if progress else None, checkpoints, self.logger, self.log_folder or Path("logs"))
        return options.with_callbacks(self.callbacks)

    def stored(self) -> Self:
        """These settings without those that belong to one fit."""
        return self.model_copy(update={"logger": None, "log_folder": None, "callbacks": ()})

    def portable(self) -> dict[str, Any]:
        """The settings as JSON values, without those that only say where the work is done.

        Cached results are keyed by these.
        """
        return self.model_dump(mode="json", exclude=_PLACEMENT)

    def of_members(self) -> dict[str, Any]:
        """The portable settings that the trained members depend on."""
        return {name: value for name, value in self.portable().items() if name not in _NOT_OF_MEMBERS}

    def members_key(self) -> str:
        """A key that is equal for settings that can share their trained members."""
        return json.dumps(self.of_members(), sort_keys=True)

    def base_key(self) -> str:
        """A key that is equal for settings that can share their examples, and local members' fitted bases."""
        unused = _NOT_OF_BASES | ({"seed"} if self.stands_apart else set())  # only a correction draws from it
        values = {name: value for name, value in self.portable().items() if name not in unused}
        return json.dumps([values, self.has_chronos], sort_keys=True)

    def changed(self) -> dict[str, Any]:
        """The fewest non-default settings that reproduce these."""
        values, defaults = flattened(self.model_dump()), flattened(Settings(training=self.training).model_dump())
        named = {name: value for name, value in values.items() if name not in defaults or value != defaults[name]}
        if with_training(merged(named))["training"] != self.training:
            named["training"] = self.training
        implied = flattened(with_training(merged(named)))  # one setting may move another's default
        return merged(named | {name: values[name] for name, value in implied.items() if value != values[name]})

    def references(self) -> list[Reference]:
        """The parts that are named by a path or given as objects, and so may be the user's code."""
        encoders = self.encoder if isinstance(self.encoder, ByComponent) else ()
        parts = (self.network, self.method, *self.learners, *encoders)
        return [part for part in parts if isinstance(part, Reference) and ":" in part.name and not is_ours(part)]

    def users_code(self) -> list[Any]:
        """The user's code that a model with these settings must be told to trust."""
        return [part.name if part.given is None else part.given for part in self.references()]

    def vouched_for(self, trusted: Sequence[Any], networks: Collection[Choice]) -> Self:
        """These settings, with the user's method and modules taken from the code that the caller trusts.

        `networks` are those of the learners that are modules. Regressors are checked as they are unpacked.
        """

        def vouched(part: Any, needed: Collection[Reference]) -> Any:
            if isinstance(part, ByComponent):
                return ByComponent({name: vouched(choice, needed) for name, choice in part.choices.items()})
            if isinstance(part, tuple):
                return tuple(vouched(choice, needed) for choice in part)
            return part.vouched_for(trusted) if part in needed else part

        theirs = self.references()
        parts = {name: vouched(getattr(self, name), theirs) for name in ("network", "method", "encoder")}
        learners = vouched(self.learners, [part for part in theirs if part in networks])
        return self.model_copy(update=parts | {"learners": learners})

    def check_runnable(self) -> None:
        """Fail before training if an extra, an import or a learner's option is missing or wrong."""
        if self.tuning.lstm or self.tuning.mlp:
            require("optuna", "Tuning", "tuning")
        if self.logger == "tensorboard":
            require("tensorboard", "The tensorboard logger")
        if self.pretrained.model or self.has_chronos:
            require("chronos", "A pretrained model", "pretrained")
        if self.combiner == "xcsf":
            require("xcsf", "The xcsf combiner")
        for part in self.references():
            part.code()
        for choice in self.learners:
            if not choice.is_network and isinstance(learner := choice.learner(0), Regressor):
                learner.unfitted()

    def of_memory(self) -> dict[str, Any]:
        """The settings that decide how a table is prepared, as the memory's arguments."""
        inputs = {"listed": self.covariates, "profile_after": self.base.profile_after}
        return inputs | {
            "recent_profile": self.is_global,
            "earlier_days": self.is_global and "earlier_days" in self.shared.inputs,
            "context": self.pretrained.context if self.pretrained.model else 0,
            "anchored": not self.is_global or self.shared.base,
            "quantity": self.quantity,
            "measures": self.measures,
        }

    def reading(self, sites: Iterable[str] | None = None) -> Context:
        """What to ask of the reader, for data to train on."""
        named = tuple(site for site in sites or () if site not in dict(self.groups))  # a group need not be a column
        covariates = tuple(self.covariates.roles()), self.covariates.by_site
        return Context(self.read, Reading(), self.quantity, named, *covariates, self.measures)


def refuse_unless_causal(protocol: str, action: str) -> None:
    if protocol != CAUSAL:
        raise InputError(
            f"A {protocol} model cannot be {action}: it learns from inputs that were decomposed together with the "
            "future, which no real forecast has. It exists for studies. Set protocol=causal."
        )
