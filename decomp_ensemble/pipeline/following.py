"""Moving a model's adaptation on through rows. Fits, updates, backtests and forecasts all do it in this one way."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from ..adaptation.detection import Detector, usual_departures, with_network
from ..adaptation.levelling import Leveller
from ..adaptation.regression import Aims, Outcomes, Situation, feature_count, learn
from ..adaptation.spec import AdaptationSpec, Pace
from ..adaptation.state import Adaptation
from ..adaptation.upsets import PACES, upset_limit
from ..arrays import Floats, Integers
from ..features.memory import Memory
from ..features.profiles import BY_WEEKDAY
from ..features.spikes import CONTEXT
from ..features.tensors import CPU, host, joined, on
from ..features.tracks import Track
from ..sites.batch import Batch
from .adapter import Adapter, Made, days_off, deviation
from .fitted import FittedModel
from .snapshots import Snapshot
from .walking import first_difference, walk, without_wild_corrections

Unseen = Callable[[str], pd.Timestamp]  # for a site, the time from which an online combiner has yet to learn


def unadapted(model: FittedModel, training: Mapping[str, Track], days: float) -> Adaptation:
    """From the tracks of so many `days` of training."""
    memory, sites = model.memory, [training[name] for name in model.sites if name in training]
    pace = Pace(AdaptationSpec.after(days), memory.step, memory.lookback, memory.horizon)
    limit = upset_limit(pace.spec, sites) if memory.quantity in PACES and memory.profiles else None
    return Adaptation.blank(pace, departures_in(pace, model, training), limit, len(model.sites))


def departures_in(pace: Pace, model: FittedModel, training: Mapping[str, Track]) -> Floats:
    """See `Detector`. They are for those of the model's columns that have a track."""
    names = [name for name in model.memory.history if name in training]
    origins = pace.sampled(np.arange(len(training[names[0]].values) - pace.horizon))
    actual, usual = _evidence(model.memory, training, names, origins)
    levels, both = (
        np.array([model.memory.levels[name] for name in names]),
        (usual, with_network(actual, usual, _network(model, names))),
    )
    return np.array([usual_departures(pace, origins, actual, own, levels) for own in both])


def _network(model: FittedModel, names: list[str]) -> NDArray[np.bool_]:
    """The columns against which a shift is judged. Holidays hardly move speeds, so those stand alone."""
    return np.isin(names, [] if model.memory.quantity in PACES else model.pooled_sites)


def keep_up(
    model: FittedModel,
    rows: pd.DataFrame,
    stop: pd.Timestamp | None = None,
    unseen: Unseen | None = None,
    device: torch.device = CPU,
) -> None:
    """Let the model learn from the horizons that end before `stop`, by these rows and those that it remembers."""
    if adaptation := model.adaptation:
        stop = stop or max([model.memory.history.index[-1], *rows.index[-1:]]) + model.memory.step
        adaptation, _ = _through(model, adaptation, rows, stop, unseen or model.learnt_until, device)
        remembered, tested = map(model.since_validation, (model.memory.history.index[0], model.test_start))
        model.adaptation = adaptation.trimmed(remembered, tested - 1)


def adapter_for(
    model: FittedModel, table: pd.DataFrame, tracks: Mapping[str, Track], origins: Integers, device: torch.device
) -> Adapter | None:
    """As if the model had been kept updated with the table, whose `tracks` have profiles for these origins."""
    if not (adaptation := model.adaptation):
        return None
    memory, offset, made = model.memory, model.since_validation(table.index[0]), None
    if adaptation.earliest and origins[0] + offset < adaptation.earliest:
        adaptation = adaptation.afresh()
    if not (table.index[0] - memory.history.index[-1]) % memory.step:
        rows = without_wild_corrections(memory, table, tracks)
        seen = rows.iloc[: np.clip(adaptation.until + memory.horizon - offset, 0, origins[-1] + 1)]
        if (first := first_difference(memory, seen, tracks, gaps_too=False)) is not None:
            adaptation = adaptation.before(first + offset)
        with _rewound(model) as unseen:
            adaptation, made = _through(model, adaptation, rows, table.index[origins[-1]] + memory.step, unseen, device)
        if made:  # they are of no use if the memory filled gaps in their windows
            used = rows.iloc[max(made.origins[0] - offset + 1 - memory.lookback - CONTEXT, 0) :]
            known = memory.known(used.index)
            made = None if (known.notna() & used.reindex(columns=known.columns).isna()).to_numpy().any() else made
    since = 0 if model.ensemble.online else max(int(origins[0]) + 1 - memory.lookback, 0)
    return Adapter(model, adaptation, Leveller(memory, table.index, tracks, offset, since), int(origins[0]), made)


@contextmanager
def _rewound(model: FittedModel) -> Iterator[Unseen]:
    """Meanwhile, an online combiner is as it was when it forecast the first horizon that has not yet ended."""
    if not (model.ensemble.online and model.updates.snapshots):
        yield model.learnt_until
        return
    now, last = Snapshot.of(model.test_start, model.sites, model.ensemble), model.updates.snapshots[-1]
    last.restore(model.sites, model.ensemble)
    try:
        yield partial(model.pending_since, last.time)
    finally:
        now.restore(model.sites, model.ensemble)


def _through(
    model: FittedModel,
    adaptation: Adaptation,
    rows: pd.DataFrame,
    stop: pd.Timestamp,
    unseen: Unseen,
    device: torch.device,
) -> tuple[Adaptation, Made | None]:
    """With the forecasts that it made on the last stretch."""
    pace, step, made = adaptation.pace, model.memory.step, None
    until = model.since_validation(stop) - pace.horizon
    if not len(pace.sampled(np.arange(adaptation.until, min(until, adaptation.until + 3 * int(pace.spacing + 1))))):
        return replace(adaptation, until=max(until, adaptation.until)), None
    start = model.time_of(adaptation.until + pace.horizon)
    if model.ensemble.online:  # it learns on the way, from where it left off
        start = min(start, *map(unseen, model.sites))
    lead = pace.lookback + pace.horizon + CONTEXT + pace.calendar_day  # a stuck run may have begun the day before
    for memory, table in walk(model.memory, rows, start, stop + pace.horizon * step, lead):
        offset = model.since_validation(table.index[0])
        last = min(until, offset + len(table) - pace.horizon)
        origins = pace.sampled(np.arange(max(adaptation.until, offset + lead - pace.horizon), last))
        so_far, first = np.cumsum(~np.isnan(table.to_numpy()).all(axis=1)), origins - offset + 1 - pace.lookback
        origins = origins[so_far[first] > so_far[first - pace.pause]]  # a feed's last window alone teaches nothing
        if len(origins):
            since = 0 if model.ensemble.online else int(origins[0]) - offset + 1 - pace.lookback - CONTEXT
            leveller = Leveller(memory, table.index, memory.tracks(table, since=since), offset, since)
            adaptation = _with_shifts(model, adaptation, leveller, origins)
            made = _learn(model, adaptation, leveller, origins, partial(_row_of, table, step, unseen), device)
    return replace(adaptation, until=until), made


def _row_of(table: pd.DataFrame, step: pd.Timedelta, unseen: Unseen, site: str) -> int:
    return int(-((table.index[0] - unseen(site)) // step))


def _evidence(memory: Memory, tracks: Mapping[str, Track], names: list[str], rows: Integers) -> Floats:
    """The ledger's `actual` and `usual` at these origins. Only a site that is never negative has a gain."""
    found, ahead = np.zeros((2, len(rows), len(names))), rows[:, None] + np.arange(1, memory.horizon + 1)
    for column, name in enumerate(names if memory.profiles and len(rows) else ()):
        if (track := tracks[name]).role == "site" and memory.range_of(name).low >= 0:
            means = np.array([track.values[ahead].mean(axis=1), track.profiles[BY_WEEKDAY, ahead].mean(axis=1)])
            found[..., column] = np.where(track.believed(rows) & (means[0] >= 0) & (means[1] > 0), means, 0)
    return found


def _with_shifts(model: FittedModel, adaptation: Adaptation, leveller: Leveller, origins: Integers) -> Adaptation:
    """With these samples in its ledger, and the shifts that they show. Those move the profiles of later samples."""
    memory, rows, first = leveller.memory, origins - leveller.offset, len(adaptation.ledger.origins)
    ledger, names = adaptation.ledger.extended(origins, days_off(leveller.tracks, rows)), list(memory.history)
    ledger.actual[first:], ledger.usual[first:] = _evidence(memory, leveller.tracks, names, rows)
    detect = Detector(adaptation.pace, adaptation.departures, np.array([memory.levels[name] for name in names]))
    shifts, moved, start = adaptation.shifts, adaptation.shifts.columns, 0
    while start < len(origins) and ledger.usual[first + start :].any():
        ahead = rows[start:, None] + np.arange(1, memory.horizon + 1)
        for name, track in leveller(shifts, 1, moved).items():
            usual = ledger.usual[first + start :, names.index(name)]
            usual[:] = np.where(usual > 0, track.profiles[BY_WEEKDAY, ahead].mean(axis=1), 0)
        stop, count = int(origins.searchsorted(origins[start] + leveller.patience, "right")), len(shifts.columns)
        some, gains = slice(first + start, first + stop), np.ones((stop - start, len(names)))
        for column in np.unique(shifts.columns).tolist():
            gains[:, column] = shifts.gain(column, origins[start:stop] - leveller.patience)
        ledger.expected[some] = with_network(ledger.actual[some] / gains, ledger.usual[some], _network(model, names))
        shifts = detect(ledger.before(origins[stop - 1] + 1), first + start, shifts)
        moved, start = shifts.columns[count:], stop
    return replace(adaptation, ledger=ledger, shifts=shifts)


def _learn(
    model: FittedModel,
    adaptation: Adaptation,
    leveller: Leveller,
    origins: Integers,
    unseen: Callable[[str], int],
    device: torch.device,
) -> Made:
    """Forecast from these origins, which are the ledger's last, and fill in the rest of their samples."""
    settings, pace, ledger, rows = model.settings, adaptation.pace, adaptation.ledger, origins - leveller.offset
    adapter, shape = Adapter(model, adaptation, leveller, int(rows[0])), (len(rows), len(model.sites))
    made, new = Made(origins, np.zeros((*shape, pace.horizon))), slice(-len(rows), None)
    features, columns = np.zeros((*shape, feature_count(pace.spec))), np.zeros((2, *shape, 1 + pace.horizon))
    outcomes = Outcomes(features, columns[0], columns[1], np.zeros(shape, bool))
    for stack in model.stacks(list(model.sites), adapter.tracks, len(rows) * (1 + pace.horizon), device):
        whole, parts = Batch(stack, adapter.tracks, rows), []
        for batch in [whole] if model.ensemble.online else whole.chunks():
            raw = model.ensemble.predict(batch, unseen(stack.names[0])).steps
            _, own, now, half = adapter.assessed(batch, raw, by_step=True)
            parts.append((raw, own.actual - own.forecasts, half, batch.usable(settings.protocol), *now[:-1]))
        raw, errors, half, valid, *known = map(joined, zip(*parts, strict=True))
        now, sites = Situation._make([*known, whole.columns.typical]), adapter.numbers(stack)
        firsts = np.array(
            [model.since_validation(own.fitted_until) - 1 if own.fitted_until else 0 for own in stack.models]
        )
        believed = np.array([adapter.tracks[name].believed(rows) for name in stack.names]) & (
            origins >= firsts[:, None]
        )
        valid = valid & on(device, believed)[:, None]
        errors, limit = errors.where(valid, 0), pace.spec.error_clip * deviation(settings, half[:, :1])
        ledger.errors[new, sites] = host(errors[:, :1].clamp(-limit, limit).where(valid, 0))[:, 0].T
        ledger.sizes[new, sites] = host(now.size.where(valid, 0))[:, 0].T
        found = raw, adapter.features(stack, rows, now), errors / now.unit, half / now.unit
        for array, tensor in zip((made.steps, *outcomes[:3]), found, strict=True):
            array[:, sites] = host(tensor).transpose(2, 0, 1)
        ends = ledger.origins[-len(rows) - 1 :] + pace.horizon - leveller.offset
        if (turns := adapter.last_turns(stack.names, ends)) is not None:
            outcomes.turned[:, sites] = (np.diff(turns) > 0).T
    pooled, widened = np.array([(not site.fitted_until, not site.quiet) for site in model.sites.values()]).T
    learn(pace, ledger, outcomes, Aims(settings.coverage, settings.shared.loss == "mae", pooled, widened))
    return made
