"""Excel sheets into cells.

openpyxl and xlrd stream the cells. calamine is quicker, but holds a sheet as a dense block, so that one stray cell far
away costs gigabytes.
"""

import datetime
import io
import warnings
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import pandas as pd

from ....errors import InputError, listing, suggestion
from ..limits import check_size
from ..options import Context
from ..times.stamps import looks_dated
from .sources import Source

_MOST_ROWS = 2**20
_FEW_CELLS, _SPARSEST = 10**6, 100

Sheet = dict[int, dict[int, str]]  # the cells that hold something, by row and column


def sheet_cells(source: Source, context: Context) -> dict[str, pd.DataFrame]:
    """The sheets that hold a series, with every cell as text, indexed by row number."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other features that don't matter here
            sheets = (_modern if source.kind == "xlsx" else _legacy)(source.content)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the parsers
        raise InputError(f"The workbook cannot be opened ({error}). Save it again, or as CSV.") from None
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


def _modern(content: bytes) -> dict[str, Sheet]:
    import openpyxl

    sheets = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # the stated size is often wrong
        sheets[sheet.title] = _filled(sheet.iter_rows(values_only=True))
    return sheets


def _legacy(content: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return {sheet.name: _filled(list(map(value, row)) for row in sheet.get_rows()) for sheet in book.sheets()}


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
