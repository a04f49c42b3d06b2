"""The settings that only shared training has."""

from typing import Literal

from ...validation import Count, CountOrZero, Section


class Sharing(Section):
    loss: Literal["huber", "mae"] = "huber"
    links: CountOrZero = 16
    batches: Count = 100
    corrected_sites: CountOrZero = 16
