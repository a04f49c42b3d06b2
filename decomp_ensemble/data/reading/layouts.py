"""From rows to records, in each layout: wide, long, a day a row, and a row a vehicle."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Floats, Integers
from ...errors import InputError, listing
from .columns import measured, site_columns, site_ids, value_columns
from .headers import describes_a_vehicle, find_name, measure_of, names_an_end
from .limits import check_size
from .numbers import parse_numbers
from .options import Context
from .rows import Rows, column_named
from .stamps import DAY, MINUTE, SECOND, Stamps, parse_clock

_SLOT = re.compile(r"(?i)(v|h|hr|hour|q|t|vol|volume|count|int|interval|slot|bin)?[ _]?(\d{1,4})")


class Block(NamedTuple):
    """Series that share their rows."""

    names: list[str]
    rows: Integers  # (record,): positions in the stamps
    values: Floats  # (record, name)


class Records(NamedTuple):
    stamps: Stamps
    blocks: list[Block]
    vehicles: bool = False


def records_of(rows: Rows, context: Context) -> Records:
    stamps = rows.stamps(context)
    context.covariates = tuple(filter(None, (find_name(name, rows.frame.columns) for name in context.covariates)))
    others = [name for name in rows.frame if name not in (*rows.time, *context.covariates)]
    layout = context.given.layout
    slots = _slots(others, stamps, context) if layout in (None, "daily") else {}
    if slots:
        return _daily(rows, stamps, slots, [name for name in others if name not in slots], context)
    if layout == "daily":
        raise InputError(f"A day a row needs columns such as V00 to V95, or 00:00 to 23:45, not {listing(others)}.")
    if rows.time and names_an_end(rows.time[-1]):
        stamps = stamps._replace(ends_days=True)
    vehicles = layout == "vehicles" or (layout is None and _row_a_vehicle(rows, stamps, others, context))
    times = stamps.clock if stamps.offset is None else stamps.clock - stamps.offset
    by = [] if layout == "wide" else site_columns(rows, others, None if vehicles else times, context)
    ids, others = site_ids(rows, by), [name for name in others if name not in by]
    if layout == "long" and not by:
        raise InputError(f"Name the column that tells the sites apart with read.site_column: {listing(others)}.")
    if vehicles:
        blocks = _vehicles(rows, by, ids, others, context)
    elif by and _is_long(rows, ids, times, others, context):
        blocks = _long(rows, by, ids, others, context)
    else:
        context.infer("layout", "wide")
        names = value_columns(rows, others, context, long=False)
        blocks = [Block(names, np.arange(len(times)), parse_numbers(rows, names, context))]
    if covariates := list(context.covariates):
        blocks.append(Block(covariates, np.arange(len(times)), parse_numbers(rows, covariates, context)))
    return Records(stamps, blocks, vehicles)


def _is_long(rows: Rows, ids: pd.Series, times: Integers, others: list[str], context: Context) -> bool:
    """With one id, the sites may as well be the columns, as for the movements at one junction."""
    distinct = ids.unique()
    if context.given.layout or context.given.site_column or any(find_name(name, distinct) for name in context.sites):
        return True
    if len(distinct) > 1:  # unless it is one place, whose number changes on the way
        one_place = pd.Index(times).is_unique and (ids != ids.shift()).sum() == len(distinct)
        return not (one_place and ids.str.isdigit().all() and len(measured(rows, others, context)) > 1)
    if context.earlier.layout in ("wide", "long"):
        return context.earlier.layout == "long"
    if any(find_name(name, others) for name in context.sites):
        return False
    return "y" in others or len(measured(rows, others, context)) == 1


def _groups(ids: pd.Series, by: list[str], context: Context) -> dict[str, Integers]:
    context.infer("site_column", by)
    check_size(1, ids.nunique(), f"A table with a column for each {listing(by)}")
    return {str(name): rows for name, rows in sorted(ids.groupby(ids).indices.items(), key=lambda item: item[1][0])}


def _long(rows: Rows, by: list[str], ids: pd.Series, others: list[str], context: Context) -> list[Block]:
    context.infer("layout", "long")
    names = value_columns(rows, others, context, long=True)
    values, groups = parse_numbers(rows, names, context), _groups(ids, by, context)
    context.sites = tuple(site for site in context.sites if site in groups or not find_name(site, names))
    several = len(names) > 1 or (len(context.earlier.columns or ()) > 1 and context.earlier.layout == "long")
    return [
        Block([f"{site} {name}" if several else site for name in names], own, values[own])
        for site, own in groups.items()
    ]


def _slots(columns: list[str], stamps: Stamps, context: Context) -> dict[str, int]:
    """The columns that stand for times of day, with those times."""
    if len(np.unique(stamps.clock % DAY)) > 1:
        return {}
    starts = {
        name: parse_clock(re.split(r" ?[-\u2013] ?", name)[0])
        for name in columns
        if re.match(r"\d\d?:\d\d|\d\d? ?[AaPp][Mm]$", name)
    }
    if len(slots := {name: int(clock.time) for name, clock in starts.items() if clock}) >= 4:
        return slots
    numbered = {name: int(match[2]) for name in columns if (match := _SLOT.fullmatch(name))}
    count, first = len(numbered), min(numbered.values(), default=0)
    usual = count in (24, 48, 96, 144, 288, 1440) or (
        context.given.layout == "daily" and count > 1 and DAY % count == 0
    )
    if not usual:
        return {}
    if first <= 1 and sorted(numbered.values()) == list(range(first, first + count)):
        return {name: (number - first) * (DAY // count) for name, number in numbered.items()}
    packed = {name: parse_clock(name) for name in numbered if len(name) == 4}  # 0000, 0015, ...
    slots = {name: int(clock.time) for name, clock in packed.items() if clock}
    return slots if set(np.diff(sorted(slots.values()))) == {DAY // count} else {}


def _daily(rows: Rows, stamps: Stamps, slots: dict[str, int], others: list[str], context: Context) -> Records:
    context.infer("layout", "daily")
    by = site_columns(rows, others, stamps.clock, context)
    groups = _groups(site_ids(rows, by), by, context) if by else {"value": np.arange(len(stamps.clock))}
    times, values = np.array(list(slots.values())), parse_numbers(rows, list(slots), context)
    cells = np.arange(values.size).reshape(values.shape)
    blocks = [Block([site], cells[own].ravel(), values[own].reshape(-1, 1)) for site, own in groups.items()]
    if covariates := list(context.covariates):
        blocks.append(
            Block(covariates, cells.ravel(), parse_numbers(rows, covariates, context).repeat(len(times), axis=0))
        )
    clock = ((stamps.clock // DAY * DAY)[:, None] + times).ravel()
    return Records(Stamps(clock, ends_days=DAY in times and 0 not in times), blocks)


def _row_a_vehicle(rows: Rows, stamps: Stamps, others: list[str], context: Context) -> bool:
    """Vehicles pass at uneven moments, and their rows hold no count."""
    if any(measure_of(name) == "count" for name in others) or not (stamps.clock % MINUTE).any():
        return False
    by = site_columns(rows, others, None, context)
    numeric = measured(rows, [name for name in others if name not in by], context)
    if numeric and not any(map(describes_a_vehicle, others)):
        return False
    if context.earlier.layout == "vehicles":
        return True
    times = pd.Series(stamps.clock).sort_values()
    gaps = (times.groupby(site_ids(rows, by)) if by else times).diff()
    typical = gaps[gaps > 0].median()
    if len(gaps) < 10 or not typical <= 5 * MINUTE:
        return False
    gaps = gaps.dropna() if typical <= 2 * SECOND else gaps[gaps > 0]  # in dense traffic, vehicles share a second
    return bool((abs(gaps / typical - 1) < 0.2).mean() < 0.5)


def _vehicles(rows: Rows, by: list[str], ids: pd.Series | None, others: list[str], context: Context) -> list[Block]:
    context.infer("layout", "vehicles")
    values: Floats = np.ones((len(rows.frame), 1))
    name = "count"
    if context.quantity != "count":
        given = [column_named(name, rows.frame, "read.columns") for name in context.given.columns or ()]
        names = given or [name for name in others if measure_of(name) == context.quantity]
        if len(names) != 1:
            raise InputError(f"Name the one column to average over vehicles with read.columns: {listing(others)}.")
        name, values = context.infer("columns", names)[0], parse_numbers(rows, names, context)
    groups = _groups(ids, by, context) if by else {name: np.arange(len(values))}
    return [Block([site], own, values[own]) for site, own in groups.items()]
