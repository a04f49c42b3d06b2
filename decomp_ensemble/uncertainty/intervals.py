"""Conformal intervals whose width follows the level of the forecast and the volatility of its window."""

from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.optimize import minimize

from ..arrays import Floats
from ..storage.keys import Stored

_MISSES_PER_WIDTH = 3  # an interval that is 1% wider is missed about 3% less often
_FEW = 15  # horizons, at which intervals are a quarter wider: so few may all be calm


def fewness(origins: int, overlap: int) -> float:
    """From 1 for no evidence towards 0 for plenty."""
    return _FEW * overlap / (origins + _FEW * overlap)


class ForecastRecord(NamedTuple):
    """Out-of-sample forecasts and what came of them."""

    forecasts: Floats  # (origin, column)
    actual: Floats  # (origin, column)
    volatility: Floats  # (origin,), positive
    widening: Floats | float = 1.0  # (origin, 1): by how much gaps in the inputs widen the interval

    def residuals(self) -> Floats:
        return (self.actual - self.forecasts) / self.widening

    def errors(self) -> Floats:
        return np.abs(self.residuals())


class Intervals(Stored):
    """Half-widths of `quantile * level ** a * volatility ** b`, with one quantile a column.

    With `rising`, as for counts, `a` is positive: an interval widens as the forecast grows.
    """

    _keys: ClassVar = {"cushion": "offset_", "powers": "powers_", "quantiles": "quantiles_"}

    def __init__(self, coverage: float, rising: bool) -> None:
        self.coverage, self.rising = coverage, rising

    def fit(
        self, record: ForecastRecord, earlier: tuple[ForecastRecord, Floats] | None = None, overlap: int = 1
    ) -> Self:
        """Calibrate on a record.

        A few days may all be calm or all disturbed. `earlier` adds the experience of a longer period: a
        reference model's record there, and its forecasts for this record's origins. Its errors count as
        this model's, scaled by how the two compare where both are known. `overlap` origins in a row share part
        of their horizon, so they count as one. The fewer there are, the wider the intervals.
        """
        forecasts, actual, volatility, errors = *record[:3], record.errors()
        self.offset_ = 0.02 * float(np.abs(actual).mean()) or 1.0
        self.powers_ = self._powers(forecasts[:, 0], volatility, errors[:, 0])
        if earlier is not None:
            old, reference = earlier
            ours = (errors / self._scale(forecasts, volatility)).mean(axis=0)
            theirs = (record._replace(forecasts=reference).errors() / self._scale(reference, volatility)).mean(axis=0)
            ratio = np.divide(ours, theirs, out=np.ones_like(ours), where=theirs > 0)
            forecasts, volatility = np.vstack([old.forecasts, forecasts]), np.append(old.volatility, volatility)
            errors = np.vstack([ratio * old.errors(), errors])
            self.powers_ = self._powers(forecasts[:, 0], volatility, errors[:, 0])
        rank = min(1.0, self.coverage * (1 + overlap / len(errors)))  # the finite-sample correction
        self.quantiles_ = np.quantile(errors / self._scale(forecasts, volatility), rank, axis=0, method="higher")
        self.quantiles_ *= 1 + fewness(len(record.forecasts), overlap) ** 2
        return self

    def update(self, record: ForecastRecord, memory: float) -> None:
        """Track the quantiles through later outcomes, in order: each miss raises them, and each hit lowers them.

        The past fades over about `memory` origins. Outcomes give the same result one by one or all at once.
        """
        rate = 1 / (_MISSES_PER_WIDTH * (1 - self.coverage) * memory)
        for scores in record.errors() / self._scale(record.forecasts, record.volatility):
            missed = scores > self.quantiles_
            self.quantiles_ = np.where(self.quantiles_ > 0, self.quantiles_, rate * scores)
            self.quantiles_ = self.quantiles_ * np.exp(rate * (missed - (1 - self.coverage)))

    def half_widths(self, forecasts: Floats, volatility: Floats) -> Floats:
        return self.quantiles_ * self._scale(forecasts, volatility)

    def _scale(self, forecasts: Floats, volatility: Floats) -> Floats:
        return (np.abs(forecasts) + self.offset_) ** self.powers_[0] * volatility[:, None] ** self.powers_[1]

    def _powers(self, forecasts: Floats, volatility: Floats, errors: Floats) -> Floats:
        """The powers under which the errors are likeliest, taken as exponentially distributed."""
        logs = np.log([np.abs(forecasts) + self.offset_, volatility])
        logs -= logs.mean(axis=1, keepdims=True)
        shares = errors / (errors.sum() or 1.0)

        def cost(powers: Floats) -> tuple[float, Floats]:
            terms = shares * np.exp(-powers @ logs)
            return float(terms.sum()), -logs @ terms

        bounds = [(0.25 if self.rising else -2, 1), (0, 1)]
        return minimize(cost, [0.5 * self.rising, 0], jac=True, bounds=bounds, tol=1e-12).x
