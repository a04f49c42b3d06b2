"""Delimited text into a table. The plain numbers that make up most of a wide file are read in bulk."""

import csv
import re

import numpy as np
import pandas as pd
import pyarrow
from pyarrow import compute

from ....arrays import Floats
from ..cells import MISSING, unquoted
from ..files.text import cells_of
from ..limits import check_size
from ..options import Context
from ..times.slots import slots_of
from ..times.stamps import looks_dated
from .numbers import evident_mark
from .structure import table_in

_LEAST_BULK, _MARGIN = 16, 2  # columns
_CELLS_AT_ONCE = 2**16
_STAND_IN = "987654321"  # for all the cells in a line's middle
_PLAIN = re.compile(rf" *(?:-?(?:0|[1-9]\d{{0,6}})(?:[.,]\d+)?(?:e[-+]?\d+)?|{MISSING.removeprefix('(?i)')}) *", re.I)


def text_table(text: str, separator: str, context: Context) -> pd.DataFrame:
    """The table in a text, as `table_in` gives it."""
    trial = context.trial()
    try:
        table = _in_bulk(text.split("\n"), separator, trial) if separator != " " else None
    except (ValueError, csv.Error):  # cell by cell, the fault is named, or turns out to be none
        table = None
    if table is None:
        return table_in(cells_of(text, separator), context)
    context.inferred, context.notes, context.faults = trial.inferred, trial.notes, trial.faults
    return table


def _in_bulk(lines: list[str], separator: str, context: Context) -> pd.DataFrame | None:
    """The table, or None if it cannot be read in bulk.

    The columns at both edges show where the table is. Those between must be plain numbers in all of its rows.
    """
    typical = max(lines[len(lines) // 2 :][:5], key=len).split(separator)
    width, odd = len(typical), [at for at, cell in enumerate(typical) if not _PLAIN.fullmatch(cell)]
    left = _MARGIN + max((at for at in odd if at < width / 2), default=0)
    right = width - min((at for at in odd if at >= width / 2), default=width - 1) + 1
    if width - left - right < _LEAST_BULK or context.given.header == 0:
        return None
    check_size(len(lines), width, "The file")
    edges, middles = zip(*(_cut(line, separator, width, left, right) for line in lines), strict=True)
    context.inferred.pop("header", None)
    table = table_in(cells_of("\n".join(edges), separator), context)
    header = context.given.header or context.inferred.get("header")
    rows, at = [middles[number - 1] for number in table.index], [*table.columns].index(_STAND_IN)
    if not header or None in rows or middles[header - 1] is None:
        return None
    names = list(
        unquoted(pd.Series(next(csv.reader([middles[header - 1]], delimiter=separator, skipinitialspace=True))))
    )
    if "" in names or len({*names, *table.columns}) < len(names) + table.shape[1]:
        return None
    # The edges alone do not show a day a row, or times across the top.
    if slots_of([*table.columns.drop(_STAND_IN), *names]) or looks_dated(names[0]):
        return None
    bulk = pd.DataFrame(_numbers(rows, separator, len(names), context), table.index, names, copy=False)
    return pd.concat([table.iloc[:, :at], bulk, table.iloc[:, at + 1 :]], axis="columns")


def _cut(line: str, separator: str, width: int, left: int, right: int) -> tuple[str, str | None]:
    """A line with one cell for its middle, and that middle. One of another width has none."""
    if line.count(separator) != width - 1:
        return separator.join(line.split(separator)[: left + 1 + right]), None
    *first, rest = line.split(separator, left)
    middle, *last = rest.rsplit(separator, right)
    return separator.join([*first, _STAND_IN if middle.strip(separator) else "", *last]), middle


def _numbers(rows: list[str], separator: str, width: int, context: Context) -> Floats:
    """The rows' cells as numbers. Raises ValueError for any cell that is not plainly a number or missing."""
    sample = pd.Series(separator.join(rows[:: len(rows) // 3 + 1]).split(separator)[:500])
    default = "point" if separator == "," and context.earlier.decimal != "comma" else None
    if decimal := context.given.decimal or evident_mark(sample):
        context.infer("decimal", decimal)
    foreign = {"point": ",", "comma": ".", None: ".,"}[decimal or default].replace(separator, "")
    values, at_once = np.empty((len(rows), width), order="F"), _CELLS_AT_ONCE // width + 1
    for start in range(0, len(rows), at_once):
        text = separator.join(rows[start : start + at_once])
        if any(mark in text for mark in foreign):
            raise ValueError("a thousands mark, perhaps")
        text = text.replace(",", ".") if decimal == "comma" and separator != "," else text
        cells = compute.split_pattern(pyarrow.array([text]), separator).flatten()
        try:
            numbers = _cast(cells, compute.equal(cells, ""))
        except ValueError:
            cells = compute.utf8_trim_whitespace(cells)
            numbers = _cast(cells, compute.match_substring_regex(cells, f"^{MISSING}$"))
        values[start : start + at_once] = numbers.to_numpy(zero_copy_only=False).reshape(-1, width)
    return values


def _cast(cells: pyarrow.Array, missing: pyarrow.Array) -> pyarrow.Array:
    blanked = compute.if_else(missing, None, cells) if compute.any(missing).as_py() else cells
    return compute.cast(blanked, "float64")
