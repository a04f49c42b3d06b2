"""A fitted model's forecasts from every origin of a table, as one frame."""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.calendar import in_zone
from ..data.memory import Memory
from ..errors import InputError, listing
from .bounds import Forecast
from .fitted import FittedModel, SiteForecasts
from .groups import UNRECONCILED
from .protocols import CAUSAL
from .site_model import BASELINES, MODEL

log = logging.getLogger(__name__)

_PERIODS = np.array(["training", "validation", "test"])


class SiteBacktest(NamedTuple):
    """One site's. Values are per step."""

    site: str
    origins: pd.DatetimeIndex
    period: NDArray[np.str_]
    actual: Floats  # (origin, step)
    made: SiteForecasts


def backtest(
    model: FittedModel,
    table: pd.DataFrame,
    start: Any,
    *,
    baselines: bool,
    members: bool,
    fallback: bool,
    steps: bool = False,
) -> pd.DataFrame:
    """See `Forecaster.backtest`. Studies go without the `fallback`, so that all protocols have the same origins."""
    if steps and members:
        raise InputError(
            "Members are shown for the horizon as a whole. Ask for steps and for members in separate calls."
        )
    sites = site_backtests(model, table, start, baselines=baselines, members=members, fallback=fallback)
    frames = [frame for own in sites for frame in as_frames(model, own, baselines, members, steps)]
    rows, protocol = pd.concat(frames, ignore_index=True), model.settings.protocol
    return rows if protocol == CAUSAL else rows.assign(protocol=protocol)


def site_backtests(
    model: FittedModel, table: pd.DataFrame, start: Any, *, baselines: bool, members: bool, fallback: bool
) -> Iterator[SiteBacktest]:
    """A site at a time, so that many take little memory."""
    memory = model.memory
    check_length(model, len(table))
    if absent := [name for name in memory.history if name not in table]:
        log.warning("The data lacks %s. Sites that use them are forecast without them.", listing(absent))
    tracks, origins = memory.tracks(table), np.arange(memory.lookback - 1, len(table))
    begins = table.index[origins] + memory.step
    if start is not None:
        wanted = begins >= _moment(start, table.index.tz, model.zone)
        if not wanted.any():
            raise InputError(f"The data ends at {table.index[-1]}, so no forecast starts from {start}.")
        origins, begins = origins[wanted], begins[wanted]
    later = np.sum([begins >= model.validation_start, begins >= model.test_start], axis=0)
    names = BASELINES if baselines else ()
    _report_ranges(memory, table.iloc[origins[0] + 1 - memory.lookback :])

    def forecast(site: str) -> SiteForecasts:
        unseen = model.unseen(table, site)
        return model.forecast(site, tracks, origins, unseen, baselines=names, weighed=members, fallback=fallback)

    grouped = {site: forecast(site) for site in model.families.sites}
    agreed = model.reconciled({site: own.bounds[MODEL] for site, own in grouped.items()}, tracks, origins)
    for site in [site for site in model.sites if site in table or site in grouped]:
        made, fitted_until = grouped.pop(site, None) or forecast(site), model.sites[site].fitted_until
        shown = {MODEL: agreed.get(site, made.bounds[MODEL])}
        shown |= {UNRECONCILED: made.bounds[MODEL]} if baselines and site in agreed else {}
        shown |= {name: own for name, own in made.bounds.items() if name != MODEL}
        period = _PERIODS[later if fitted_until is None else later * (begins >= fitted_until)]
        yield SiteBacktest(
            site, table.index[origins], period, tracks[site].targets(origins), made._replace(bounds=shown)
        )


def as_frames(
    model: FittedModel, own: SiteBacktest, baselines: bool, members: bool, steps: bool = False
) -> Iterator[pd.DataFrame]:
    """One for each model, with a row an origin, or with `steps` a row a step."""
    count, step, inner = model.memory.horizon if steps else 1, model.memory.step, {}
    times: dict[str, Any] = {"origin": own.origins.repeat(count)}
    if steps:
        start = times["origin"] + np.tile(np.arange(1, count + 1), len(own.origins)) * step.to_timedelta64()
        times, actual = times | {"start": start, "end": start + step}, own.actual.ravel()
    else:
        actual = (np.sum if model.settings.quantity == "count" else np.mean)(own.actual, axis=1)
    times = {name: in_zone(own, model.zone) for name, own in times.items()}
    if members:
        columns = [f"{kind}:{name}" for kind in ("member", "weight") for name in model.ensemble.member_names]
        inner = dict(zip(columns, np.hstack([own.made.members * model.factor, own.made.weights]).T, strict=True))
    for name, bounds in own.made.bounds.items():
        values = bounds[..., 1:].reshape(len(bounds), -1) if steps else bounds[..., 0] * model.factor
        row = {"site": own.site, **times, "actual": actual, **dict(zip(Forecast._fields, values, strict=True))}
        row |= {"period": own.period.repeat(count)} | ({"model": name} if baselines else {})
        yield pd.DataFrame(row | ({} if name in BASELINES else inner))


def check_length(model: FittedModel, rows: int) -> None:
    if rows < model.memory.lookback:
        raise InputError(
            f"The data has {rows} rows, but a forecast needs the last {model.settings.lookback}: "
            f"{model.memory.lookback} rows."
        )


def _report_ranges(memory: Memory, table: pd.DataFrame) -> None:
    def strays(name: str) -> bool:
        seen = memory.range_of(name)
        return bool((seen.unusual if name in memory.covariates else seen.wild)(table[name].to_numpy()).any())

    if outside := [name for name in memory.history if name in table and strays(name)]:
        log.warning(
            "%s at times read far outside what training saw. Covariates are then held near their range. A site's "
            "values count as missing or, if they last, are forecast by their latest mean.",
            listing(outside),
        )


def _moment(value: Any, zone: Any, calendar: str | None) -> pd.Timestamp:
    try:
        moment = pd.Timestamp(value)
        moment = moment.tz_convert(calendar) if calendar and moment.tz else moment
        return moment.tz_localize(zone) if moment.tz is None or zone is None else moment
    except ValueError:
        raise InputError(f"start is {value!r}, which is not a time such as '2024-03-31 17:05'.") from None
