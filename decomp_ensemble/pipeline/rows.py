"""Backtests as frames."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..data.calendar import in_zone
from ..errors import InputError
from .backtest import SiteBacktest, Wanted
from .bounds import bound_names
from .fitted import FittedModel
from .protocols import CAUSAL
from .refitting import UNREFITTED, backtests
from .site_model import BASELINES


def backtest(model: FittedModel, table: pd.DataFrame, start: Any, wanted: Wanted, steps: bool = False) -> pd.DataFrame:
    if steps and wanted.members:
        raise InputError(
            "Members are shown for the horizon as a whole. Ask for steps and for members in separate calls."
        )
    frames = [frame for own in backtests(model, table, start, wanted) for frame in as_frames(model, own, wanted, steps)]
    rows, protocol = pd.concat(frames, ignore_index=True), model.settings.protocol
    return rows if protocol == CAUSAL else rows.assign(protocol=protocol)


def as_frames(model: FittedModel, own: SiteBacktest, wanted: Wanted, steps: bool = False) -> Iterator[pd.DataFrame]:
    """One for each model, with a row an origin, or with `steps` a row a step."""
    count, step, inner = model.memory.horizon if steps else 1, model.memory.step, {}
    times: dict[str, Any] = {"origin": own.origins.repeat(count)}
    if steps:
        start = times["origin"] + np.tile(np.arange(1, count + 1), len(own.origins)) * step.to_timedelta64()
        times, actual = times | {"start": start, "end": start + step}, own.actual.ravel()
    else:
        actual = (np.sum if model.settings.quantity == "count" else np.mean)(own.actual, axis=1)
    times = {name: in_zone(own, model.zone) for name, own in times.items()}
    if wanted.members:
        columns = [f"{kind}:{name}" for kind in ("member", "weight") for name in model.ensemble.member_names]
        inner = dict(zip(columns, np.hstack([own.made.members * model.factor, own.made.weights]).T, strict=True))
    for name, bounds in own.made.bounds.items():
        values = bounds[..., 1:].reshape(len(bounds), -1) if steps else bounds[..., 0] * model.factor
        row = {
            "site": own.site,
            **times,
            "actual": actual,
            **dict(zip(bound_names(wanted.levels), values, strict=True)),
        }
        row |= {"period": own.period.repeat(count)} | ({"model": name} if wanted.baselines else {})
        if own.fitted_until is not None:
            until = pd.Index([model.test_start]).repeat(len(own.origins)) if name == UNREFITTED else own.fitted_until
            row |= {"fitted_until": in_zone(until.repeat(count), model.zone)}
        yield pd.DataFrame(row | ({} if name in (*BASELINES, UNREFITTED) else inner))
