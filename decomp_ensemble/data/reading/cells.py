"""What cells of text hold: their tidy form, a marker for a missing value, or roughly a number."""

import re

import numpy as np
import pandas as pd

from ...arrays import Floats

_MARKER = r"|na|n/[ae]|n\.a\.|nan|<na>|null|none|\\n|missing|no data|\*|--?|[" "\u2013\u2014?.]"
_SPREADSHEET_ERROR = r"#[^ ]*[!?]|#+|#n[/.]?[advb]|#error|#getting_data|err:\d+"
MISSING = f"(?i)(?:{_MARKER}|{_SPREADSHEET_ERROR})"
_UNTIDY = re.compile(r"[^!-&(-<>-~ ]|\| | [| ]")  # what `unquoted` may change, in cells that bars enclose


def unquoted(cells: pd.Series) -> pd.Series:
    """Text without padding, odd spaces, or the wrapping that keeps a spreadsheet from converting it."""
    if pd.api.types.is_float_dtype(cells) and (cells.dropna().abs() < 2**53).all() and (cells.dropna() % 1 == 0).all():
        cells = cells.astype("Int64").astype(object).where(cells.notna(), "")
    text = cells.astype(str).fillna("")
    if not _UNTIDY.search("|".join(["", *text.tolist(), ""])):
        return text
    text = text.str.replace("[\\s\u00a0\u202f\u2009\u200b]+", " ", regex=True).str.strip()
    return text.str.replace(r'^="(.*)"$', r"\1", regex=True).str.replace(r"^'([-=+@\d])", r"\1", regex=True)


def part_text(cells: pd.Series) -> pd.Series:
    """`unquoted`, for a part of a stamp, which may have been saved as 15.0."""
    return unquoted(cells).str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def rough(cells: pd.Series, *, thousands: bool = True) -> Floats:
    """The cells as numbers, well enough to judge a column by. What is not plainly a number is NaN."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    text = unquoted(pd.Series(distinct))
    text = text.str.replace(r"^([1-9]\d{0,2})[,.' ](\d{3})$", r"\1\2", regex=True) if thousands else text
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce").to_numpy(float)
    return np.where(np.isinf(numbers), np.nan, numbers)[codes]
