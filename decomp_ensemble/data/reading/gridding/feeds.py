"""Dropping the few rows of a live feed that cannot be placed in time, so that they do not stop the rest."""

import time

import numpy as np
import pandas as pd

from ....arrays import Integers
from ..options import Context, Fault
from ..tables.rows import BadStampError, Rows
from ..times.clocks import DAY
from ..times.spacing import stray_times

_MOST_BAD = 20  # rows. More than that, or than a third of all, is a wrong option and no fault
_ERA = 5 * 365 * DAY


def with_valid_times(rows: Rows, context: Context) -> Rows:
    """The rows without those whose stamp cannot be read, is far from all others, or is off the model's step."""
    if not rows.time:
        return rows
    kept, errors = rows, list[BadStampError]()
    while True:
        try:
            stamps = kept.stamps(context.trial())
            break
        except BadStampError as error:
            errors.append(error)
            if len(errors) > min(_MOST_BAD, len(rows.frame) / 3):
                raise errors[0] from None
            kept = Rows(kept.frame.iloc[np.arange(len(kept.frame)) != error.row], kept.time)
    if errors:
        context.passed_over(f"Dropped {_rows(len(errors))} without a sound time: {errors[0]}", Fault("bad_row"))
    times = stamps.times
    strays, off_step = _of_another_era(times) | np.isin(times, stray_times(times)), _off_step(times, context)
    kinds = (strays, Fault("stray_row"), "far from all others"), (off_step, Fault("bad_row"), "off the step")
    for dropped, fault, problem in kinds:
        if dropped.any():
            example = f"{kept.when(row := int(dropped.argmax()))} ({kept.where(row)})"
            context.passed_over(f"Dropped {_rows(int(dropped.sum()))} stamped {problem}: {example}.", fault)
    return Rows(kept.frame[~(strays | off_step)], kept.time)


def _of_another_era(times: Integers) -> np.ndarray:
    """Which times are years from the rest, however many they are, as after a clock's reset.

    The latest era that is not in the future is the true one.
    """
    distinct = np.unique(times)
    starts = distinct[np.append(True, np.diff(distinct) > _ERA)]
    begun = max(int(np.searchsorted(starts, time.time_ns() // 1000 + DAY)), 1)
    return np.asarray(np.searchsorted(starts, times, "right") != begun)


def _off_step(times: Integers, context: Context) -> np.ndarray:
    """Which times are too far off the model's step to be moved onto it, if most rows are on it."""
    if context.usual_step is None or context.earlier.step or context.given.step:
        return np.zeros(len(times), bool)
    step = context.usual_step // pd.Timedelta(1, "us")
    phases, counts = np.unique(times % step, return_counts=True)
    off = np.abs((times - phases[counts.argmax()] + step // 2) % step - step // 2)
    return np.asarray((off > step // 10) & (counts.max() >= 0.8 * len(times)))


def _rows(count: int) -> str:
    return f"{count:,} row{'s' * (count > 1)}"
