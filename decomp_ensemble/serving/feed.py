"""A later table, checked against what a model was fitted on; and what a user should hear about its faults."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data.durations import duration_text, parse_duration, rough_text
from ..data.memory import Memory
from ..data.profile import DAY
from ..data.reading.headers import find_name
from ..data.reading.options import Context, Reading
from ..data.reading.read import read_table
from ..data.table import as_table, step_of, zone_name
from ..data.windows import LEAST_OBSERVED, Latest, Track
from ..errors import InputError, listing
from ..pipeline.fitted import FittedModel
from ..pipeline.groups import with_groups
from ..pipeline.preparation import check_signs

log = logging.getLogger(__name__)

_AGED = 28 * DAY


def reading_context(model: FittedModel, given: Reading) -> Context:
    """What to ask of the reader, for data to forecast from."""
    memory, quantity = model.memory, model.settings.quantity
    earlier = model.reading.model_copy(update={"time_zone": zone_name(memory.history.index.tz)})
    return Context(given, earlier, quantity, covariates=tuple(memory.covariates), usual_step=memory.step)


def conformed(model: FittedModel, data: pd.DataFrame | pd.Series, any_sites: bool = False) -> pd.DataFrame:
    """The table on the model's clock and under its names, if it has its step. Unless `any_sites` will do, it must
    have one of the model's.
    """
    table = with_groups(as_table(data, reading_context(model, Reading())), model.settings)
    memory, sites = model.memory, model.sites
    step, known = step_of(table), memory.history
    if step != memory.step:
        mend = f"Resample it with read.step={duration_text(memory.step)}"
        raise InputError(
            f"The data has a step of {duration_text(step)}, but the model was trained on {duration_text(memory.step)}. "
            f"{'Supply data at that step' if memory.step % step else mend}, or train a model on this one."
        )
    spelled = {column: name for name in known if name not in table and (column := find_name(name, table.columns))}
    table = table.rename(columns={column: name for column, name in spelled.items() if column not in known})
    if not any_sites and not any(site in table for site in sites):
        raise InputError(f"The model forecasts {listing(sites)}, but the data has {listing(table.columns)}.")
    table = _on_clock(table, memory)
    check_signs(model.settings, table[[site for site in sites if site in table]])
    return table


def _on_clock(table: pd.DataFrame, memory: Memory) -> pd.DataFrame:
    zone, own = memory.history.index.tz, table.index.tz
    if zone is None and own is not None:
        if str(own) == "UTC":
            raise InputError(
                "The model was trained on plain local times, but the data is in UTC. Convert it to the local zone, "
                "or name that with read.time_zone."
            )
        local = table.tz_localize(None)  # of an hour that repeats, the later pass is the one to go on from
        return local[~local.index.duplicated(keep="last")].sort_index().asfreq(memory.step)
    if own is None and zone_name(zone) and memory.step <= pd.Timedelta(hours=1):
        options = Reading(time_zone=zone_name(zone), layout="wide", columns=tuple(table.columns), stamps="start")
        table = read_table(table, Context(options, quantity="other", usual_step=memory.step))
    elif own is None and zone is not None:
        offset = memory.history.index[-1].utcoffset()
        table = table.set_axis(table.index - offset).tz_localize("UTC")
    return table if zone is None else table.tz_convert(zone)


def last_origin(table: pd.DataFrame, memory: Memory) -> int:
    """The table's last row, unless the last rows are there only to give covariates that are known ahead."""
    if "ahead" not in memory.covariates.values():
        return len(table) - 1
    observed = np.flatnonzero(table.drop(columns=list(memory.covariates), errors="ignore").notna().any(axis="columns"))
    return int(observed[-1]) if len(observed) else max(len(table) - 1 - memory.horizon, 0)


def check_age(table: pd.DataFrame, horizon: pd.Timedelta, max_age: str | None) -> None:
    """Compare the last value with this machine's clock, which is taken to show the data's local time."""
    last = table.last_valid_index() or table.index[0]
    age = pd.Timestamp.now(last.tz) - (last + step_of(table))
    problem = f"The feed is stale: its last value is from {last}, {rough_text(age)} ago"
    if max_age is not None and age > parse_duration(max_age):
        raise InputError(f"{problem}, and --max-age is {max_age}. Supply the latest rows.")
    if max_age is None and age > horizon:
        log.warning("%s, so the time forecast has passed. To refuse such data, set --max-age.", problem)


def report_faults(
    table: pd.DataFrame, memory: Memory, tracks: Mapping[str, Track], origin: int, latest: Latest
) -> None:
    """Log why a forecast from this origin is less sure than usual."""
    times, at = table.index, np.array([origin])
    sites = [name for name, track in tracks.items() if track.role == "site"]
    rows = np.flatnonzero(np.any([~np.isnan(tracks[site].values[: origin + 1]) for site in sites], axis=0))
    if not len(rows) or origin - rows[-1] >= memory.horizon:
        last = (
            f"since {times[rows[-1]]}, {rough_text(times[origin] - times[rows[-1]])} before" if len(rows) else "up to"
        )
        log.warning(
            "The feed is stale: no site has a value %s the origin, %s. Supply the latest rows.", last, times[origin]
        )
    window = duration_text(memory.lookback * memory.step)
    shares = latest.track(list(tracks)).observed(latest.origins(len(tracks)))
    for (name, track), share in zip(tracks.items(), shares, strict=True):
        if share == 1 and track.role == "site":
            continue
        found = np.full(1, origin + 1) if track.stuck is None else track.stuck
        if (recent := found[origin + 1 - memory.lookback : origin + 1]).min(initial=origin + 1) <= origin:
            first = np.argmax(found == recent[recent <= origin][-1])
            log.warning(
                "%r looks stuck: it read %g from %s on, which counts as missing.",
                name,
                track.values[first],
                times[first],
            )
        if track.role != "site":
            if share < 1 or (track.role == "ahead" and np.isnan(track.targets(at)).any()):
                span = "lookback or the horizon" if track.role == "ahead" else "lookback"
                log.warning("The covariate %r has gaps in the %s. Earlier values stand in.", name, span)
        elif share < LEAST_OBSERVED:
            log.warning(
                "%r has %.0f%% of the last %s, and needs %.0f%%, so it falls back to its %s. Intervals are wider.",
                *(name, 100 * share, window, 100 * LEAST_OBSERVED),
                "daily profile" if memory.profiles else "mean, as it has no profile",
            )
        else:
            missing = round((1 - share) * memory.lookback)
            log.warning(
                "%r is missing %d of its last %d values. They are filled from the past, and intervals are wider.",
                *(name, missing, memory.lookback),
            )
    if memory.profiles and (age := times[0] - memory.history.index[-1]) > _AGED > times[origin] - times[0]:
        log.warning("The model's profiles end %s before this data. Bring them forward with update.", rough_text(age))
