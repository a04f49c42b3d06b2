"""The settings of views, and the decomposers by the names that `method` takes."""

import dataclasses
from typing import Self

from pydantic import Field, model_validator

from ..decompose import CEEMDAN, EEMD, EMD, ICEEMDAN, VMD, Decomposer, MaskedEMD
from ..validation import Count, Section, Seed

DECOMPOSERS: dict[str, type[Decomposer]] = {
    "emd": EMD,
    "eemd": EEMD,
    "ceemdan": CEEMDAN,
    "iceemdan": ICEEMDAN,
    "masked": MaskedEMD,
    "vmd": VMD,
}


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
