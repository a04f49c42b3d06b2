"""Files of records under known headers, such as forecasts or stop times, which need not be a regular series."""

import logging
from collections.abc import Iterator, Sequence

import pandas as pd

from ...arrays import as_pandas
from ...errors import InputError, listing, suggestion
from .cells import unquoted
from .headers import name_key
from .options import Context, Reading
from .parts import parts_of
from .read import Data
from .tables.rows import Rows

log = logging.getLogger(__name__)

_HEADER_WITHIN = 50  # rows


def plain_context(options: Reading | None = None) -> Context:
    """A context for reading records, in which -1 does not mark a missing value."""
    return Context(options or Reading(), quantity="other")


def log_notes(context: Context) -> None:
    for note in context.notes:
        log.warning("%s", note)
    context.notes.clear()


def cell_grids(source: Data, context: Context) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each file's or sheet's cells as tidy text, header included, indexed by row number."""
    for name, cells in parts_of(as_pandas(source), context, raw=True):
        yield name, cells[(cells != "").any(axis="columns")]


def read_records(source: Data, context: Context, *layouts: Sequence[str], only: Sequence[str] | None = None) -> Rows:
    """The rows under the first header that has every name of one of `layouts`, whatever their case and spacing.

    Columns without a name are left out. If `only` is given, so are all that neither it nor the layout names.
    """
    frames = {name: _under_header(name, cells, layouts, only) for name, cells in cell_grids(source, context)}
    if not sum(map(len, frames.values())):
        raise InputError(f"There are no rows of data in {listing(frames) or 'the files'}.")
    return Rows(pd.concat(frames).fillna(""), [])


def _under_header(
    name: str, cells: pd.DataFrame, layouts: Sequence[Sequence[str]], only: Sequence[str] | None
) -> pd.DataFrame:
    head = cells.iloc[:_HEADER_WITHIN].apply(unquoted)
    if head.empty:
        raise InputError(f"{name} has no rows.")
    found = {row: set(map(_key, headers)) for row, headers in head.iterrows()}
    lacking = {
        (row, number): [wanted for wanted in layout if _key(wanted) not in keys]
        for row, keys in found.items()
        for number, layout in enumerate(layouts)
    }
    row, number = min(
        lacking, key=lambda key: (len(lacking[key]) / len(layouts[key[1]]), -len(found[key[0]]) * bool(lacking[key]))
    )
    if absent := lacking[row, number]:
        row = (
            row
            if len(absent) < len(layouts[number])
            else max(head.index[:5], key=lambda candidate: len(found[candidate]))
        )
        hint = suggestion(absent[0], filter(None, head.loc[row]))
        raise InputError(f"{name} has no column {listing(absent)}. {hint}")
    spelling = {_key(wanted): wanted for wanted in [*layouts[number], *(only or ())]}
    names = head.loc[row].map(lambda header: spelling.get(_key(header), header))
    names = names[(names != "") if only is None else names.isin(spelling.values())]
    if names.duplicated().any():
        raise InputError(f"{name}: Columns share a name: {listing(names[names.duplicated()].unique())}. Rename them.")
    body = cells.loc[cells.index > row, names.index].set_axis(list(names), axis="columns")
    body = body.apply(_tidied) if len(body) else body
    return body[(body != body.columns).any(axis="columns") & (body != "").any(axis="columns")]


def _key(name: str) -> str:
    return name_key(name).replace("_", "").replace(" ", "")


def _tidied(column: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(column)
    return pd.Series(unquoted(pd.Series(distinct)).to_numpy(object)[codes], column.index, dtype=str)
