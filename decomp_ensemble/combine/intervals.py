"""Conformal intervals whose width follows the level of the forecast."""

from typing import Self

import numpy as np

from ..arrays import Floats


class Intervals:
    """Half-widths of `quantile * (forecast + cushion) ** power`, with one quantile a column.

    With `rising`, as for counts, an interval never narrows as the forecast grows.
    """

    def __init__(self, coverage: float, rising: bool) -> None:
        self.coverage, self.rising = coverage, rising

    def fit(self, forecasts: Floats, actual: Floats, earlier: tuple[Floats, Floats, Floats] | None = None) -> Self:
        """Calibrate on out-of-sample `forecasts` and `actual`, both (origin, column).

        A few days may all be calm or all disturbed. `earlier` adds the experience of a longer period: a
        reference model's out-of-sample forecasts and the actuals there, then its forecasts for `actual`.
        Its errors count as this model's, scaled by how the two compare where both are known.
        """
        errors = np.abs(forecasts - actual)
        self.cushion_ = 0.02 * float(np.abs(actual).mean()) or 1.0
        self.power_ = self._power(forecasts[:, 0], errors[:, 0])
        if earlier is not None:
            old_forecasts, old_actual, reference = earlier
            ours = (errors / self._scale(forecasts)).mean(axis=0)
            theirs = (np.abs(reference - actual) / self._scale(reference)).mean(axis=0)
            ratio = np.divide(ours, theirs, out=np.ones_like(ours), where=theirs > 0)
            forecasts = np.vstack([old_forecasts, forecasts])
            errors = np.vstack([ratio * np.abs(old_forecasts - old_actual), errors])
            self.power_ = self._power(forecasts[:, 0], errors[:, 0])
        rank = min(1.0, self.coverage * (1 + 1 / len(errors)))  # the finite-sample correction
        self.quantiles_ = np.quantile(errors / self._scale(forecasts), rank, axis=0, method="higher")
        return self

    def half_widths(self, forecasts: Floats) -> Floats:
        return self.quantiles_ * self._scale(forecasts)

    def _scale(self, forecasts: Floats) -> Floats:
        return (np.abs(forecasts) + self.cushion_) ** self.power_

    def _power(self, forecasts: Floats, errors: Floats) -> float:
        """The power under which the errors are likeliest, taken as exponentially distributed."""
        levels = np.log(np.abs(forecasts) + self.cushion_)
        levels -= levels.mean()
        powers = np.linspace(0.25, 1, 76) if self.rising else np.linspace(-2, 1, 151)
        return float(min(sorted(powers, key=abs), key=lambda power: errors @ np.exp(-power * levels)))
