"""Time stamps that cannot be right: far after all others, or later than now."""

import logging

import numpy as np
import pandas as pd

from ..data.durations import duration_text, parse_duration, rough_text
from ..errors import InputError
from ..features.memory import Memory

log = logging.getLogger(__name__)

_FAR, _FAR_LOOKBACKS = pd.Timedelta(days=27), 4  # a wrong month is at least that far
_SKEW = pd.Timedelta(minutes=2)  # between two clocks in one zone
_OTHER_ZONE = pd.Timedelta(hours=15)  # by which plain local times may be ahead of this machine's


def first_refused(memory: Memory, observed: pd.DatetimeIndex, end: pd.Timestamp) -> tuple[pd.Timestamp, str] | None:
    """The first of these times that is not believed, and why. `end` is the last that is known to be right.

    A far jump is believed if a whole lookback of rows bears it out. A jump into the future never is, unless the model's
    own data lies there, as a simulation's may.
    """
    later, step, least = observed[observed > end], memory.step, max(memory.lookback, 2)
    gaps, now = later - later.insert(0, end)[:-1], pd.Timestamp.now(later.tz)
    present = now + step + (_OTHER_ZONE if later.tz is None else pd.Timedelta(hours=1))
    if (future := (later > present) & (later - gaps <= present) & (gaps > memory.lookback * step)).any():
        return later[future][0], f"this machine's clock shows {now:%Y-%m-%d %H:%M}, so they lie in the future."
    jumps, found = np.flatnonzero(gaps > max(_FAR, _FAR_LOOKBACKS * memory.lookback * step)), None
    for start, stop in zip(jumps[::-1], [len(later), *jumps[:0:-1]], strict=False):
        if stop - start >= least:
            break
        found = (
            later[start],
            f"they come {rough_text(gaps[start])} after all others, so their stamps are probably wrong. If the feed "
            f"really paused, supply at least {duration_text(least * step)} of rows after the pause at once.",
        )
    return found


def check_not_ahead(last: pd.Timestamp, step: pd.Timedelta, max_age: str | None) -> None:
    """Compare the last value's time with this machine's clock, which is taken to show the data's local time."""
    now = pd.Timestamp.now(last.tz)
    if last > now + step + _SKEW:
        problem = f"The feed's last value is stamped {last}, {rough_text(last - now)} ahead of this machine's clock."
        problem += " Check both clocks. If the data is from another zone, set TZ to that."
        if max_age is not None:
            raise InputError(problem)
        log.warning("%s", problem)


def check_age(last: pd.Timestamp, step: pd.Timedelta, horizon: pd.Timedelta, max_age: str | None) -> None:
    if not (age := age_beyond(last, step, horizon if max_age is None else parse_duration(max_age))):
        return
    problem = f"The feed is stale: its last value is from {last}, {age} ago"
    if max_age is not None:
        raise InputError(f"{problem}, and --max-age is {max_age}. Supply the latest rows.")
    log.warning("%s, so the time forecast has passed. To refuse such data, set --max-age.", problem)


def age_beyond(last: pd.Timestamp, step: pd.Timedelta, limit: pd.Timedelta) -> str | None:
    """How old the last value is, if that is over the limit."""
    age = pd.Timestamp.now(last.tz) - (last + step)
    return rough_text(age) if age > limit else None
