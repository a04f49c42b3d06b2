"""A later table, checked against what a model was fitted on."""

import logging
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import as_pandas
from ..data.calendars.calendar import CountedCalendar, calendar_of, with_calendar
from ..data.clocking import on_own_clock, with_holidays
from ..data.local_days import calendar_zone, on_local_clock
from ..data.reading.covariate_columns import covariate_headers
from ..data.reading.headers import find_name
from ..data.reading.measures import holds, is_measure
from ..data.reading.options import Context, Reading
from ..data.reading.parts import as_frame
from ..data.reading.read import Data, faults_in, measures_in, read_as_before, with_faults
from ..data.table import as_table, zone_name
from ..errors import InputError, listing
from ..panel.groups import with_groups
from ..panel.memory import Memory
from ..panel.screening import check_signs, screened
from ..settings.schema import Settings
from ..validation import validated
from .aligning import at_models_step, check_kind, on_models_clock, placed
from .model import FittedModel

log = logging.getLogger(__name__)


class Purpose(NamedTuple):
    """What a table will be used for, which decides how it is read."""

    lenient: bool = False  # bad cells and rows are passed over, with a note
    latest: bool = False  # only its last window matters
    new_sites: tuple[str, ...] | None = None  # when sites are being added, those that were named
    new: bool = False  # rows without time stamps that the model does not know follow its last
    served: bool = False  # codes for a missing value are faults of the feed


STRICT = Purpose()


def reading_context(model: FittedModel, given: Reading, purpose: Purpose = STRICT) -> Context:
    """The reader's context, for data that the model is to be given."""
    memory = model.memory
    return Context(
        given,
        model.reading.model_copy(update={"time_zone": zone_name(memory.history.index.tz)}),
        model.settings.quantity,
        sites=purpose.new_sites or (),
        covariates=tuple(memory.covariates),
        by_site=memory.listed.by_site,
        measures=memory.measures,
        usual_step=memory.step,
        calendar=memory.calendar,
        model_columns=tuple(name for name in memory.history if memory.role(name) == "site"),
        new_sites=purpose.new_sites is not None,
        lenient=purpose.lenient,
        second_pass=partial(_is_second_pass, memory),
    )


def read_for(model: FittedModel, source: Data, options: Mapping[str, Any], purpose: Purpose) -> pd.DataFrame:
    """Read a source as the model's training data was read, except for these `options`."""
    context = reading_context(model, validated(Settings, {"read": options}).read, purpose)
    return read_as_before(source, context, list(model.sites))


def refuse_faults(table: Any) -> None:
    """Raise an error if lenient reading passed over any of the table's cells or rows."""
    if faults := faults_in(table):
        kind, site, time = faults[0]
        where = f", at {site!r} at {'row ' * time.isdigit()}{time.replace('T', ' ')}" if site and time else ""
        raise InputError(
            f"Reading the data passed over a {kind.replace('_', ' ')}{where}. Correct it, and read it again."
        )


def served(model: FittedModel, data: Any, strict: bool, latest: bool = False, new: bool = False) -> pd.DataFrame:
    """A live feed as `conformed` gives it. Unless `strict`, bad cells and rows are passed over."""
    if strict:
        refuse_faults(data)
    return conformed(model, data, Purpose(not strict, latest, new=new, served=True))


def conformed(model: FittedModel, data: Any, purpose: Purpose = STRICT) -> pd.DataFrame:
    """The data as a table on the model's clock, and under its column names.

    It must have the model's step, and unless it is for new sites, at least one of the model's sites.
    """
    data, any_sites = as_pandas(data), purpose.new_sites is not None
    data = data if any_sites else _named(model, data)
    data = on_local_clock(data if any_sites else _without_unused(model, data), model.zone)
    table = as_table(data, context := reading_context(model, Reading(), purpose))
    faults = [*faults_in(data), *faults_in(table)]
    memory, sites = model.memory, model.sites
    check_kind(model, table)
    if unused := [measure for measure in measures_in(table) if measure not in memory.measures]:
        log.info("The model was trained without the %s, so that is not used.", " and ".join(unused))
        table = table[[name for name in table if name in memory.history or not is_measure(name, unused)]]
    known = memory.history
    table = at_models_step(table, memory) if memory.calendar.is_clock else table
    spelled = {column: name for name in known if name not in table and (column := find_name(name, table.columns))}
    table = table.rename(columns={column: name for column, name in spelled.items() if column not in known})
    grouped = {name for _, members in model.settings.groups for name in members}
    if not any_sites and not any(find_name(site, table.columns) for site in [*sites, *grouped]):
        raise InputError(f"The model forecasts {listing(sites)}, but the data has {listing(table.columns)}.")
    if isinstance(memory.calendar, CountedCalendar):
        table = placed(model, memory.calendar, table, purpose.lenient, purpose.new, faults)
    else:
        table = on_models_clock(table, memory, context, purpose.latest)
    memory = model.with_calendar_of(table).memory
    if purpose.served and not purpose.lenient:  # then not even a code may be negative
        check_signs(model.settings, detectors(table, memory), memory.calendar)
    wanted = {*sites, *((purpose.new_sites or set(table) - set(known)) if any_sites else ())}
    table, codes, notes = screened(table, model.settings, wanted, len(table) * any_sites, memory, purpose.lenient)
    faults += codes if purpose.served else []
    window = table.index[-memory.lookback - memory.horizon :][0] if purpose.latest else table.index[0]
    if any(pd.Timestamp(str(code.time)) >= window for code in codes):
        log.warning("%s", *notes)
    check_signs(model.settings, detectors(table, memory), memory.calendar)
    return with_faults(with_calendar(with_groups(table, model.settings), memory.calendar), faults)


def _named(model: FittedModel, data: Any) -> Any:
    """The data, with a lone unnamed series named after the only column of a model without time stamps."""
    names = model.memory.history.columns
    if model.memory.calendar.has_times or len(names) > 1 or isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.rename(names[0]) if data.name is None else data
    frame = as_frame(data)
    return frame.set_axis(names, axis="columns") if isinstance(frame, pd.DataFrame) and frame.shape[1] == 1 else frame


def _is_second_pass(memory: Memory, names: list[str], moments: Any, values: Any) -> bool:
    """Whether rows in the hour that repeats in autumn belong to its second pass.

    They are a resend of the first if the model has those very values. Otherwise they follow the model's latest row.
    """
    history = memory.history
    if history.index.tz is None or not (known := [name for name in names if name in history]):
        return False
    first, second = (pd.DatetimeIndex(row.astype("datetime64[us]")).tz_localize("UTC") for row in moments)
    latest = history[known].loc[: second.max() + pd.Timedelta(hours=1)].last_valid_index()
    if latest is None or latest < first.min():
        return False
    given = pd.DataFrame(values, columns=names)[known].to_numpy()
    if latest == first.max() and np.array_equal(
        memory.known(first.tz_convert(history.index.tz))[known], given, equal_nan=True
    ):
        return False
    return bool(abs(second.min() - latest - memory.step) <= abs(first.min() - latest - memory.step))


def _without_unused(model: FittedModel, data: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """A frame of sites without the columns that the model does not use, so that those cannot affect how it is read."""
    if not isinstance(data, pd.DataFrame) or not isinstance(data.index, pd.DatetimeIndex):
        return data
    columns = [str(name).strip() for name in data.columns]
    if set(columns) <= set(model.memory.history) or not any(find_name(site, columns) for site in model.sites):
        return data
    needed = {*model.memory.history, *(name for group, members in model.settings.groups for name in (group, *members))}
    used = needed | {find_name(name, columns) for name in needed - set(columns)}
    used |= set(covariate_headers(columns, reading_context(model, Reading())))
    return data.loc[:, [name in used or holds(name, model.memory.measures) for name in columns]]


def detectors(table: pd.DataFrame, memory: Memory) -> pd.DataFrame:
    """The columns that the model reads as sites."""
    names = [name for name, role in memory.roles.items() if role == "site" and name in table]
    return table if names == table.columns.tolist() else table[names]


def last_origin(table: pd.DataFrame, memory: Memory) -> int:
    """The table's last row, unless the last rows are there only to give covariates that are known ahead."""
    if "ahead" not in memory.covariates.values():
        return len(table) - 1
    observed = np.flatnonzero(detectors(table, memory).notna().any(axis="columns"))
    return int(observed[-1]) if len(observed) else max(len(table) - 1 - memory.horizon, 0)


def training_table(data: Any, settings: Settings, named: list[str]) -> tuple[pd.DataFrame, str | None]:
    """Training data on its model's clock, and the zone whose days that counts."""
    index = getattr(data, "index", None)
    zone = calendar_zone(index)
    table = as_table(on_local_clock(data, zone), settings.reading(named))
    table = on_own_clock(table, settings.covariates, plain=bool(settings.read.step))
    if (calendar := calendar_of(table)).is_clock:
        return table, zone
    data_zone = getattr(index, "tz", None)
    zone = "UTC" if str(data_zone) == "UTC" else zone_name(data_zone)
    return with_calendar(table, with_holidays(calendar, settings.holidays)), zone
