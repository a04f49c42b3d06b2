"""Out-of-sample forecasts and what came of them, for many sites at once."""

from typing import NamedTuple

from torch import Tensor

PHASES = 24

_FEW = 15  # horizons, at which intervals are a quarter wider: so few may all be calm


def small_sample_factor(horizons: Tensor) -> Tensor:
    """How small a sample is: from 1 for no horizons towards 0 for plenty."""
    return _FEW / (horizons + _FEW)


class ForecastRecord(NamedTuple):
    """Forecasts beside their actuals. A column is the horizon's mean, or one of its steps."""

    forecasts: Tensor  # (site, column, origin)
    actual: Tensor  # (site, column, origin)
    volatility: Tensor  # (site, 1, origin), positive
    widening: Tensor  # (site, 1, origin): by how much gaps in the inputs widen the interval
    phases: Tensor  # (1, column, origin): the part of the shortest cycle in which it falls, below `PHASES`

    def residuals(self) -> Tensor:
        """The actuals less the forecasts, over the widening. They are 0 where the actual is unknown."""
        return (self.actual - self.forecasts).div_(self.widening).nan_to_num_()


class OriginMask(NamedTuple):
    """Which of a record's origins count."""

    valid: Tensor  # (site, 1, origin): 0 or 1
    horizons: Tensor  # (site, 1, 1): the effective sample size, in horizons that do not overlap
