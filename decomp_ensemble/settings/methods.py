"""The settings of views, and the decomposers that `method` names: ours, or the user's as a reference."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, create_model, model_validator

from .. import decompose
from ..decompose import VMD, Decomposer, Recipe, Wavelet
from ..decompose.checks import check_choice
from ..decompose.recipes import MEASURES, Partition
from ..user_code import Reference, path_of
from ..validation import Count, Section, Seed, Word
from .components import ImfGroups, NamedGroups, stated_imfs

DECOMPOSERS: dict[str, type[Decomposer]] = {
    vars(kind)["_method"]: kind
    for kind in vars(decompose).values()
    if isinstance(kind, type) and "_method" in vars(kind)
}


class _Declared(Section):
    """The decomposers' arguments. Any that a decomposer has beyond these is added below, from its dataclass fields."""

    n_imfs: Count = 5
    """How many IMFs get a member, fastest first. Under `shared` the default is 2, unless `groups` is set."""
    residue: bool = True
    """Whether the residue gets a member too."""
    without: tuple[Count | str, ...] = ()
    """The components that get no member, by name or by number from 1."""
    spline: Word = "akima"
    """The EMD family's envelopes: `akima`, `cubic` (not-a-knot), `pchip` or `linear`."""
    ends: Word = "mirror"
    """How the EMD family's envelopes go on beyond the outermost extrema: `mirror`, `hold` or `extrapolate`."""
    stop: Word = "default"
    """When sifting stops: by the `default` rule, after a `fixed` number of sifts, or by the `s_number`."""
    sifts: int | None = None
    """The number of sifts for the stop rule. Null is 10 for `fixed`, and 4 for `s_number`."""
    max_sifts: int = 100
    """The most sifts for one IMF."""
    backend: Word = "numba"
    """What does the sifting: our `numba` kernels, or `pyemd`, with its own thresholds."""
    trials: int = 25
    """How many noisy copies EEMD, CEEMDAN and ICEEMDAN decompose. Under `shared` the default is 4."""
    noise: float = 0.2
    """The added noise's standard deviation, as a share of the signal's `noise_scale`."""
    noise_scale: Word = "std"
    """What `noise` is a share of: the signal's `std` or its `range`."""
    paired: bool = False
    """Whether each noise is used with both signs. It needs an even `trials`."""
    seed: Seed = 0
    """The seed of the added noise."""
    frequencies: tuple[float, ...] | None = None
    """For `masked`, the masks' frequencies in cycles a sample; later masks halve the last. Null starts from that of the
    first plain IMF."""
    amplitude: float = 1.0
    """For `masked`, the masks' amplitude, in standard deviations of what is left to decompose."""
    phases: int = 4
    """For `masked`, how many evenly spaced phases of each mask are averaged."""
    modes: int | None = None
    """How many modes `vmd` fits, or how many oscillations `ssa` keeps. Null takes `n_imfs`."""
    alpha: float = 2000.0
    """For `vmd`, the bandwidth penalty. Higher gives narrower bands."""
    fresh_noise: bool = False
    """Whether each window gets noise of its own, drawn from its values, this `seed` and the forecaster's. That is
    slower. Otherwise all windows of one length get the same noise."""
    embedding: int | None = None
    """For `ssa`, the samples in a lagged window. Null takes a third of the signal, up to 256."""
    tolerance: float = VMD.tolerance
    """`vmd` stops once the modes' relative squared change is this small."""
    max_iterations: int = VMD.max_iterations
    """The most iterations of `vmd`."""
    wavelet: Word = Wavelet.wavelet
    """For `wavelet`, the name of any discrete wavelet of PyWavelets."""
    one_sided: bool = False
    """For `wavelet`, whether to filter with past samples only. That has no end effect, but the bands lag. It needs a
    short filter, such as `haar` or `db2` to `db4`."""
    longest_delay: float = Wavelet.longest_delay
    """The most samples by which a one-sided filter may be late. Later ones would put slow tones in the fast bands."""


def _arguments(kind: type[Decomposer]) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(kind) if field.name != "workers"]


if TYPE_CHECKING:
    _Arguments = _Declared
else:
    _Arguments = create_model(
        "Arguments",
        __base__=_Declared,
        **{
            field.name: (Word if field.type is str else field.type, field.default)
            for kind in DECOMPOSERS.values()
            for field in _arguments(kind)
            if field.name not in _Declared.model_fields
        },
    )


class Decomposition(_Arguments):
    """How a window is decomposed, and which components get a member. A method ignores arguments that it lacks."""

    groups: ImfGroups = None
    """Merge the components into groups, which take their place. State them, as in `{fast: [1, 2], slow: [3, residue]}`.
    Given a count, or names as in `[fast, slow]`, they are fitted once to the training period."""
    group_by: Word = Recipe.by
    """What groups are fitted by: `sample_entropy`, `permutation_entropy` or `period`."""
    again: Word | None = None
    """A method that splits the fastest component again."""
    again_imfs: Count = 3
    """How many IMFs that second decomposition gives, beside its residue."""

    @model_validator(mode="after")
    def _suits_the_decomposers(self) -> Self:
        check_choice("group_by", self.group_by, MEASURES)
        check_choice("again", self.again, [None, *DECOMPOSERS])
        if isinstance(groups := self._groups, tuple):
            if (named := sum(map(len, groups)) - 1) != self.n_imfs:
                raise ValueError(f"groups name {named} IMFs, but n_imfs is {self.n_imfs}. Make them agree")
        elif (groups or 0) > self.n_imfs + 1:
            raise ValueError(f"groups is {groups}, but n_imfs of {self.n_imfs} gives fewer components. Raise it")
        n_imfs = min(self.decomposer(method).n_imfs or 0 for method in DECOMPOSERS)
        if any(imf > n_imfs for imf in self.numbers_without):
            counted = "n_imfs is" if n_imfs == self.n_imfs else "groups and again leave"
            raise ValueError(f"without names IMF {max(self.numbers_without)}, but {counted} {n_imfs}")
        if len(set(self.numbers_without)) == n_imfs and not self.residue:
            raise ValueError("without and residue leave no component to forecast from")
        return self

    @model_validator(mode="before")
    @classmethod
    def _with_the_imfs_named(cls, values: Any) -> Any:
        return stated_imfs(values) | dict(values) if isinstance(values, Mapping) else values

    @property
    def numbers_without(self) -> list[int]:
        return [part for part in self.without if isinstance(part, int)]

    @property
    def _groups(self) -> int | Partition | None:
        return (self.groups.rows or len(self.groups.names)) if isinstance(self.groups, NamedGroups) else self.groups

    def decomposer(self, method: str, workers: int = 1, seed: int = 0) -> Decomposer:
        """The decomposer for `method`, with these settings. `seed` is the forecaster's, for fresh noise."""
        if not (self.groups or self.again):
            return self._plain(method, self.n_imfs, seed, workers)
        first, again = self._plain(method, self.n_imfs, seed), None
        if self.again:
            again = self._plain(self.again, self.again_imfs, seed)
        return Recipe(first, groups=self._groups, by=self.group_by, again=again, workers=workers)

    def _plain(self, method: str, n_imfs: int, seed: int, workers: int = 1) -> Decomposer:
        kind = DECOMPOSERS[method]
        values = vars(self) | {"n_imfs": n_imfs, "seed": self.seed + (seed << 32) * vars(self)["fresh_noise"]}
        return kind(workers=workers, **{field.name: values[field.name] for field in _arguments(kind)})


class Bagging(Section):
    """The members of `method: bagging`, which all see the raw window."""

    members: Count = 25
    """How many members there are."""
    share: float = Field(default=0.9, gt=0, le=1)
    """Each member draws this share of the training examples, with replacement."""


BUILT_IN = {
    f"{decompose.__name__}:{name}": kind
    for name, kind in vars(decompose).items()
    if isinstance(kind, type) and issubclass(kind, Decomposer) and kind is not Decomposer
}


def method_reference(value: Any) -> Reference:
    """The setting `method` as a reference. A `Decomposer` becomes its class and arguments, if those rebuild it."""
    if isinstance(value, Decomposer) and (serialised := _serialised(value)):
        reference = Reference.of(serialised)
        return reference if is_ours(reference) else reference.with_object(type(value))
    if not isinstance(value, str | Mapping | Reference) and not callable(value):
        raise ValueError(
            f"{value!r} is not a method's name, a Decomposer, a function, or a path such as my_module:name"
        )
    return Reference.of(value)


def is_ours(reference: Reference) -> bool:
    """Whether it runs none of the user's code, and so loads without their trust."""
    return reference.name in BUILT_IN and not reference.is_object


def _serialised(decomposer: Decomposer) -> dict[str, Any] | None:
    """The decomposer's path and arguments, or None if they do not rebuild it."""
    kind = type(decomposer)
    name = next((path for path, built_in in BUILT_IN.items() if built_in is kind), path_of(kind))
    given = {field.name: getattr(decomposer, field.name) for field in dataclasses.fields(kind) if field.init}
    options = {key: _serialised(value) if isinstance(value, Decomposer) else value for key, value in given.items()}
    try:
        rebuilt = built_decomposer(kind, Reference.of({"name": name, **options}).options)
        return {"name": name, **options} if vars(rebuilt) == vars(decomposer) else None
    except (TypeError, ValueError, KeyError):
        return None


def built_decomposer(kind: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """A decomposer from its JSON options, in which tuples have become lists, and a recipe's steps mappings."""

    def argument(value: Any) -> Any:
        if isinstance(value, Mapping) and value.get("name") in BUILT_IN:
            return built_decomposer(
                BUILT_IN[value["name"]], {key: item for key, item in value.items() if key != "name"}
            )
        return tuple(value) if isinstance(value, list) else value

    return kind(**{key: argument(value) for key, value in options.items()})
