"""What the day of the month adds to a series, as paydays and due dates do."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ...arrays import Floats, Integers
from ...data.calendars.calendar import Calendar
from ...data.durations import DAY

MONTH_DAYS = 31

_FROM_THE_END = 3  # so many of a month's days are counted back from its last
_LEAST_MONTHS, _CHANCE = 4, 0.001


def month_days(calendar: Calendar, times: pd.DatetimeIndex, step: pd.Timedelta) -> Integers:
    """Each time's place in its month, from 0 to 30. Of business days, the first and last open ones take the ends."""
    before, stamps, after = (pd.DatetimeIndex(calendar.stamps(times + shift * step)) for shift in (-1, 0, 1))
    left = np.asarray(stamps.days_in_month - stamps.day)
    places = np.where(left < _FROM_THE_END, MONTH_DAYS - 1 - left, stamps.day - 1)
    if calendar.is_clock:
        return places
    return np.select([before.month != stamps.month, after.month != stamps.month], [0, MONTH_DAYS - 1], places)


def month_effects(calendar: Calendar, times: pd.DatetimeIndex, step: pd.Timedelta, values: Floats) -> Floats:
    """(place,): how far those days lie from the days around them. It is zero unless the months agree on it."""
    effects = np.zeros(MONTH_DAYS)
    if not calendar.has_times or pd.Series(calendar.stamps(times[:9])).diff().min() > DAY:
        return effects
    dates = pd.DatetimeIndex(calendar.stamps(times)).tz_localize(None).normalize()
    days = pd.DataFrame({"value": values, "place": month_days(calendar, times, step)}).groupby(dates).mean()
    residuals = days["value"]
    for _ in range(2):  # each median is sharper once the other is out
        residuals = residuals - residuals.groupby(days.index.day_of_week).transform("median")
        residuals = residuals - residuals.rolling(15, 1, center=True).median()
    found = residuals.groupby(days["place"].astype(int)).agg(["mean", "sem", "count"])
    chance = 2 * stdtr(found["count"] - 1, -found["mean"].abs() / found["sem"])
    found = found[(found["count"] >= _LEAST_MONTHS) & (chance < _CHANCE)]
    effects[found.index] = found["mean"]
    return effects
