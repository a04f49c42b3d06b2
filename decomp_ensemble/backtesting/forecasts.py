"""A fitted model's forecasts from every origin of a table, a few sites at a time, to take little memory."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.wide_frames import without_attrs
from ..errors import InputError, listing
from ..features.memory import Memory
from ..features.track_making import make_tracks
from ..pipeline.fitted import FittedModel
from ..pipeline.forecasting import Request, SiteForecasts, forecasts
from ..sites.model import BASELINES
from ..training.devices import array_device
from ..uncertainty.levels import Levels

log = logging.getLogger(__name__)

_PERIODS = np.array(["training", "validation", "test"])


class BacktestOptions(NamedTuple):
    """See `Forecaster.backtest`. Studies go without the `fallback`, so that all protocols have the same origins."""

    baselines: bool = False
    members: bool = False
    fallback: bool = True
    levels: Levels = ()
    refit: str | None = None
    steps: bool = False
    step_errors: bool = False
    stride: int = 1  # from one origin to the next. Above 1, there can be no `levels`


class SiteBacktest(NamedTuple):
    """One site's backtest."""

    site: str
    origins: pd.DatetimeIndex
    period: NDArray[np.str_]
    actual: Floats  # (origin, step) if steps are wanted; else (origin, 1), as it is reported for the horizon
    forecasts: SiteForecasts
    fitted_until: pd.DatetimeIndex | None = None  # with refits: each origin's model saw the data before this


def site_backtests(
    model: FittedModel, table: pd.DataFrame, start: Any, options: BacktestOptions, stop: pd.Timestamp | None = None
) -> Iterator[SiteBacktest]:
    """Each site's backtest by one fitted model, for the horizons that begin from `start` and before `stop`."""
    memory, table = model.memory, without_attrs(table)
    check_length(model, len(table))
    warns = options.stride == 1  # a backtest with a stride goes with a whole one, which gives the warnings
    if warns and (absent := [name for name in memory.history if name not in table]):
        log.warning("The data lacks %s. Sites that use them are forecast without them.", listing(absent))
    tracks, origins = make_tracks(memory, table), np.arange(memory.lookback - 1, len(table))
    begins = table.index[origins] + memory.step
    if start is not None:
        within = begins >= moment(start, model)
        if not within.any():
            raise InputError(
                f"The data ends at {memory.calendar.text(table.index[-1])}, so no forecast starts from {start}."
            )
        within &= stop is None or begins < stop
        origins, begins = origins[within], begins[within]
    origins, begins = origins[:: options.stride], begins[:: options.stride]
    tracks = memory.with_earlier(tracks, table.index[0]) if options.baselines else tracks
    later = np.sum([begins >= model.validation_start, begins >= model.test_start], axis=0)
    names = BASELINES if options.baselines else ()
    if warns:
        _report_ranges(memory, table.iloc[origins[0] + 1 - memory.lookback :])

    request = Request(options.steps, options.levels, names, options.members, options.fallback, options.step_errors)
    sites, times = [site for site in model.sites if site in table or site in model.families.sites], table.index[origins]
    for site, site_forecasts in forecasts(
        model, table, tracks, origins, sites, request, array_device(model.settings.hardware)
    ):
        fitted_until = model.sites[site].fitted_until
        actual = tracks[site].targets(slice(origins[0], origins[-1] + 1, options.stride))
        if not options.steps:
            actual = of_the_horizon(actual, model.settings.quantity)
        period = _PERIODS[later if fitted_until is None else later * (begins >= fitted_until)]
        yield SiteBacktest(site, times, period, actual, site_forecasts)


def of_the_horizon(steps: Floats, quantity: str) -> Floats:
    """The horizon's total for counts, or else its mean: (origin, 1), from (origin, step)."""
    return np.asarray((np.sum if quantity == "count" else np.mean)(steps, axis=1, keepdims=True))


def check_length(model: FittedModel, rows: int) -> None:
    if rows < model.memory.lookback:
        raise InputError(
            f"The data has {rows} rows, but a forecast needs the last {model.settings.lookback}: "
            f"{model.memory.lookback} rows."
        )


def _report_ranges(memory: Memory, table: pd.DataFrame) -> None:
    def strays(name: str) -> bool:
        known_range = memory.range_of(name)
        return bool(
            (known_range.unusual if name in memory.covariates else known_range.wild)(table[name].to_numpy()).any()
        )

    if outside := [name for name in memory.history if name in table and strays(name)]:
        log.warning(
            "%s at times read far outside what training saw. Such values are no input, or for a covariate are held "
            "near its range. A site's intervals cover them, and if they last they are forecast by their latest mean.",
            listing(outside),
        )


def moment(value: Any, model: FittedModel) -> pd.Timestamp:
    """A user's time or row number, on the model's clock."""
    calendar, zone = model.memory.calendar, model.memory.history.index.tz
    if not calendar.has_times:
        if not str(value).isdecimal() or len(str(value)) > 18:
            raise InputError(f"start is {value!r}, but the data has no time stamps. Give a row's number.")
        return calendar.times(pd.Index([int(value)]))[0]
    try:
        moment = pd.Timestamp(value)
        moment = moment.tz_convert(model.zone) if model.zone and moment.tz else moment
        moment = moment.tz_localize(zone) if moment.tz is None or zone is None else moment
    except ValueError:
        raise InputError(f"start is {value!r}, which is not a time such as '2024-03-31 17:05'.") from None
    return calendar.times(pd.DatetimeIndex([moment]))[0]
