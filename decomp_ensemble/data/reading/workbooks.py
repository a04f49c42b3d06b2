"""Excel sheets into cells."""

import datetime
import io
import warnings
from typing import Any

import pandas as pd

from ...errors import InputError, listing, suggestion
from .limits import check_size
from .options import Context
from .sources import Source
from .stamps import looks_dated


def sheet_cells(source: Source, context: Context) -> dict[str, pd.DataFrame]:
    """The sheets that hold a series, with every cell as text, indexed by row number."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and other features that don't matter here
            sheets = (_modern if source.kind == "xlsx" else _legacy)(source.content)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in the parsers
        raise InputError(f"The workbook cannot be opened ({error}). Save it again, or as CSV.") from None
    sheets = {name: rows for name, rows in sheets.items() if any(map(any, rows))}
    if not sheets:
        raise InputError("The workbook is empty.")
    dated = [name for name, rows in sheets.items() if _holds_series(rows)] or list(sheets)[:1]
    usual = [name for name in context.earlier.sheet or () if name in dated]
    names = context.infer("sheet", usual or dated)
    for name in names:
        if name not in sheets:
            raise InputError(f"There is no sheet {name!r}. {suggestion(name, sheets)}")
    if others := [name for name in sheets if name not in names]:
        context.note(f"Passed over the sheet{'s' * (len(others) > 1)} {listing(others)}.")
    return {name: _frame(sheets[name]) for name in names}


def _frame(rows: list[list[str]]) -> pd.DataFrame:
    width = max(map(len, rows))
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], range(1, len(rows) + 1), dtype=str)


def _holds_series(rows: list[list[str]]) -> bool:
    filled = [row for row in rows[:200] if any(row)]
    return 2 * sum(any(map(looks_dated, row[:50])) for row in filled) > max(len(filled), 2)


def _modern(content: bytes) -> dict[str, list[list[str]]]:
    import openpyxl

    sheets = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # the stated size is often wrong
        rows, width = [], 0
        for row in sheet.iter_rows(values_only=True):
            rows.append([_text(value) for value in row])
            check_size(len(rows), width := max(width, len(row)), f"The sheet {sheet.title!r}")
        sheets[sheet.title] = rows
    return sheets


def _legacy(content: bytes) -> dict[str, list[list[str]]]:
    options = {"header": None, "dtype": object, "na_filter": False, "engine_kwargs": {"logfile": io.StringIO()}}
    sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, engine="xlrd", **options)
    return {name: [[_text(value) for value in row] for row in sheet.to_numpy()] for name, sheet in sheets.items()}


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
    return "" if value is None else str(value)
