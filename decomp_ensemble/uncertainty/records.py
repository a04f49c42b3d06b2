"""Out-of-sample forecasts and what came of them, for many sites at once."""

from typing import NamedTuple

from torch import Tensor

_FEW = 15  # horizons, at which intervals are a quarter wider: so few may all be calm


def fewness(horizons: Tensor) -> Tensor:
    """From 1 for no evidence towards 0 for plenty."""
    return _FEW / (horizons + _FEW)


class ForecastRecord(NamedTuple):
    """A column is the horizon's mean, or one of its steps."""

    forecasts: Tensor  # (site, column, origin)
    actual: Tensor  # (site, column, origin)
    volatility: Tensor  # (site, 1, origin), positive
    widening: Tensor  # (site, 1, origin): by how much gaps in the inputs widen the interval

    def residuals(self) -> Tensor:
        """They are 0 where the actual is unknown."""
        return (self.actual - self.forecasts).div_(self.widening).nan_to_num_()


class Evidence(NamedTuple):
    """Which of a record's origins count."""

    valid: Tensor  # (site, 1, origin): 0 or 1
    horizons: Tensor  # (site, 1, 1): how many that do not overlap they stand for
