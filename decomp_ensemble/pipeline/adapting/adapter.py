"""An adaptation at work on a table: its levelled tracks, and the corrections to the ensemble's forecasts from them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import ndtri
from torch import Tensor

from ...adaptation.anomalies import anomalous_rows, scaled_profile
from ...adaptation.levelling import Leveller
from ...adaptation.regression import ForecastContext, PastErrors, ramp, shares
from ...adaptation.safeguard import anchored_profile, safeguard_weight
from ...adaptation.shifts import NEVER
from ...adaptation.state import Adaptation
from ...arrays import Floats, Integers
from ...features.profiles.daily import BY_WEEKDAY
from ...features.tensors import on
from ...features.tracks import Track
from ...settings.schema import Settings
from ...sites.baselines import baseline
from ...sites.batch import Batch
from ...sites.bounds import finished, intervals_of, quantiles_of, record
from ...sites.model import MODEL
from ...sites.stack import SiteStack
from ...uncertainty.records import ForecastRecord
from ..fitted import FittedModel

_MEAN_TO_STD = 1.25  # a normal error's std over its mean absolute value


class RawForecasts(NamedTuple):
    """Forecasts that were made in order to learn, and need not be made again."""

    origins: Integers
    steps: Floats  # (origin, site, step): the ensemble's, uncorrected


class Assessed(NamedTuple):
    """The ensemble's forecasts before any correction. Each tensor is (site, column or step, origin)."""

    record: ForecastRecord
    context: ForecastContext
    half_widths: Tensor
    certain: Tensor  # see `Intervals.is_certain`
    spread: Tensor  # each step's multiple of the correction
    plain: Tensor  # the safeguard's steps


class Adapted(NamedTuple):
    """Forecasts after adaptation. Each tensor is (site, ..., origin)."""

    steps: Tensor  # corrected, at the level of training
    gain: Tensor  # from there to the site's level now
    widening: Tensor  # for the horizon, and for its steps

    def by_column(self, columns: int) -> Tensor:
        whole, step = self.widening.split(1, dim=1)
        return torch.cat([whole, step.expand(-1, columns - 1, -1)], dim=1)


def error_std(settings: Settings, half_width: Tensor) -> Tensor:
    """The standard deviation of a normal error whose interval has this half-width."""
    return half_width / float(ndtri((1 + settings.coverage) / 2))


def days_off(tracks: Mapping[str, Track], rows: Integers) -> NDArray[np.bool_]:
    clock = next(iter(tracks.values())).clock
    return np.zeros(len(rows), bool) if clock is None else clock[1, rows] > 0


class Adapter:
    """Adapts forecasts from the `leveller`'s table, at its rows from `first` on.

    tracks: the table's, with the shifted columns levelled.
    """

    def __init__(
        self,
        model: FittedModel,
        adaptation: Adaptation,
        leveller: Leveller,
        first: int,
        raw_forecasts: RawForecasts | None = None,
    ) -> None:
        self.model = model
        self.adaptation = adaptation
        self.offset = leveller.offset
        self._raw_forecasts = raw_forecasts
        self._ledger = adaptation.ledger.since(first + self.offset - adaptation.timing.reach)
        self._levelled = leveller(adaptation.timing.spec, adaptation.shifts, adaptation.timing.easing)
        self.tracks = {**leveller.tracks, **self._levelled}
        self.columns = {name: column for column, name in enumerate(model.memory.history)}
        self._anomalous = np.zeros(len(leveller.times), bool)
        if adaptation.anomaly_limit:
            sites, since = [self.tracks[name] for name in model.pooled_sites], max(first + 1 - model.memory.lookback, 0)
            self._anomalous = anomalous_rows(adaptation.timing.spec, sites, adaptation.anomaly_limit, since)
        self._sites = {name: number for number, name in enumerate(model.sites)}

    def moves(self, stack: SiteStack) -> bool:
        """Whether any of the columns that its baselines read has shifted."""
        return not self._levelled.keys().isdisjoint(stack.columns)

    def numbers(self, stack: SiteStack) -> Integers:
        return np.array([self._sites[name] for name in stack.names])

    def uncorrected(self, batch: Batch, unseen: int) -> Tensor:
        """The ensemble's steps, before any correction. Those that learning has already made are used again."""
        ensemble, cached, origins = self.model.ensemble, self._raw_forecasts, batch.origins + self.offset
        steps = torch.empty_like(batch.base)  # the base comes first, so that it is worked out once
        if cached is None or ensemble.online or not (known := np.isin(origins, cached.origins)).any():
            return ensemble.predict(batch, unseen).steps
        steps_known = cached.steps[np.ix_(cached.origins.searchsorted(origins[known]), self.numbers(batch.stack))]
        steps[..., on(batch.device, np.flatnonzero(known))] = on(batch.device, steps_known.transpose(1, 2, 0))
        if not known.all():
            steps[..., on(batch.device, np.flatnonzero(~known))] = ensemble.predict(batch.at(~known), unseen).steps
        return steps

    def assessed(self, batch: Batch, raw: Tensor) -> Assessed:
        """What follows from the ensemble's steps."""
        settings = self.model.settings
        level_scale = batch.columns.level_scale
        anomalous = self._anomalous[batch.origins]
        if anomalous.any():
            raw = batch.over(scaled_profile).where(on(batch.device, anomalous), raw)
        recorded = record(settings, batch, MODEL, finished(settings, batch, raw))
        scale = (intervals := intervals_of(settings, batch, MODEL)).scale(recorded)
        half_widths = intervals.quantiles_[..., None] * scale * recorded.widening
        forecast = recorded.forecasts[:, :1]
        profile = batch.over(lambda windows: windows.profile_means[:, BY_WEEKDAY, None])
        alone = settings.training == "shared" and not settings.shared.base
        base = forecast if alone else batch.base.mean(dim=1, keepdim=True)
        latest = batch.over(lambda windows: windows.past[: windows.sites, -1:])
        alternatives = torch.cat([profile, base, baseline("last_value", batch)[:, :1], latest], dim=1)
        training_std = _MEAN_TO_STD * quantiles_of(batch, MODEL).scale_[:, :1, None]
        error_scale = training_std**0.25 * error_std(settings, half_widths[:, :1]) ** 0.75 + 1e-9 * level_scale
        size = level_scale.expand_as(forecast) if settings.quantity == "other" else forecast.abs() + 0.05 * level_scale
        context = ForecastContext(
            (alternatives - forecast) * on(batch.device, ~anomalous), size, error_scale, level_scale
        )
        spread = (scale[:, 1:] / scale[:, 1:].mean(dim=1, keepdim=True)) ** int(
            self.adaptation.timing.spec.proportional
        )
        plain = finished(settings, batch, batch.over(anchored_profile))
        return Assessed(recorded, context, half_widths, intervals.is_certain(recorded), spread, plain)

    def last_turns(self, names: list[str], rows: Integers) -> Integers | None:
        """(site, row): see `Shifts.last_turn`. None if none of these sites has shifted."""
        if self._levelled.keys().isdisjoint(names):
            return None
        turns = np.full((len(names), len(rows)), NEVER)
        for row, name in zip(turns, names, strict=True):
            if name in self._levelled:
                row[:] = self.adaptation.shifts.last_turn(self.columns[name], rows + self.offset)
        return turns

    def _floors(self, names: list[str], rows: Integers) -> Integers | None:
        """Errors from before a site's last turn, or from a window that held it, say nothing of it now."""
        timing, turns = self.adaptation.timing, self.last_turns(names, rows)
        return None if turns is None else turns + timing.easing + timing.lookback

    def features(self, stack: SiteStack, rows: Integers, context: ForecastContext) -> Tensor:
        timing = self.adaptation.timing
        ledger = self._ledger.since(rows[0] + self.offset - timing.reach).before(rows[-1] + self.offset)
        past = PastErrors(timing, ledger, self.numbers(stack), stack.device)
        return past.features(rows + self.offset, days_off(self.tracks, rows), self._floors(stack.names, rows), context)

    def drift(self, batch: Batch, columns: int) -> Tensor:
        """How the sites' recent errors ranked among their quantiles. See `Quantiles.offsets`."""
        timing, known = self.adaptation.timing, batch.origins + self.offset - self.adaptation.timing.horizon
        span, floors = timing.spec.rank_days * timing.day, self._floors(batch.stack.names, batch.origins)
        first = np.broadcast_to(known - int(span) + 1, (len(batch.stack), len(known)))
        first = first if floors is None else np.maximum(first, floors)
        ledger = self._ledger.since(known[0] - int(span)).before(known[-1] + 1)
        drift = ledger.drift(self.numbers(batch.stack), first, known, timing.spec.rank_prior * span / timing.spacing)
        by_column = [[1.0]] + [[timing.spec.step_drift]] * (columns - 1)
        return on(batch.device, drift)[:, :, None] * on(batch.device, by_column)

    def __call__(self, batch: Batch, raw: Tensor) -> Adapted:
        """Correct the ensemble's steps, for a batch of the levelled tracks."""
        timing = self.adaptation.timing
        ledger = self._ledger
        device = batch.device
        origins = batch.origins + self.offset
        recorded, context, _, _, spread, plain = self.assessed(batch, raw)
        known = ledger.known_at(origins, timing.horizon)
        weights = on(device, (ledger.weights[known] * shares(timing.spec, ledger.merits[known])[:, None, None]).T)
        mean, slope = (
            (self.features(batch.stack, batch.origins, context)[:, None] * weights).sum(2, keepdim=True).unbind(1)
        )
        correction = context.error_scale * (mean + slope * on(device, ramp(timing.horizon))[:, None]) * spread
        lags = ledger.lags[np.ix_(known, self.numbers(batch.stack))].T[:, None]
        gains = np.ones_like(lags)
        for site_gains, site_lags, name in zip(gains, lags, batch.stack.names, strict=True):
            if (of_rows := (track := self.tracks[name]).gains) is not None:
                site_gains[0] = of_rows[batch.origins]
                found = self.adaptation.shifts.eased_gain(self.columns[name], origins, timing.easing)
                site_lags[:, (site_gains[0] != found) & (batch.origins < track.signed_from)] = (
                    0  # a fault has just ended
                )
        steps = (recorded.forecasts[:, 1:] + correction).lerp(plain, on(device, safeguard_weight(timing.spec, lags)))
        widening = on(device, ledger.widening[np.ix_(known, self.numbers(batch.stack))].transpose(1, 2, 0)).exp_()
        return Adapted(steps, on(device, gains), widening)
