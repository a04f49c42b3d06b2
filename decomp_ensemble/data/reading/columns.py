"""Which columns tell the sites apart, and which hold what is to be forecast."""

import numpy as np
import pandas as pd

from ...arrays import Integers
from ...errors import InputError, listing
from .headers import describes_rows, find_name, measure_of, names_a_site, names_part_of_a_site
from .numbers import is_numeric
from .options import Context
from .rows import Rows, column_named
from .stamps import unquoted

FILE = "file"  # as the site column: each file is a site

_STRONGEST = ("unique_id", "site", "location")


def site_columns(rows: Rows, others: list[str], times: Integers | None, context: Context) -> list[str]:
    """Columns that, with the time, identify a row. Without `times`, they are known by their headers alone."""
    frame = rows.frame
    if (given := context.given.site_column) is not None:
        return [name if name == FILE else column_named(name, frame, "read.site_column") for name in given]
    if (earlier := context.earlier.site_column) and all(name in others or name == FILE for name in earlier):
        return list(earlier)
    named = sorted(filter(names_a_site, others), key=lambda name: name.lower() not in _STRONGEST)
    named = [
        name for name in named if name.lower() in _STRONGEST[:2] or frame[name].nunique() <= max(len(frame) / 2, 1)
    ]
    if times is None or not _repeated(frame, times):
        return [name for name in named if _is_an_id(frame[name], name, context)][:1]
    parts = [name for name in others if names_part_of_a_site(name)]
    worded = [name for name in others if not is_numeric(frame[name], context)]
    likely = list(dict.fromkeys(named + parts + worded))
    crowd = np.unique(times, return_counts=True)[1].max()
    numbered = [
        name
        for name in others[:-1][:8]
        if not measure_of(name) and frame[name].nunique() <= min(1.5 * crowd, len(frame) / 3)
    ]
    varying = [name for name in likely if frame[name].nunique() > 1]
    trials = [[name] for name in likely + numbered] + [
        [a, b] for n, a in enumerate(varying[:6]) for b in varying[n + 1 : 6]
    ]
    keys = pd.DataFrame({"time": times}, frame.index)[~frame.duplicated().to_numpy()]
    distinct = frame[~frame.duplicated()]
    for trial in [*trials, varying[:3]]:
        identifies = trial and pd.concat([keys, distinct[trial]], axis="columns").duplicated().mean() < 0.1
        if identifies and distinct.groupby(trial, dropna=False).ngroups <= max(len(distinct) / 1.5, crowd):
            return trial
    return named[:1]


def _repeated(frame: pd.DataFrame, times: Integers) -> bool:
    """Whether different rows often share a time."""
    again = pd.Index(times).duplicated()
    return bool(again.mean() > 0.2 and (again & ~frame.duplicated().to_numpy()).mean() > 0.2)


def _is_an_id(column: pd.Series, name: str, context: Context) -> bool:
    """A site may well be called "station", so such a header is not enough."""
    if name.lower() in _STRONGEST and column.nunique() <= len(column) / 10:
        return True
    return column.nunique() == 1 or name.lower().endswith("id") or not is_numeric(column, context) or _in_runs(column)


def _in_runs(column: pd.Series) -> bool:
    return bool(column.nunique() <= len(column) / 10 and (column != column.shift()).sum() == column.nunique())


def site_ids(rows: Rows, columns: list[str]) -> pd.Series:
    ids = None
    for name in columns:
        if name in rows.frame:
            column = rows.frame[name]
            whole = pd.api.types.is_float_dtype(column) and (column.dropna() % 1 == 0).all()
            codes, distinct = pd.factorize(column.astype("Int64") if whole else column)
            own = pd.Series(np.append(unquoted(pd.Series(distinct)).to_numpy(object), "")[codes])
        else:
            own = pd.Series(rows.frame.index.get_level_values(0)).str.replace(
                r"^.*[/\\]|(?:\.[A-Za-z]\w*)+$", "", regex=True
            )
        if (own == "").any():
            row = int((own == "").argmax())
            raise InputError(f"Column {name!r} names no site at {rows.when(row)} ({rows.where(row)}).")
        ids = own if ids is None else ids + " " + own
    return ids


def measured(rows: Rows, others: list[str], context: Context) -> list[str]:
    """The columns that hold numbers, other than those that only describe the rows."""
    numeric = [name for name in others if is_numeric(rows.frame[name], context)]
    return [name for name in numeric if not _describes(rows.frame[name], name)] or [
        name for name in numeric if len(others) == 1
    ]


def _describes(column: pd.Series, name: str) -> bool:
    if describes_rows(name):
        return True
    first = str(column.iloc[0]).strip()
    return len(first) >= 6 and first.isdigit() and bool((column == column.iloc[0]).all())  # an id by another name


def value_columns(rows: Rows, others: list[str], context: Context, *, long: bool) -> list[str]:
    """What to read, of the columns that hold neither times, ids nor covariates."""
    asked = [column for name in context.sites if (column := find_name(name, others))]
    if context.given.columns:
        given = [column_named(name, rows.frame, "read.columns") for name in context.given.columns]
        return list(dict.fromkeys(name for name in given + asked if name in others))
    chosen = [column for name in context.earlier.columns or () if (column := find_name(name, others))]
    if long and (asked or "y" in others):
        chosen = asked or chosen or ["y"]
    elif not chosen:
        chosen = _likely(measured(rows, others, context), asked, context, long)
    chosen = [name for name in others if name in {*chosen, *asked}]
    if not chosen:
        have = f"; it has {listing(others)}. Name them with read.columns" if others else ""
        raise InputError(f"The table has time stamps but no column of values{have}.")
    if left := [name for name in others if name not in chosen]:
        context.note(
            f"Left out the column{'s' * (len(left) > 1)} {listing(left, 12)}. To read one, name it in read.columns."
        )
    return list(context.infer("columns", chosen))


def _likely(candidates: list[str], asked: list[str], context: Context, long: bool) -> list[str]:
    kinds = {name: measure_of(name) for name in candidates}
    if asked:
        return [name for name in candidates if kinds[name] in set(map(measure_of, asked))]
    matching, unnamed = ([name for name in candidates if kinds[name] == kind] for kind in (context.quantity, None))
    chosen = matching or unnamed or candidates
    found = {kinds[name] for name in chosen}
    if (matching and unnamed) or len(found) > 1 or (long and len(chosen) > 1):
        raise InputError(
            f"It is unclear which columns to forecast. The candidates are {listing(candidates, 30)}. "
            "Choose with --site, or list them in read.columns."
        )
    if found - {None, context.quantity} and context.quantity == "count":
        kind = next(iter(found))
        quantity = kind if kind in ("speed", "travel_time") else "other"
        context.note(f"{chosen[0]!r} does not look like a count, and counts are summed. Set quantity={quantity}.")
    return chosen
