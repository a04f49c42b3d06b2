"""The reader's options, and its record of what it inferred in their place."""

import datetime
import json
import re
import zoneinfo
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, NamedTuple

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from ...validation import Section
from ..calendars.calendar import Calendar
from ..durations import Duration

Quantity = Literal["count", "speed", "travel_time", "other"]


def _texts(value: Any) -> Any:
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)


def _encoding(name: str) -> str:
    try:
        b" ".decode(name, "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding, such as utf-8, cp1252 or cp1250") from None
    return name


def _separator(value: str) -> str:
    value = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}.get(
        value.lower(), value
    )
    if len(value) != 1 or not value.isascii() or value in '"\r\n\0':
        raise ValueError("give one character, or comma, semicolon, tab, pipe or space")
    return value


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        if known := [zone for zone in zoneinfo.available_timezones() if zone.lower() == name.lower()]:
            return known[0]
        raise ValueError(f"{name!r} is not a time zone, such as Europe/Prague, UTC or Etc/GMT-1") from None
    return name


def _time_format(codes: str) -> str:
    whole = codes + " %u" * ("%V" in codes and "%u" not in codes)
    try:
        datetime.datetime.strptime(format(datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC), whole), whole)
    except (ValueError, re.error) as error:
        raise ValueError(f"{codes!r} is not in strptime's codes: {error}") from None
    return codes


def _moment(value: Any) -> str:
    if isinstance(value, int | float) or pd.isna(pd.to_datetime(str(value), format="ISO8601", errors="coerce")):
        raise ValueError(f"{value!r} is not a time such as '2018-01-01 00:00'")
    return str(value)


Names = Annotated[tuple[str, ...], BeforeValidator(_texts)]
Measures = Annotated[Names, AfterValidator(lambda names: tuple(dict.fromkeys(name.strip().lower() for name in names)))]


class Reading(Section):
    """How files are read. An option that is left unset is inferred."""

    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """The text's encoding, such as `cp1250`. UTF-8, UTF-16 and UTF-32 are recognised; a legacy code page is a guess."""
    separator: Annotated[str, AfterValidator(_separator)] | None = None
    """The separator of cells: one character, or `comma`, `semicolon`, `tab`, `pipe` or `space`."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark: `point` or `comma`."""
    sheet: Names | None = None
    """A sheet's name, or a list. By default, the sheets that hold a series."""
    header: Annotated[int, Field(ge=0)] | None = None
    """The header's row, from 1. With 0 there is none, and columns are `column 1` and so on, or just `value`."""
    time: Annotated[Names, Field(min_length=1, max_length=6)] | None = None
    """The column of times, or a list such as `[Date, Time]` or `[Yr, M, D, HH, MM]`."""
    time_format: Annotated[str, AfterValidator(_time_format)] | None = None
    """The stamps' format in strptime's codes, such as `'%d %m %Y %Hh'`. Spaces stand between columns. `%b` also takes
    months in the main languages of western Europe. Without a year, it takes that of `read.start`."""
    time_unit: Duration | None = None
    """What a time column of numbers counts, such as `1s` or `30min`: from midnight beside a date, and otherwise from
    `read.start`."""
    midnight: Literal["starts", "ends"] | None = None
    """`ends` if `0:00` is listed under the day that it ends; otherwise `starts`."""
    date_order: Literal["day_first", "month_first", "year_first"] | None = None
    """`day_first`, `month_first` or `year_first`. It is inferred from the whole column: an order that gives a year of
    even months wins, dotted dates are day first, and a two-digit year is first if the days then follow each other."""
    stamps: Literal["start", "end", "last"] | None = None
    """Where a stamp lies in its interval: at its `start`, at its `end`, or in its `last` minute."""
    time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    """A zone such as `Europe/Prague`. Plain stamps are taken as its local time, and others are converted."""
    layout: Literal["wide", "long", "daily", "vehicles"] | None = None
    """What a row holds. `wide`: a time, and a value for each site. `long`: a time, a site's id and its measures.
    `daily`: a date, and a column for each interval. `vehicles`: one vehicle."""
    intervals: Annotated[Names, Field(min_length=2, max_length=2)] | None = None
    """With a day a row, the first and the last of the columns that are its intervals, such as `[early, late]`."""
    site_column: Names | None = None
    """The column of site ids, or a list such as `[station, lane]`. `file` makes each file a site."""
    columns: Annotated[Names, Field(min_length=1)] | None = None
    """The columns of values to read."""
    missing: Names | None = None
    """More markers for a missing value, such as `[9999, off]`. `[]` says that there are none."""
    step: Duration | None = None
    """The step to resample to, or that of rows without time stamps. The data's own step says that sparser rows are only
    missing."""
    start: Annotated[str, BeforeValidator(_moment)] | None = None
    """The time of the first row, where there are no time stamps. With `read.step` it assumes that no row is missing."""
    first_row: Annotated[int, Field(ge=0, lt=10**15)] | None = None
    """The number of the first row, where rows are counted and not timed."""
    array: Annotated[str, BeforeValidator(str)] | None = None
    """Which array of an `.npz` file, or which key of an `.h5` file. By default, `data`."""
    channel: Annotated[int, Field(ge=0)] | None = None
    """Which channel of a (time, sensor, channel) array. By default, 0."""


NEVER_ZERO = ("speed", "travel_time")  # quantities of which a zero is an outage


class Fault(NamedTuple):
    """A bad cell or row that a lenient reading skipped."""

    kind: Literal["bad_cell", "out_of_range", "duplicate", "bad_row", "stray_row"]
    site: str | None = None
    time: str | None = None  # of the latest at that site, or its row's number


# Whether rows in a repeated hour are of its second pass. It takes the series' names, the two moments (2, row) that
# each row could be, and the values.
SecondPass = Callable[[list[str], Any, Any], bool]


@dataclass
class Context:
    """What one reading is asked for, and what it finds."""

    given: Reading
    earlier: Reading = field(default_factory=Reading)  # how a model's data was read; it settles what a file leaves open
    quantity: Quantity = "count"
    sites: tuple[str, ...] = ()  # asked for by name: headers, or ids in a long table
    covariates: tuple[str, ...] = ()  # once the rows are read, the table's columns that hold them
    by_site: tuple[str, ...] = ()  # covariates of which each site is known to have its own
    measures: tuple[str, ...] = ()  # to read for each site, beside the quantity
    usual_step: pd.Timedelta | None = None  # a fitted model's step, for a table too short to show one
    calendar: Calendar | None = None  # a fitted model's
    model_columns: tuple[str, ...] = ()  # a model's sites, which are read whatever else a table has
    new_sites: bool = False  # whether columns beyond the model's are wanted too
    lenient: bool = False  # for a live feed: bad cells are missing, bad rows are dropped, and the last of two rows wins
    second_pass: SecondPass | None = None
    faults: list[Fault] = field(default_factory=list)
    inferred: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def for_measure(self, given: Reading, earlier: Reading, quantity: Quantity) -> "Context":
        """A fresh context for reading another measure of the same sites."""
        fresh = replace(self, given=given, earlier=earlier, quantity=quantity, inferred={}, notes=[], faults=[])
        return replace(fresh, sites=(), covariates=(), by_site=(), measures=())

    def trial(self) -> "Context":
        """A copy, whose findings can be thrown away."""
        return replace(self, inferred=dict(self.inferred), notes=list(self.notes), faults=list(self.faults))

    def before(self, option: str) -> Any:
        """The model's value for an option about its time columns, if these are the same."""
        alike = self.earlier.time == tuple(self.inferred.get("time") or self.given.time or ())
        return getattr(self.earlier, option) if alike else None

    def known(self, option: str) -> Any:
        """The user's value for an option that a file cannot contradict, or else the model's."""
        if (value := getattr(self.given, option)) is None and (value := getattr(self.earlier, option)) is not None:
            self.inferred[option] = value
        return value

    def infer(self, option: str, value: Any) -> Any:
        """The user's value if there is one, and otherwise this one, which is recorded."""
        if (given := getattr(self.given, option)) is not None:
            return given
        self.inferred[option] = value
        return value

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def passed_over(self, text: str, *faults: Fault) -> None:
        self.note(text)
        self.faults += faults

    def used(self) -> dict[str, Any]:
        """Every option that held, given or inferred, as JSON values."""
        return Reading(**self.inferred | self.given.model_dump(exclude_none=True)).model_dump(
            mode="json", exclude_none=True
        )

    def summary(self) -> str:
        """The inferred options, spelled as `--set` takes them."""
        found = Reading(**self.inferred).model_dump(mode="json", exclude_none=True)
        return " ".join(f"read.{name}={_spelled(value)}" for name, value in found.items() if value != [])


def _spelled(value: Any) -> str:
    if isinstance(value, list) and len(value) > 1:
        return f"[{', '.join(map(_spelled, value[:12]))}{', ...' * (len(value) > 12)}]"
    text = str(value[0] if isinstance(value, list) else value)
    text = {"\t": "tab", " ": "space", ",": "comma", ";": "semicolon", "|": "pipe"}.get(text, text)
    return text if text.translate(str.maketrans("", "", "_-/")).isalnum() else json.dumps(text, ensure_ascii=False)
