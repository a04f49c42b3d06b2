"""Public holidays and weekends, from the `holidays` package."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Integers

LESSER_DAY_OFF, DAY_OF_REST, HOLIDAY = 5, 6, 7  # Saturday, Sunday, and a day that no week has
_WEDNESDAY, _FRIDAY, _SATURDAY, _SUNDAY = 2, 4, 5, 6


class DaysOff(NamedTuple):
    region: str | None = None
    weekend: tuple[int, ...] = (_SATURDAY, _SUNDAY)  # from 0 for Monday, with the day of rest last

    @classmethod
    def of(cls, region: str | None, day: datetime.date) -> "DaysOff":
        """The region's days off, with the weekend that it had on this day."""
        if not region:
            return cls()
        calendar, week = _calendar(region), (day - datetime.timedelta(back) for back in range(7))
        order = (_FRIDAY, _SATURDAY, _SUNDAY) if region in ("IL", "ISR") else (_SATURDAY, _FRIDAY, _SUNDAY)
        weekend = [date.weekday() for date in week if calendar.is_weekend(date)]
        return cls(region, tuple(sorted(weekend, key=lambda weekday: order.index(weekday) if weekday in order else -1)))

    def kinds(self, days: Integers) -> Integers:
        """Each day's type: one of the three kinds of day off, or a lower number for each working weekday."""
        week = np.arange(7) - 7
        week[list(self.weekend)] = LESSER_DAY_OFF
        week[list(self.weekend[-1:])] = DAY_OF_REST
        kinds = np.where(are_holidays(days, self.region), HOLIDAY, week[(days + 3) % 7])
        if self.region:  # some countries work at a weekend, in return for a day off between two holidays
            dates = days.astype("datetime64[D]").tolist()
            worked = _calendar(
                self.region, {date.year + beside for date in dates for beside in (0, 1)}
            ).weekend_workdays
            kinds[[date in worked for date in dates]] = week[_WEDNESDAY]
        return kinds


PLAIN_WEEK = DaysOff()


def region_code(value: Any) -> str:
    """A country such as CZ, or a part of one such as AU-VIC, given in any case and spelt as the package does."""
    country, _, part = ("NO" if value is False else str(value)).partition("-")  # YAML reads Norway's code as false
    try:
        whole = _calendar(country.upper())
        parts = {name.casefold(): name for name in (*whole.subdivisions_aliases, *whole.subdivisions)}
        code = "-".join(filter(None, [country.upper(), parts.get(part.casefold(), part.upper())]))
        _calendar(code)
    except (NotImplementedError, TypeError, AttributeError):
        raise ValueError(f"there is no holiday calendar {value!r}. Give a code such as CZ, US-CA or AU-VIC") from None
    return code


def are_holidays(days: Integers, region: str | None) -> NDArray[np.bool_]:
    """Whether each day, counted from 1970-01-01, is a public holiday in the region."""
    calendar = _calendar(region) if region else ()
    return np.array([day in calendar for day in days.astype("datetime64[D]").tolist()], bool)


def _calendar(code: str, years: set[int] | None = None) -> Any:
    import holidays

    country, _, part = code.partition("-")
    return holidays.country_holidays(country, subdiv=part or None, years=years)
