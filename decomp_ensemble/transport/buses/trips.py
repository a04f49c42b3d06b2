"""Stop-level records into trips: when each left each stop, so that its links add up to the whole."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.reading.options import Context, Reading
from ...data.reading.read import Data
from ...data.reading.records import log_notes, plain_context, read_records
from ...data.reading.tables.rows import Rows
from ...data.reading.times.clocks import parse_clock
from ...errors import InputError, listing, suggestion

_LAYOUTS = (
    ["trip_id", "stop_sequence", "departure_time"],
    ["trip_id", "stop_id", "departure_time"],
    ["trip_id", "segment", "start_time", "end_time"],
)
_VEHICLES = ["shift_id", "vehicle_id", "deviceid"]
_OPTIONAL = ["date", "arrival_time", "route_id", "direction", "direction_id", *_VEHICLES]
_BLANKS = ["", "na", "n/a", "nan", "nat", "null", "none", "-", "\\n"]
_DAY, _PAUSE = pd.Timedelta(days=1), pd.Timedelta(hours=6)  # after such a pause, the same id is another trip


class Route(NamedTuple):
    stops: list[tuple[str, int]]  # each one's id, and how often the trip has been there before
    by_links: bool  # the ids are those of links, and there is one more stop after them
    ids: dict[str, str | None]  # the route and the direction, where the records name them


class Trips(NamedTuple):
    """A route's trips, in the order in which they left."""

    times: pd.DataFrame  # (trip, stop): the departure from each stop, and the arrival at the last
    local_starts: pd.Series  # by the clock, even where `times` are in UTC
    vehicles: pd.Series
    tally: dict[str, int]  # what was read, and what was dropped and why
    ids: pd.Series
    route: Route

    @property
    def links(self) -> pd.DataFrame:
        """Seconds (trip, link), numbered from one. Each includes the dwell at its end."""
        seconds = np.diff(self.times.to_numpy(), axis=1) / np.timedelta64(1, "s")
        return pd.DataFrame(seconds, self.times.index, range(1, self.times.shape[1]))


def read_trips(source: Data, options: Reading, chosen: Mapping[str, str | None], along: Route | None = None) -> Trips:
    """The complete trips; or `along` a known route, all that have left its first stop.

    `chosen` gives the route and the direction, where the records hold several.
    """
    context = plain_context(options)
    rows = read_records(source, context, *_LAYOUTS, only=_OPTIONAL)
    tally = {"rows read": len(rows.frame)}
    frame, ids = _one_way(rows.frame, chosen, along.ids if along else {})
    rows = Rows(frame, [])
    tally["rows of other routes or directions"] = tally["rows read"] - len(rows.frame)
    calls = _calls(rows, context)
    log_notes(context)
    timed = calls.dropna(subset="time").drop_duplicates(["id", "stop", "time"])
    tally["rows dropped: repeated, or without a time"] = len(calls) - len(timed)
    if timed.empty:
        raise InputError("No row has a time of departure.")
    calls = timed.sort_values(["id", "time", "order"], ignore_index=True)
    calls["trip"] = ((calls["id"] != calls["id"].shift()) | (calls["time"].diff() > _PAUSE)).cumsum()
    calls["visit"] = calls.groupby(["trip", "stop"]).cumcount()  # a circular route comes back to its first stop
    calls["offset"] = calls["time"] - calls.groupby("trip")["time"].transform("min")
    stops = calls.groupby(["stop", "visit"]).agg(
        trips=("trip", "size"), order=("order", "first"), at=("offset", "median")
    )
    common = stops[2 * stops["trips"] > calls["trip"].max()].sort_values(["order", "at"]).index
    route = along or Route([(stop, int(visit)) for stop, visit in common], "segment" in frame, ids)
    if route.by_links != ("segment" in frame):
        raise InputError(
            f"The model was trained on a row for each {'link' if route.by_links else 'stop'}. Give the same."
        )
    elsewhere = int(stops["trips"].drop(route.stops, errors="ignore").sum())
    tally["rows dropped: a stop that most trips do not make"] = elsewhere
    if len(route.stops) < 2:
        raise InputError("Most trips have no two stops in common. Supply one route, in one direction.")
    times = _times_at(calls, route)
    incomplete = times[0].isna() if along else times.isna().any(axis="columns")
    backwards = (np.diff(times.ffill(axis="columns").to_numpy(), axis=1) < np.timedelta64(0, "s")).any(
        axis=1
    ) & ~incomplete
    tally |= {"trips": len(times), "trips dropped: a stop has no time": int(incomplete.sum())}
    tally |= {
        "trips dropped: times run backwards": int(backwards.sum()),
        "trips kept": int((~incomplete & ~backwards).sum()),
    }
    times, first = times[~incomplete & ~backwards].sort_values(0, kind="stable"), calls.groupby("trip").first()
    if times.empty:
        wanted = f"the route's first stop, {route.stops[0][0]!r}" if along else f"all {len(route.stops)} stops"
        raise InputError(f"None of the {len(incomplete):,} trips has times, in order, for {wanted}.")
    first = first.loc[times.index]
    return Trips(times, times[0] + first["zone"], first["vehicle"], tally, first["id"], route)


def _times_at(calls: pd.DataFrame, route: Route) -> pd.DataFrame:
    """(trip, stop): the departures, and the arrival at the last stop."""
    leaves, reaches = (
        calls.pivot(index="trip", columns=["stop", "visit"], values=name)
        .reindex(columns=route.stops)
        .astype("datetime64[us]")
        for name in ("time", "arrival")
    )
    count = len(route.stops)
    times, last = leaves.set_axis(range(count), axis="columns"), reaches.iloc[:, -1]
    if route.by_links:
        times[count] = last
    else:
        times[count - 1] = last.fillna(times[count - 1])
    return times


def _one_way(
    frame: pd.DataFrame, chosen: Mapping[str, str | None], known: Mapping[str, str | None]
) -> tuple[pd.DataFrame, dict[str, str | None]]:
    """The rows of one route and direction, and which those are. `known` ones hold where the records have a column."""
    ids: dict[str, str | None] = {}
    for option, wanted in (dict.fromkeys(known) | dict(chosen)).items():
        column = next((name for name in (f"{option}_id", option) if name in frame), None)
        if column is None:
            if wanted is not None:
                raise InputError(f"--{option} needs a column {option}_id, and the records have none.")
            continue
        values, wanted = _ids(frame[column]), wanted or known.get(option)
        found = sorted(set(values) - {""})
        if wanted is None and len(found) > 1:
            raise InputError(f"The records hold the {option}s {listing(found)}. Choose one with --{option}.")
        if wanted is not None:
            if (wanted := wanted.removesuffix(".0")) not in found:
                raise InputError(f"The records have no {option} {wanted!r}. {suggestion(wanted, found)}")
            frame = frame[(values == wanted).to_numpy()]
        ids[option] = wanted or next(iter(found), None)
    return frame, ids


def _ids(column: pd.Series) -> pd.Series:
    return column.str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def _calls(rows: Rows, context: Context) -> pd.DataFrame:
    """The records' trips, stops and times. `arrival` is at the row's stop, or in a table of links at the next."""
    frame = rows.frame
    _, stop, leaves, *reaches = next(layout for layout in _LAYOUTS if set(layout) <= set(frame))
    numbers = pd.Series(0, frame.index) if stop == "stop_id" else pd.to_numeric(frame[stop], errors="coerce")
    for name, bad in (("trip_id", frame["trip_id"] == ""), (stop, numbers.isna() | (frame[stop] == ""))):
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"Column {name!r} has {frame[name].iloc[row]!r} in {rows.where(row)}. Mend that row.")
    vehicle = next((_ids(frame[name]).to_numpy() for name in _VEHICLES if name in frame), "")
    ids = {"id": _ids(frame["trip_id"]), "stop": _ids(frame[stop]), "order": numbers}
    calls = pd.DataFrame(ids).reset_index(drop=True).assign(vehicle=vehicle)
    (time, zone, day), (arrival, *_) = (
        _times(rows, name, context) for name in (leaves, *(reaches or ["arrival_time"]))
    )
    if not reaches:  # the last stop may have no departure
        time = time.fillna(arrival)
    if day is not None:  # a trip that seems to last over half a day has crossed midnight
        time += _DAY * (time.groupby([calls["id"], day]).transform("max") - time > _DAY / 2).astype(int)
        arrival += _DAY * (time - arrival > _DAY / 2).astype(int)
    return calls.assign(time=time, arrival=arrival, zone=zone)


def _times(rows: Rows, name: str, context: Context) -> tuple[pd.Series, pd.Series, pd.Series | None]:
    """A column's times; their UTC offsets; and the service days, if it holds only times of day."""
    frame, index = rows.frame, pd.RangeIndex(len(rows.frame))
    times, zones = pd.Series(pd.NaT, index, "datetime64[us]"), pd.Series(pd.Timedelta(0), index)
    given = ~frame[name].str.lower().isin(_BLANKS).to_numpy() if name in frame else np.zeros(len(frame), bool)
    if not given.any():
        return times, zones, None
    texts = frame[name][given].str.removeprefix("1899-12-30 ")
    if texts.str.match(r"\d\d?:\d\d").mean() < 0.5:
        stamps = Rows(frame[given], [name]).stamps(context)
        offsets = np.zeros(given.sum(), int) if stamps.offset is None else stamps.offset
        times[given], zones[given] = (
            stamps.times.astype("datetime64[us]"),
            offsets.astype("timedelta64[us]"),
        )
        return times, zones, None
    if "date" not in frame:
        raise InputError(f"Column {name!r} has times of day only. Add a column date, or write the dates in it.")
    days = pd.Series(Rows(frame, ["date"]).stamps(context).clock.astype("datetime64[us]")).dt.normalize()
    codes, distinct = pd.factorize(texts)
    clocks = np.array([_microseconds(text) for text in distinct])[codes]
    if (clocks < 0).any():
        row = int(np.flatnonzero(given)[(clocks < 0).argmax()])
        raise InputError(
            f"Column {name!r} has {frame[name].iloc[row]!r} in {rows.where(row)}, not a time such as 09:03."
        )
    times[given] = days[given] + clocks.astype("timedelta64[us]")
    return times, zones, days


def _microseconds(text: str) -> int:
    """The time since the service day began, so 25:10 is allowed. Negative if the text is not a time."""
    hours, _, rest = text.partition(":")
    late = hours.isdecimal() and 24 <= int(hours) < 48
    clock = parse_clock(f"{int(hours) - 24}:{rest}" if late else text) if rest else None
    return -1 if clock is None else int(clock.time) + late * 86_400_000_000
