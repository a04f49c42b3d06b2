"""The settings of views, and the decomposers by the names that `method` takes."""

import dataclasses
from typing import Literal, Self

from pydantic import Field, model_validator

from ..decompose import CEEMDAN, EEMD, EMD, ICEEMDAN, VMD, Decomposer, MaskedEMD
from ..validation import Count, Section, Seed, Word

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
    fresh_noise: bool = False
    variant: Literal["original", "improved"] = "original"

    @model_validator(mode="after")
    def _suits_the_decomposers(self) -> Self:
        if any(imf > self.n_imfs for imf in self.without):
            raise ValueError(f"without names IMF {max(self.without)}, but n_imfs is {self.n_imfs}")
        if len(set(self.without)) == self.n_imfs and not self.residue:
            raise ValueError("without and residue leave no component to forecast from")
        for method in DECOMPOSERS:
            self.decomposer(method)
        return self

    def decomposer(self, method: str, workers: int = 1, seed: int = 0) -> Decomposer:
        """`seed` is the forecaster's, on which fresh noise depends."""
        kind = ICEEMDAN if (method, self.variant) == ("ceemdan", "improved") else DECOMPOSERS[method]
        values = self.model_dump() | {"seed": self.seed + (seed << 32) * self.fresh_noise, "workers": workers}
        return kind(**{field.name: values[field.name] for field in dataclasses.fields(kind) if field.name in values})


class Bagging(Section):
    members: Count = 25
    share: float = Field(default=0.9, gt=0, le=1)
