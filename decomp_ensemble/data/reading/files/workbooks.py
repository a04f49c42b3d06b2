"""Excel sheets into cells.

openpyxl streams the cells. calamine and pandas hold a sheet as a dense block, so that one stray cell far away costs
gigabytes. An .xls sheet is too small for that.
"""

import datetime
import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from ....errors import InputError, explained, listing, suggestion
from ..limits import check_size
from ..options import Context
from ..times.stamps import looks_dated
from .sources import Source

_MOST_ROWS = 2**20
_FEW_CELLS, _SPARSEST = 10**6, 100

Sheet = dict[int, dict[int, str]]  # the cells that hold something, by row and column


def sheet_cells(source: Source, context: Context) -> dict[str, pd.DataFrame]:
    """The sheets that hold a series, with every cell as text, indexed by row number."""
    with (
        explained("The workbook cannot be opened", "Save it again, or as CSV."),
        warnings.catch_warnings(action="ignore"),
    ):
        sheets = {name: _filled(rows) for name, rows in _sheets(source)}
    sheets = {name: rows for name, rows in sheets.items() if rows}
    if not sheets:
        raise InputError("The workbook is empty.")
    dated = [name for name, rows in sheets.items() if _holds_series(rows)] or list(sheets)[:1]
    earlier = [name for name in context.earlier.sheet or () if name in dated]
    names = context.infer("sheet", earlier or dated)
    for name in names:
        if name not in sheets:
            raise InputError(f"There is no sheet {name!r}. {suggestion(name, sheets)}")
    if others := [name for name in sheets if name not in names]:
        context.note(f"Passed over the sheet{'s' * (len(others) > 1)} {listing(others)}.")
    return {name: _frame(name, sheets[name]) for name in names}


def _frame(name: str, rows: Sheet) -> pd.DataFrame:
    """A sheet's cells as a frame. Empty rows and columns are left out, so a stray cell far away costs nothing."""
    columns = sorted({column for row in rows.values() for column in row})
    check_size(len(rows), len(columns), f"The sheet {name!r}")
    if len(rows) * len(columns) > max(_FEW_CELLS, _SPARSEST * sum(map(len, rows.values()))):
        raise InputError(f"The sheet {name!r} has cells scattered over {len(columns):,} columns. Clear the strays.")
    cells = [[row.get(column, "") for column in columns] for row in rows.values()]
    return pd.DataFrame(cells, list(rows), columns, dtype=str)


def _holds_series(rows: Sheet) -> bool:
    first = [list(row.values())[:50] for row in islice(rows.values(), 200)]
    return 2 * sum(any(map(looks_dated, row)) for row in first) > max(len(first), 2)


def _filled(rows: Iterable[Sequence[Any]]) -> Sheet:
    sheet: Sheet = {}
    for number, row in enumerate(rows, 1):
        if number > _MOST_ROWS:
            raise InputError(f"The workbook has a cell below row {_MOST_ROWS:,}, where no sheet reaches.")
        if row and (cells := {at: _text(value) for at, value in enumerate(row) if value is not None and value != ""}):
            sheet[number] = cells
    return sheet


def _sheets(source: Source) -> Iterator[tuple[str, Iterable[Sequence[Any]]]]:
    if source.kind == "xls":
        book = pd.ExcelFile(io.BytesIO(source.content), "xlrd", engine_kwargs={"logfile": io.StringIO()})
        for name, cells in book.parse(None, header=None, dtype=object, na_filter=False).items():
            yield name, cells.to_numpy().tolist()
    else:
        import openpyxl

        for sheet in openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # the stated size is often wrong
            yield sheet.title, sheet.iter_rows(values_only=True)


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # 24:00, as a time of day
        value = datetime.timedelta(days=1, hours=value.hour, minutes=value.minute)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, float) and abs(value) > 1 and str(value)[-4:-3] == ".":
        return f"{value}0"  # three decimals could be mistaken for a thousands mark
    return str(value)
