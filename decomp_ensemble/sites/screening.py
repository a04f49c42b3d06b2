"""Taking out of a table what is no measurement: codes for a missing value, and values beyond the stated bounds."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.calendars.calendar import calendar_of
from ..data.reading.measures import quantity_in
from ..data.reading.options import Fault
from ..errors import InputError, listing
from ..features.cleaning.codes import codes_in, range_without_codes
from ..features.cleaning.ranges import ANY, outside
from ..features.memory import Memory
from ..settings.schema import Settings

_MOST_OUTSIDE = 0.1  # of a site's values in training. With more, the bounds are wrong


class Screened(NamedTuple):
    table: pd.DataFrame  # with those cells empty
    faults: list[Fault]  # each column's last
    notes: list[str]  # one, if there are any


def screened(
    table: pd.DataFrame,
    settings: Settings,
    sites: Collection[str],
    training_rows: int,
    memory: Memory | None = None,
    lenient: bool = False,
) -> Screened:
    """Screen every column. Stated bounds are those of the `sites` that are forecast.

    A column that the `memory` lacks is judged by its first `training_rows`. If `lenient`, a negative count or speed
    goes too. Otherwise only a negative code does, since others show that the quantity is wrong.
    """
    values, faults, count, example = table.to_numpy(float, copy=True), [], 0, ""
    extremes = np.fmin.reduce(values).tolist(), np.fmax.reduce(values).tolist()
    for series, name, least, most in zip(values.T, table.columns, *extremes, strict=True):
        is_covariate = bool(settings.covariates.name_of(name))
        bounds = settings.bounds_of(name) if settings.bounds and name in sites else ANY[3:]
        if memory and name in memory.levels:
            seen = memory.range_of(name)
            if max(seen.usual_bounds[0], bounds[0], 0) < least and most <= min(seen.usual_bounds[1], bounds[1]):
                continue
            signed_from = memory.lapses(name, table.index)[0]
        elif training_rows:
            _check_bounds(name, series[:training_rows], bounds)
            seen, signed_from = range_without_codes(series[:training_rows], is_covariate), len(table)
        else:
            continue
        quantity = "other" if is_covariate else quantity_in(name, settings.measures, settings.quantity)
        bad = codes_in(series, seen, quantity, signed_from) & ((series == 0) | ~np.isin(series, bounds))
        if (bad := bad | outside(series, *bounds) | (series < 0) & (lenient and quantity != "other")).any():
            value, time = series[bad][-1], table.index[bad][-1]
            negative = value < 0 and quantity != "other"
            faults.append(Fault("bad_cell" if negative else "out_of_range", name, time.isoformat()))
            text = (memory.calendar if memory else calendar_of(table)).text(time)
            example = example or f"{name!r} reads {value:g} at {text}, which is impossible or a code."
            count, series[bad] = count + int(bad.sum()), np.nan
    if not faults:
        return Screened(table, [], [])
    others = f" So do {count - 1:,} more, at {listing([str(fault.site) for fault in faults])}." * (count > 1)
    result = pd.DataFrame(values, table.index, table.columns)
    result.attrs = table.attrs
    return Screened(result, faults, [f"{example} It counts as missing.{others}"])


def _check_bounds(name: str, training: np.ndarray, bounds: tuple[float, ...]) -> None:
    if (beyond := outside(training, *bounds)).sum() > _MOST_OUTSIDE * (~np.isnan(training)).sum():
        raise InputError(
            f"bounds is {bounds[0]:g} to {bounds[1]:g}, but {name!r} lies outside that in {beyond.sum():,} rows, as "
            f"with {training[beyond][0]:g}. The bounds are those of a single step, at every site that is forecast."
        )
