"""The one reader, behind `read_series` and every command."""

import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...arrays import as_pandas
from ...errors import InputError, listing, prefixed, suggestion
from ...validation import Section, validated
from ..calendars.calendar import Calendar
from ..calendars.months import Months
from ..durations import duration_text
from .covariate_columns import with_covariate
from .gridding.feeds import with_valid_times
from .gridding.grid import table_of
from .headers import find_name
from .measures import check_others, is_measure, is_the_quantity, partners, quantity_of, with_measure
from .options import Context, Fault, Measures, Quantity, Reading
from .parts import as_frame, parts_of, paths_of
from .tables.layouts import records_of
from .tables.rows import joined
from .tables.unstamped import lacks_stamps, numbered_rows

log = logging.getLogger(__name__)

_OneMeasure: TypeAlias = (
    str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | pd.DataFrame | pd.Series | np.ndarray
)
Data: TypeAlias = _OneMeasure | Mapping[str, _OneMeasure]

READING = "reading"  # the key, in a table's `attrs`, of the options that it was read with
_MEASURES = "measures"  # and that of its other measures, if it has any
_FAULTS = "faults"  # and that of what a lenient reading passed over


class _ReadRequest(Section):
    quantity: Quantity = "count"
    measures: Measures = ()
    read: Reading = Reading()


def read_series(
    source: Data, *, quantity: Quantity = "count", measures: Sequence[str] | str = (), **options: Any
) -> pd.DataFrame:
    """Read files, a frame or an array as a regular table, with a row for each step and a column for each site.

    The format, the layout, the time stamps and the columns to read are inferred, and logged to the `decomp_ensemble`
    logger. If the data could mean two things, the error names the option that settles it.

    Args:
        source: A file, a folder, a list of those, a pandas or polars DataFrame or Series, or an array or list of shape
            (time,) or (time, site). Or a dict with one of those for each measure, such as
            `{"count": "flow.csv", "speed": "speed.csv"}`.
        quantity: What is to be forecast: `count`, `speed`, `travel_time` or `other`. It chooses among a file's
            measures. Counts are summed when resampled, and the rest are averaged.
        measures: Other measures to read for each site, such as `speed`. Each becomes a column `<site> <measure>`.
        **options: Any of the reading options, without their prefix `read.`, such as `date_order="day_first"`. Each is
            inferred if it is not given.

    Returns:
        A DataFrame of floats, with NaN for gaps. Its index has a stamp for each step, business day or month, or
        numbers the rows if the data has no time stamps. `attrs["reading"]` holds the options used, given or inferred.

    Raises:
        InputError: If the source cannot be read or is ambiguous, or an option is unknown or invalid.

    Example:
        >>> import pandas as pd
        >>> from decomp_ensemble import read_series
        >>> export = pd.DataFrame(
        ...     {
        ...         "time": ["2024-05-13 08:00", "2024-05-13 08:05", "2024-05-13 08:00", "2024-05-13 08:10"],
        ...         "site": ["north", "north", "south", "south"],
        ...         "flow": [12, 15, 7, 9],
        ...     }
        ... )
        >>> table = read_series(export)
        >>> table.to_dict("list")
        {'north': [12.0, 15.0, nan], 'south': [7.0, nan, 9.0]}
        >>> table.attrs["reading"]["layout"]
        'long'
    """
    for name in options.keys() - Reading.model_fields.keys():
        raise InputError(f"There is no reading option {name!r}. {suggestion(name, Reading.model_fields)}")
    request = validated(_ReadRequest, {"quantity": quantity, "measures": measures, "read": options})
    return read_table(source, Context(request.read, quantity=request.quantity, measures=request.measures))


def read_table(source: Data, context: Context) -> pd.DataFrame:
    """Read a table as `context` asks. What was inferred is logged, and left in `context`."""
    source, covariates = _by_covariate(source, context)
    source, separate = _by_measure(source, context.quantity)
    within = [measure for measure in context.measures if measure not in separate]
    context.measures = (*within, *separate)
    check_others(within, context.quantity)
    table = _read(source, context, within)
    for measure, other_source in (separate | covariates).items():
        given = context.given.model_copy(update={"columns": None, "step": _step(table, context)})
        other_context = context.for_measure(
            given, context.earlier, quantity_of(measure) if measure in separate else "other"
        )
        with prefixed(f"Reading the {measure}"):
            other = _read(other_source, other_context, [])
            table = (with_measure if measure in separate else with_covariate)(table, other, measure, context)
        context.notes += [f"In the {measure}: {note}" for note in other_context.notes]
        context.faults += [fault._replace(site=None) for fault in other_context.faults]
    for note in context.notes:
        log.warning("%s", note)
    table.attrs = {READING: context.used()} | ({_MEASURES: list(context.measures)} if context.measures else {})
    return with_faults(table, context.faults)


def _by_covariate(source: Data, context: Context) -> tuple[Data, dict[str, _OneMeasure]]:
    """The sources that are not covariates, and those that are. If one other is left, it holds what is forecast."""
    if not isinstance(source, Mapping):
        return source, {}
    names = {key: find_name(str(key), {*context.covariates, *context.by_site}) for key in source}
    rest = {key: data for key, data in source.items() if not names[key]}
    covariates = {name: source[key] for key, name in names.items() if name}
    return next(iter(rest.values())) if covariates and len(rest) == 1 else rest, covariates


def _by_measure(source: Data, quantity: str) -> tuple[_OneMeasure, dict[str, _OneMeasure]]:
    """The source of what is forecast, and those of other measures."""
    if not isinstance(source, Mapping):
        return source, {}
    separate = {str(name).strip().lower(): data for name, data in source.items()}
    if len(targets := [name for name in separate if is_the_quantity(name, quantity)]) != 1:
        raise InputError(
            f"quantity is {quantity}, so exactly one source must be of that, but they are of {listing(separate)}. Set "
            "quantity to the one to forecast."
        )
    return separate.pop(targets[0]), separate


def _step(table: pd.DataFrame, context: Context) -> str | None:
    """The table's step, or None if its steps have no fixed length."""
    index = table.index
    if not isinstance(index, pd.DatetimeIndex) or Months.of(index) or not (context.calendar or Calendar()).is_clock:
        return None
    return duration_text((index[1:] - index[:-1]).min() if len(index) > 1 else context.usual_step)


def _read(source: _OneMeasure, context: Context, measures: Sequence[str]) -> pd.DataFrame:
    if isinstance(source := as_frame(as_pandas(source)), pd.DataFrame | pd.Series):
        return _table(dict(parts_of(source, context)), context, measures, source.index)
    paths = paths_of(source)
    if not (parts := dict(parts_of(paths, context))):
        raise InputError(f"{paths[0]} holds no data files.")
    with prefixed(len(paths) == 1 and paths[0]):
        table = _table(parts, context, measures)
    log.info("Inferred %s", context.summary() or "nothing")
    return table


def read_as_before(source: Data, context: Context, sites: Sequence[str]) -> pd.DataFrame:
    """Read new data for a fitted model.

    The earlier options settle only what a file leaves open. If that gives none of `sites`, they are all imposed.
    """
    options = context.earlier.model_dump(exclude={"start", "first_row", "columns"}) | context.given.model_dump(
        exclude_none=True
    )
    imposed, table = replace(context, given=Reading(**options), inferred={}, notes=[], faults=[]), None
    try:
        table = read_table(source, context)
        if any(find_name(site, table.columns) for site in sites):
            return table
    except InputError as error:
        problem = error
    try:
        return read_table(source, imposed)
    except InputError:
        if table is None:
            raise problem from None
        return table


def options_of(table: pd.DataFrame) -> Reading:
    """The options that a table was read with. None are set for a table that was made in another way."""
    try:
        return Reading.model_validate(table.attrs[READING])
    except (KeyError, ValueError):
        return Reading()


def measures_in(table: pd.DataFrame) -> tuple[str, ...]:
    """The other measures that a table was read with, as far as it still has their columns."""
    return tuple(
        measure for measure in table.attrs.get(_MEASURES, ()) if any(is_measure(str(name), [measure]) for name in table)
    )


def faults_in(table: Any) -> list[Fault]:
    """What a lenient reading passed over to give this table."""
    return list(map(Fault._make, getattr(table, "attrs", {}).get(_FAULTS, ())))


def with_faults(table: pd.DataFrame, faults: Sequence[Fault]) -> pd.DataFrame:
    table.attrs = {key: value for key, value in table.attrs.items() if key != _FAULTS}
    table.attrs |= {_FAULTS: list(map(list, dict.fromkeys(faults)))} if faults else {}
    return table


def _table(
    parts: dict[str, pd.DataFrame], context: Context, measures: Sequence[str], index: pd.Index | None = None
) -> pd.DataFrame:
    """The regular table of these parts. Each of `measures` is read from the same rows, as a quantity of its own."""
    bare = all(lacks_stamps(part, context) for part in parts.values())
    rows = numbered_rows(parts, index, context) if bare else joined(parts, context)
    rows = with_valid_times(rows, context) if context.lenient else rows
    table = table_of(records_of(rows, context), context)
    sites, used = [name for name in table if name not in context.covariates], Reading(**context.used())
    for measure in measures:
        quantity, wide = quantity_of(measure), used.layout == "wide"
        found = partners(sites if wide else [""], rows.frame.columns.difference(context.covariates), measure)
        if found or (used.layout == "vehicles" and quantity == "count"):
            given = used.model_copy(update={"columns": tuple(dict.fromkeys(found.values())) or None})
            other_context = context.for_measure(given, Reading(), quantity)
            other = table_of(records_of(rows, other_context), other_context)
            if other_context.faults:
                context.passed_over(f"In the {measure}: {' '.join(other_context.notes)}", Fault("bad_row"))
            other = other[list(found.values())].set_axis(list(found), axis="columns") if wide else other
            table = with_measure(table, other, measure, context)
        elif context.usual_step is None:  # a model does without it, and says so
            raise InputError(
                f"No column holds the {measure} of {listing(sites)}: there are {listing(rows.frame.columns, 30)}. "
                f"Give its header as the measure, or its file as {measure}=FILE."
            )
    return table
