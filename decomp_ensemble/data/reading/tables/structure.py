"""Finding the table among a file's cells: its header, and what stands above and below it."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ....errors import InputError, listing
from ..cells import MISSING, unquoted
from ..options import Context, Fault
from ..times.clocks import parse_clock
from ..times.periods import looks_monthly
from ..times.stamps import looks_dated
from .turning import TOTAL, with_dates_down

_SAMPLE = 200  # rows
_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*")
_FIELD_FORMAT = re.compile(r"(?i)\d+[sdn]")  # a width and a type, as under the header of USGS's RDB files
_UNIT = re.compile(r"(?i)[\[(].*[\])]|.*(/|veh|km|mph|yy|hh|%).*")
_BARE_UNIT = re.compile(r"(?i)(deg ?|°)[cft]?|volts?|m/s|hpa|w/m\^?2")


def table_in(cells: pd.DataFrame, context: Context) -> pd.DataFrame:
    """The rows of data under their header's names. Unnamed columns are `column 1` and so on."""
    filled = cells != ""
    cells = cells.loc[filled.any(axis="columns"), filled.any()]
    if (head := _head(cells)).empty:
        raise InputError("The file has no rows.")
    if (turned := with_dates_down(cells, head, context)) is not None:
        body = _without_asides(turned.iloc[1:], min(turned.columns), turned.iloc[0], context)
        return _named(body, unquoted(turned.iloc[0]))
    dated, first = _first_dated(head)
    header = context.given.header
    if header is None:
        header = _header_row(head, dated, first)
        if dated is None and not (header and (head.loc[header] != "").all()) and _starts_with_ids(head.loc[first:]):
            header = first
        context.infer("header", header)
    if header and header not in cells.index:
        raise InputError(f"read.header is {header}, but that row is empty. Rows count from 1, and 0 means no header.")
    names = unquoted(cells.loc[header]) if header else pd.Series("", cells.columns)
    above = head.index[(head.index < first) & (head.index > header)]
    skipped = [row for row in above if not header or not any(map(_NUMBER.fullmatch, head.loc[row]))]
    body = cells[cells.index > header].drop(skipped)
    if dated is not None:
        body = _without_asides(body, dated, names, context)
    if body.empty:
        raise InputError(f"The table has no rows of data under {' '.join(head.iloc[0])[:60]!r}.")
    return _named(_without_overlong(body, names, context) if context.lenient else body, names)


def _head(cells: pd.DataFrame) -> pd.DataFrame:
    head = _each(cells.iloc[:_SAMPLE], lambda cell: " ".join(cell.split()), object)
    return head[(head != "").any(axis="columns")]


def _each(cells: pd.DataFrame, judge: Callable[[str], Any], kind: type = bool) -> pd.DataFrame:
    """`cells.map`, calling `judge` once for each distinct text."""
    codes, distinct = pd.factorize(cells.to_numpy(object).ravel())
    answers: Any = np.fromiter(map(judge, distinct), object, len(distinct)).astype(kind)
    return pd.DataFrame(answers[codes].reshape(cells.shape), cells.index, cells.columns, dtype=kind)


def _starts_with_ids(rows: pd.DataFrame) -> bool:
    """Whether the first of some rows of numbers is a header. Where it could be either, that is refused."""
    rows = rows.loc[:, rows.iloc[0] != ""] if len(rows) else rows
    if len(rows) < 3 or not rows.iloc[0].str.fullmatch(r"\d+").all() or not rows.iloc[0].is_unique:
        return False
    values = _each(rows, lambda cell: pd.to_numeric(cell.replace(",", "."), errors="coerce"), float)
    first, rest, count = values.iloc[0], values.iloc[1:], rows.shape[1]
    outside, fractions = (first > rest.max()) | (first < rest.min()), (rest % 1 > 0).mean(axis=None) > 0.5
    numbered = count >= 3 and first.iloc[0] <= 1 and (first.diff().iloc[1:] == 1).all()
    padded = rows.iloc[0].str.match(r"0\d").any() and not _each(rows.iloc[1:], re.compile(r"0\d").match).any(axis=None)
    far = (first > 10 * rest.abs().max(axis=None)).all() and first.min() >= 100
    if far or padded or (fractions and (outside.all() or count >= 8)) or (numbered and (count >= 8 or outside.all())):
        return True
    if numbered or (fractions and count > 1) or (count >= 8 and first.is_monotonic_increasing and not _all_rise(rest)):
        raise InputError(
            f"Row {rows.index[0]} ({', '.join(rows.iloc[0, :4])}) could hold the sites' ids or their first values. "
            f"For ids, set read.header={rows.index[0]}; for values, read.header=0."
        )
    return False


def _all_rise(values: pd.DataFrame) -> bool:
    return bool((values.diff(axis="columns").iloc[:, 1:] > 0).all(axis=None))


def _first_dated(head: pd.DataFrame) -> tuple[int | None, int]:
    """The column with most dates, if any has one, and the first row of data."""
    is_date, numbers = _each(head, looks_dated), _each(head, _NUMBER.fullmatch)
    if head.shape[1] == 1:  # values may be of the size of Excel's days, or of Unix times
        is_date &= ~numbers
    if not (is_date & ~numbers).any(axis=None):
        is_date |= _each(head, looks_monthly)
    written, numbers = is_date & ~numbers, numbers & ~is_date
    counts = (written if 2 * written.sum().max() >= is_date.sum().max() else is_date).sum()
    numeric = numbers.sum(axis="columns") > numbers.iloc[len(head) // 2 :].sum(axis="columns").median() / 2
    if 4 * counts.max() < numeric.sum() or not counts.any():
        # A header may be numbers too, but data never has a word where the rows below have a number.
        blank = _each(head, re.compile(MISSING).fullmatch)
        plain = (numbers | blank).loc[:, numbers.mean() >= 0.5].all(axis="columns") & numeric
        if not plain.any():
            return None, int(head.index[0]) + 1
        row, valueless = int(plain.argmax()), (numbers | blank).all(axis="columns") & (blank & (head != "")).any(axis=1)
        while row and valueless.iloc[row - 1]:
            row -= 1
        return None, int(head.index[row])
    column = counts.idxmax()
    dated = (is_date[column] if written[column].any() else is_date[column] | numbers[column]).to_numpy()
    # A title may hold a date too, but the data has numbers beside it, or goes on to the sample's end.
    with_numbers = dated & numeric.to_numpy()
    row = int(with_numbers.argmax()) if with_numbers.any() else int(np.flatnonzero(dated)[-1])
    worded = (head != "") & ~numbers & ~is_date
    for above in range(row - 1, -1, -1):
        if dated[above] and (above == row - 1 or not (worded.iloc[above] & ~worded.iloc[row]).any()):
            row = above
        elif head[column].iloc[above] or not numeric.iloc[above] or above == 0:
            break
    return column, int(head.index[row])


def _header_row(head: pd.DataFrame, dated: int | None, first: int) -> int:
    """Of the rows just above the data, the one that names most columns; 0 if none names half of them."""
    used = list(head.columns[(head.loc[first:] != "").any()])
    values = [column for column in used if column != dated] or used
    best, most = 0, (0, 0, 0)
    for row, cells in head.loc[: first - 1].tail(4).iterrows():
        names = [cell for cell in cells[used] if cell]
        if 2 * (cells[values] != "").sum() < len(values) and not (len(used) == 1 and names):
            continue
        if len(names) > 1 and all(map(_FIELD_FORMAT.fullmatch, names)) and best:
            continue
        words = [name for name in names if not _NUMBER.fullmatch(name) and not parse_clock(name)]
        units = all(_UNIT.fullmatch(cell) for cell in cells[values] if cell) or any(map(_BARE_UNIT.fullmatch, names))
        if (score := (len(set(names)), len(words), not units)) >= most:
            best, most = row, score
    return int(best)


def _without_asides(body: pd.DataFrame, dated: int, names: pd.Series, context: Context) -> pd.DataFrame:
    """Drop a footer, comments, totals, and the header where it comes again."""
    tail = body.iloc[-1:] if any(map(_is_stamp, body[dated].iloc[-1:])) else body.iloc[-_SAMPLE:]
    is_data = tail[dated].map(_is_stamp) | (tail[dated].eq("") & _each(tail, _is_clock).any(axis="columns"))
    valued = _each(tail.drop(columns=dated), lambda cell: _NUMBER.fullmatch(cell.strip())).any(axis="columns")
    is_data |= valued & tail[dated].str.match(r"\s*\d")  # a faulty stamp is reported later
    footer = tail.index[len(tail) - int(is_data[::-1].argmax()) :]
    lead, stamps = body.iloc[:, 0].str.strip(), body[dated].str.strip()
    suspects = body[(stamps == "") | ~stamps.str.contains(r"\d") | lead.str.match(TOTAL) | (stamps == names[dated])]
    if suspects.empty and footer.empty:
        return body
    suspects = suspects[~suspects[dated].map(_is_stamp).astype(bool)].map(str.strip)
    empty = (suspects == "").all(axis="columns")
    aside = suspects.index[
        empty
        | lead[suspects.index].str.match(TOTAL)
        | stamps[suspects.index].str.match(TOTAL)
        | (suspects == names).all(axis="columns")
    ].union(footer)
    if len(told := aside.difference(suspects.index[empty])):
        example = " ".join(filter(None, body.loc[told[0]]))[:60]
        context.note(
            f"Passed over {len(told)} row{'s' * (len(told) > 1)} without a time stamp, from row {told[0]}: {example!r}."
        )
    return body.drop(aside)


def _is_stamp(cell: str) -> bool:
    return looks_dated(cell) or looks_monthly(cell)


def _is_clock(cell: str) -> bool:
    return ":" in cell and parse_clock(cell.strip()) is not None


def _without_overlong(body: pd.DataFrame, names: pd.Series, context: Context) -> pd.DataFrame:
    """Drop a few rows with cells beyond the header, as when two lines run together.

    Their other cells may have shifted.
    """
    named = [column for column in body if names[column]]
    beyond = body[[column for column in body if named and column > named[-1]]]
    if not 0 < (overlong := _each(beyond, lambda cell: bool(cell.strip())).any(axis="columns")).sum() <= len(body) / 3:
        return body
    context.passed_over(
        f"Dropped row {overlong.idxmax()}, and any other with more cells than the header.", Fault("bad_row")
    )
    return body[~overlong]


def _named(body: pd.DataFrame, names: pd.Series) -> pd.DataFrame:
    used = [column for column in body if names[column] or (body[column].str.strip() != "").any()]
    named = [column for column in used if names[column]]
    if beyond := [column for column in used if named and column > named[-1]]:
        row = (body[beyond[0]].str.strip() != "").idxmax()
        raise InputError(
            f"Row {row} has {body.at[row, beyond[0]]!r} beyond the header's last column. Name that column, or look "
            "for a separator inside a cell; if the wrong row was taken for the header, set read.header."
        )
    headers = pd.Index([names[column] or f"{'unnamed' if named else 'column'} {column + 1}" for column in used])
    if not named and len(used) == 2 and looks_dated(body.iloc[0][used[0]]):
        headers = pd.Index(["timestamp", "value"])
    if headers.has_duplicates:
        raise InputError(f"Columns share a name: {listing(headers[headers.duplicated()].unique())}. Rename them.")
    return body[used].set_axis(headers, axis="columns")
