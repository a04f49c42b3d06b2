"""Headers that stand for times of day."""

import re
from collections.abc import Iterable

import numpy as np

from ....errors import InputError
from ..headers import column_named
from .clocks import DAY, MINUTE, interval_start, parse_clock

CLOCK_LIKE = r"^\d\d?:\d\d|^\d\d?(?: ?(?:[ap]\.?m\.?)? ?(?:-|to) ?\d\d?(?::\d\d)?)? ?[ap]\.?m\.?$"

_INTERVAL = "v|h|he|hr|hour|hora|heure|stunde|kl|q|t|vol|volume|count|int|interval|period|slot|bin"
_NUMBERED = re.compile(rf"(?i)(?:({_INTERVAL})[ _]?)?(\d{{1,4}})(?(1)(?:[-_]\d{{2,4}})?) ?(?:h|uhr|[시時时])?")
_HOURS = re.compile("(\\d\\d?) ?[-\u2013] ?(\\d\\d?)")
_LEAST, _LEAST_BARE = 4, 12


def clock_slots(headers: Iterable[str]) -> dict[str, int]:
    """The headers that are written as times of day or ranges of them, with their starts."""
    headers = [name for name in headers if name[:1].isdigit() and not name.isdigit()]
    bare = [name for name in headers if (ends := _HOURS.fullmatch(name)) and (int(ends[2]) - int(ends[1])) % 24 == 1]
    written = [name for name in headers if re.match(CLOCK_LIKE, name.lower().replace("\u2013", "-"))]
    starts = {name: interval_start(name) for name in (bare if len(bare) >= _LEAST_BARE else written)}
    slots = {name: int(clock.time) for name, clock in starts.items() if clock}
    return slots if len(slots) >= _LEAST else {}


def slots_between(headers: list[str], ends: Iterable[str]) -> dict[str, int]:
    """The headers from one to another, as a day's even intervals."""
    first, last = (headers.index(column_named(name, headers, "read.intervals")) for name in ends)
    if len(names := headers[first : last + 1]) < 2 or DAY // MINUTE % len(names):
        raise InputError(f"read.intervals takes in {len(names)} columns, which do not split a day evenly.")
    return {name: number * (DAY // len(names)) for number, name in enumerate(names)}


def slots_of(headers: Iterable[str], any_count: bool = False) -> dict[str, int]:
    """`clock_slots`, or else headers that number a day's intervals: a usual count of them, unless `any_count`."""
    if slots := clock_slots(headers := list(headers)):
        return slots
    digits = {name: match[2] for name in headers if (match := _NUMBERED.fullmatch(name))}
    numbered = {name: int(number) for name, number in digits.items()}
    count, first = len(numbered), min(numbered.values(), default=0)
    if count not in (24, 48, 96, 144, 288, 1440) and not (any_count and count > 1 and DAY % count == 0):
        return {}
    if first <= 1 and sorted(numbered.values()) == list(range(first, first + count)):
        return {name: (number - first) * (DAY // count) for name, number in numbered.items()}
    packed = {name: parse_clock(number) for name, number in digits.items() if len(number) == 4}  # 0000, 0015, ...
    slots = {name: int(clock.time) for name, clock in packed.items() if clock}
    return slots if set(np.diff(sorted(slots.values()))) == {DAY // count} else {}
