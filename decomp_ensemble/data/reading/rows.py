"""The rows of all sources as one frame, and the columns that date them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing, suggestion
from ..durations import parse_duration
from .headers import find_name, loosely, measure_of, names_a_time, names_an_end, words
from .options import Context
from .stamps import Stamps, looks_dated, parse_clock, parse_stamps, unquoted

_SAMPLE = 200  # rows


@dataclass(frozen=True)
class Rows:
    frame: pd.DataFrame  # indexed by source and row number
    time: list[str]  # the columns that make up the time stamp; none for a bare array

    def where(self, row: int) -> str:
        source, number = self.frame.index[row]
        return f"row {number}" + (f" of {source}" if len(self.frame.index.levels[0]) > 1 else "")

    def when(self, row: int) -> str:
        cells = [str(self.frame[name].iloc[row]).strip() for name in self.time]
        return " ".join(cells) if cells else f"step {row + 1}"

    def stamps(self, context: Context) -> Stamps:
        if self.time:
            return parse_stamps([self.frame[name] for name in self.time], context, self._refusal)
        start, step = pd.Timestamp(context.given.start), parse_duration(context.known("step"))
        try:
            times = pd.Series(pd.date_range(start, periods=len(self.frame), freq=step))
        except (ValueError, OverflowError):
            raise InputError(f"{len(self.frame):,} rows of read.step from read.start run off the calendar.") from None
        if start.tz is None and (zone := context.known("time_zone")):  # the rows run on through a clock change
            first = start.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
            times = pd.Series(pd.date_range(first, periods=len(times), freq=step))
        return parse_stamps([times], context, self._refusal)

    def _refusal(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.when(row)!r} in {self.where(row)} {problem}.")


def joined(parts: Mapping[str, pd.DataFrame], context: Context) -> Rows:
    """Columns are matched by name, whatever their case and spacing. Time columns are matched by their role."""
    frames, time, spelling = {}, None, dict[str, str]()
    for source, frame in parts.items():
        try:
            own = time_columns(frame, context)
        except InputError as error:
            raise InputError(f"{source}: {error}" if len(parts) > 1 else str(error)) from None
        time = own if time is None else time
        if len(own) != len(time):
            raise InputError(
                f"{source} has its time in {listing(own)}, unlike the rest: {listing(time)}. Read it apart."
            )
        names = {name: spelling.get(loosely(name), name) for name in frame} | dict(zip(own, time, strict=True))
        frames[source] = frame.rename(columns=names) if len(set(names.values())) == len(names) else frame
        spelling = {loosely(name): name for name in frame} | spelling
    for name in time or ():
        if len({frame[name].dtype for frame in frames.values() if name in frame}) > 1:
            frames = {source: frame.astype({name: str}) for source, frame in frames.items()}
    if time:
        context.infer("time", time)
    return Rows(pd.concat(frames), time or [])


def column_named(name: str, frame: pd.DataFrame, option: str) -> str:
    if (column := find_name(name, frame.columns)) is None:
        raise InputError(f"{option} names {name!r}, but there is no such column. {suggestion(name, frame.columns)}")
    return column


def time_columns(frame: pd.DataFrame, context: Context) -> list[str]:
    if context.given.time:
        return [column_named(name, frame, "read.time") for name in context.given.time]
    if context.earlier.time and all(name in frame for name in context.earlier.time) and not context.given.start:
        return list(context.earlier.time)
    sample = frame.iloc[np.unique(np.linspace(0, len(frame) - 1, _SAMPLE).astype(int) // 2 * 2)]
    sample = pd.concat([sample, frame.iloc[:_SAMPLE]])
    by_words = {words(name): name for name in frame}
    dated = [name for name in frame if _holds_dates(sample[name], name, name == frame.columns[0])]
    finer = [by_words[unit] for unit in ("hour", "minute", "second") if unit in by_words]
    if dated:
        best = max(dated, key=lambda name: _merit(sample[name], name))
        if _has_times_of_day(sample[best]):
            return [best]
        clocks = [name for name in frame if name != best and _holds_clocks(sample[name], name)]
        return [best, *(sorted(clocks, key=names_an_end)[:1] if finer[1:] == [] and clocks else finer)]
    if {"year", "month", "day"} <= by_words.keys():
        clocks = [name for name in frame if name not in finer and _holds_clocks(sample[name], name)]
        return [by_words["year"], by_words["month"], by_words["day"], *(finer or clocks[:1])]
    if context.given.start and context.known("step"):
        return []
    example = ", ".join(str(cell) for cell in frame.iloc[0, :4])[:80]
    raise InputError(
        f"No column holds time stamps: the first row is {example!r}. Name their column with read.time. If there is "
        "none, give the first row's time and the step, such as read.start='2018-01-01 00:00' and read.step=5min."
    )


def _holds_dates(sample: pd.Series, name: str, first: bool) -> bool:
    if pd.api.types.is_datetime64_any_dtype(sample):
        return True
    plain = pd.api.types.is_numeric_dtype(sample) or all(len(str(cell)) < 6 for cell in sample.tolist())
    if plain and not (first or names_a_time(name)):
        return False
    text = unquoted(sample)
    text = text[text != ""].iloc[::4] if len(text) > _SAMPLE else text[text != ""]
    if text.empty:
        return False
    if text.str.fullmatch(r"[\d.,]+").mean() > 0.5 and text.str.count(r"\.").max() < 2:
        if names_a_time(name) and text.str.fullmatch(r"[2-7]\d{4}(?:[.,]\d+)?").mean() > 0.5:
            return True
        if not (names_a_time(name) or (first and text.nunique() > 1)):
            return False
    return bool(text.map(looks_dated).mean() >= 0.5)


def _merit(sample: pd.Series, name: str) -> tuple[bool, bool, bool, int]:
    """Of several dated columns, prefer an interval's start, written out, that changes from row to row."""
    written = not unquoted(sample).str.fullmatch(r"[\d.]+").all()
    return (
        4 * sample.nunique() > min(len(sample), 8) or _has_times_of_day(sample),
        written,
        not names_an_end(name),
        sample.nunique(),
    )


def _has_times_of_day(sample: pd.Series) -> bool:
    text = unquoted(sample)
    if text.str.fullmatch(r"\d{9,}(?:\.\d+)?|\d{5}(?:[.,]\d+)?").all():
        return bool(text.str.contains(r"\d{9}|[.,]\d*[1-9]").any())
    return bool(
        text.str.extract(
            r"[T _](\d\d?[:.h]\d\d[:\d]*(?: ?[AaPp])?|\d{4,6}$|\d\d?(?: ?[AaPp][Mm])?$)", expand=False
        ).nunique()
        > 1
    )


def _holds_clocks(sample: pd.Series, name: Any) -> bool:
    if measure_of(name):
        return False
    text = unquoted(sample)
    if text.str.contains(r"^\d\d?:\d\d|^\d\d? ?[AaPp][Mm]$|^1899-12-3\d[ T]").mean() > 0.5:
        return True
    named = names_a_time(name) or words(name) in ("hour", "hr", "hhmm", "hour ending", "stunde")
    plausible = text.map(lambda cell: bool(parse_clock(cell.zfill(3))) or cell.startswith(("0.", "0,")))
    return bool(named and "day" not in words(name).replace("of day", "") and plausible.mean() > 0.9)
