"""Taking out of a table what is no measurement: codes for a missing value, and values beyond the stated bounds."""

import logging

import numpy as np
import pandas as pd

from ..data.calendars.calendar import calendar_of
from ..data.reading.measures import quantity_in
from ..data.reading.options import Fault
from ..errors import InputError, listing
from ..features.cleaning.codes import codes_in, range_without_codes
from ..features.cleaning.ranges import outside
from ..features.memory import Memory
from ..settings.schema import Settings

log = logging.getLogger(__name__)

_MOST_OUTSIDE = 0.1  # of a site's values in training. With more, the bounds are wrong


def screened(
    table: pd.DataFrame, settings: Settings, training_rows: int, memory: Memory | None = None, lenient: bool = False
) -> tuple[pd.DataFrame, list[Fault]]:
    """The table with those cells empty, and each column's last as a fault.

    A column that the `memory` lacks is judged by its first `training_rows`. If `lenient`, a negative count or speed
    goes too. Otherwise only a negative code does, since others show that the quantity is wrong.
    """
    values, faults, count, example = table.to_numpy(float, copy=True), [], 0, ""
    extremes = np.fmin.reduce(values).tolist(), np.fmax.reduce(values).tolist()
    for series, name, least, most in zip(values.T, table.columns, *extremes, strict=True):
        known = memory is not None and name in memory.levels
        low, high = memory.range_of(name).usual_bounds if memory and known else (np.inf, np.inf)
        if (max(low, 0) < least and most <= high and not settings.bounds) or not (known or training_rows):
            continue
        is_covariate = bool(settings.covariates.name_of(name))
        quantity = "other" if is_covariate else quantity_in(name, settings.measures, settings.quantity)
        seen = memory.range_of(name) if memory and known else range_without_codes(series[:training_rows], is_covariate)
        signed_from = memory.lapses(name, table.index)[0] if memory and known else len(table)
        bad, beyond = codes_in(series, seen, quantity, signed_from), outside(series, *settings.bounds_of(name))
        bad &= (series == 0) | ~np.isin(series, settings.bounds_of(name))  # a cap may well be 9999
        bad |= (series < 0) & (lenient and quantity != "other")
        if not known and beyond[:training_rows].sum() > _MOST_OUTSIDE * (~np.isnan(series[:training_rows])).sum():
            raise InputError(
                f"bounds is {list(settings.bounds or ())}, but {name!r} lies outside that in {beyond.sum():,} rows, as "
                f"with {series[beyond][0]:g}. The bounds are those of a single step."
            )
        if (bad := bad | beyond).any():
            value, time = series[bad][-1], table.index[bad][-1]
            faults.append(
                Fault("bad_cell" if value < 0 and quantity != "other" else "out_of_range", name, time.isoformat())
            )
            text = (memory.calendar if memory else calendar_of(table)).text(time)
            example = example or f"{name!r} reads {value:g}, and training saw {seen.text()}, so its value at {text}"
            count, series[bad] = count + int(bad.sum()), np.nan
    if not faults:
        return table, []
    others = f" So do {count - 1:,} more at {listing([str(fault.site) for fault in faults])}." * (count > 1)
    log.warning("%s counts as missing: it is impossible, or a code.%s", example, others)
    result = pd.DataFrame(values, table.index, table.columns)
    result.attrs = table.attrs
    return result, faults
