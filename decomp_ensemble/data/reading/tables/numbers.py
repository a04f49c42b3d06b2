"""Cells into numbers: decimal and thousands marks, and markers for missing values."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ....errors import InputError
from ..cells import MISSING, rough, unquoted
from ..options import Context
from .rows import FRAME, Rows

_ANY_NUMBER = "[-+\u2212]?[.,]?\\d[\\d.,' \u2019]*(?:[eE][-+]?\\d+)?"  # Arrow has no escape for a code point
_THOUSANDS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # or three decimals
_LEAST_CODE = 9


def _pattern(decimal: str) -> str:
    point, group = (r"\.", "[,' \u2019]") if decimal == "point" else (",", "[.' \u2019]")
    return rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?"


def is_numeric(column: pd.Series, context: Context) -> bool:
    """Whether at least half of what a column holds looks like numbers."""
    if pd.api.types.is_numeric_dtype(column):
        return True
    if all(re.fullmatch(r"[\d.,]+", str(cell)) for cell in column.iloc[:: len(column) // 20 + 1].tolist()):
        return True
    text = unquoted(column.iloc[:: len(column) // 2000 + 1])
    text = text[~is_missing(text, context)]
    return bool(text.empty or text.str.fullmatch(_ANY_NUMBER).mean() >= 0.5)


def numeric_columns(frame: pd.DataFrame, names: Sequence[str], context: Context) -> list[str]:
    plain = _plain(frame)
    return [name for name in names if name in plain or is_numeric(frame[name], context)]


def rough_numbers(frame: pd.DataFrame, names: list[str]) -> Floats:
    """`rough`, for cells (row, name)."""
    values, written = _with_plain(frame, names)
    cells = pd.Series(frame[list(written)].to_numpy(object).ravel(), dtype=object)
    values[:, list(written.values())] = rough(cells).reshape(len(frame), len(written))
    return np.where(np.isinf(values), np.nan, values)


def _with_plain(frame: pd.DataFrame, names: Sequence[str]) -> tuple[Floats, dict[str, int]]:
    """An array (row, name) filled from the numeric columns, and the positions left for the columns of text."""
    plain, places = _plain(frame), {name: at for at, name in enumerate(frame.columns.tolist())}
    written = {name: at for at, name in enumerate(names) if name not in plain}
    ready = frame.iloc[:, [places[name] for name in names if name in plain]].astype(float).to_numpy(copy=True)
    if not written:
        return np.asfortranarray(ready), written
    values = np.empty((len(frame), len(names)), order="F")
    values[:, [at for at, name in enumerate(names) if name in plain]] = ready
    return values, written


def _plain(frame: pd.DataFrame) -> set[str]:
    return {
        name for name, kind in zip(frame.columns.tolist(), frame.dtypes.tolist(), strict=True) if kind.kind in "iufb"
    }


def parse_numbers(rows: Rows, columns: Sequence[str], context: Context) -> Floats:
    """The cells (row, column) as numbers, with NaN where missing. A lenient reading gives infinity for a bad cell."""
    values, written = _with_plain(rows.frame, columns)
    codes, text = _distinct(rows.frame[list(written)], context)
    decimal = _decimal_mark(text.dropna(), context)
    parsed = _parsed(text, decimal)
    for name, at in written.items():
        values[:, at] = parsed[codes[name]]
    if (bad := np.isinf(values)).any() and not context.lenient:
        at = int(bad.any(axis=0).argmax())
        name, row = columns[at], int(bad[:, at].argmax())
        raise InputError(
            f"Column {name!r} has {str(rows.frame[name].iloc[row])!r} at {rows.when(row)} ({rows.where(row)}), "
            f"which is not a finite number with a decimal {decimal}. If it marks a missing value, list it in "
            "read.missing."
        )
    for marker in pd.to_numeric(pd.Series(context.known("missing") or (), dtype=object), errors="coerce").dropna():
        values[values == marker] = np.nan
    for at in np.flatnonzero((values == -1).any(axis=0)).tolist() if context.quantity != "other" else ():
        if columns[at] not in context.covariates and not (((column := values[:, at]) < 0) & (column != -1)).any():
            context.note("Read -1 as a missing value.")
            column[column == -1] = np.nan
    if context.lenient:
        unsigned = np.array([context.quantity != "other" and name not in context.covariates for name in columns], bool)
        if (bad := np.isinf(values) | ((values < 0) & unsigned)).any():
            row, at = np.argwhere(bad)[0]
            context.note(
                f"{bad.sum():,} bad cell{'s count' if bad.sum() > 1 else ' counts'} as missing: column {columns[at]!r} "
                f"has {str(rows.frame[columns[at]].iloc[row])!r} at {rows.when(row)} ({rows.where(row)})."
            )
            values[bad] = np.inf
    return values


def measured_numbers(rows: Rows, columns: Sequence[str], context: Context) -> Floats:
    """`parse_numbers`, for a file's series. A number that recurs far below a column's others may be a code."""
    values = parse_numbers(rows, columns, context)
    if context.known("missing") is not None or context.usual_step or FRAME in rows.frame.index.levels[0]:
        return values
    lowest = np.fmin.reduce(values, axis=0)
    for at in np.flatnonzero(lowest <= -_LEAST_CODE).tolist():
        code, column = lowest[at], values[:, at]
        rest = column[column > code]
        if not _is_nines(code) and (np.sum(column == code) < 2 or len(np.unique(rest)) < 3):
            continue
        if not len(rest) or rest.min() >= 0 or rest.min() - code > np.ptp(rest):
            if not _is_nines(code):
                raise InputError(
                    f"Column {columns[at]!r} often has {code:g}, far below its other values. If that marks a missing "
                    f"value, set read.missing=[{code:g}]; if it is a value, read.missing=[]."
                )
            context.note(f"Read {code:g} as a missing value.")
            context.inferred["missing"] = [*dict.fromkeys([*context.inferred.get("missing", ()), f"{code:g}"])]
            values[values == code] = np.nan
    return values


def _is_nines(code: float) -> bool:
    return bool(re.fullmatch(r"-999+(\.9*)?", f"{code:.8g}"))


def is_missing(text: pd.Series, context: Context) -> pd.Series:
    markers = [marker.lower() for marker in context.known("missing") or ()]
    return text.str.fullmatch(MISSING) | text.str.lower().isin(markers) if markers else text.str.fullmatch(MISSING)


def _distinct(frame: pd.DataFrame, context: Context) -> tuple[dict[str, Integers], pd.Series]:
    """Each cell's place among the distinct texts, in which a missing marker is NaN. Few are distinct, as a rule."""
    codes, places = {}, dict[str, int]()
    for name, column in frame.items():
        column_codes, distinct = pd.factorize(column, use_na_sentinel=False)
        codes[name] = np.array([places.setdefault(cell, len(places)) for cell in distinct.tolist()], np.int32)[
            column_codes
        ]
    text = unquoted(pd.Series(list(places), dtype=object)).str.replace("\u2212", "-")
    text = text.mask(text.str.lower() == "true", "1").mask(text.str.lower() == "false", "0")
    return codes, text.mask(is_missing(text, context))


def _parsed(text: pd.Series, decimal: str) -> Floats:
    """The texts as numbers. Infinity stands for text that is not a number."""
    valid = text.str.fullmatch(_pattern(decimal), na=False).to_numpy(bool)
    plain = text[valid].str.replace("[,' \u2019]" if decimal == "point" else "[.' \u2019]", "", regex=True)
    values = np.where(text.isna(), np.nan, np.inf)
    values[valid] = plain.str.replace(",", ".").astype(float)
    return values


def evident_mark(text: pd.Series) -> str | None:
    """The decimal mark, if any of the cells can have only one."""
    text = text[text.str.contains("[.,]")].drop_duplicates()
    if text.empty:
        return None
    point, comma = (text.str.fullmatch(_pattern(decimal)) for decimal in ("point", "comma"))
    return None if (point == comma).all() else "comma" if comma.sum() > point.sum() else "point"


def _decimal_mark(text: pd.Series, context: Context) -> str:
    if evident := context.given.decimal or evident_mark(text):
        return str(context.infer("decimal", evident))
    ambiguous = text[text.str.fullmatch(_THOUSANDS)]
    if ambiguous.empty:
        return "point"
    mark, separator = ambiguous.iloc[0][-4], context.inferred.get("separator", context.given.separator)
    if settled := context.inferred.get("decimal") or context.earlier.decimal:
        decimal = settled
    elif separator == "," or (separator is None and mark == "."):
        decimal = "point"
    elif context.quantity == "count" and text.str.fullmatch(r"[1-9]\d\d").any():
        decimal = "point" if mark == "," else "comma"  # whole counts, with a mark only from a thousand up
    elif mark == "." and separator != ";":
        decimal = "point"
    else:
        raise InputError(
            f"{ambiguous.iloc[0]!r} could have a decimal mark or a thousands mark, and no other cell settles it. "
            "Set read.decimal to point or comma."
        )
    return str(context.infer("decimal", decimal))
