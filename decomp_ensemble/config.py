"""Every setting of a forecaster, with its default and its bounds; and presets and config files."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from .combine.catalogue import COMBINERS, why_not
from .data.days_off import region_code
from .data.durations import Duration, Span
from .data.reading.options import Context, Names, Quantity, Reading
from .decompose import CEEMDAN, EEMD, EMD, ICEEMDAN, VMD, Decomposer, MaskedEMD
from .errors import InputError, require, suggestion
from .learners.choice import LSTM, Choice, Learners, Network
from .learners.regressors import Regressor
from .reconcile.hierarchy import summing_matrix
from .validation import Section

DECOMPOSERS: dict[str, type[Decomposer]] = {
    "emd": EMD,
    "eemd": EEMD,
    "ceemdan": CEEMDAN,
    "iceemdan": ICEEMDAN,
    "masked": MaskedEMD,
    "vmd": VMD,
}


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


def _precision_name(value: Any) -> Any:
    return {"16": "16-mixed", "bf16": "bf16-mixed", "32": "32-true", "64": "64-true"}.get(str(value), value)


def _combiner_name(name: str) -> str:
    if name not in COMBINERS:
        raise ValueError(f"there is no combiner {name!r}. {suggestion(name, COMBINERS)}")
    return name


def _as_pairs(groups: Any) -> Any:
    """So that settings can be hashed."""
    if groups is not None and not isinstance(groups, Mapping | tuple):
        raise ValueError("give each group's name and its sites, as in {station: [lane_1, lane_2]}")
    return tuple((str(name), members) for name, members in dict(groups or {}).items())


def _without_cycles(groups: Any) -> Any:
    summing_matrix(dict(groups))
    return groups


Groups = Annotated[
    tuple[tuple[str, Names], ...],
    BeforeValidator(_as_pairs),
    AfterValidator(_without_cycles),
    PlainSerializer(lambda groups: {name: list(members) for name, members in groups}),
]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_a_flag)]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
Dropout = Annotated[float, Field(ge=0, lt=1)]


class Decomposition(Section):
    """The decomposers' own arguments, which they check. Each method takes those that it knows."""

    n_imfs: Count = 5
    residue: bool = True
    without: tuple[Count, ...] = ()
    spline: str = "akima"
    ends: str = "mirror"
    stop: str = "default"
    sifts: int | None = None
    max_sifts: int = 100
    backend: str = "numba"
    trials: int = 25
    noise: float = 0.2
    noise_scale: str = "std"
    paired: bool = False
    seed: Seed = 0
    frequencies: tuple[float, ...] | None = None
    amplitude: float = 1.0
    phases: int = 4
    modes: int | None = None
    alpha: float = 2000.0

    @model_validator(mode="after")
    def _suits_the_decomposers(self) -> Self:
        if any(imf > self.n_imfs for imf in self.without):
            raise ValueError(f"without names IMF {max(self.without)}, but n_imfs is {self.n_imfs}")
        if len(set(self.without)) == self.n_imfs and not self.residue:
            raise ValueError("without and residue leave no component to forecast from")
        for method in DECOMPOSERS:
            self.decomposer(method)
        return self

    def decomposer(self, method: str, workers: int = 1) -> Decomposer:
        known = {field.name for field in dataclasses.fields(DECOMPOSERS[method])}
        return DECOMPOSERS[method](**self.model_dump(include=known), workers=workers)


class Bagging(Section):
    members: Count = 25
    share: float = Field(default=0.9, gt=0, le=1)


class Base(Section):
    profiles: bool = True
    profile_after: bool = True
    neighbours: int = Field(default=4, ge=0)


class Correcting(Section):
    networks: Annotated[int, Field(ge=0), BeforeValidator(_not_a_flag)] = 8
    units: Count = 32
    epochs: Count = 20


class Covariates(Section):
    ahead: Names = ()
    past: Names = ()

    @model_validator(mode="after")
    def _one_role_each(self) -> Self:
        if both := set(self.ahead) & set(self.past):
            raise ValueError(f"{min(both)!r} is listed as both ahead and past")
        return self

    def roles(self) -> dict[str, str]:
        return {**dict.fromkeys(self.ahead, "ahead"), **dict.fromkeys(self.past, "past")}


class Schedule(Section):
    epochs: Count = 30
    patience: Count = 3
    batch_size: Count = 256
    learning_rate: float = Field(default=0.001, gt=0)


class Lstm(Schedule):
    units: Count = 32
    dense: tuple[Count, Count] = (32, 16)
    dropout: tuple[Dropout, Dropout] = (0.1, 0.1)
    patch: Count | Literal["auto"] | None = "auto"
    max_origins: Count = 50_000


class Mlp(Schedule):
    epochs: Count = 100
    patience: Count = 10
    dense: tuple[Count, Count] = (32, 16)
    dropout: tuple[Dropout, Dropout] = (0.1, 0.1)


class Regressors(Section):
    max_origins: Count = 20_000


class Combining(Section):
    """The combiners' own arguments. Each takes those that it knows, and None leaves it its default."""

    neighbours: Count = 5
    window: Count | None = None
    units: Count = 7
    population: Annotated[Count, Field(ge=10)] = 800
    weighting: Literal["mean", "r2"] = "mean"
    diversity: Literal["correlation", "covariance", "disagreement", "cfd"] | None = None
    batch: Count = 1
    tolerance: Annotated[float, Field(ge=0)] | None = None


class Reconcile(Section):
    sites: Literal["bottom_up", "top_down", "middle_out", "ols", "wls_structural", "wls", "mint"] = "mint"
    time: Literal["bottom_up", "ols", "wls_structural", "wls", "mint"] | None = None


class Tuning(Section):
    lstm: int = Field(default=0, ge=0)
    mlp: int = Field(default=0, ge=0)


class Split(Section):
    validation: float = Field(default=0.1, gt=0, lt=1)
    test: float = Field(default=0.2, ge=0, lt=1)

    @model_validator(mode="after")
    def _leaves_training_data(self) -> Self:
        if self.validation + self.test >= 1:
            raise ValueError("validation and test together must be below 1, to leave rows for training")
        return self

    def rows(self, length: int) -> tuple[int, int]:
        """The first rows of the validation and test periods."""
        return int(length * (1 - self.validation - self.test) + 1e-6), int(length * (1 - self.test) + 1e-6)


class Settings(Section):
    method: Literal["emd", "eemd", "ceemdan", "iceemdan", "masked", "vmd", "multires", "bagging", "single"] = "eemd"
    combiner: Annotated[str, AfterValidator(_combiner_name)] = "linear"
    training: Literal["joint", "apart"] = "joint"
    protocol: Literal["causal", "lookahead", "lookahead_training", "whole_series"] = "causal"
    lookback: Span = "120min"
    horizon: Span = "10min"
    quantity: Quantity = "count"
    coverage: float = Field(default=0.9, gt=0, lt=1)
    seed: Seed = 0
    resolutions: Annotated[tuple[Duration | Literal["horizon"], ...], Field(min_length=1)] | None = None
    copies: Count = 1
    holidays: Annotated[str, BeforeValidator(region_code)] | None = None
    covariates: Covariates = Covariates()
    read: Reading = Reading()
    split: Split = Split()
    decomposition: Decomposition = Decomposition()
    bagging: Bagging = Bagging()
    base: Base = Base()
    lstm: Lstm = Lstm()
    mlp: Mlp = Mlp()
    tuning: Tuning = Tuning()
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"] = "auto"
    devices: Count | tuple[Annotated[int, Field(ge=0)], ...] | Literal["auto"] = 1
    precision: Annotated[Literal["32-true", "64-true", "16-mixed", "bf16-mixed"], BeforeValidator(_precision_name)] = (
        "32-true"
    )
    workers: Count | Literal[-1] = -1
    learners: Learners = (Choice(LSTM),)
    network: Network = None
    regressors: Regressors = Regressors()
    combining: Combining = Combining()
    groups: Groups = ()
    reconcile: Reconcile = Reconcile()
    correction: Correcting = Correcting()
    least_gain: float = Field(default=0.01, ge=0, lt=1)

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        several = len(self.learners) > 1
        if not self.learners and (self.training == "apart" or self.protocol != "causal" or self.reconcile.time):
            raise ValueError("learners is empty, which leaves the base alone. For these settings, name at least one")
        if not self.learners and why_not(self.combiner, self.additive):
            raise ValueError(f"Without learners there is nothing for {self.combiner} to average. Set combiner=sum")
        if (several or self.method != "single" or self.copies > 1) and (
            reason := why_not(self.combiner, self.additive)
        ):
            raise ValueError(f"{'Several learners' if several else f'{self.method} members'} {reason}")
        if not self.has_lstm and (self.tuning.lstm or self.network):
            raise ValueError(f"{'network' if self.network else 'tuning.lstm'} needs lstm among the learners")
        if self.network and self.tuning.lstm:
            raise ValueError("tuning.lstm searches the LSTM's sizes, which your own network does not use")
        if self.protocol != "causal" and self.method not in DECOMPOSERS:
            raise ValueError(f"protocol {self.protocol} is a way of decomposing, and {self.method} does not decompose")
        if self.method == "single" and len(self.resolutions or ()) > 1:
            raise ValueError("method 'single' takes one resolution. For several, set method to multires.")
        if self.training == "apart" and self.covariates.roles():
            raise ValueError(
                "covariates enter through the linear base, which training=apart lacks. Set training=joint."
            )
        if self.reconcile.time and self.method != "multires":
            raise ValueError("reconcile.time makes the forecasts of several resolutions agree. Set method=multires.")
        if self.groups and self.quantity == "speed":
            raise ValueError("groups add their sites up, which speeds do not do. Leave the groups out.")
        if both := {name for group, members in self.groups for name in (group, *members)} & set(
            self.covariates.roles()
        ):
            raise ValueError(f"{min(both)!r} is a covariate, so it cannot be in groups.")
        return self

    @property
    def additive(self) -> bool:
        """Whether the combiner is given parts that add up. With several learners, each one's are summed first."""
        return not self.learners or (self.method in DECOMPOSERS and len(self.learners) == 1)

    @property
    def has_lstm(self) -> bool:
        return any(choice.name == LSTM for choice in self.learners)

    def check_runnable(self) -> None:
        """Find out before training that an extra, an import or a learner's option is wanting."""
        if self.tuning.lstm or self.tuning.mlp:
            require("optuna", "Tuning", "tuning")
        if self.combiner == "xcsf":
            require("xcsf", "The xcsf combiner")
        if self.network:
            self.network.code()
        for choice in self.learners:
            choice.source()
            if choice.name != LSTM and isinstance(learner := choice.learner(0), Regressor):
                learner.unfitted()

    def of_memory(self) -> dict[str, Any]:
        """Those that decide how a table is prepared."""
        own = {"covariates": self.covariates.roles(), "profile_after": self.base.profile_after}
        return own | self.model_dump(include={"quantity", "holidays"})

    def reading(self, sites: Iterable[str] | None = None) -> Context:
        """What to ask of the reader, for data to train on."""
        named = tuple(site for site in sites or () if site not in dict(self.groups))  # a group need not be a column
        return Context(self.read, quantity=self.quantity, sites=named, covariates=tuple(self.covariates.roles()))


# Settings that came after format 1, with the values under which its models and runs were made.
AS_IN_FORMAT_1: dict[str, Any] = {
    "learners": [LSTM],
    "network": None,
    "base.profile_after": False,
    "correction.networks": 0,
    "least_gain": 0,
}


def presets() -> dict[str, Path]:
    """The shipped configs: inside the package when installed, and beside it in a checkout."""
    package = Path(__file__).parent
    folder = package / "presets" if (package / "presets").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def read_config(source: str | Path) -> dict[str, Any]:
    """The contents of a YAML file, or of the preset with that name."""
    path = Path(source)
    if not path.is_file():
        if path.stem not in presets() or path.parent.name not in ("", "configs"):
            raise InputError(f"{source} is neither a file nor a preset. {suggestion(path.stem, presets())}")
        path = presets()[path.stem]
    content = _parsed(path.read_bytes(), str(source))
    if not isinstance(content, dict | None):
        raise InputError(f"{source} must hold lines of the form 'name: value'.")
    return content or {}


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Settings from KEY=VALUE texts, whose values are YAML."""
    overrides = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set needs KEY=VALUE, such as horizon=20min, but got {assignment!r}.")
        name = name.strip()
        if not name.startswith(("read.", "covariates.", "groups")) or value == "null":
            overrides[name] = _parsed(value, f"--set {name}")
        else:  # names from a file stay as typed, though YAML would make a number of 007 and a comment of # Lanes
            overrides[name] = _parsed(value, f"--set {name}", yaml.BaseLoader) if value[:1] in tuple("[{'\"") else value
    return overrides


def _parsed(text: str | bytes, where: str, loader: Any = yaml.SafeLoader) -> Any:
    try:
        return yaml.load(text, loader)
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{where} is not valid YAML: {' '.join(str(error).split())}") from None
