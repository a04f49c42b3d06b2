"""A site's other measures, such as its speed beside its flow. In a table, each is a column "<site> <measure>"."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import pandas as pd

from ...errors import InputError, listing
from .headers import describes_rows, find_name, measure_of, name_key, subject_of
from .options import Context, Quantity


def column_of(site: str, measure: str) -> str:
    return f"{site} {measure}"


def is_measure(column: str, measures: Iterable[str]) -> bool:
    return any(column.endswith(column_of("", measure)) for measure in measures)


def named_measures(columns: Iterable[str], quantity: str) -> list[str]:
    """The measures that column names show: "<site> speed" beside "<site>". pandas often drops a table's `attrs`."""
    names = set(columns)
    found = (word for name in sorted(names) for word in _endings(name, names))
    known = (word for word in found if word.islower() and measure_of(word) and not subject_of(word))
    return list(dict.fromkeys(word for word in known if not is_the_quantity(word, quantity)))


def common_ending(columns: Iterable[str]) -> str | None:
    """A word with which half of the columns repeat the others' names, as an unknown measure's would."""
    names = set(columns)
    counts = Counter(word for name in names for word in _endings(name, names))
    return next((word for word, count in sorted(counts.items()) if count * (len(counts) + 1) == len(names)), None)


def _endings(name: str, names: set[str]) -> list[str]:
    return [name[at + 1 :] for at, letter in enumerate(name) if letter == " " and name[:at] in names]


def quantity_of(measure: str) -> Quantity:
    kinds: dict[str | None, Quantity] = {"count": "count", "speed": "speed", "travel_time": "travel_time"}
    return kinds.get(measure_of(measure), "other")


def quantity_in(column: str, measures: Iterable[str], quantity: str) -> str:
    """The quantity of a column that is a site, or one of these other measures of a site."""
    return next((quantity_of(measure) for measure in measures if is_measure(column, [measure])), quantity)


def is_the_quantity(measure: str, quantity: str) -> bool:
    return measure == quantity or (quantity != "other" and quantity_of(measure) == quantity)


def check_others(measures: Iterable[str], quantity: str) -> None:
    if same := [measure for measure in measures if is_the_quantity(measure, quantity)]:
        raise InputError(f"{same[0]} is what quantity={quantity} forecasts. List only the other measures.")


def holds(header: str, measures: Iterable[str]) -> bool:
    """Whether a header, as a file has it, names one of these measures."""
    return any(
        is_measure(header.lower(), [measure])
        or name_key(header) == name_key(measure)
        or (measure_of(header) == (measure_of(measure) or measure) and not describes_rows(header))
        for measure in measures
    )


def partners(sites: Sequence[str], headers: Iterable[str], measure: str) -> dict[str, str]:
    """The header that holds each site's measure. One that names no site, such as "Speed (mph)", serves all the rest."""
    held = [header for header in headers if holds(header, [measure])]
    spelled, by_subject = {name_key(header): header for header in held}, defaultdict(list)
    for header in held:
        by_subject[subject_of(header)].append(header)
    found: dict[str, str] = {}
    for site in sites:
        named = spelled.get(name_key(column_of(site, measure)))
        candidates = [named] if named else by_subject[subject_of(site)] or by_subject[""]
        candidates = [exact] if (exact := find_name(measure, candidates)) else candidates
        if len(candidates) > 1:
            raise InputError(
                f"The {measure} could be in any of {listing(candidates)}. Give one of those as the measure."
            )
        found |= {site: candidates[0]} if candidates else {}
    return found


def paired(table: pd.DataFrame, measures: Sequence[str], covariates: Sequence[str]) -> pd.DataFrame:
    """The table with each measure's column renamed to "<site> <measure>", whatever header it had."""
    held = [name for name in table if name not in covariates and holds(name, measures)]
    others = {*held, *covariates}
    sites = [name for name in table if name not in others]
    named = {
        column_of(site, measure): name for measure in measures for site, name in partners(sites, held, measure).items()
    }
    if all(column == name for column, name in named.items()):
        return table
    whole = table.drop(columns=list({*named.values()})).join(table[list(named.values())].set_axis(list(named), axis=1))
    whole.attrs = table.attrs
    return whole


def with_measure(table: pd.DataFrame, other: pd.DataFrame, measure: str, context: Context) -> pd.DataFrame:
    """The table with one more measure, from a table that has it under the sites' own names, on the same clock."""
    sites, spelled = sites_in(table, context), {name_key(name): name for name in other}
    found = {site: name for site in sites if (name := site if site in other else spelled.get(name_key(site)))}
    if len(sites) == other.shape[1] == 1 and not found:
        found = {sites[0]: other.columns[0]}
        if subject_of(sites[0]) != subject_of(other.columns[0]):
            context.note(f"Took {other.columns[0]!r} for the {measure} at {sites[0]!r}.")
    if not found:
        raise InputError(f"The {measure} is given for {listing(other.columns)}, but the sites are {listing(sites)}.")
    check_clocks(table, other, measure)
    beside = other[list(found.values())].set_axis([column_of(site, measure) for site in found], axis="columns")
    if not beside.index.isin(table.index).any() and context.usual_step is None:
        raise InputError(
            f"The {measure} runs from {other.index[0]} to {other.index[-1]}, and has no time stamp in common with the "
            f"{context.quantity}, from {table.index[0]} to {table.index[-1]}."
        )
    if lacking := [site for site in sites if site not in found]:
        context.note(f"There is no {measure} for {listing(lacking)}.")
    return pd.concat([table, beside.reindex(table.index).set_axis(table.index)], axis="columns")


def check_clocks(table: pd.DataFrame, other: pd.DataFrame, name: str) -> None:
    if isinstance(table.index, pd.DatetimeIndex) != isinstance(other.index, pd.DatetimeIndex):
        raise InputError(f"Either the {name} or the sites have no time stamps, so their rows cannot be matched.")
    if (getattr(table.index, "tz", None) is None) != (getattr(other.index, "tz", None) is None):
        raise InputError(f"The {name} and the sites differ in having a time zone. Set read.time_zone.")


def sites_in(table: pd.DataFrame, context: Context) -> list[str]:
    return [name for name in table if name not in context.covariates and not is_measure(name, context.measures)]
