"""Tables with a site a row, whose times run across the top, put into a shape that has its dates down a column."""

import re

import numpy as np
import pandas as pd

from ....errors import InputError
from ..options import Context
from ..times.periods import looks_monthly
from ..times.slots import clock_slots, slots_of
from ..times.stamps import date_in, looks_dated
from ..times.timing import may_be_a_time

TOTAL = r"(?i)(?:#|(?:grand |sub|daily |day )?totals?\b|sum\b|summe\b|average\b|mean\b).*"

_HEADER_WITHIN = 20  # rows
_LEAST_TIMES = 4


def with_dates_down(cells: pd.DataFrame, head: pd.DataFrame, context: Context) -> pd.DataFrame | None:
    """The cells rearranged with dates down a column, or None if times do not run across the top.

    `head` is their first rows, tidied.
    """
    rows = head.to_numpy(object)
    if context.given.time or len(rows) < 2 or rows.shape[1] <= _LEAST_TIMES:
        return None
    below = rows[len(rows) // 2 :][:_HEADER_WITHIN, :30]
    if 2 * sum(any(map(looks_dated, row)) for row in below) > len(below):
        return None
    for at, row in enumerate(rows[:-1][:_HEADER_WITHIN]):
        timed = np.array([_is_a_time(cell) for cell in row[-30:]])
        if timed.sum() >= max(_LEAST_TIMES, len(timed) / 2) and _are_times(row[-30:][timed], rows[at + 1, 0]):
            return _transposed(cells.loc[head.index[at] :])
        title = " ".join(rows[:at].ravel())
        if clock_slots(row) or (slots_of(row) and date_in(f"{row[0]} {title}")):
            return _dated(cells.loc[head.index[at] :], title, context)
    return None


def _is_a_time(cell: str) -> bool:
    if cell.replace(".", "").isdigit():
        return bool(re.fullmatch(r"(19|20)\d\d", cell))
    return looks_dated(cell) or looks_monthly(cell)


def _are_times(cells: np.ndarray, label: str) -> bool:
    """Whether such headers are no ids or counts. Years follow each other, above rows that begin with a name."""
    years = [int(cell) for cell in cells if cell.isdigit()]
    return not years or (set(np.diff(years)) == {1} and label[:1].isalpha())


def _transposed(cells: pd.DataFrame) -> pd.DataFrame:
    """The cells with a site a column. Of the columns before the times, as many as it takes name the sites."""
    timed = cells.iloc[0].map(lambda cell: _is_a_time(cell.strip()) or looks_dated(cell)).to_numpy(bool)
    labels = cells.iloc[1:, : timed.argmax()]
    names = pd.Series([f"row {number}" for number in labels.index], labels.index)
    for width in range(1, labels.shape[1] + 1):
        if (names := labels.iloc[:, :width].agg(" ".join, axis="columns").str.strip()).is_unique:
            break
    turned = cells.iloc[:, timed.argmax() :].T
    header = pd.DataFrame([["timestamp", *names]], columns=turned.columns)
    turned = pd.concat([header, turned]).astype(str)
    return turned.set_axis(range(1, len(turned) + 1)).set_axis(range(turned.shape[1]), axis="columns")


def _dated(cells: pd.DataFrame, title: str, context: Context) -> pd.DataFrame | None:
    """The cells with a day a row, each dated by the header above it. The header may come again for each day."""
    header, corner = cells.iloc[0].str.strip(), cells.columns[0]
    slots = list(header.index[header.isin(list(slots_of(header)))])
    if any(may_be_a_time(name) and not date_in(name) for name in header.drop(slots)):
        return None
    again = (cells[slots] == cells.iloc[0][slots]).all(axis="columns")
    dates = cells.loc[again, corner].map(date_in).astype(object)
    in_corner = pd.notna(dates.iloc[0])
    start = context.given.start and pd.Timestamp(context.given.start).normalize()
    if not in_corner and not (first := f"{start:%Y-%m-%d}" if start else date_in(title)):
        raise InputError("The columns are times of day, but nothing gives their date. Set read.start to the first day.")
    dates = dates.reindex(cells.index).ffill() if in_corner else pd.Series(first, cells.index)
    if start and corner in slots:  # no column names a site, so the rows are days
        dates[:] = [f"{start + pd.Timedelta(days=day):%Y-%m-%d}" for day in range(-1, len(cells) - 1)]
    aside = cells.index > cells.index[(cells[slots] != "").any(axis="columns")][-1]
    dates = dates.mask(aside | cells[corner].str.strip().str.fullmatch(TOTAL), cells[corner])
    cells = (
        cells.assign(date=dates.astype(str)).set_axis([*cells.columns, -1], axis="columns").sort_index(axis="columns")
    )
    cells.loc[cells.index[0], [-1, corner]] = "date", "site" if in_corner or not header[corner] else header[corner]
    return cells[~again | (cells.index == cells.index[0])]
