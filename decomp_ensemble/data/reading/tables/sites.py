"""Which columns tell the sites apart."""

from itertools import combinations

import numpy as np
import pandas as pd

from ....arrays import Integers
from ....errors import InputError
from ..cells import rough, unquoted
from ..headers import (
    column_named,
    may_be_a_place,
    measure_of,
    names_a_count_of_time,
    names_a_site,
    names_an_id,
    names_part_of_a_site,
)
from ..options import Context
from ..times.clocks import DAY, unit_of_day
from ..times.stamps import looks_dated
from .numbers import is_missing, is_numeric
from .rows import Rows

FILE = "file"  # as the site column: each file is a site

_STRONGEST = ("unique_id", "site", "location")
_MOST_TRIED = 6  # columns, in pairs and threes


def site_columns(rows: Rows, others: list[str], times: Integers | None, context: Context) -> list[str]:
    """Columns that, with the time, identify a row. Without `times`, they are known by their headers alone."""
    frame = rows.frame
    if (given := context.given.site_column) is not None:
        return [name if name == FILE else column_named(name, frame, "read.site_column") for name in given]
    if (earlier := context.earlier.site_column) and all(name in others or name == FILE for name in earlier):
        return list(earlier)
    if context.model_columns and context.earlier.layout != "long" and set(others) <= set(context.model_columns):
        return []
    named = sorted(filter(names_a_site, others), key=lambda name: name.lower() not in _STRONGEST)
    named = [name for name in named if _could_name_sites(frame[name], name, context)]
    if times is None or not _repeated(frame, times):
        return next(([name] for name in named if _is_an_id(frame[name], name, context)), [])
    found = _identifying(frame, times, named, others, context)
    unnamed = [name for name in others[:3] if found in ([], [name])] + found
    for name in unnamed if not (times % DAY).any() else ():
        if (
            not names_an_id(name)
            and not measure_of(name)
            and (parts := _parts_of_a_day(frame[name], name in found and names_a_count_of_time(name)))
        ):
            ids = f"[{', '.join(found)}]" if found[1:] else name
            raise InputError(
                f"{name!r} could hold the {parts} of each day, or the ids of {frame[name].nunique()} sites. For "
                f"{parts}, set read.time=[{', '.join([*rows.time, name])}]; for ids, "
                f"read.site_column={ids}."
            )
    for name in found:
        if names_a_count_of_time(name) and not names_an_id(name) and is_numeric(frame[name], context):
            raise InputError(
                f"{name!r} tells rows of one time apart. If it is a part of their time, put that in the stamps; if it "
                f"holds ids, set read.site_column=[{', '.join(found)}]."
            )
    return _unmerged(frame, found, named, others, context)


def _unmerged(
    frame: pd.DataFrame, found: list[str], named: list[str], others: list[str], context: Context
) -> list[str]:
    """The id columns `found`, with any more that are needed to keep sites separate.

    Sites that were counted on different days share no time, so telling rows apart is not enough.
    """

    def sites(names: list[str]) -> int:
        return int(frame.groupby(names, dropna=False, observed=True).ngroups)

    if not found:
        return found
    for name in sorted(named, key=lambda name: -frame[name].nunique()):
        if name not in found and not may_be_a_place(name) and sites(found) < sites([name, *found]) <= len(frame) / 3:
            found = [name, *(column for column in found if sites([name, column]) > sites([name]))]
    for name in others:
        if name not in found and names_an_id(name) and sites(found) < (more := sites([name, *found])) <= len(frame) / 6:
            changes = (frame[name] != frame.groupby(found, dropna=False, observed=True)[name].shift()).sum()
            if changes == more:  # each value has one run, unlike a code for quality
                context.note(
                    f"{name!r} changes within a site. If it tells sites apart, set "
                    f"read.site_column=[{', '.join([name, *found])}]."
                )
                break
    return found


def _could_name_sites(column: pd.Series, name: str, context: Context) -> bool:
    """Whether a column has few enough values to be ids. A dead sensor's one value names nothing."""
    distinct = unquoted(pd.Series(column.unique()))
    few = name.lower() in _STRONGEST[:2] or len(distinct) <= max(len(column) / 2, 1)
    blank = is_missing(distinct, context) | (distinct == "-1")
    return few and not blank.all()


def _identifying(
    frame: pd.DataFrame, times: Integers, named: list[str], others: list[str], context: Context
) -> list[str]:
    """The fewest and likeliest columns within which hardly any time repeats."""
    most_at_once, fresh = np.unique(times, return_counts=True)[1].max(), ~frame.duplicated().to_numpy()
    ids = list(dict.fromkeys([*named, *filter(names_part_of_a_site, others)]))
    worded = [name for name in others if not is_numeric(frame[name], context)]
    counted = any(map(measure_of, others)) or any(map(names_an_id, others[-1:]))  # or the last column is the values
    numbered = [
        name
        for name in (others if counted else others[:-1])[:8]
        if not measure_of(name) and frame[name].nunique() <= min(1.5 * most_at_once, len(frame) / 3)
    ]
    likely = [name for name in dict.fromkeys(ids + worded + numbered) if not looks_dated(str(frame[name].iloc[0]))]
    codes = {name: pd.factorize(frame[name])[0][fresh] for name in likely}
    varying = [name for name in likely if np.ptp(codes[name])][:_MOST_TRIED]
    trials = [[name] for name in likely] + [
        list(combination) for size in (2, 3) for combination in combinations(varying, size)
    ]
    passable: list[list[str]] = []
    for trial in trials:
        keys = pd.DataFrame({number: codes[name] for number, name in enumerate(trial)})
        coded = trial[1:] and not set(trial) <= {*ids, *worded}  # small counts could tell rows apart by chance
        if (~keys.duplicated()).sum() > (2 * most_at_once if coded else max(fresh.sum() / 1.5, most_at_once)):
            continue
        repeats = keys.assign(time=times[fresh]).duplicated().mean()
        if repeats < 0.001 and (not passable or (set(passable[0]) < set(trial) and all(map(names_an_id, trial)))):
            return trial
        passable += [trial] * int(repeats < 0.1)
    return passable[0] if passable else named[:1]


def _parts_of_a_day(column: pd.Series, named: bool) -> str | None:
    """Whether a column of ids could instead hold "hours" or "times" of day.

    `named` says that its header suggests so.
    """
    values = np.unique(rough(column))
    if set(values) in (set(range(24)), set(range(1, 25))):
        return "hours"
    return "times" if len(values) >= 12 and (named or unit_of_day(values)) else None


def _repeated(frame: pd.DataFrame, times: Integers) -> bool:
    """Whether different rows often share a time."""
    again = pd.Index(times).duplicated()
    return bool(again.mean() > 0.2 and (again & ~frame.duplicated().to_numpy()).mean() > 0.2)


def _is_an_id(column: pd.Series, name: str, context: Context) -> bool:
    """Whether a column holds ids. A site may well be called "station", so such a header is not enough."""
    if may_be_a_place(name) and is_numeric(column, context):  # a count may stay the same, but seldom a large one
        large = bool(unquoted(pd.Series(column.unique())).str.fullmatch(r"0\d+|\d{3,}").all())
        return large and (column.nunique() == 1 or _in_runs(column))
    if name.lower() in _STRONGEST and column.nunique() <= len(column) / 10:
        return True
    return column.nunique() == 1 or name.lower().endswith("id") or not is_numeric(column, context) or _in_runs(column)


def _in_runs(column: pd.Series) -> bool:
    return bool(column.nunique() <= len(column) / 10 and (column != column.shift()).sum() == column.nunique())


def site_ids(rows: Rows, columns: list[str]) -> pd.Series:
    ids = None
    for name in columns:
        if name in rows.frame:
            codes, distinct = pd.factorize(rows.frame[name])
            part = pd.Series(np.append(unquoted(pd.Series(distinct)).to_numpy(object), "")[codes])
        else:
            part = pd.Series(rows.frame.index.get_level_values(0)).str.replace(
                r"^.*[/\\]|(?:\.[A-Za-z]\w*)+$", "", regex=True
            )
        if (part == "").any():
            row = int((part == "").argmax())
            raise InputError(f"Column {name!r} names no site at {rows.when(row)} ({rows.where(row)}).")
        ids = part if ids is None else ids + " " + part
    return ids
