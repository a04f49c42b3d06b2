"""From clock readings to moments: named zones, offsets from UTC, and the hours that repeat or are skipped."""

import datetime
import itertools
import zoneinfo
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....arrays import Integers
from ....errors import InputError
from ..options import Context
from ..tables.layouts import Block
from ..times.clocks import DAY, HOUR, Stamps
from ..times.spacing import time_text

# One zone for each common rule of clock changes. They are tried first.
_COMMON = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago", "America/Denver"),
    *("America/Los_Angeles", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)
SKIPPED = np.iinfo(np.int64).min


def zone_of(stamps: Stamps, times: Integers, blocks: Sequence[Block], context: Context) -> Any:
    """The zone whose clock the table follows, or None for plain local time."""
    if context.given.time_zone:
        return zoneinfo.ZoneInfo(context.given.time_zone)
    earlier = context.earlier.time_zone
    if isinstance(stamps.zone, str):
        try:
            return zoneinfo.ZoneInfo(context.infer("time_zone", zoneinfo.ZoneInfo(stamps.zone).key))
        except (LookupError, ValueError, OSError):
            raise InputError(
                f"The time stamps name {stamps.zone!r}, which is no time zone. Set read.time_zone."
            ) from None
    if stamps.zone is not None:
        return stamps.zone
    if earlier:
        return zoneinfo.ZoneInfo(context.infer("time_zone", earlier))
    if stamps.offset is not None:
        return _by_offsets(stamps, context)
    return None if stamps.epoch else _by_repeated_hours(times, blocks, context)


def _zones() -> Iterator[zoneinfo.ZoneInfo]:
    yield from map(zoneinfo.ZoneInfo, _COMMON)
    yield from (zoneinfo.ZoneInfo(name) for name in sorted(zoneinfo.available_timezones()) if "/" in name)


def zone_with(moments: pd.DatetimeIndex, offsets: Integers, *preferred: Any) -> Any:
    """A zone whose clock is so many microseconds ahead of UTC at these moments, or None."""
    moments = moments.as_unit("us")
    return next(
        (
            zone
            for zone in itertools.chain(preferred, _zones())
            if (moments.tz_convert(zone).tz_localize(None).asi8 - moments.asi8 == offsets).all()
        ),
        None,
    )


def _by_offsets(stamps: Stamps, context: Context) -> Any:
    if np.ptp(stamps.offset) == 0:
        return datetime.timezone(datetime.timedelta(microseconds=int(stamps.offset[0])))
    moments, first = np.unique(stamps.times, return_index=True)
    offsets = stamps.offset[first]
    changes = np.flatnonzero(np.diff(offsets))[:50]
    probes = np.unique([0, *changes, *(changes + 1), len(offsets) - 1])
    if zone := zone_with(as_index(moments[probes]).tz_localize("UTC"), offsets[probes]):
        context.infer("time_zone", zone.key)
        return zone
    context.note("The offsets from UTC fit no time zone, so daily profiles follow UTC. Set read.time_zone.")
    return datetime.UTC


def _by_repeated_hours(times: Integers, blocks: Sequence[Block], context: Context) -> Any:
    """The zone that a repeated hour implies, or None.

    Two different values for each step of one night's hour, and nowhere else, mean that the clock went back.
    """
    clashes = []
    for block in blocks:
        clock = pd.Index(times[block.rows])
        if not clock.is_unique and block.of_sites:
            again = clock.duplicated(keep=False)
            rows = pd.DataFrame(block.values[again], clock[again]).reset_index().drop_duplicates()["index"]
            clashes.append(rows[rows.duplicated()].to_numpy())
    repeated = np.unique(np.concatenate(clashes)) if clashes else np.empty(0, np.int64)
    if not len(repeated) or (repeated % DAY > 4 * HOUR).any() or len(np.unique(repeated // DAY)) > 50:
        return None
    for zone in map(zoneinfo.ZoneInfo, _COMMON):
        if as_index(repeated).tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna().all():
            context.infer("time_zone", zone.key)
            context.note(
                f"An hour repeats from {time_text(repeated[0])}, as clocks do in {zone.key}, so that zone is assumed. "
                "For the right offset from UTC, set read.time_zone."
            )
            return zone
    return None


def as_index(times: Integers) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times.astype("datetime64[us]"))


def moments_of(clock: Integers, block: Block, zone: Any, ends: bool, context: Context) -> Integers:
    """A block's clock readings in UTC. A row in the hour that the clock skips becomes SKIPPED, if it has no data."""
    if ends and (early := _named_by_their_start(clock, zone)).any():
        moments = moments_of(clock - early, block, zone, ends, context)
        return np.where(moments == SKIPPED, SKIPPED, moments + early)
    index = as_index(clock)
    summer, winter = (
        index.tz_localize(zone, ambiguous=np.full(len(clock), dst), nonexistent="NaT").asi8 for dst in (True, False)
    )
    moments, twice = np.minimum(summer, winter), np.flatnonzero(summer != winter)
    if len(twice):
        backwards = 2 * (np.diff(clock) < 0).sum() > len(clock) - 1
        later = twice[_second_pass(clock[twice], block.values[twice], backwards)]
        if not len(later) and context.second_pass and clock.min() == clock[twice].min() and np.ptp(clock[twice]) < DAY:
            both = np.array([moments[twice], np.maximum(summer, winter)[twice]])  # it begins within one of the passes
            runs_on = clock.max() > clock[twice].max()
            later = twice if runs_on or context.second_pass(block.names, both, block.values[twice]) else later
        moments[later] = np.maximum(summer, winter)[later]
    skipped = np.flatnonzero(moments == SKIPPED)
    if ends and len(skipped):  # an interval may end at the very moment of the change
        just_before = as_index(clock[skipped] - 1).tz_localize(zone, ambiguous="NaT", nonexistent="NaT").asi8
        moments[skipped] = np.where(just_before == SKIPPED, SKIPPED, just_before + 1)
        skipped = np.flatnonzero(moments == SKIPPED)
    if len(skipped):
        if np.nan_to_num(block.values[skipped]).any():
            raise InputError(
                f"There are values at {time_text(clock[skipped[0]])}, a time that clocks in {zone} skip. If the "
                "detector's clock never changes, set read.time_zone to a fixed one, such as UTC or Etc/GMT-1."
            )
        context.note(f"Dropped the empty rows in the hour that the clock skips, from {time_text(clock[skipped[0]])}.")
    return moments


def _named_by_their_start(clock: Integers, zone: Any) -> Integers:
    """1 for the rows of a day on which both passes of the repeated hour end at the same time, such as 2:00."""
    times, counts = np.unique(clock, return_counts=True)
    again = times[counts > np.median(counts)]
    before, at = (
        as_index(readings).tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna()
        for readings in (again - 1, again)
    )
    return np.isin(clock // DAY, again[before & ~at] // DAY).astype(np.int64)


def _second_pass(clock: Integers, values: Any, backwards: bool) -> Any:
    """Which rows of a repeated hour belong to its second pass, judged by the order of the rows."""
    order = slice(None, None, -1 if backwards else 1)
    clock, values = clock[order], np.nan_to_num(values[order], nan=np.inf)
    second = np.zeros(len(clock), bool)
    for day in np.unique(clock // DAY):
        rows = np.flatnonzero(clock // DAY == day)
        if len(turns := np.flatnonzero(np.diff(clock[rows]) < 0)) == 1:
            second[rows[turns[0] + 1 :]] = True
            continue
        for time in np.unique(clock[rows]):  # sorted, shuffled or duplicated rows
            same = rows[clock[rows] == time]
            differs = (values[same] != values[same[0]]).any(axis=1)
            second[same] = differs if differs.any() else same == same[-1] if len(same) > 1 else False
    return second[order]
