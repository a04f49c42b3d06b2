"""The settings of each site's linear base, and of the networks that correct it."""

from pydantic import Field

from ..validation import Count, CountOrZero, Section


class Base(Section):
    profiles: bool = True
    profile_after: bool = True
    neighbours: int = Field(default=4, ge=0)


class Correcting(Section):
    networks: CountOrZero = 8
    units: Count = 32
    epochs: Count = 20
