"""Time stamps that cannot be right: far after all others, or later than now."""

import logging

import numpy as np
import pandas as pd

from ..data.durations import parse_duration, rough_text
from ..errors import InputError
from ..panel.memory import Memory

log = logging.getLogger(__name__)

_FAR_JUMP, _FAR_LOOKBACKS = pd.Timedelta(days=27), 4  # a wrong month is at least that far
_CLOCK_SKEW = pd.Timedelta(minutes=2)  # allowed between two clocks in one zone
_OTHER_ZONE = pd.Timedelta(hours=15)  # by which plain local times may be ahead of this machine's


def first_refused(memory: Memory, observed: pd.DatetimeIndex, end: pd.Timestamp) -> tuple[pd.Timestamp, str] | None:
    """The first of the `observed` times to refuse, and why. `end` is the last that is known to be right.

    A far jump is accepted if a whole lookback of rows follows it, and so is one past this machine's clock that another
    zone could explain. A jump further into the future never is, unless the model's own data lies there.
    """
    later, step, min_rows = observed[observed > end], memory.step, max(memory.lookback, 2)
    gaps, calendar, now = later - later.insert(0, end)[:-1], memory.calendar, pd.Timestamp.now(later.tz)
    suspect = np.asarray(gaps > max(_FAR_JUMP, _FAR_LOOKBACKS * memory.lookback * step))
    if calendar.has_times:
        present = now + (_OTHER_ZONE if later.tz is None else pd.Timedelta(hours=1))
        after, before = (calendar.stamps(times - step) for times in (later, later - gaps))
        suspect |= (
            (jumps := gaps > memory.lookback * step) & (after > now + _CLOCK_SKEW) & (before <= now + _CLOCK_SKEW)
        )
        if (future := jumps & (after > present) & (before <= present)).any():
            return later[future][0], f"this machine's clock shows {now:%Y-%m-%d %H:%M}, so they lie in the future."
    starts, refusal = np.flatnonzero(suspect), None
    for start, stop in zip(starts[::-1], [len(later), *starts[:0:-1]], strict=False):
        if stop - start >= min_rows:
            break
        refusal = (
            later[start],
            f"they come {calendar.rough_text(gaps[start])} after all others, so their stamps are probably wrong. If "
            f"the feed really paused, supply at least {calendar.span_text(min_rows * step)} of rows after it at once.",
        )
    return refusal


def lead_of(last: pd.Timestamp, memory: Memory) -> str | None:
    """How far a value's time is ahead of this machine's clock, if it is."""
    calendar, now = memory.calendar, pd.Timestamp.now(last.tz)
    ahead = calendar.has_times and calendar.stamps(last - memory.step) > now + _CLOCK_SKEW
    return rough_text(calendar.stamps(last) - now) if ahead else None


def check_not_ahead(last: pd.Timestamp, memory: Memory, max_age: str | None) -> None:
    """Compare the last value's time with this machine's clock, which is taken to show the data's local time."""
    if max_age is not None:
        _check_has_times(memory)
    if lead := lead_of(last, memory):
        problem = (
            f"The feed's last value is stamped {memory.calendar.text(last)}, {lead} ahead of this machine's clock."
        )
        problem += " Check both clocks. If the data is from another zone, set TZ to that."
        if max_age is not None:
            raise InputError(problem)
        log.warning("%s", problem)


def check_age(last: pd.Timestamp, memory: Memory, max_age: str | None) -> None:
    if not memory.calendar.has_times:
        return
    horizon = _beginning(last, memory, 1 + memory.horizon) - _beginning(last, memory, 1)
    if not (age := age_beyond(last, memory, horizon if max_age is None else parse_duration(max_age))):
        return
    problem = f"The feed is stale: its last value is from {memory.calendar.text(last)}, {age} ago"
    if max_age is not None:
        raise InputError(f"{problem}, and --max-age is {max_age}. Supply the latest rows.")
    log.warning("%s, so the time forecast has passed. To refuse such data, set --max-age.", problem)


def age_beyond(last: pd.Timestamp, memory: Memory, limit: pd.Timedelta) -> str | None:
    """How old the last value is, if that is over the limit. It ages from when the next step begins."""
    _check_has_times(memory)
    age = pd.Timestamp.now(last.tz) - _beginning(last, memory, 1)
    return rough_text(age) if age > limit else None


def _beginning(time: pd.Timestamp, memory: Memory, steps_later: int) -> pd.Timestamp:
    return memory.calendar.beginnings(pd.DatetimeIndex([time + steps_later * memory.step]))[0]


def _check_has_times(memory: Memory) -> None:
    if not memory.calendar.has_times:
        raise InputError("--max-age needs time stamps, and this model's data has none.")
