"""Cells into numbers: decimal and thousands marks, and markers for missing values."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...arrays import Floats, Integers
from ...errors import InputError
from .options import Context
from .rows import Rows
from .stamps import unquoted

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "nan", "<na>", "null", "none", "\\n", "missing", "no data"}
_MISSING |= {"*", "-", "--", "\u2013", "\u2014", "?", "."}
_ANY_NUMBER = r"[-+\u2212]?[.,]?\d[\d.,' \u2019]*(?:[eE][-+]?\d+)?"
_THOUSANDS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"  # or three decimals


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
    text = text[~_is_missing(text, context)]
    return bool(text.empty or text.str.fullmatch(_ANY_NUMBER).mean() >= 0.5)


def parse_numbers(rows: Rows, columns: Sequence[str], context: Context) -> Floats:
    """(row, column), with NaN where a value is missing."""
    written = [name for name in columns if not pd.api.types.is_numeric_dtype(rows.frame[name])]
    codes, text = _distinct(rows.frame[written], context)
    decimal = _decimal_mark(text.dropna(), context)
    parsed = _parsed(text, decimal)
    markers = pd.to_numeric(pd.Series(context.known("missing") or (), dtype=object), errors="coerce").dropna()
    values = np.empty((len(rows.frame), len(columns)), order="F")
    for name, own in zip(columns, values.T, strict=True):
        own[:] = parsed[codes[name]] if name in codes else rows.frame[name].to_numpy(float, na_value=np.nan)
        if (bad := np.isinf(own)).any():
            row = int(bad.argmax())
            raise InputError(
                f"Column {name!r} has {str(rows.frame[name].iloc[row])!r} at {rows.when(row)} ({rows.where(row)}), "
                f"which is not a finite number with a decimal {decimal}. If it marks a missing value, list it in "
                "read.missing."
            )
        own[np.isin(own, markers)] = np.nan
        signed = context.quantity == "other" or name in context.covariates or ((own < 0) & (own != -1)).any()
        if not signed and (own == -1).any():
            context.note("Read -1 as a missing value.")
            own[own == -1] = np.nan
    return values


def _is_missing(text: pd.Series, context: Context) -> pd.Series:
    return text.str.lower().isin(_MISSING | {marker.lower() for marker in context.known("missing") or ()})


def _distinct(frame: pd.DataFrame, context: Context) -> tuple[dict[str, Integers], pd.Series]:
    """Each cell's place among the distinct texts, in which a missing marker is NaN. Few are distinct, as a rule."""
    codes, places = {}, dict[str, int]()
    for name, column in frame.items():
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes[name] = np.array([places.setdefault(cell, len(places)) for cell in distinct.tolist()], np.int32)[own]
    text = unquoted(pd.Series(list(places), dtype=object)).str.replace("\u2212", "-")
    text = text.mask(text.str.lower() == "true", "1").mask(text.str.lower() == "false", "0")
    return codes, text.mask(_is_missing(text, context))


def _parsed(text: pd.Series, decimal: str) -> Floats:
    """Infinity stands for text that is no number."""
    sound = text.str.fullmatch(_pattern(decimal), na=False).to_numpy(bool)
    plain = text[sound].str.replace("[,' \u2019]" if decimal == "point" else "[.' \u2019]", "", regex=True)
    values = np.where(text.isna(), np.nan, np.inf)
    values[sound] = plain.str.replace(",", ".").astype(float)
    return values


def _decimal_mark(text: pd.Series, context: Context) -> str:
    if context.given.decimal:
        return context.given.decimal
    point, comma = (text.str.fullmatch(_pattern(decimal)) for decimal in ("point", "comma"))
    if (point != comma).any():
        return str(context.infer("decimal", "comma" if comma.sum() > point.sum() else "point"))
    open_ = text[text.str.fullmatch(_THOUSANDS)]
    if open_.empty:
        return "point"
    mark, separator = open_.iloc[0][-4], context.inferred.get("separator", context.given.separator)
    if context.earlier.decimal:
        decimal = context.earlier.decimal
    elif separator == "," or (separator is None and mark == "."):
        decimal = "point"
    elif context.quantity == "count" and text.str.fullmatch(r"[1-9]\d\d").any():
        decimal = "point" if mark == "," else "comma"  # whole counts, with a mark only from a thousand up
    elif mark == "." and separator != ";":
        decimal = "point"
    else:
        raise InputError(
            f"{open_.iloc[0]!r} could have a decimal mark or a thousands mark, and no other cell settles it. "
            "Set read.decimal to point or comma."
        )
    return str(context.infer("decimal", decimal))
