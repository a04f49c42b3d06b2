"""From rows to records, in each layout: wide, long, a day a row, and a row a vehicle."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ....errors import InputError, listing
from ..covariate_columns import covariate_headers, differs_by_site
from ..headers import column_named, describes_a_vehicle, describes_rows, find_name, measure_of, names_an_end
from ..limits import check_size
from ..measures import column_of, holds
from ..options import Context
from ..times.clocks import DAY, MINUTE, SECOND, Stamps
from ..times.slots import CLOCK_LIKE, slots_between, slots_of
from .columns import Candidates
from .numbers import measured_numbers, numeric_columns, parse_numbers
from .rows import Rows
from .sites import site_columns, site_ids

_USUAL_INTERVALS = (24, 48, 96, 144, 288)


class Block(NamedTuple):
    """Series that share their rows."""

    names: list[str]
    rows: Integers  # (record,): positions in the stamps
    values: Floats  # (record, name)
    of_sites: bool = True  # or else of covariates


class Records(NamedTuple):
    stamps: Stamps
    blocks: list[Block]
    vehicles: bool = False


def records_of(rows: Rows, context: Context) -> Records:
    stamps = rows.stamps(context)
    covariates = covariate_headers(rows.frame.columns, context)
    context.covariates = tuple(covariates)
    taken = {*rows.time, *context.covariates, *(name for name in rows.frame if holds(name, context.measures))}
    others = [name for name in rows.frame.columns.tolist() if name not in taken]
    ends = context.given.intervals or (
        context.earlier.intervals if {*(context.earlier.intervals or ())} <= {*others} else None
    )
    layout = "daily" if ends else context.given.layout
    if rows.numbers is not None:
        if layout not in (None, "wide") or context.given.site_column:
            raise InputError("Without time stamps, each site needs a column of its own. Pivot the table.")
        layout = "wide"
    by_day = layout in (None, "daily") and not np.ptp(stamps.clock % DAY)
    if by_day and (
        slots := slots_between(others, context.infer("intervals", ends))
        if ends
        else slots_of(others, layout == "daily")
    ):
        return _daily(rows, stamps, slots, [name for name in others if name not in slots], covariates, context)
    if layout == "daily":
        raise InputError(
            f"A day a row needs columns such as V00 to V95, or 00:00 to 23:45, not {listing(others)}. "
            "Name the first and the last interval with read.intervals."
        )
    if rows.time and names_an_end(rows.time[-1]):
        stamps = stamps._replace(ends_days=True)
    vehicles = layout == "vehicles" or (layout is None and _row_a_vehicle(rows, stamps, others, context))
    times = stamps.times
    by = [] if layout == "wide" else site_columns(rows, others, None if vehicles else times, context)
    ids, rest = site_ids(rows, by), [name for name in others if name not in by]
    if layout == "long" and not by:
        raise InputError(f"Name the column that tells the sites apart with read.site_column: {listing(rest)}.")
    long = bool(by)
    if vehicles:
        blocks = _vehicles(rows, by, ids, rest, context)
    else:
        candidates = Candidates(rows, rest, stamps.clock, context)
        long = bool(by) and _is_long(ids, times, candidates, context)
        context.infer("layout", "long" if long else "wide")
        if by_day and not (context.given.columns or context.earlier.columns):
            _refuse_intervals(candidates.measured, long)
        names = candidates.chosen(long=long)
        values = measured_numbers(rows, names, context)
        blocks = _long(by, ids, names, values, context) if long else [Block(names, np.arange(len(times)), values)]
        _note_left_out(rest if long else others, names, context)
    groups = _groups(ids, by, context) if long and covariates else {}
    return Records(stamps, blocks + _covariate_blocks(rows, covariates, times, groups, context), vehicles)


def _refuse_intervals(names: list[str], long: bool) -> None:
    """Refuse columns that may be a day's intervals: as many as is usual, or hours with a 25th for a clock change."""
    spare = len(names) == 25 and not names[0].isdigit() and slots_of(names[:-1])
    timed = len(names) in _USUAL_INTERVALS and (long or all(re.match(CLOCK_LIKE, name) for name in names))
    if spare or timed:
        raise InputError(
            f"The columns may be each day's intervals. If so, set read.intervals=[{names[0]}, "
            f"{names[-2 if spare else -1]}]. If not, choose among them with read.columns."
        )


def _covariate_blocks(
    rows: Rows, names: dict[str, str], times: Integers, groups: Mapping[str, Integers], context: Context
) -> list[Block]:
    """The covariates' blocks. `names` maps headers to columns, and `groups` has each site's rows in a long table."""
    if not names:
        return []
    values, columns = parse_numbers(rows, list(names), context), np.array(list(names.values()), object)
    by_site = np.isin(columns, context.by_site) & bool(groups)
    if groups and not context.usual_step:
        by_site |= [differs_by_site(column, times, groups) for column in values.T]
    blocks = [Block(list(columns[~by_site]), np.arange(len(times)), values[:, ~by_site], False)]
    for site, site_rows in groups.items():
        blocks.append(
            Block([column_of(site, name) for name in columns[by_site]], site_rows, values[site_rows][:, by_site], False)
        )
    context.covariates = tuple(name for block in blocks for name in block.names)
    return [block for block in blocks if block.names]


def _note_left_out(columns: list[str], used: list[str], context: Context) -> None:
    taken = set(used)
    if not context.given.columns and (left := [name for name in columns if name not in taken]):
        advice = (
            ""
            if (context.given.layout or context.inferred["layout"]) == "daily"
            else " To read one, name it in read.columns."
        )
        context.note(f"Left out the column{'s' * (len(left) > 1)} {listing(left, 30)}.{advice}")


def _is_long(ids: pd.Series, times: Integers, candidates: Candidates, context: Context) -> bool:
    """Whether the ids name the sites. With one id, the columns may be the sites, as for a junction's movements."""
    distinct = ids.unique()
    if context.given.layout or context.given.site_column or any(find_name(name, distinct) for name in context.sites):
        return True
    if len(distinct) > 1:  # unless it is one place, whose number changes on the way
        one_place = pd.Index(times).is_unique and (ids != ids.shift()).sum() == len(distinct)
        return not (one_place and ids.str.isdigit().all() and len(candidates.measured) > 1)
    if context.earlier.layout in ("wide", "long"):
        return context.earlier.layout == "long"
    if any(find_name(name, candidates.names) for name in context.sites):
        return False
    return "y" in candidates.names or len(candidates.measured) == 1


def _groups(ids: pd.Series, by: list[str], context: Context) -> dict[str, Integers]:
    context.infer("site_column", by)
    check_size(1, ids.nunique(), f"A table with a column for each {listing(by)}")
    return {str(name): rows for name, rows in sorted(ids.groupby(ids).indices.items(), key=lambda item: item[1][0])}


def _long(by: list[str], ids: pd.Series, names: list[str], values: Floats, context: Context) -> list[Block]:
    groups = _groups(ids, by, context)
    context.sites = tuple(site for site in context.sites if site in groups or not find_name(site, names))
    several = len(names) > 1 or (len(context.earlier.columns or ()) > 1 and context.earlier.layout == "long")
    return [
        Block([f"{site} {name}" if several else site for name in names], site_rows, values[site_rows])
        for site, site_rows in groups.items()
    ]


def _daily(
    rows: Rows, stamps: Stamps, slots: dict[str, int], others: list[str], covariates: dict[str, str], context: Context
) -> Records:
    context.infer("layout", "daily")
    by = site_columns(rows, others, stamps.clock, context)
    groups = _groups(site_ids(rows, by), by, context) if by else {"value": np.arange(len(stamps.clock))}
    _note_left_out(numeric_columns(rows.frame, others, context), by, context)
    times, values = np.array(list(slots.values())), measured_numbers(rows, list(slots), context)
    cells = np.arange(values.size).reshape(values.shape)
    blocks = [
        Block([site], cells[site_rows].ravel(), values[site_rows].reshape(-1, 1)) for site, site_rows in groups.items()
    ]
    for block in _covariate_blocks(rows, covariates, stamps.clock, groups if by else {}, context):
        blocks.append(block._replace(rows=cells[block.rows].ravel(), values=block.values.repeat(len(times), axis=0)))
    clock = ((stamps.clock // DAY * DAY)[:, None] + times).ravel()
    return Records(Stamps(clock, ends_days=DAY in times and 0 not in times), blocks)


def _row_a_vehicle(rows: Rows, stamps: Stamps, others: list[str], context: Context) -> bool:
    """Whether each row is a vehicle. Vehicles pass at uneven moments, and their rows hold no count."""
    if not (stamps.clock % MINUTE).any():
        return False
    if any(measure_of(name) == "count" and not describes_rows(name) for name in others):
        return False
    by = site_columns(rows, others, None, context)
    if context.earlier.layout != "vehicles" and not _at_random(stamps.clock, site_ids(rows, by)):
        return False
    numeric = Candidates(rows, [name for name in others if name not in by], stamps.clock, context).measured
    if not numeric or any(map(describes_a_vehicle, others)):
        return True
    if context.quantity == "count" and not context.known("step") and not context.earlier.layout:
        raise InputError(
            f"The rows come at uneven moments. If each is a vehicle, set read.layout=vehicles. If {listing(numeric)} "
            "hold speeds or travel times, set quantity=speed or quantity=travel_time; counts over uneven intervals "
            "cannot be compared."
        )
    return False


def _at_random(clock: Integers, ids: pd.Series | None) -> bool:
    times = pd.Series(clock).sort_values()
    gaps = (times if ids is None else times.groupby(ids)).diff()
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
    return [Block([site], site_rows, values[site_rows]) for site, site_rows in groups.items()]
