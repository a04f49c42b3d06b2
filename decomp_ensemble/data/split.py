"""The training, validation and test periods."""

from typing import Self

from pydantic import Field, model_validator

from ..validation import Section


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
