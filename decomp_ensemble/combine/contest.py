"""Combiners tried on one table of forecasts, and the one to use chosen before the test period."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from .base import Combined, Combiner
from .weighted import Plain

_SHARES = (0.5, 0.7)  # of the rows: where validation starts, and where the test does
_SITUATION = 8  # the last actuals known
_LEAST_ROWS = 20


class Contest(NamedTuple):
    forecasts: pd.DataFrame  # (origin, combiner); NaN in the training period
    period: pd.Series
    chosen: str
    combined: pd.Series  # the chosen combiner's in the test period, and before it the plain mean or sum
    weights: pd.DataFrame  # (origin, member), behind `combined`


def contest(
    members: pd.DataFrame, actual: pd.Series, makers: Mapping[str, Callable[[], Combiner]], delay: int, additive: bool
) -> Contest:
    """Fit on the first half and choose on the next fifth, by RMSE. Then fit again on both, and forecast the rest.

    No row's forecast draws on an actual that is less than `delay` rows before it.
    """
    usable = np.flatnonzero(actual.notna() & members.notna().any(axis="columns"))
    if len(usable) < (least := max(_LEAST_ROWS, 10 * delay)):
        raise InputError(f"{len(usable)} rows have an actual and a forecast, and comparing needs {least} or more.")
    validation, test = (int(usable[int(share * len(usable))]) for share in _SHARES)
    known = actual.ffill()
    situation = np.column_stack([known.shift(delay + back) for back in range(_SITUATION)])
    arrays = members.to_numpy(), actual.to_numpy(), situation

    def served(combiner: Combiner, start: int, stop: int) -> Combined:
        due = start - delay + 1  # the first row whose actual is yet to come
        combiner.fit(*(array[:due] for array in arrays))
        made = combiner.backtest(*(array[due:stop] for array in arrays), delay=delay)
        return Combined(*(array[delay - 1 :] for array in made))

    forecasts, tests = pd.DataFrame(np.nan, members.index, list(makers)), {}
    for column, (name, make) in enumerate(makers.items()):
        tests[name] = served(make(), test, len(actual))
        forecasts.iloc[validation:, column] = np.append(served(make(), validation, test).forecast, tests[name].forecast)
    errors = forecasts.sub(actual, axis="index").iloc[validation : test - delay + 1]
    chosen = str((errors**2).mean().fillna(np.inf).idxmin())
    plain = Plain(additive).fit(*arrays).backtest(*arrays)
    combined, weights = (np.concatenate([own[:test], later]) for own, later in zip(plain, tests[chosen], strict=True))
    period = np.array(["training", "validation", "test"])[
        np.searchsorted([validation, test], range(len(actual)), "right")
    ]
    return Contest(
        forecasts,
        pd.Series(period, members.index),
        chosen,
        pd.Series(combined, members.index),
        pd.DataFrame(weights, members.index, members.columns),
    )
