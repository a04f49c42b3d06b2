"""A fitted model's forecasts from every origin of a table, as one frame."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from .bounds import Forecast
from .fitted import FittedModel, SiteForecasts
from .groups import UNRECONCILED
from .protocols import CAUSAL
from .site_model import BASELINES, MODEL

log = logging.getLogger(__name__)


def backtest(
    model: FittedModel, table: pd.DataFrame, start: Any, *, baselines: bool, members: bool, fallback: bool
) -> pd.DataFrame:
    """See `Forecaster.backtest`. Studies go without the `fallback`, so that all protocols have the same origins."""
    memory, protocol = model.memory, model.settings.protocol
    check_length(model, len(table))
    if absent := [name for name in memory.history if name not in table]:
        log.warning("The data lacks %s. Sites that use them are forecast without them.", listing(absent))
    tracks, origins = memory.tracks(table), np.arange(memory.lookback - 1, len(table))
    begins = table.index[origins] + memory.step
    if start is not None:
        wanted = begins >= _moment(start, table.index.tz)
        if not wanted.any():
            raise InputError(f"The data ends at {table.index[-1]}, so no forecast starts from {start}.")
        origins, begins = origins[wanted], begins[wanted]
    later = np.sum([begins >= model.validation_start, begins >= model.test_start], axis=0)
    period, frames = np.array(["training", "validation", "test"])[later], []
    names, unseen = BASELINES if baselines else (), model.unseen(table)

    def forecast(site: str) -> SiteForecasts:
        return model.forecast(site, tracks, origins, unseen, baselines=names, weighed=members, fallback=fallback)

    grouped = {site: forecast(site) for site in model.families.sites}
    agreed = model.reconciled({site: own.bounds[MODEL] for site, own in grouped.items()}, tracks, origins)
    columns = [f"{kind}:{name}" for kind in ("member", "weight") for name in model.ensemble.member_names]
    for site in (site for site in model.sites if site in table or site in grouped):
        made = grouped.pop(site, None) or forecast(site)
        shown = {MODEL: agreed.get(site, made.bounds[MODEL])}
        shown |= {UNRECONCILED: made.bounds[MODEL]} if baselines and site in agreed else {}
        shown |= {name: own for name, own in made.bounds.items() if name != MODEL}
        inner = dict(zip(columns, np.hstack([made.members * model.factor, made.weights]).T, strict=True))
        actual = (np.sum if model.settings.quantity == "count" else np.mean)(tracks[site].targets(origins), axis=1)
        for name, bounds in shown.items():
            values = dict(zip(Forecast._fields, bounds[..., 0] * model.factor, strict=True))
            row = {"site": site, "origin": table.index[origins], "actual": actual, **values, "period": period}
            row |= {"model": name} if baselines else {}
            frames.append(pd.DataFrame(row | (inner if members and name not in BASELINES else {})))
    rows = pd.concat(frames, ignore_index=True)
    return rows if protocol == CAUSAL else rows.assign(protocol=protocol)


def check_length(model: FittedModel, rows: int) -> None:
    if rows < model.memory.lookback:
        raise InputError(
            f"The data has {rows} rows, but a forecast needs the last {model.settings.lookback}: "
            f"{model.memory.lookback} rows."
        )


def _moment(value: Any, zone: Any) -> pd.Timestamp:
    try:
        moment = pd.Timestamp(value)
        return moment.tz_localize(zone) if moment.tz is None or zone is None else moment
    except ValueError:
        raise InputError(f"start is {value!r}, which is not a time such as '2024-03-31 17:05'.") from None
