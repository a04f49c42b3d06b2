"""The step of a set of time stamps, and their places on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....arrays import Floats, Integers
from ....errors import InputError
from ...durations import duration_text, parse_duration
from ..options import Context
from .clocks import DAY, HOUR, MINUTE, SECOND

_COMMON_STEPS = np.array(
    [*(n * SECOND for n in (1, 2, 5, 10, 15, 20, 30, 90)), *(n * MINUTE for n in (1, 2, 3, 5, 6, 10, 15, 20, 30))]
    + [n * HOUR for n in (1, 2, 3, 4, 6, 12, 24)]
)
_FEW = 12
_STEADY = 30  # equal gaps in a row, which rows that are missing by chance would not give
_ALIKE = 0.4  # of the way, in logarithms, from the usual counts to those of the longer step


class Spacing(NamedTuple):
    step: int
    times: Integers  # moved onto the step
    even: bool = True


def time_text(time: int) -> str:
    return str(np.datetime64(int(time), "us")).replace("T", " ").removesuffix(".000000")


def step_text(step: int) -> str:
    return duration_text(pd.Timedelta(int(step), "us"))


def stray_times(times: Integers) -> Integers:
    """The few times that are far from all others.

    They have a wrong date, and would stretch the grid over the years between.
    """
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if len(gaps) < 2:
        return distinct[:0]
    at = int(gaps.argmax())
    strays = min(distinct[at + 1 :], distinct[: at + 1], key=len)
    far = gaps[at] > max(300 * DAY, 100 * np.sort(gaps)[(len(gaps) - 1) // 2], np.ptp(distinct) / 3)
    return strays if far and len(strays) <= max(3, len(distinct) / 1000) else distinct[:0]


def refuse_strays(times: Integers) -> None:
    if len(strays := stray_times(times)):
        others, early = times[~np.isin(times, strays)], strays[0] == times.min()
        stray, rest = (strays[-1], others.min()) if early else (strays[0], others.max())
        raise InputError(
            f"The time stamp {time_text(stray)} is {abs(stray - rest) // DAY:,} days from the rest, which "
            f"{'begin' if early else 'end'} at {time_text(rest)}. Correct or remove that row."
        )


def gaps_within(times: Integers, series: Sequence[Integers]) -> Integers:
    gaps: Integers = np.concatenate([np.diff(np.unique(times[rows])) for rows in series])
    return gaps if len(gaps) else np.diff(np.unique(times)).astype(np.int64)


def exact_step(times: Integers, gaps: Integers) -> int | None:
    """The shortest common gap, if every stamp lies on it."""
    sizes, counts = np.unique(gaps, return_counts=True)
    step = int(sizes[counts >= counts.max() / 4][0])
    finer = [int(size) for size in np.unique(gaps[_steady(gaps)]) if step % size == 0]
    return next((size for size in (step, *finer[::-1]) if not ((times - times[0]) % size).any()), None)


def _steady(gaps: Integers) -> Any:
    """Which gaps are in a long run of equal ones."""
    lengths = np.diff(np.flatnonzero(np.diff(gaps, prepend=0)), append=len(gaps))
    return (lengths >= _STEADY).repeat(lengths)


def reach_of(step: int) -> int:
    """How far a stamp may be off the step, and be moved onto it."""
    return min(step // 4, max(30 * SECOND, step // 10))


def spacing_of(times: Integers, series: Sequence[Integers], context: Context) -> Spacing:
    gaps = gaps_within(times, series)
    if context.usual_step is not None and len(gaps) < _FEW:  # a few rows with gaps between may suggest any step
        model_step = context.usual_step // pd.Timedelta(1, "us")
        snapped = times[0] + (times - times[0] + model_step // 2) // model_step * model_step
        apart = len(np.unique(snapped)) == len(np.unique(times))
        if apart and np.abs(snapped - times).max() <= reach_of(model_step) and (len(gaps) < 2 or np.ptp(gaps) > 0):
            return Spacing(model_step, snapped)
    if not len(gaps):
        raise InputError(
            f"The table has one time stamp, {time_text(times[0])}. It takes two to tell its step. If a column has the "
            "time of day, add it to read.time."
        )
    if step := exact_step(times, gaps):
        return Spacing(step, times)
    nearest = _COMMON_STEPS[np.abs(np.log(np.unique(gaps)[:, None] / _COMMON_STEPS)).argmin(axis=1)]
    sizes, counts = np.unique(nearest[np.unique(gaps, return_inverse=True)[1]], return_counts=True)
    step = int(sizes[counts.argmax()])
    reach = reach_of(step)
    offsets, shares = np.unique((times + MINUTE // 2) // MINUTE * MINUTE % step, return_counts=True)
    common = int(offsets[shares.argmax()]) if step > MINUTE else 0
    mean_phase = int(np.angle(np.exp(2j * np.pi * (times % step) / step).sum()) / (2 * np.pi) * step)
    for phase in (common, 0, mean_phase // SECOND * SECOND):
        snapped = (times - phase + step // 2) // step * step + phase
        if np.abs(snapped - times).max() <= reach:
            moved = np.abs(snapped - times).max() / SECOND
            context.note(
                f"Moved {(snapped != times).sum():,} time stamps onto the {step_text(step)} step, by up to {moved:g}s."
            )
            return Spacing(step, snapped)
    if context.quantity == "count" and not context.known("step"):
        for rows in series:
            check_one_step(step, times[rows], None, context)
        off_step = np.abs((times - common + step // 2) % step - step // 2) > reach
        raise InputError(
            f"Most rows are about {step_text(step)} apart, but {max(off_step.sum(), 1):,} are off that step, such as "
            f"{time_text(times[off_step.argmax()])}. Counts over uneven intervals cannot be compared. For speeds or "
            "travel times, set quantity=speed or quantity=travel_time; for a row a vehicle, read.layout=vehicles; or "
            f"set read.step={step_text(step)} to move each row to the nearest step."
        )
    context.note(f"The rows are unevenly spaced, about {step_text(step)} apart. Those in one interval are averaged.")
    phase = common if context.quantity == "count" and 2 * shares.max() > len(times) else 0
    return Spacing(step, (times - phase + step // 2) // step * step + phase, even=False)


def check_one_step(step: int, times: Integers, counts: Floats | None, context: Context) -> None:
    """Refuse counts whose step changes.

    Five-minute counts among one-minute counts would pass for high counts with gaps between. So where rows are further
    apart for long, their `counts` (row, site) must be like those of the other rows.
    """
    times, rows = np.unique(times, return_index=True)
    gaps = np.diff(times)
    wide = _steady(gaps) & (np.abs(gaps - step) > step / 2) & (gaps < DAY)
    if not wide.any():
        return
    told = context.given.step is not None and parse_duration(context.given.step) == pd.Timedelta(step, "us")
    for start, stop in np.flatnonzero(np.diff(wide, prepend=False, append=False)).reshape(-1, 2):
        gap, since = int(gaps[start]), time_text(times[start])
        could_lack = counts is not None and gap % step == 0
        excess = _excess(times[:-1], counts[rows[:-1]], slice(start, stop), gaps == step) if counts is not None else 0
        if not could_lack or not (told or abs(excess) < _ALIKE * np.log(gap / step)):
            raise InputError(
                f"The step is not one throughout: {step_text(step)} elsewhere, but {step_text(gap)} from {since}. "
                "Counts over different intervals cannot be mixed, so read the parts apart."
                + f" If the rows between are only missing, set read.step={step_text(step)}."
                * could_lack
            )
        context.note(f"From {since}, rows are {step_text(gap)} apart for a time. Those between are read as missing.")


def _excess(times: Integers, counts: Floats, stretch: slice, regular: Any) -> float:
    """The log ratio of a stretch's counts to the regular rows', at the same hours where there are such."""
    hours = times % DAY // HOUR
    means, others = (pd.DataFrame(counts[rows]).groupby(hours[rows]).mean() for rows in (stretch, regular))
    expected = others.reindex(means.index).fillna(others.mean())
    both = means.notna() & expected.notna()
    found, expected = (float(table[both].sum().sum()) for table in (means, expected))
    return float(np.log((abs(found) + 1) / (abs(expected) + 1))) if both.any(axis=None) else np.inf
