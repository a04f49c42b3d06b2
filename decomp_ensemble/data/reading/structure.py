"""Finding the table among a file's cells: its header, and what stands above and below it."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from .options import Context
from .stamps import looks_dated, parse_clock, unquoted

_SAMPLE = 200  # rows
_NUMBER = re.compile(r"[-+]?\d[\d.,' ]*")
_UNIT = re.compile(r"(?i)[\[(].*[\])]|.*(/|veh|km|mph|yy|hh|%).*")
_SUMMARY = r"(?i)(?:#|(?:grand |sub|daily |day )?totals?\b|sum\b|summe\b|average\b|mean\b).*"


def table_in(cells: pd.DataFrame, context: Context) -> pd.DataFrame:
    """The rows of data under their header's names. Unnamed columns are `column 1` and so on."""
    filled = cells != ""
    cells = cells.loc[filled.any(axis="columns"), filled.any()]
    head = cells.iloc[:_SAMPLE].map(lambda cell: " ".join(cell.split()))
    head = head[(head != "").any(axis="columns")]
    if head.empty:
        raise InputError("The file has no rows.")
    dated, first = _first_dated(head)
    header = context.given.header
    if header is None:
        header = context.infer("header", _header_row(head, dated, first))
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
    return _named(body, names)


def _first_dated(head: pd.DataFrame) -> tuple[int | None, int]:
    """The column with most dates, if any has one, and the first row of data."""
    is_date = head.map(looks_dated)
    written = is_date & ~head.map(lambda cell: bool(_NUMBER.fullmatch(cell)))
    numbers = head.map(lambda cell: bool(_NUMBER.fullmatch(cell))) & ~is_date
    counts = (written if 2 * written.sum().max() >= is_date.sum().max() else is_date).sum()
    numeric = numbers.sum(axis="columns") > numbers.iloc[len(head) // 2 :].sum(axis="columns").median() / 2
    if 4 * counts.max() < numeric.sum() or not counts.any():
        # A header may be numbers too, but data never has a word where the rows below have a number.
        plain = (numbers | (head == "")).loc[:, numbers.mean() >= 0.5].all(axis="columns") & numeric
        return None, int(plain.idxmax()) if plain.any() else int(head.index[0]) + 1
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
    used = [column for column in head.columns if (head.loc[first:, column] != "").any()]
    values = [column for column in used if column != dated] or used
    best, most = 0, (0, 0, 0)
    for row, cells in head.loc[: first - 1].tail(4).iterrows():
        names = [cell for cell in cells[used] if cell]
        if 2 * (cells[values] != "").sum() < len(values) and not (len(used) == 1 and names):
            continue
        words = [name for name in names if not _NUMBER.fullmatch(name) and not parse_clock(name)]
        units = all(_UNIT.fullmatch(cell) for cell in cells[values] if cell)
        if (score := (len(set(names)), len(words), not units)) >= most:
            best, most = row, score
    return int(best)


def _without_asides(body: pd.DataFrame, dated: int, names: pd.Series, context: Context) -> pd.DataFrame:
    """Drop a footer, comments, totals, and the header where it comes again."""
    tail = body.iloc[-_SAMPLE:]
    is_data = tail[dated].map(looks_dated) | (tail[dated].eq("") & tail.map(_is_clock).any(axis="columns"))
    valued = tail.drop(columns=dated).map(lambda cell: bool(_NUMBER.fullmatch(cell.strip()))).any(axis="columns")
    is_data |= valued & tail[dated].str.match(r"\s*\d")  # a faulty stamp is reported later
    footer = tail.index[len(tail) - int(is_data[::-1].argmax()) :]
    lead, own = body.iloc[:, 0].str.strip(), body[dated].str.strip()
    suspects = body[(own == "") | ~own.str.contains(r"\d") | lead.str.match(_SUMMARY) | (own == names[dated])]
    suspects = suspects[~suspects[dated].map(looks_dated).astype(bool)].map(str.strip)
    empty = (suspects == "").all(axis="columns")
    aside = suspects.index[
        empty
        | lead[suspects.index].str.match(_SUMMARY)
        | own[suspects.index].str.match(_SUMMARY)
        | (suspects == names).all(axis="columns")
    ].union(footer)
    if len(told := aside.difference(suspects.index[empty])):
        example = " ".join(filter(None, body.loc[told[0]]))[:60]
        context.note(
            f"Passed over {len(told)} row{'s' * (len(told) > 1)} without a time stamp, from row {told[0]}: {example!r}."
        )
    return body.drop(aside)


def _is_clock(cell: str) -> bool:
    return ":" in cell and parse_clock(cell.strip()) is not None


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
