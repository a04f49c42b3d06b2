"""Taking out of a table what is no measurement: codes for a missing value, and values beyond the stated bounds.

One rule serves every column, in training and in service.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.calendars.calendar import Calendar, calendar_of
from ..data.reading.measures import quantity_in
from ..data.reading.options import NEVER_ZERO, Fault
from ..errors import InputError, listing
from ..settings.schema import Settings
from .faults import ANY, Range, is_varied, outside
from .memory import Memory

_MOST_OUTSIDE = 0.1  # of a site's values in training. With more, the bounds are wrong

_NINES = [10.0**digits - last for digits in range(2, 13) for last in (1, 0.1, 0.01, 0.001)]
_REPEATED = [(10**digits - 1) // 9 * digit for digits in range(3, 8) for digit in (7, 8)]
_FULL_REGISTERS = [2.0**bits - less for bits in (8, 15, 16, 31, 32) for less in (1, 2)]
_SIZES = np.array([*_NINES, *_REPEATED, *_FULL_REGISTERS])
_CODES = np.sort([*_SIZES, *-_SIZES, -1, -9, -9.9, -9.99, -(2.0**15), -(2.0**31)])
_LONG = 999  # a code of this size is one even beside a flag's two values
_NEAR = 0.2  # of a number that looks like a code
_ABSURD = 10_000  # widths of the range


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
            signed_from, known = memory.lapses(name, table.index)[0], memory.history.get(name)
            earlier = np.empty(0) if known is None else known[known.index < table.index[0]].dropna().to_numpy()
            before = earlier[-1] if len(earlier) else np.nan
        elif training_rows:
            _check_bounds(name, series[:training_rows], bounds)
            seen, signed_from = range_without_codes(series[:training_rows], is_covariate), len(table)
            before = np.nan
        else:
            continue
        quantity = "other" if is_covariate else quantity_in(name, settings.measures, settings.quantity)
        bad = codes_in(series, seen, quantity, signed_from, before) & ((series == 0) | ~np.isin(series, bounds))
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


def range_without_codes(values: Floats, spikes: bool) -> Range:
    """`Range.of` a column that has not been screened."""
    values = values[~np.isnan(values)]
    if not (like := _like_codes(values)).any() or like.all():
        return Range.of(values, spikes)
    rest = values[~like]
    others, flag = Range.of(rest, spikes=True), len(np.unique(rest)) <= 2
    far = others.wild(values) & ((np.abs(values) >= _LONG) | (not flag))
    if is_varied(rest):
        far |= others.unusual(values) | (values < 0) & (others.low >= 0)
    return Range.of(values[~(like & far)], spikes)


def codes_in(values: Floats, seen: Range, quantity: str, signed_from: int, before: float) -> NDArray[np.bool_]:
    """Which values are codes, in a column that training has `seen`, and that is known to be negative from that row.

    A number that the series has come close to is no code. `before` is the last value before these.
    """
    codes = (values == 0) & (quantity in NEVER_ZERO)
    if not (unusual := seen.unusual(values)).any() and not (values < 0).any():
        return codes
    like, signed = _like_codes(values), np.full(len(values), False)
    if quantity == "other":
        signed = np.logical_or.accumulate((values < 0) & ~like) | (seen.low < 0)
        signed[signed_from:] = True
    measured = pd.Series(np.append(before, np.where(like, np.nan, values))).ffill().to_numpy()[:-1]
    reached = np.abs(values - measured) <= _NEAR * np.abs(values)
    codes |= like & (unusual & ~reached | (values < 0) & ~signed)
    return codes if seen.constant else codes | outside(values, *seen.widened(_ABSURD))


def _like_codes(values: Floats) -> NDArray[np.bool_]:
    """Those that have passed through single precision count too."""
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), _CODES.astype(np.float32)) | (np.abs(values) >= 1e30)


def check_signs(settings: Settings, table: pd.DataFrame, calendar: Calendar) -> None:
    negative = table < 0
    if settings.quantity != "other" and negative.any(axis=None):
        site = negative.any().idxmax()
        time = negative[site].idxmax()
        raise InputError(
            f"Site {site!r} has {table.at[time, site]:g} at {calendar.text(time)}, and a {settings.quantity} cannot "
            "be negative. Leave missing values empty or list their marker in read.missing, or set quantity=other if "
            "the value is real."
        )
