"""Records onto one regular grid: duplicates, the ends of intervals, resampling, and counting vehicles."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ....errors import InputError, listing
from ...calendars.business_days import BusinessDays
from ...calendars.months import Months
from ...durations import parse_duration
from ..limits import MOST_CELLS, check_size
from ..options import NEVER_ZERO, Context, Fault
from ..tables.layouts import Block, Records
from ..times.clocks import DAY, HOUR, MINUTE, SECOND
from ..times.spacing import (
    Spacing,
    check_one_step,
    exact_step,
    gaps_within,
    refuse_strays,
    spacing_of,
    step_text,
    time_text,
)
from .zones import SKIPPED, as_index, moments_of, zone_of

_SILENCE = 6 * HOUR  # with no vehicle for longer, the detector was off
_NEAREST, _UNSEEN = 50, 4.6  # vehicles that give the rate; so many expected ones fail to come once in a hundred


def table_of(records: Records, context: Context) -> pd.DataFrame:
    """The records as a table with a row for each step, business day or month; or for each number, without times."""
    if (numbers := records.stamps.numbers) is not None:
        return _by_number(
            records, numbers.to_numpy(), lambda row_numbers: pd.Index(row_numbers, name=numbers.name), context
        )
    clock = records.stamps.clock
    if records.vehicles or not (months := Months.of(as_index(np.unique(clock)))):
        return _by_time(records, context)
    if context.given.step:
        raise InputError(f"The rows are {months.step_text(months.step)} apart, which read.step cannot change.")
    refuse_strays(clock)
    numbers = months.numbers(stamps := as_index(clock))
    if (moved := months.numbered(numbers) != stamps).any():
        example = f"{stamps[moved][0]:%Y-%m-%d} to {months.numbered(numbers[moved][:1])[0]:%Y-%m-%d}"
        context.note(f"Moved {moved.sum():,} time stamps within their months, such as {example}.")
    return _by_number(records, numbers, months.numbered, context)


def _by_number(
    records: Records, numbers: Integers, stamps_of: Callable[[Integers], pd.Index], context: Context
) -> pd.DataFrame:
    def index(rows: int) -> pd.Index:
        return stamps_of(np.arange(rows) + numbers.min())

    blocks = [block._replace(rows=numbers[block.rows]) for block in records.blocks]
    names, values = _filled(blocks, int(numbers.min()), Spacing(1, numbers), False, index, context)
    return pd.DataFrame(values, index(len(values)), names, copy=False)


def _by_time(records: Records, context: Context) -> pd.DataFrame:
    stamps, blocks = records.stamps, records.blocks
    series = [block.rows for block in blocks]
    wanted = parse_duration(step) // pd.Timedelta(1, "us") if (step := context.known("step")) else None
    absolute = stamps.offset is not None or stamps.epoch
    times = stamps.times
    refuse_strays(times)
    if records.vehicles:
        spacing, shift = Spacing(wanted or MINUTE, times, even=False), 0
        context.infer("step", step_text(spacing.step))
    else:
        if stamps.offset is not None and _even_by_the_clock_alone(stamps.clock, times, series):
            stamps, times, absolute = stamps._replace(offset=None, zone=None), stamps.clock, False
        spacing = spacing_of(times, series, context)
        for block in blocks if context.quantity == "count" else ():
            check_one_step(spacing.step, spacing.times[block.rows], block.values, context)
        shift = _shift(spacing, stamps.ends_days, context)
        if not spacing.even and context.quantity != "count":  # readings at moments, which belong where they fall
            spacing = Spacing(wanted or spacing.step, times, even=False)
    zone = zone_of(stamps, spacing.times, [] if records.vehicles else blocks, context)
    if zone is not None and not absolute and spacing.step > HOUR:
        zone = None  # such steps are even only by the local clock
    placed = []
    for block in blocks:
        moments = spacing.times[block.rows]
        moments = (
            moments if zone is None or absolute else moments_of(moments, block, zone, shift == spacing.step, context)
        )
        kept = moments != SKIPPED if (moments == SKIPPED).any() else slice(None)
        values = block.values[kept]
        if context.quantity in NEVER_ZERO and (not spacing.even or wanted not in (None, spacing.step)):
            measured = np.array([name not in context.covariates for name in block.names])
            values = np.where((values == 0) & measured, np.nan, values)  # an outage must not lower a mean
        placed.append(block._replace(rows=moments[kept] - shift, values=values))
    if not any(len(block.rows) for block in placed):
        raise InputError("The table has no rows.")
    start = min(block.rows.min() for block in placed if len(block.rows))
    if not spacing.even:
        context.infer("step", step_text(wanted or spacing.step))
        start -= _time_into_interval(start, spacing.step, zone)
    step = spacing.step
    names, values = _filled(placed, start, spacing, records.vehicles, partial(_index, start, step, zone), context)
    if records.vehicles and context.quantity == "count":
        whole = _wholly_recorded(np.sort(np.concatenate([block.rows for block in placed])) - start, step, context)
        values, start = values[whole], start + whole.start * step
    if wanted and wanted != step and (context.given.step or wanted % step == 0):
        summed = np.array([context.quantity == "count" and name not in context.covariates for name in names])
        values, start, step = *_resampled(values, summed, start, step, wanted, zone, context), wanted
    if len(values) < (2 if context.usual_step is None else 1):
        raise InputError(f"The data is too short for a step of {step_text(step)}.")
    table = pd.DataFrame(values, _index(start, step, zone, len(values)), names, copy=False)
    counted = context.calendar is not None and not context.calendar.is_clock
    if wanted or not (counted or (step == DAY and context.calendar is None)):
        return table
    given = np.unique(np.concatenate([(block.rows - start) // step for block in placed]))
    return table.iloc[given] if counted else _without_closed_days(table, given, context)


def _without_closed_days(table: pd.DataFrame, given: Integers, context: Context) -> pd.DataFrame:
    """A daily table without its closed days, if it is of business days. The data has the `given` rows."""
    sites = table.iloc[given].drop(columns=list(context.covariates))
    days = BusinessDays.of(sites.index, sites.notna().to_numpy().any(axis=1))
    return table[days.is_open(table.index)] if days else table


def _index(start: int, step: int, zone: Any, rows: int) -> pd.DatetimeIndex:
    first = pd.Timestamp(int(start), unit="us", tz=None if zone is None else "UTC")
    index = pd.date_range(first, periods=rows, freq=pd.Timedelta(int(step), "us"), name="timestamp", unit="us")
    index = index.as_unit(pd.date_range("2000", periods=1).unit)  # before pandas 3, other units compare as unequal
    return index if zone is None else index.tz_convert(zone)


def _time_into_interval(time: int, step: int, zone: Any) -> int:
    """How far a moment is into its interval, by the local clock."""
    clock = (
        time
        if zone is None
        else as_index(np.array([time])).tz_localize("UTC").tz_convert(zone).tz_localize(None).asi8[0]
    )
    return int(clock % step)


def _even_by_the_clock_alone(clock: Integers, times: Integers, series: list[Integers]) -> bool:
    """Whether stamps are evenly spaced in local time but not in UTC, as daily totals are across a clock change."""
    gaps = gaps_within(clock, series)
    step = exact_step(clock, gaps) if len(gaps) else None
    return bool(step and step > HOUR and ((times - times[0]) % step).any())


def _shift(spacing: Spacing, ends_days: bool, context: Context) -> int:
    """How far the stamps are from the starts of their intervals."""
    step, phase = spacing.step, int(spacing.times[0] % spacing.step)
    last = phase > step / 2 and step - phase in (SECOND, MINUTE, SECOND // 1000)
    kind = context.infer("stamps", context.before("stamps") or ("last" if last else "end" if ends_days else "start"))
    if context.earlier.stamps == "end" and kind == "start" and not context.given.stamps:
        context.note("The model's data was stamped at the ends of intervals. If this is too, set read.stamps=end.")
    first, final = spacing.times.min(), spacing.times.max()
    if kind == "start" and not context.given.stamps and step < DAY and first % DAY == step and final % DAY == 0:
        context.note(
            "The stamps run from one step after midnight to midnight. If they end intervals, set read.stamps=end."
        )
    return {"start": 0, "end": step, "last": phase}[kind]


def _filled(
    blocks: list[Block],
    start: int,
    spacing: Spacing,
    vehicles: bool,
    index: Callable[[int], pd.Index],
    context: Context,
) -> tuple[list[str], Floats]:
    names = [name for block in blocks for name in block.names]
    if len(set(names)) < len(names):
        raise InputError(f"A site and a covariate share a name: {listing(set(names) & set(context.covariates))}.")
    rows = int(max(block.rows.max() for block in blocks if len(block.rows)) - start) // spacing.step + 1
    if rows > max(100 * len(spacing.times), 2_000_000) or rows * len(names) > MOST_CELLS:
        distinct = np.unique(spacing.times)
        at = np.diff(distinct, append=distinct[-1]).argmax()
        raise InputError(
            f"{len(distinct):,} time stamps would need a grid of {rows:,} rows by {len(names):,} sites, and the limit "
            f"is {MOST_CELLS:,} cells, of which one in a hundred must be given. The longest gap follows "
            f"{time_text(distinct[at])}: correct a stray date, or read less."
        )
    check_size(rows, len(names), "The table")
    values, column, repeats = np.full((rows, len(names)), np.nan, order="F"), 0, 0
    for block in blocks:
        places, target = (block.rows - start) // spacing.step, values[:, column : column + len(block.names)]
        column += len(block.names)
        if vehicles and block.of_sites and context.quantity == "count":
            target[:, 0] = _counted(places, rows, spacing.step, context)
        elif pd.Index(places).is_unique:
            target[slice(None) if np.array_equal(places, np.arange(rows)) else places] = block.values
        else:
            groups = pd.DataFrame(block.values, places, block.names).groupby(level=0)
            if spacing.even:
                repeats += block.of_sites * _exact_repeats(groups, index(rows), context)
            merged = groups.last() if spacing.even else groups.mean()
            target[merged.index] = merged.to_numpy()
    if repeats:
        context.note(f"Dropped {repeats:,} duplicate row{'s' * (repeats > 1)}, with the time and values of another.")
    if context.lenient and (bad := np.isinf(values)).any():
        values[bad] = np.nan
        context.faults += _latest_faults("bad_cell", pd.DataFrame(bad, index(rows), names))
    return names, values


def _exact_repeats(groups: Any, index: pd.Index, context: Context) -> int:
    """How many rows add nothing. Rows for one time may fill each other's blanks. Only in a feed may they disagree."""
    lowest, highest = groups.min(), groups.max()
    if (clashes := lowest < highest).any(axis=None):
        places = clashes.index[clashes.any(axis="columns")]
        site = clashes.loc[places[0]].idxmax()
        if context.lenient:
            context.passed_over(
                f"There are rows with different values for {listing(map(str, index[places]), 3)}. The last one counts.",
                *_latest_faults("duplicate", clashes.set_axis(index[clashes.index])),
            )
            return 0
        if site in context.covariates and context.usual_step:
            raise InputError(
                f"The covariate {site!r} has different values at {index[places[0]]}, where the model was trained on "
                "one. Give one value for each time stamp, or train on data in which it differs by site."
            )
        raise InputError(
            f"Site {site!r} has different values for one time stamp ({lowest.at[places[0], site]:.10g} and "
            f"{highest.at[places[0], site]:.10g}). The duplicates are at {listing(map(str, index[places]), 3)}. "
            "Keep one row for each. If a column has the time of day, add it to read.time. "
            "If they are different sites, set read.site_column (to 'file' for a file a site); "
            "if the clock went back, set read.time_zone, and read.stamps=end if stamps end their intervals; "
            "if each row is a vehicle, set read.layout=vehicles."
        )
    return int((groups.count().max(axis="columns") - 1).clip(lower=0).sum())


def _latest_faults(kind: Any, flags: pd.DataFrame) -> list[Fault]:
    latest = {str(site): flags.index[cells][-1] for site, cells in flags.items() if cells.any()}
    return [Fault(kind, site, str(stamp).replace(" ", "T")) for site, stamp in latest.items()]


def _counted(places: Integers, rows: int, step: int, context: Context) -> Floats:
    counts = np.bincount(places, minlength=rows).astype(float)
    edges = np.concatenate([[-1], np.flatnonzero(counts), [rows]])
    for at in np.flatnonzero((np.diff(edges) - 1) * step > max(_SILENCE, 3 * step)):
        counts[edges[at] + 1 : edges[at + 1]] = np.nan
        context.note(f"Over {step_text(_SILENCE)} without a vehicle is read as missing, not as zero.")
    context.note("Counted a vehicle a row.")
    return counts


def _wholly_recorded(times: Integers, step: int, context: Context) -> slice:
    """The intervals, without a first or last one in which the vehicles begin too late or end too soon for chance."""
    rows, count = int(times[-1]) // step + 1, min(len(times) - 1, _NEAREST)
    silences, spans = (times[0], rows * step - times[-1]), (times[count] - times[0], times[-1] - times[-1 - count])
    first, last = (int(silence * count > _UNSEEN * span > 0) for silence, span in zip(silences, spans, strict=True))
    if rows == first + last or (rows == 1 and first):
        raise InputError(f"No interval of {step_text(step)} was recorded from its start to its end. Supply more rows.")
    if first or last:
        context.note("Left out an interval within which recording began or ended, since its count would be short.")
    return slice(first, rows - last)


def _resampled(
    values: Floats, summed: Any, start: int, step: int, wanted: int, zone: Any, context: Context
) -> tuple[Floats, int]:
    """The values at a longer step, and their new start.

    A count needs every part of its interval; a mean takes the parts that there are.
    """
    lead = _time_into_interval(start, wanted, zone)
    if wanted % step:
        raise InputError(f"read.step is {step_text(wanted)}, which is not a multiple of the data's {step_text(step)}.")
    parts = wanted // step
    rows = (lead // step + len(values)) // parts  # an unfinished last interval is left for later
    if not rows:
        return values[:0], start
    padded = np.vstack([np.full((lead // step, values.shape[1]), np.nan), values])[: rows * parts]
    padded = padded.reshape(rows, parts, -1)
    seen, totals = (~np.isnan(padded)).sum(axis=1), np.nansum(padded, axis=1)
    partial = ((seen > 0) & (seen < parts) & summed).sum()
    context.note(
        f"Resampled from {step_text(step)} to {step_text(wanted)}."
        + (f" {partial:,} counts that were only partly observed are missing." if partial else "")
    )
    means = totals / np.where(seen > 0, seen, np.nan)
    return np.where(summed, np.where(seen == parts, totals, np.nan), means), start - lead + lead % step
