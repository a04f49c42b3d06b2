"""The step of a set of time stamps, and their places on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Integers
from ...errors import InputError
from ..durations import duration_text
from .options import Context
from .stamps import DAY, HOUR, MINUTE, SECOND

_USUAL_STEPS = np.array(
    [*(n * SECOND for n in (1, 2, 5, 10, 15, 20, 30, 90)), *(n * MINUTE for n in (1, 2, 3, 5, 6, 10, 15, 20, 30))]
    + [n * HOUR for n in (1, 2, 3, 4, 6, 12, 24)]
)
_FEW = 12
_STEADY = 30  # equal gaps in a row, which no pattern of missing rows would give


class Spacing(NamedTuple):
    step: int
    times: Integers  # moved onto the step
    even: bool = True


def shown(time: int) -> str:
    return str(np.datetime64(int(time), "us")).replace("T", " ").removesuffix(".000000")


def step_text(step: int) -> str:
    return duration_text(pd.Timedelta(int(step), "us"))


def refuse_strays(times: Integers) -> None:
    """A few rows far from all others have a wrong date, and would stretch the grid over the years between."""
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    if len(gaps) < 2:
        return
    at = int(gaps.argmax())
    before, after = at + 1, len(distinct) - at - 1
    far = gaps[at] > max(300 * DAY, 100 * np.sort(gaps)[(len(gaps) - 1) // 2], np.ptp(distinct) / 3)
    if far and min(before, after) <= max(3, len(distinct) / 1000):
        stray, rest = (distinct[at], distinct[at + 1]) if before < after else (distinct[at + 1], distinct[at])
        raise InputError(
            f"The time stamp {shown(stray)} is {gaps[at] // DAY:,} days from the rest, which "
            f"{'begin' if before < after else 'end'} at {shown(rest)}. Correct or remove that row."
        )


def gaps_within(times: Integers, series: Sequence[Integers]) -> Integers:
    gaps: Integers = np.concatenate([np.diff(np.unique(times[rows])) for rows in series])
    return gaps if len(gaps) else np.diff(np.unique(times)).astype(np.int64)


def exact_step(times: Integers, gaps: Integers) -> int | None:
    """The shortest common gap, if every stamp lies on it."""
    sizes, counts = np.unique(gaps, return_counts=True)
    step = int(sizes[counts >= counts.max() / 4][0])
    return None if ((times - times[0]) % step).any() else step


def spacing_of(times: Integers, series: Sequence[Integers], context: Context) -> Spacing:
    gaps = gaps_within(times, series)
    if context.usual_step is not None and len(gaps) < _FEW:  # a few rows with gaps between may suggest any step
        usual = context.usual_step // pd.Timedelta(1, "us")
        if not (gaps % usual).any() and (len(gaps) < 2 or np.ptp(gaps) > 0):
            return Spacing(usual, times)
    if not len(gaps):
        raise InputError(f"The table has one time stamp, {shown(times[0])}. It takes two to tell its step.")
    if step := exact_step(times, gaps):
        return Spacing(step, times)
    nearest = _USUAL_STEPS[np.abs(np.log(np.unique(gaps)[:, None] / _USUAL_STEPS)).argmin(axis=1)]
    sizes, counts = np.unique(nearest[np.unique(gaps, return_inverse=True)[1]], return_counts=True)
    step = int(sizes[counts.argmax()])
    reach = min(step // 4, max(30 * SECOND, step // 10))
    offsets, shares = np.unique((times + MINUTE // 2) // MINUTE * MINUTE % step, return_counts=True)
    common = int(offsets[shares.argmax()]) if step > MINUTE else 0
    centre = int(np.angle(np.exp(2j * np.pi * (times % step) / step).sum()) / (2 * np.pi) * step)
    for phase in (common, 0, centre // SECOND * SECOND):
        snapped = (times - phase + step // 2) // step * step + phase
        if np.abs(snapped - times).max() <= reach:
            moved = np.abs(snapped - times).max() / SECOND
            context.note(
                f"Moved {(snapped != times).sum():,} time stamps onto the {step_text(step)} step, by up to {moved:g}s."
            )
            return Spacing(step, snapped)
    if context.quantity == "count" and not context.known("step"):
        _refuse_changes(times, series, step)
        astray = np.abs((times - common + step // 2) % step - step // 2) > reach
        raise InputError(
            f"Most rows are about {step_text(step)} apart, but {max(astray.sum(), 1):,} are off that step, such as "
            f"{shown(times[astray.argmax()])}. Counts over uneven intervals cannot be compared. For speeds or travel "
            f"times, set quantity=speed or quantity=travel_time; for a row a vehicle, read.layout=vehicles; or set "
            f"read.step={step_text(step)} to move each row to the nearest step."
        )
    context.note(f"The rows are unevenly spaced, about {step_text(step)} apart. Those in one interval are averaged.")
    phase = common if context.quantity == "count" and 2 * shares.max() > len(times) else 0
    return Spacing(step, (times - phase + step // 2) // step * step + phase, even=False)


def check_one_step(spacing: Spacing, series: Sequence[Integers], context: Context) -> None:
    """Five-minute counts among one-minute counts would pass for high counts with gaps between."""
    if context.quantity == "count":
        _refuse_changes(spacing.times, series, spacing.step)


def _refuse_changes(times: Integers, series: Sequence[Integers], step: int) -> None:
    for rows in series:
        own = np.unique(times[rows])
        gaps = np.diff(own)
        starts = np.flatnonzero(np.diff(gaps, prepend=0))
        steady = starts[np.diff(starts, append=len(gaps)) >= _STEADY]
        if len(other := steady[(np.abs(gaps[steady] - step) > step / 2) & (gaps[steady] < DAY)]):
            raise InputError(
                f"The step is not one throughout: {step_text(step)} elsewhere, but {step_text(gaps[other[0]])} from "
                f"{shown(own[other[0]])}. Counts over different intervals cannot be mixed, so read the parts apart."
            )
