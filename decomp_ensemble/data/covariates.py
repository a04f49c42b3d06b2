"""Columns that inform forecasts, and are not forecast."""

from typing import Self

from pydantic import model_validator

from ..validation import Section
from .reading.options import Names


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
