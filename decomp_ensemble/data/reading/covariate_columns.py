"""Finding covariates in a table or beside it, and whether each site has its own."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from ...arrays import Floats, Integers
from ...errors import InputError, listing
from .headers import find_name
from .measures import check_clocks, column_of, sites_in
from .options import Context

_SEPARATOR = r"[\s_.:\-]+"


def covariate_headers(headers: Iterable[str], context: Context) -> dict[str, str]:
    """The column name for each header that holds a covariate.

    A model says which covariates are by site. Without one, the data has to show it.
    """
    headers, found, wanted = list(headers), dict[str, str](), dict.fromkeys((*context.covariates, *context.by_site))
    for name in wanted:
        if header := find_name(name, headers):
            found[header] = name
    for name in context.by_site if context.usual_step else wanted:
        if name not in found.values():
            found |= _of_each_site(name, [header for header in headers if header not in found], found)
    return found


def _of_each_site(name: str, headers: Sequence[str], taken: Mapping[str, str]) -> dict[str, str]:
    """The columns of a per-site covariate, from headers such as "T1 wind" or "wind_T1" beside "T1" or "T1_power"."""
    spelled = re.escape(name)
    pattern = re.compile(f"(.+?){_SEPARATOR}{spelled}|{spelled}{_SEPARATOR}(.+)", re.IGNORECASE)
    places = {header: match[1] or match[2] for header in headers if (match := pattern.fullmatch(header))}
    sites, found = [header for header in headers if header not in places], {}
    for header, place in places.items():
        within = re.compile(f"{re.escape(place)}{_SEPARATOR}.+|.+{_SEPARATOR}{re.escape(place)}", re.IGNORECASE)
        matches = [site] if (site := find_name(place, sites)) else list(filter(within.fullmatch, sites))
        if len(matches) == 1 and column_of(matches[0], name) not in taken.values():
            found[header] = column_of(matches[0], name)
    return found


def with_covariate(table: pd.DataFrame, other: pd.DataFrame, name: str, context: Context) -> pd.DataFrame:
    """The table with one more covariate, from a separate table.

    That has it under the sites' names, or as one column for all. Unlike a measure's, its later rows are kept too.
    """
    check_clocks(table, other, name)
    sites, zone = sites_in(table, context), getattr(table.index, "tz", None)
    other = other.tz_convert(zone) if zone else other
    table = table.reindex(table.index.append(other.index[other.index > table.index[-1]]).rename(table.index.name))
    found = {column_of(site, name): header for site in sites if (header := find_name(site, other.columns))}
    if other.shape[1] == 1 and name not in context.by_site and (not found or len(sites) == 1):
        found = {name: other.columns[0]}
    if not found:
        raise InputError(f"The {name} is given for {listing(other.columns)}, but the sites are {listing(sites)}.")
    if twice := [column for column in found if column in table]:
        raise InputError(f"{listing(twice)} is in the sites' own data too. Give it once.")
    beside = other[list(found.values())].set_axis(list(found), axis="columns").reindex(table.index)
    if not context.usual_step and beside[table[sites].notna().any(axis="columns")].isna().all(axis=None):
        raise InputError(f"The {name} runs from {other.index[0]} to {other.index[-1]}, and meets no site's values.")
    context.covariates = (*context.covariates, *found)
    return pd.concat([table, beside], axis="columns", sort=False)


def differs_by_site(values: Floats, times: Integers, groups: Mapping[str, Integers]) -> bool:
    """Whether two sites have different values at one time. `groups` has each site's rows."""
    last = [pd.Series(values[rows], times[rows]).groupby(level=0).last() for rows in groups.values()]
    by_time = pd.concat(last).groupby(level=0)
    return bool(np.any(by_time.max() > by_time.min()))
