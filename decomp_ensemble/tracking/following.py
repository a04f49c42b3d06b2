"""Moving a model's tracker on through rows. Fits, updates, backtests and forecasts all do it in this one way."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from ..arrays import Integers
from ..data.durations import DAY
from ..data.wide_frames import filled
from ..members.ensemble import Predictor
from ..panel.building import make_panel
from ..panel.faults import CONTEXT
from ..panel.memory import Memory
from ..panel.panel import SOUND, Panel
from ..panel.remembering import with_rows
from ..panel.tensors import CPU
from .adapter import Adapter, RawForecasts
from .learning import learn_from_errors, with_samples
from .online import with_snapshots
from .shifts import Leveller
from .tracker import Tracker


def caught_up(model: Predictor, tracker: Tracker, rows: pd.DataFrame, device: torch.device = CPU) -> Tracker:
    """The tracker once it has learnt from these rows, and from those that the model remembers."""
    stop = max([model.memory.history.index[-1], *rows.index[-1:]]) + model.memory.step
    tracker, _ = _advanced(model, tracker, rows, model.since_validation(stop), device, snapshots=model.online)
    remembered, tested = map(model.since_validation, (model.memory.history.index[0], model.test_start))
    return tracker.trimmed(remembered, tested - 1)


def adapter_for(
    model: Predictor,
    tracker: Tracker,
    table: pd.DataFrame,
    panel: Panel,
    origins: Integers,
    device: torch.device,
    ranks: bool,
) -> Adapter:
    """An adapter as if the model had been kept updated with the table, whose `panel` has profiles for `origins`.

    A model that does not adapt needs the table's errors only for the `ranks` that quantiles go by.
    """
    memory, offset, raw_forecasts = model.memory, model.since_validation(table.index[0]), None
    first, stop = int(origins[0]) + offset, int(origins[-1]) + offset + 1
    tested = model.since_validation(model.test_start) - 1  # for earlier origins, combiners are as fitted as the members
    snapshot = tracker.snapshot(max(first, tested))
    if tracker.earliest and first < tracker.earliest:
        tracker = tracker.afresh()
    if (tracker.adapts or ranks or model.online) and not (table.index[0] - memory.history.index[-1]) % memory.step:
        rows = _without_wild_corrections(memory, table, panel)
        seen = rows.iloc[: np.clip(tracker.until + memory.horizon - offset, 0, stop - offset)]
        if (differing := _first_difference(memory, seen, panel)) is not None:
            tracker = tracker.before(differing + offset)
        if first >= tested and tracker.snapshot(first).row < snapshot.row:
            tracker, _ = _advanced(model, tracker, rows, snapshot.row, device, snapshots=True)
            snapshot = tracker.snapshot(first)
        if tracker.adapts or ranks:
            tracker, raw_forecasts = _advanced(model, tracker, rows, stop, device, snapshots=False)
        if raw_forecasts:  # they are of no use if the memory filled gaps in their windows
            used = rows.iloc[max(raw_forecasts.origins[0] - offset + 1 - memory.lookback - CONTEXT, 0) :]
            known = memory.known(used.index)
            if (known.notna() & used.reindex(columns=known.columns).isna()).to_numpy().any():
                raw_forecasts = None
    since = 0 if model.online else max(first - offset + 1 - memory.lookback, 0)
    return Adapter(
        model, tracker, Leveller(memory, table.index, panel, offset, since), first - offset, snapshot, raw_forecasts
    )


def _advanced(
    model: Predictor, tracker: Tracker, rows: pd.DataFrame, stop: int, device: torch.device, snapshots: bool
) -> tuple[Tracker, RawForecasts | None]:
    """The tracker moved on to the row `stop`, and the forecasts that it made on the last stretch."""
    timing, raw_forecasts, until = tracker.timing, None, max(stop - tracker.timing.horizon, tracker.until)
    upcoming = np.arange(tracker.until, min(until, tracker.until + 3 * int(timing.spacing + 1)))
    if not (snapshots or len(timing.sampled(upcoming))):
        return replace(tracker, until=until), None
    start = min(tracker.until + timing.horizon, stop - 1)
    if model.online:  # it learns on the way, from where it left off
        start = min(start, tracker.snapshot(start - timing.horizon).row)
    lead = timing.lookback + timing.horizon + CONTEXT + timing.calendar_day  # a stuck run may have begun the day before
    for memory, table in _walk(model.memory, rows, model.time_of(start), model.time_of(stop + timing.horizon), lead):
        offset = model.since_validation(table.index[0])
        end = min(stop, offset + len(table))
        origins = timing.sampled(np.arange(max(tracker.until, offset + lead - timing.horizon), end - timing.horizon))
        so_far, first = np.cumsum(~np.isnan(table.to_numpy()).all(axis=1)), origins - offset + 1 - timing.lookback
        origins = origins[so_far[first] > so_far[first - timing.pause]]  # a feed's last window alone teaches nothing
        if not (snapshots or len(origins)):
            continue
        since = 0 if model.online else int(origins[0]) - offset + 1 - timing.lookback - CONTEXT
        leveller = Leveller(memory, table.index, make_panel(memory, table, since=since), offset, since)
        if len(origins):
            tracker = with_samples(model, tracker, leveller, origins)
            raw_forecasts = learn_from_errors(model, tracker, leveller, origins, device)
        if snapshots:
            tracker = with_snapshots(model, tracker, leveller(timing, tracker.shifts), offset, end)
    return replace(tracker, until=until), raw_forecasts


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


def _walk(
    memory: Memory, rows: pd.DataFrame, start: pd.Timestamp, stop: pd.Timestamp, lead: int
) -> Iterator[tuple[Memory, pd.DataFrame]]:
    """Tables that cover the known rows from `start` and before `stop`, each with a memory of the rows before it.

    What is remembered fills the gaps in `rows`.
    """
    known, latest = rows.index.union(memory.history.index), memory
    unbroken = len(rows) and rows.index[-1] - rows.index[0] == (len(rows) - 1) * memory.step
    for times in stretches(known[(known >= start) & (known < stop)], memory, lead):
        if unbroken and rows.index[0] < times[0] <= rows.index[-1]:  # they may reach further back than a memory would
            first = max(rows.index[0], times[0] - memory.kept_rows * memory.step)
            times = pd.date_range(first, times[-1], freq=memory.step, name=times.name)
        else:
            for stretch in stretches((earlier := rows[rows.index < times[0]]).index, memory):
                latest = with_rows(latest, earlier.reindex(stretch))
        yield latest, filled(rows.reindex(index=times, columns=memory.history.columns), memory.known(times))


def _without_wild_corrections(memory: Memory, table: pd.DataFrame, panel: Panel) -> pd.DataFrame:
    """The table without wild values at remembered rows. They count as gaps, so they replace nothing."""
    faulty = [name for name, stuck in zip(panel, panel.ever_stuck, strict=True) if stuck and name in table]
    wild = pd.DataFrame({name: memory.range_of(name).wild(panel[name].values) for name in faulty}, table.index)
    if not wild.to_numpy().any():
        return table
    wild &= memory.history[faulty].reindex(table.index).notna()
    return table.mask(wild.reindex(columns=table.columns, fill_value=False))


def _first_difference(memory: Memory, table: pd.DataFrame, panel: Panel) -> int | None:
    """The first row with a value that is not as remembered, since the memory begins. `panel` is the table's."""
    start = int(table.index.searchsorted(memory.history.index[0]))
    known = memory.known(table.index[start:])
    remembered, given = known.to_numpy(), table.iloc[start:].reindex(columns=known.columns).to_numpy()
    left_out = (panel.stuck[:, start : len(table)].T < SOUND) & np.isnan(remembered)
    differs = ((remembered != given) & ~np.isnan(given) & ~left_out).any(axis=1)
    return start + int(differs.argmax()) if differs.any() else None
