"""Going through new rows together with those that a model remembers."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..data.durations import DAY
from ..data.wide_frames import filled
from ..features.memory import Memory
from ..features.spikes import CONTEXT
from ..features.tracks import Track


def stretches(times: pd.DatetimeIndex, memory: Memory, lead: int = 0) -> list[pd.DatetimeIndex]:
    """Regular runs that cover these times, each with `lead` rows before it. A long pause ends one."""
    if not len(times):
        return []
    pause = max(DAY, 2 * (memory.lookback + memory.horizon + CONTEXT) * memory.step)
    starts = np.flatnonzero(np.append(True, times[1:] - times[:-1] > pause))
    bounds = zip(times[starts], times[np.append(starts[1:], len(times)) - 1], strict=True)
    return [
        pd.date_range(first - lead * memory.step, last, freq=memory.step, name=times.name) for first, last in bounds
    ]


def walk(
    memory: Memory, rows: pd.DataFrame, start: pd.Timestamp, stop: pd.Timestamp, lead: int, gaps_stay: bool = False
) -> Iterator[tuple[Memory, pd.DataFrame]]:
    """Tables that cover the known rows from `start` and before `stop`, each with a memory of the rows before it.

    What is remembered fills the gaps in `rows`, unless `gaps_stay`.
    """
    known, latest = rows.index.union(memory.history.index), memory
    for times in stretches(known[(known >= start) & (known < stop)], memory, lead):
        earlier = rows[rows.index < times[0]]
        for some in stretches(earlier.index, memory):
            latest = latest.with_rows(earlier.reindex(some))
        remembered = memory.known(times[~times.isin(rows.index)] if gaps_stay else times)
        yield latest, filled(rows.reindex(index=times, columns=memory.history.columns), remembered)


def first_difference(memory: Memory, table: pd.DataFrame, tracks: Mapping[str, Track] | None) -> int | None:
    """The first row that is not as remembered, of those since the memory begins. `tracks` are the table's."""
    start = int(table.index.searchsorted(memory.history.index[0]))
    known = memory.known(table.index[start:])
    ours, theirs = known.to_numpy(), table.iloc[start:].reindex(columns=known.columns).to_numpy()
    differs = (ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs))
    for column in np.flatnonzero(differs.any(axis=0)).tolist():
        if tracks and (stuck := tracks[known.columns[column]].stuck) is not None:  # the memory leaves those out
            differs[:, column] &= (stuck[start : len(table)] == len(stuck)) | ~np.isnan(ours[:, column])
    return start + int(differs.any(axis=1).argmax()) if differs.any() else None
