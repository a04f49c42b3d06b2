"""The settings of views, and the decomposers by the names that `method` takes."""

import dataclasses
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from .. import decompose
from ..decompose import ICEEMDAN, Decomposer, Recipe
from ..decompose.checks import check_choice
from ..decompose.recipes import MEASURES
from ..validation import Count, Section, Seed, Word

DECOMPOSERS: dict[str, type[Decomposer]] = {
    vars(kind)["_method"]: kind
    for kind in vars(decompose).values()
    if isinstance(kind, type) and "_method" in vars(kind)
}


class _Declared(Section):
    """Arguments whose type or default is not simply the decomposer's. The rest are read from its fields."""

    n_imfs: Count = 5
    residue: bool = True
    without: tuple[Count, ...] = ()
    spline: Word = "akima"
    ends: Word = "mirror"
    stop: Word = "default"
    sifts: int | None = None
    max_sifts: int = 100
    backend: Word = "numba"
    trials: int = 25
    noise: float = 0.2
    noise_scale: Word = "std"
    paired: bool = False
    seed: Seed = 0
    frequencies: tuple[float, ...] | None = None
    amplitude: float = 1.0
    phases: int = 4
    modes: int | None = None
    alpha: float = 2000.0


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
    """Every decomposer's own arguments, which it checks. Each method takes those that it knows."""

    variant: Literal["original", "improved"] = "original"
    groups: Count | None = None
    group_by: Word = Recipe.by
    again: Word | None = None
    again_imfs: Count = 3

    @model_validator(mode="after")
    def _suits_the_decomposers(self) -> Self:
        check_choice("group_by", self.group_by, MEASURES)
        check_choice("again", self.again, [None, *DECOMPOSERS])
        if (self.groups or 0) > self.n_imfs + 1:
            raise ValueError(f"groups is {self.groups}, but n_imfs of {self.n_imfs} gives fewer components. Raise it")
        n_imfs = min(self.decomposer(method).n_imfs or 0 for method in DECOMPOSERS)
        if any(imf > n_imfs for imf in self.without):
            counted = "n_imfs is" if n_imfs == self.n_imfs else "groups and again leave"
            raise ValueError(f"without names IMF {max(self.without)}, but {counted} {n_imfs}")
        if len(set(self.without)) == n_imfs and not self.residue:
            raise ValueError("without and residue leave no component to forecast from")
        return self

    def decomposer(self, method: str, workers: int = 1, seed: int = 0) -> Decomposer:
        """`seed` is the forecaster's, on which fresh noise depends."""
        if not (self.groups or self.again):
            return self._plain(method, self.n_imfs, seed, workers)
        first, again = self._plain(method, self.n_imfs, seed), None
        if self.again:
            again = self._plain(self.again, self.again_imfs, seed)
        return Recipe(first, groups=self.groups, by=self.group_by, again=again, workers=workers)

    def _plain(self, method: str, n_imfs: int, seed: int, workers: int = 1) -> Decomposer:
        kind = ICEEMDAN if (method, self.variant) == ("ceemdan", "improved") else DECOMPOSERS[method]
        values = vars(self) | {"n_imfs": n_imfs, "seed": self.seed + (seed << 32) * vars(self)["fresh_noise"]}
        return kind(workers=workers, **{field.name: values[field.name] for field in _arguments(kind)})


class Bagging(Section):
    members: Count = 25
    share: float = Field(default=0.9, gt=0, le=1)
