"""How far to heed a combiner, given how little it was fitted to."""

from typing import Self

import numpy as np

from ..arrays import Floats

AMPLE_HORIZONS = 60  # that do not overlap
_AMPLE_DAYS = 0.75
_FADE = 0.25  # of the span of the forecasts that it has seen


class Caution:
    """From 1 for the combiner's forecast to 0 for the members' plain sum or mean. Unfitted, it is always 1.

    A combiner that has seen only nights says nothing about the day, so it fades outside the levels that it has seen.
    """

    heed_: float = 1.0
    on_base_: bool = False  # whether it falls back on the linear base, and not on the members' plain form
    span_: list[float] | None = None

    def fit(self, plain: Floats, horizons: float, days: float | None) -> Self:
        """`plain` (origin,) are the plain forecasts at the origins that the combiner learnt from.

        `days` are the validation period's, for members that have no base: they too are only as sound as that is long.
        """
        self.heed_, self.span_ = min(1.0, horizons / AMPLE_HORIZONS) ** 2, [float(plain.min()), float(plain.max())]
        if days is not None and days < 1:
            self.heed_ *= min(1.0, days / _AMPLE_DAYS) ** 2
            self.on_base_ = self.heed_ < 1
        return self

    def __call__(self, plain: Floats) -> Floats:
        if self.span_ is None:
            return np.ones(len(plain))
        low, high = self.span_
        excess, fade = np.abs(plain - np.clip(plain, low, high)), _FADE * (high - low)
        return self.heed_ * np.divide(fade**2, fade**2 + excess**2, out=np.ones(len(plain)), where=excess > 0)
