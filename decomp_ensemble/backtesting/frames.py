"""Backtests as frames."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..pipeline.fitted import FittedModel
from ..sites.bounds import bound_names
from ..sites.model import BASELINES
from ..views.protocols import CAUSAL
from .forecasts import BacktestOptions, SiteBacktest
from .refitting import UNREFITTED, backtests


def backtest(model: FittedModel, table: pd.DataFrame, start: Any, options: BacktestOptions) -> pd.DataFrame:
    if options.steps and options.members:
        raise InputError(
            "Members are shown for the horizon as a whole. Ask for steps and for members in separate calls."
        )
    if tested := isinstance(start, str) and start == "test":
        start = test_start(model, table, "start=None")
    frames = [frame for site in backtests(model, table, start, options) for frame in as_frames(model, site, options)]
    rows, protocol = pd.concat(frames, ignore_index=True), model.settings.protocol
    if tested and len(model.pooled_sites) < len(model.sites):  # an added site's test period begins later
        rows = rows[rows["period"] == "test"].reset_index(drop=True)
    return rows if protocol == CAUSAL else rows.assign(protocol=protocol)


def test_start(model: FittedModel, table: pd.DataFrame, otherwise: str) -> Any:
    """The user's stamp at which the test period begins, which the table must reach."""
    if table.index[-1] < model.test_start:
        last, until = map(model.memory.calendar.text, (table.index[-1], model.test_start))
        raise InputError(
            f"The data ends at {last}, and the model was fitted on data up to {until}. Supply later data, or score it "
            f"all the same with {otherwise}."
        )
    return model.stamps(model.test_start)


def as_frames(model: FittedModel, site: SiteBacktest, options: BacktestOptions) -> Iterator[pd.DataFrame]:
    """A frame for each model, with a row an origin, or with `steps` a row a step."""
    steps, step, actual, members = options.steps, model.memory.step, site.actual.ravel(), {}
    count = model.memory.horizon if steps else 1
    times: dict[str, Any] = {"origin": site.origins.repeat(count)}
    if steps:
        start = times["origin"] + np.tile(np.arange(1, count + 1), len(site.origins)) * step.to_timedelta64()
        times |= {"start": start, "end": start + step}
    times = {name: model.stamps(stamps) for name, stamps in times.items()}
    if options.members:
        columns = [f"{kind}:{name}" for kind in ("member", "weight") for name in model.ensemble.member_names]
        members = dict(
            zip(columns, np.hstack([site.forecasts.members * model.factor, site.forecasts.weights]).T, strict=True)
        )
    for name, bounds in site.forecasts.bounds.items():
        values = bounds[..., 1:].reshape(len(bounds), -1) if steps else bounds[..., 0] * model.factor
        row = {
            "site": site.site,
            **times,
            "actual": actual,
            **dict(zip(bound_names(options.levels), values, strict=True)),
        }
        row |= {"period": site.period.repeat(count)} | ({"model": name} if options.baselines else {})
        if site.fitted_until is not None:
            until = pd.Index([model.test_start]).repeat(len(site.origins)) if name == UNREFITTED else site.fitted_until
            row |= {"fitted_until": model.stamps(until.repeat(count))}
        yield pd.DataFrame(row | ({} if name in (*BASELINES, UNREFITTED) else members))
