"""The lookback, the horizon and the season: in the data's own unit, and following the data where they are not named."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import pandas as pd

from ..data.calendars.business_days import BusinessDays
from ..data.calendars.calendar import Calendar, calendar_of, with_calendar
from ..data.calendars.row_numbers import RowNumbers
from ..data.durations import DAY, duration_text, in_steps, parse_duration, with_unit
from ..data.season_search import seasons_in
from ..data.table import step_of
from ..errors import InputError
from .schedule import schedule_notes, with_schedule
from .schema import Settings

_FINE = pd.Timedelta(minutes=10)  # up to this step, the default lookback serves every horizon
_LEAST_SAMPLES, _COARSE_SAMPLES, _MOST_SAMPLES = 8, 28, 336
_PLAIN = Calendar()
_PARTS_OF_THE_DATA = 10  # the lookback takes one at most


def for_table(settings: Settings, named: Collection[str], table: pd.DataFrame) -> Settings:
    """The settings with their split, schedule, season and spans resolved for a table that is on a model's clock."""
    settings = with_schedule(settings.model_copy(update={"split": settings.split.in_shares(table)}), named, table)
    if not (calendar := calendar_of(table)).has_times:
        settings = settings.model_copy(update={"season": _season(settings, named, table)})
    return with_spans(settings, named, step_of(table), len(table), calendar)


def with_spans(
    settings: Settings, named: Collection[str], step: pd.Timedelta, rows: int, calendar: Calendar = _PLAIN
) -> Settings:
    """The settings with their spans resolved for a table of so many rows. The defaults stay wherever they suit it."""
    horizon, lookback = (parse_duration(Settings.model_fields[name].default) for name in ("horizon", "lookback"))
    spans: dict[str, Any] = {"horizon": calendar.span_text(max(round(horizon / step), 1) * step)}
    spans |= {
        name: calendar.span(name, getattr(settings, name), step) for name in ("horizon", "lookback") if name in named
    }
    if settings.resolutions:
        spans["resolutions"] = tuple(
            span if span == "horizon" else calendar.span("resolutions", span, step) for span in settings.resolutions
        )
    if "lookback" not in named:
        samples, ahead = round(lookback / step), in_steps("horizon", spans["horizon"], step)
        suits = (
            step <= _FINE or samples >= max(_LEAST_SAMPLES, 2 * ahead) or (settings.resolutions and not lookback % step)
        )
        if not (calendar.is_clock and suits):
            cycles = (
                (DAY // step,)
                if calendar.is_clock
                else calendar.cycles(step)
                if calendar.has_times
                else settings.season
            )
            wanted = max(min(2 * min(cycles or (0,)), _MOST_SAMPLES), _COARSE_SAMPLES, min(4 * ahead, _MOST_SAMPLES))
            samples = max(min(wanted, rows // _PARTS_OF_THE_DATA), _LEAST_SAMPLES)
        spans["lookback"] = calendar.span_text(samples * step)
    return settings.model_copy(update=spans)


def _season(settings: Settings, named: Collection[str], table: pd.DataFrame) -> tuple[int, ...]:
    training = table[list(filter(settings.is_site, table))].iloc[: settings.split.rows(len(table))[0]]
    if "season" not in named or settings.season is None:
        return seasons_in(training)
    if settings.season and settings.season[-1] > len(training):
        raise InputError(f"The season of {settings.season[-1]} rows is longer than the {len(training)} for training.")
    return settings.season


def with_season(table: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """The table, with the season that `for_table` settled in its calendar."""
    if not isinstance(calendar := calendar_of(table), RowNumbers):
        return table
    return with_calendar(table, replace(calendar, seasons=settings.season or ()))


def spans_notes(settings: Settings, named: Collection[str], table: pd.DataFrame) -> list[str]:
    """Notes on what `for_table` chose, where that is not the default."""
    calendar, step, notes = calendar_of(table), step_of(table), schedule_notes(settings, named)
    if isinstance(calendar, BusinessDays):
        notes.append(
            f"The data has a step of {calendar.description(step)}, which lookback and horizon count. To take the other "
            "days as missing, set read.step=1D."
        )
    if calendar.has_times and "season" in named:
        notes.append("season has no effect on data with time stamps, whose seasons follow the calendar.")
    elif not calendar.has_times and "season" not in named:
        found = " and ".join(map(str, settings.season or ()))
        notes.append(
            "The data has no time stamps, so lookback and horizon count rows. "
            + (f"Its training rows repeat every {found} rows." if found else "Its training rows show no season.")
            + " To name one, set season."
        )
    chosen = [
        f"{name}={value}" + f" ({with_unit(in_steps(name, value, step), 'step')})" * calendar.is_clock
        for name in ("horizon", "lookback")
        if name not in named and (value := getattr(settings, name)) != Settings.model_fields[name].default
    ]
    start = f"For a step of {duration_text(step)}, it" if calendar.is_clock else "It"
    return notes + [f"{start} takes {' and '.join(chosen)}."] * bool(chosen)
