"""Telling from forecasts' errors that their horizons overlap. A combiner must then wait for its actuals."""

import numpy as np

from ..arrays import Floats
from ..errors import InputError

_CORRELATED, _BY_CHANCE = 0.15, 3  # autocorrelation; standard errors


def unstated_delay(forecasts: Floats, actual: Floats, option: str) -> int:
    """One row, unless the errors of every member, and of their sum, run on from one row to the next."""
    correlated = []
    for errors in (np.column_stack([forecasts, forecasts.sum(axis=1)]) - actual[:, None]).T:
        pairs = np.array([errors[1:], errors[:-1]])[:, ~np.isnan(errors[1:] + errors[:-1])]
        if count := pairs.shape[1]:  # by their signs, so that a few large ones do not decide
            alike = np.sign(pairs - np.median(pairs)).prod(axis=0).mean()
            correlated.append(alike > max(_CORRELATED, _BY_CHANCE / count**0.5))
    if correlated and all(correlated):
        raise InputError(
            "Each row's errors are like the last row's, as when horizons overlap, and a combiner must not learn from "
            f"actuals that are yet to come. Give {option}: how many rows after its origin an actual becomes known. It "
            "is 1 for forecasts of the next row."
        )
    return 1
