"""Comparing combiners on one table of forecasts: to choose one before the test period, or in random windows."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import InputError
from .base import Combined, Combiner
from .weighted import Plain

_SPLITS = (0.5, 0.7)  # the shares of the rows at which validation and the test start
_SITUATION_LAGS = 8  # how many of the last known actuals describe an origin
_LEAST_ROWS = 20
_WEEK = pd.Timedelta(days=7)

Factories = Mapping[str, Callable[[], Combiner]]


class Contest(NamedTuple):
    forecasts: pd.DataFrame  # (origin, combiner); NaN in the training period
    period: pd.Series
    chosen: str
    combined: pd.Series  # the chosen combiner's in the test period, and before it the plain mean or sum
    weights: pd.DataFrame  # (origin, member), behind `combined`


def contest(members: pd.DataFrame, actual: pd.Series, factories: Factories, delay: int, additive: bool) -> Contest:
    """Fit on the first half and choose on the next fifth, by RMSE. Then fit again on both, and forecast the rest.

    No row's forecast draws on an actual that is less than `delay` rows before it.
    """
    usable = np.flatnonzero(actual.notna() & members.notna().any(axis="columns"))
    if len(usable) < (least := max(_LEAST_ROWS, 10 * delay)):
        raise InputError(f"{len(usable)} rows have an actual and a forecast, and comparing needs {least} or more.")
    validation, test = (int(usable[int(share * len(usable))]) for share in _SPLITS)
    arrays = _arrays(members, actual, delay)
    fit_and_backtest = partial(_fit_and_backtest, arrays, delay, 0)
    forecasts, tests = pd.DataFrame(np.nan, members.index, list(factories)), {}
    for column, (name, make) in enumerate(factories.items()):
        tests[name] = fit_and_backtest(make(), test, len(actual))
        forecasts.iloc[validation:, column] = np.append(
            fit_and_backtest(make(), validation, test).forecast, tests[name].forecast
        )
    errors = forecasts.sub(actual, axis="index").iloc[validation : test - delay + 1]
    chosen = str((errors**2).mean().fillna(np.inf).idxmin())
    plain = Plain(additive).fit(*arrays).backtest(*arrays)
    combined, weights = (
        np.concatenate([before[:test], after]) for before, after in zip(plain, tests[chosen], strict=True)
    )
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


def random_windows(
    members: pd.DataFrame, actual: pd.Series, factories: Factories, delay: int, count: int, seed: int
) -> pd.DataFrame:
    """Each combiner's mean absolute error (window, combiner), indexed by where the window's test starts.

    As in Sommer et al., section 5.2, a window is two weeks to fit on and the week after them to score. Where that is
    over three quarters of the rows, or they have no times, it is half of the rows, in the same parts.
    """
    timed = isinstance(members.index, pd.DatetimeIndex)
    week = round(_WEEK / members.index.diff().median()) if timed and len(members) > 1 else 0
    span = week if 0 < 4 * week <= len(actual) else len(actual) // 6
    usable = np.append(0, (actual.notna() & members.notna().any(axis="columns")).cumsum())
    starts = np.arange(2 * span, len(actual) - span + 1)
    fitted, scored = usable[starts] - usable[starts - 2 * span], usable[starts + span] - usable[starts]
    starts = starts[(fitted >= max(_LEAST_ROWS, 2 * delay, fitted.max() / 2)) & (scored >= max(scored.max() / 2, 1))]
    if len(starts) < count:
        raise InputError(f"{usable[-1]} rows have an actual and a forecast, which is too few for {count} windows.")
    starts, arrays = np.sort(np.random.default_rng(seed).choice(starts, count, False)), _arrays(members, actual, delay)

    def error(combiner: Combiner, start: int) -> float:
        forecast = _fit_and_backtest(arrays, delay, start - 2 * span, combiner, start, start + span).forecast
        return float(np.nanmean(np.abs(forecast - arrays[1][start : start + span])))

    errors = pd.DataFrame(
        {name: [error(make(), start) for start in starts.tolist()] for name, make in factories.items()}
    )
    errors.attrs = {"rows": span, "starts": starts.tolist()}
    return errors.set_axis(members.index[starts])


def overlaps_of(errors: pd.DataFrame) -> Floats:
    """The share of their scored rows that each two of the `random_windows` have in common."""
    starts = np.array(errors.attrs["starts"])
    return np.maximum(1 - np.abs(starts[:, None] - starts) / errors.attrs["rows"], 0)


def _arrays(members: pd.DataFrame, actual: pd.Series, delay: int) -> tuple[Floats, Floats, Floats]:
    known = actual.ffill()
    situation = np.column_stack([known.shift(delay + back) for back in range(_SITUATION_LAGS)])
    return members.to_numpy(), actual.to_numpy(), situation


def _fit_and_backtest(
    arrays: tuple[Floats, ...], delay: int, first: int, combiner: Combiner, start: int, stop: int
) -> Combined:
    """Fit on the rows from `first` whose actuals are known by `start`, and backtest from `start` to `stop`."""
    due = start - delay + 1  # the first row whose actual is yet to come
    combiner.fit(*(array[first:due] for array in arrays))
    result = combiner.backtest(*(array[due:stop] for array in arrays), delay=delay)
    return Combined(*(array[delay - 1 :] for array in result))
