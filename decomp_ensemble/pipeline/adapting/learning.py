"""Fitting adaptation to a model's tracks and forecasts: its limits in training, then each stretch of samples."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from ...adaptation.anomalies import SPEED_QUANTITIES, anomaly_limit
from ...adaptation.detection import Detector, network_adjusted, training_deviations
from ...adaptation.levelling import Leveller
from ...adaptation.regression import ForecastContext, LearningOptions, Outcomes, feature_count, learn
from ...adaptation.spec import AdaptationSpec, Timing
from ...adaptation.state import Adaptation
from ...arrays import Floats, Integers
from ...features.memory import Memory
from ...features.profiles.daily import BY_WEEKDAY
from ...features.tensors import host, joined, on
from ...features.tracks import Track
from ...sites.batch import Batch
from ...sites.bounds import features_of_errors, quantiles_of, with_mean
from ...sites.model import MODEL
from ..fitted import FittedModel
from .adapter import Adapter, RawForecasts, days_off, error_std


def unadapted(model: FittedModel, training: Mapping[str, Track], days: float) -> Adaptation:
    """An adaptation that has seen no errors yet, from the tracks of so many `days` of training."""
    memory, sites = model.memory, [training[name] for name in model.sites if name in training]
    timing = Timing(AdaptationSpec.after(days), memory.step, memory.lookback, memory.horizon)
    limit = anomaly_limit(timing.spec, sites) if memory.quantity in SPEED_QUANTITIES and memory.daily else None
    return Adaptation.blank(timing, deviations_in(timing, model, training), limit, len(model.sites))


def deviations_in(timing: Timing, model: FittedModel, training: Mapping[str, Track]) -> Floats:
    """`Detector.deviations`, for those of the model's columns that have a track in `training`."""
    names = [name for name in model.memory.history if name in training]
    origins = timing.sampled(np.arange(len(training[names[0]].values) - timing.horizon))
    actual, profile = _actuals_and_profiles(model.memory, training, names, origins)
    levels = np.array([model.memory.levels[name] for name in names])
    references = (profile, network_adjusted(actual, profile, _network(model, names)))
    return np.array([training_deviations(timing, origins, actual, reference, levels) for reference in references])


def _network(model: FittedModel, names: list[str]) -> NDArray[np.bool_]:
    """The columns against which a shift is judged. Holidays hardly move speeds, so those stand alone."""
    return np.isin(names, [] if model.memory.quantity in SPEED_QUANTITIES else model.pooled_sites)


def _actuals_and_profiles(memory: Memory, tracks: Mapping[str, Track], names: list[str], rows: Integers) -> Floats:
    """The horizons' mean actuals and profiles (2, origin, column). Only a site that is never negative has a gain."""
    result, ahead = np.zeros((2, len(rows), len(names))), rows[:, None] + np.arange(1, memory.horizon + 1)
    for column, name in enumerate(names if memory.daily and len(rows) else ()):
        if (track := tracks[name]).role == "site" and memory.range_of(name).low >= 0:
            means = np.array([track.values[ahead].mean(axis=1), track.profiles[BY_WEEKDAY, ahead].mean(axis=1)])
            counts = track.believed(rows) & (ahead[:, -1] < track.signed_from) & (means[0] >= 0) & (means[1] > 0)
            result[..., column] = np.where(counts, means, 0)
    return result


def with_shifts(model: FittedModel, adaptation: Adaptation, leveller: Leveller, origins: Integers) -> Adaptation:
    """The adaptation with these samples in its ledger, and the shifts that they show, which move later profiles."""
    memory, rows, first = leveller.memory, origins - leveller.offset, len(adaptation.ledger.origins)
    ledger, names = adaptation.ledger.extended(origins, days_off(leveller.tracks, rows)), list(memory.history)
    ledger.actual[first:], ledger.usual[first:] = _actuals_and_profiles(memory, leveller.tracks, names, rows)
    detect = Detector(adaptation.timing, adaptation.deviations, np.array([memory.levels[name] for name in names]))
    shifts, moved, start = adaptation.shifts, adaptation.shifts.columns, 0
    while start < len(origins) and ledger.usual[first + start :].any():
        ahead = rows[start:, None] + np.arange(1, memory.horizon + 1)
        for name, track in leveller(adaptation.timing.spec, shifts, 1, moved).items():
            profile = ledger.usual[first + start :, names.index(name)]
            profile[:] = np.where(profile > 0, track.profiles[BY_WEEKDAY, ahead].mean(axis=1), 0)
        stop, count = int(origins.searchsorted(origins[start] + leveller.patience, "right")), len(shifts.columns)
        samples, gains = slice(first + start, first + stop), np.ones((stop - start, len(names)))
        for column in np.unique(shifts.columns).tolist():
            gains[:, column] = shifts.gain(column, origins[start:stop] - leveller.patience)
        ledger.expected[samples] = network_adjusted(
            ledger.actual[samples] / gains, ledger.usual[samples], _network(model, names)
        )
        shifts = detect(ledger.before(origins[stop - 1] + 1), first + start, shifts)
        moved, start = shifts.columns[count:], stop
    return replace(adaptation, ledger=ledger, shifts=shifts)


def learn_from_errors(
    model: FittedModel,
    adaptation: Adaptation,
    leveller: Leveller,
    origins: Integers,
    unseen: Mapping[str, int],
    device: torch.device,
) -> RawForecasts:
    """Forecast from these origins, which are the ledger's last, and fill in the rest of their samples."""
    settings, timing, ledger, rows = model.settings, adaptation.timing, adaptation.ledger, origins - leveller.offset
    adapter, shape = Adapter(model, adaptation, leveller, int(rows[0])), (len(rows), len(model.sites))
    raw_forecasts, new = RawForecasts(origins, np.zeros((*shape, timing.horizon))), slice(-len(rows), None)
    features, columns = np.zeros((*shape, feature_count(timing.spec))), np.zeros((4, *shape, 1 + timing.horizon))
    outcomes, to_rank = Outcomes._make([features, *columns, np.zeros(shape, bool)]), []
    for stack in model.stacks(list(model.sites), adapter.tracks, len(rows) * (1 + timing.horizon), device):
        whole, parts = Batch(stack, adapter.tracks, rows), []
        for batch in [whole] if model.ensemble.online else whole.chunks():
            raw = model.ensemble.predict(batch, unseen[stack.names[0]]).steps
            recorded, context, half_widths, certain, spread, plain = adapter.assessed(batch, raw)
            errors, plain = recorded.actual - recorded.forecasts, recorded.actual - with_mean(plain)
            known = [features_of_errors(batch, MODEL, recorded), recorded.widening, *context[:-1]]
            usable = batch.usable(settings.protocol)
            parts.append((raw, errors, half_widths, certain, plain, with_mean(spread), usable, *known))
        raw, errors, half_widths, certain, plain, spread, valid, error_features, widening, *known = map(
            joined, zip(*parts, strict=True)
        )
        context, sites = ForecastContext._make([*known, whole.columns.level_scale]), adapter.numbers(stack)
        counted = [
            adapter.tracks[site.name].believed(rows) & (origins >= model.first_counted(site)) for site in stack.models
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
        to_rank.append((sites, quantiles_of(whole, MODEL), error_features, context.error_scale / widening))
        ends = ledger.origins[-len(rows) - 1 :] + timing.horizon - leveller.offset
        if (turns := adapter.last_turns(stack.names, ends)) is not None:
            outcomes.turned[:, sites] = (np.diff(turns) > 0).T
    pooled, widened = np.array([(not site.fitted_until, not site.quiet) for site in model.sites.values()]).T
    residuals = learn(
        timing, ledger, outcomes, LearningOptions(settings.coverage, settings.shared.loss == "mae", pooled, widened)
    )
    for sites, quantiles, error_features, scale in to_rank:
        ledger.ranks[new, sites] = host(
            quantiles.ranks(error_features, on(device, residuals[:, sites].T)[:, None] * scale)
        )[:, 0].T
    return raw_forecasts
