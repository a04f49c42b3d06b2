"""Making forecasts of parts and of their totals agree. Arrays in, arrays out; see `docs/combining.md`."""

from .hierarchy import summing_matrix
from .linear import Reconciler
from .r4r import R4R

__all__ = ["R4R", "Reconciler", "summing_matrix"]
