"""What a tracker starts from, and how it fills in its ledger at new origins."""

from collections.abc import Container
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from ..arrays import Floats, Integers
from ..members.batch import Batch
from ..members.ensemble import Predictor
from ..members.sites import MODEL
from ..panel.daily_profiles import BY_WEEKDAY
from ..panel.memory import Memory
from ..panel.panel import Panel
from ..panel.tensors import host, joined, on
from .adapter import Adapter, RawForecasts, error_std
from .adjustment import SPEED_QUANTITIES, ForecastContext, LearningOptions, Outcomes, anomaly_limit, learn
from .bounds import features_of_errors, quantiles_of, with_mean
from .detection import Detector, network_adjusted, training_deviations
from .ledger import Timing, TrackingSpec
from .shifts import Leveller
from .tracker import Tracker


def new_tracker(model: Predictor, training: Panel, days: float) -> Tracker:
    """A tracker that has seen no errors yet, from the panel of so many `days` of training."""
    memory, limit = model.memory, None
    timing = Timing(TrackingSpec.after(days), memory.step, memory.lookback, memory.horizon)
    if model.settings.adapts and memory.quantity in SPEED_QUANTITIES and memory.daily:
        limit = anomaly_limit(timing.spec, training, [name for name in model.sites if name in training])
    deviations = deviations_in(timing, model, training)
    return Tracker.blank(timing, model.since_validation(model.test_start), len(model.sites), deviations, limit)


def deviations_in(timing: Timing, model: Predictor, training: Panel, known: Container[str] = ()) -> Floats | None:
    """`Detector.deviations`, if the model adapts, for its columns that are in `training` and not yet `known`."""
    if not model.settings.adapts:
        return None
    names = [name for name in model.memory.history if name in training]
    origins = timing.sampled(np.arange(training.rows - timing.horizon))
    actual, profile = _actuals_and_profiles(model.memory, training, names, origins)
    levels = np.array([model.memory.levels[name] for name in names])
    references = (profile, network_adjusted(actual, profile, _network(model, names)))
    deviations = np.array([training_deviations(timing, origins, actual, each, levels) for each in references])
    return deviations[..., np.array([name not in known for name in names])]


def _network(model: Predictor, names: list[str]) -> NDArray[np.bool_]:
    """The columns against which a shift is judged. Holidays hardly move speeds, so those stand alone."""
    return np.isin(names, [] if model.memory.quantity in SPEED_QUANTITIES else model.pooled_sites)


def _actuals_and_profiles(memory: Memory, panel: Panel, names: list[str], rows: Integers) -> Floats:
    """The horizons' mean actuals and profiles (2, origin, column). Only a site that is never negative has a gain."""
    result, ahead = np.zeros((2, len(rows), len(names))), rows[:, None] + np.arange(1, memory.horizon + 1)
    for column, name in enumerate(names if memory.daily and len(rows) else ()):
        if panel.roles[name] == "site" and memory.range_of(name).low >= 0:
            series = panel[name]
            means = np.array([series.values[ahead].mean(axis=1), series.profile[ahead].mean(axis=1)])
            counts = series.believed(rows) & (ahead[:, -1] < series.signed_from) & (means[0] >= 0) & (means[1] > 0)
            result[..., column] = np.where(counts, means, 0)
    return result


def with_samples(model: Predictor, tracker: Tracker, leveller: Leveller, origins: Integers) -> Tracker:
    """The tracker with these samples in its ledger, and the shifts that they show, which move later profiles."""
    memory, rows, first = leveller.memory, origins - leveller.offset, len(tracker.ledger.origins)
    ledger, names = tracker.ledger.extended(origins, leveller.panel.clock[1, rows] > 0), list(memory.history)
    if tracker.deviations is None:
        return replace(tracker, ledger=ledger)
    ledger.actual[first:], ledger.usual[first:] = _actuals_and_profiles(memory, leveller.panel, names, rows)
    detect = Detector(tracker.timing, tracker.deviations, np.array([memory.levels[name] for name in names]))
    shifts, moved, start = tracker.shifts, tracker.shifts.columns, 0
    while start < len(origins) and ledger.usual[first + start :].any():
        ahead = rows[start:, None] + np.arange(1, memory.horizon + 1)
        for column, profiles in leveller.profiles(tracker.timing.spec, shifts, moved):
            profile = ledger.usual[first + start :, column]
            profile[:] = np.where(profile > 0, profiles[BY_WEEKDAY, ahead].mean(axis=1), 0)
        stop, count = int(origins.searchsorted(origins[start] + leveller.patience, "right")), len(shifts.columns)
        samples, gains = slice(first + start, first + stop), np.ones((stop - start, len(names)))
        for column in np.unique(shifts.columns).tolist():
            gains[:, column] = shifts.gain(column, origins[start:stop] - leveller.patience)
        ledger.expected[samples] = network_adjusted(
            ledger.actual[samples] / gains, ledger.usual[samples], _network(model, names)
        )
        shifts = detect(ledger.before(origins[stop - 1] + 1), first + start, shifts)
        moved, start = shifts.columns[count:], stop
    return replace(tracker, ledger=ledger, shifts=shifts)


def learn_from_errors(
    model: Predictor,
    tracker: Tracker,
    leveller: Leveller,
    origins: Integers,
    device: torch.device,
) -> RawForecasts:
    """Forecast from these origins, which are the ledger's last, and fill in the rest of their samples."""
    settings, timing, ledger, rows = model.settings, tracker.timing, tracker.ledger, origins - leveller.offset
    adapter, shape = (
        Adapter(model, tracker, leveller, int(rows[0]), tracker.snapshot(int(origins[0]))),
        (len(rows), len(model.sites)),
    )
    raw_forecasts, new = RawForecasts(origins, np.zeros((*shape, timing.horizon))), slice(-len(rows), None)
    features, columns = np.zeros((*shape, ledger.weights.shape[1])), np.zeros((4, *shape, 1 + timing.horizon))
    outcomes, to_rank = Outcomes._make([features, *columns, np.zeros(shape, bool)]), []
    for stack in model.stacks(list(model.sites), adapter.panel, len(rows) * (1 + timing.horizon), device):
        whole, parts = Batch(stack, adapter.panel, rows), []
        for batch in [whole] if model.online else whole.chunks():
            raw = adapter.uncorrected(batch).steps
            recorded, context, half_widths, certain, spread, plain = adapter.assessed(batch, raw)
            errors, plain = recorded.actual - recorded.forecasts, recorded.actual - with_mean(plain)
            known = [features_of_errors(batch, MODEL, recorded), recorded.widening, *context[:-1]]
            usable = batch.usable(settings.protocol)
            parts.append((raw, errors, half_widths, certain, plain, with_mean(spread), usable, *known))
        raw, errors, half_widths, certain, plain, spread, valid, error_features, widening, *known = map(
            joined, zip(*parts, strict=True)
        )
        context, sites = ForecastContext._make([*known, whole.tensors.level_scale]), adapter.numbers(stack)
        counted = [
            adapter.panel[site.name].believed(rows) & (origins >= model.first_counted(site)) for site in stack.models
        ]
        valid = valid & on(device, counted)[:, None]
        errors, limit = errors.where(valid, 0), timing.spec.error_clip * error_std(settings, half_widths[:, :1])
        ledger.errors[new, sites] = host(errors[:, :1].clamp(-limit, limit).where(valid, 0))[:, 0].T
        ledger.sizes[new, sites] = host(context.size.where(valid, 0))[:, 0].T
        tensors = (
            raw,
            adapter.features(stack, rows, context),
            errors / context.error_scale,
            half_widths.masked_fill(certain, torch.nan) / context.error_scale,
            plain.where(valid, 0) / context.error_scale,
            spread,
        )
        for array, tensor in zip((raw_forecasts.steps, *outcomes[:-1]), tensors, strict=True):
            array[:, sites] = host(tensor).transpose(2, 0, 1)
        if model.has_quantiles:
            to_rank.append((sites, quantiles_of(whole, MODEL), error_features, context.error_scale / widening))
        ends = ledger.origins[-len(rows) - 1 :] + timing.horizon - leveller.offset
        if (turns := adapter.last_turns(stack.names, ends)) is not None:
            outcomes.turned[:, sites] = (np.diff(turns) > 0).T
    pooled, widened = np.array([(not site.fitted_until, not site.quiet) for site in model.sites.values()]).T
    ends = origins[:, None] + timing.horizon  # unless it adapts, only the rows that updates gave move its intervals
    widened = widened & (tracker.adapts | (tracker.since <= ends) & (ends < model.since_validation(model.test_start)))
    residuals = learn(
        timing, ledger, outcomes, LearningOptions(settings.coverage, settings.shared.loss == "mae", pooled, widened)
    )
    for sites, quantiles, error_features, scale in to_rank:
        ledger.ranks[new, sites] = host(
            quantiles.ranks(error_features, on(device, residuals[:, sites].T)[:, None] * scale)
        )[:, 0].T
    return raw_forecasts
