"""Darwin running records into calls: a row for each public stop, in running order, with its delays in minutes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.reading.read import Data
from ...data.reading.records import log_notes, plain_context, read_records
from ...data.reading.tables.rows import Rows
from ...data.reading.times.clocks import MINUTE, parse_clock
from ...errors import InputError

# Estimates are not read. Nor are the reason codes, which are filled in afterwards and would give the outcome away.
_NEEDED = ["rid", "tpl", "pta", "ptd", "arr_at", "dep_at"]
_WORKING = ["wta", "wtp", "wtd"]
_DAY = 1440  # minutes
_EARLIEST, _LATEST = -30, 360  # minutes of delay. Beyond them, the time is taken to be another train's


class Calls(NamedTuple):
    """Trains' calls at public stops.

    `table` has `rid, tpl, day, passing`, the planned `arrival` and `departure` in minutes from the day's start,
    and `arrival_delay` and `departure_delay`. `passing` counts the timing points passed on the way to the next call.
    """

    table: pd.DataFrame
    tally: dict[str, int]  # what was read, and what was dropped and why


def read_calls(source: Data) -> Calls:
    context = plain_context()
    rows = read_records(source, context, _NEEDED, only=_WORKING)
    log_notes(context)
    times = {name: _minutes(rows, name) for name in [*_NEEDED[2:], *_WORKING]}
    points = rows.frame[["rid", "tpl"]].assign(day=_days(rows), **times).reset_index(drop=True)
    points["planned"] = points[[*_WORKING, "pta", "ptd"]].bfill(axis="columns").iloc[:, 0]
    tally = {"rows read": len(points)}
    unplanned = points["planned"].isna()
    repeated = points.duplicated(["rid", "tpl", "planned"], keep="last") & ~unplanned
    tally |= {"rows dropped: no planned time": int(unplanned.sum()), "rows dropped: repeated": int(repeated.sum())}
    points = _in_running_order(points[~unplanned & ~repeated])
    calling = points[["pta", "ptd"]].notna().any(axis="columns")
    points["passing"] = (~calling).groupby([points["rid"], calling.cumsum()]).transform("sum")
    calls = points[calling].reset_index(drop=True)
    tally |= {"rows that are passing points": int((~calling).sum()), "calls": len(calls)}
    if calls.empty:
        raise InputError("No row has a public time in pta or ptd, so no train calls anywhere.")
    for name, public, other, actual in (("arrival", "pta", "ptd", "arr_at"), ("departure", "ptd", "pta", "dep_at")):
        calls[name] = calls["planned"] + _nearest(calls[public].fillna(calls[other]) - calls["planned"])
        calls[f"{name}_delay"] = _nearest(calls[actual] - calls[name])
    columns = ["rid", "tpl", "day", "passing", "arrival", "departure", "arrival_delay", "departure_delay"]
    return Calls(_without_impossible_times(calls[columns].copy(), tally), tally)


def _minutes(rows: Rows, name: str) -> np.ndarray:
    if name not in rows.frame:
        return np.full(len(rows.frame), np.nan)
    codes, texts = pd.factorize(rows.frame[name])
    minutes = np.full(len(texts), np.nan)
    for number, text in enumerate(texts):
        if text.lower() not in ("", "na", "n/a", "nan", "null", "none", "-", "\\n"):
            if ":" not in text or (clock := parse_clock(text.removeprefix("1899-12-30 "))) is None:
                where = rows.where(int((codes == number).argmax()))
                raise InputError(f"Column {name!r} has {text!r} in {where}, which is not a time such as 09:03.")
            minutes[number] = clock.time / MINUTE
    return minutes[codes]


def _days(rows: Rows) -> np.ndarray:
    rids = rows.frame["rid"]
    days = pd.to_datetime(rids.str[:8].where(rids.str.match(r"\d{8}")), format="%Y%m%d", errors="coerce")
    if days.isna().any():
        row = int(days.isna().argmax())
        raise InputError(
            f"The rid {rids.iloc[row]!r} in {rows.where(row)} does not begin with its date, as 201803018791103 does. "
            "A spreadsheet may have rounded it: export that column as text."
        )
    return days.to_numpy()


def _nearest(minutes: pd.Series) -> pd.Series:
    """A difference between two clock times, across midnight if that is shorter."""
    return (minutes + _DAY / 2) % _DAY - _DAY / 2


def _in_running_order(points: pd.DataFrame) -> pd.DataFrame:
    """The points, sorted. A journey that seems to last over half a day is taken to cross midnight."""
    planned = points.groupby("rid")["planned"]
    overnight = planned.transform("max") - planned.transform("min") > _DAY / 2
    points = points.assign(planned=points["planned"] + _DAY * (overnight & (points["planned"] < _DAY / 2)))
    points["start"] = points.groupby("rid")["planned"].transform("min")
    return points.sort_values(["day", "start", "rid", "planned", "tpl"], ignore_index=True)


def _without_impossible_times(calls: pd.DataFrame, tally: dict[str, int]) -> pd.DataFrame:
    """The calls, with impossible actual times blanked. Each call stays, as part of the route."""
    delays = ["arrival_delay", "departure_delay"]
    outliers = (calls[delays] < _EARLIEST) | (calls[delays] > _LATEST)
    tally["times dropped: over 30 minutes early or 6 hours late"] = int(outliers.to_numpy().sum())
    calls[delays] = calls[delays].mask(outliers)
    reversed_ = calls["departure"] + calls["departure_delay"] < calls["arrival"] + calls["arrival_delay"]
    tally["calls whose times were dropped: departs before it arrives"] = int(reversed_.sum())
    calls.loc[reversed_, delays] = np.nan
    left = (calls["departure"] + calls["departure_delay"]).groupby(calls["rid"]).shift()
    early = calls["arrival"] + calls["arrival_delay"] < left
    tally["times dropped: arrives before it left the last stop"] = int(early.sum())
    calls.loc[early, "arrival_delay"] = np.nan
    return calls
