"""A tracker at work on a table: its levelled panel, and what becomes of the ensemble's forecasts from that."""

from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from ..arrays import Floats, Integers
from ..members.batch import Batch, baseline
from ..members.ensemble import Blend, Predictor
from ..members.sites import MODEL, SiteStack
from ..panel.tensors import on
from ..settings.schema import Settings
from .adjustment import (
    ForecastContext,
    PastErrors,
    anchored_profile,
    anomalous_rows,
    ramp,
    safeguard_weight,
    scaled_profile,
    shares,
)
from .bounds import finished, intervals_of, quantiles_of, record
from .intervals import ForecastRecord
from .ledger import NEVER
from .online import predicted
from .shifts import Leveller
from .tracker import Snapshot, Tracker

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


class Adapter:
    """Adapts forecasts from the `leveller`'s table, at its rows from `first` on. Online combiners start at `snapshot`.

    panel: the table's, with the shifted columns levelled.
    """

    def __init__(
        self,
        model: Predictor,
        tracker: Tracker,
        leveller: Leveller,
        first: int,
        snapshot: Snapshot,
        raw_forecasts: RawForecasts | None = None,
    ) -> None:
        self.model, self.tracker, self.offset, self._raw_forecasts = model, tracker, leveller.offset, raw_forecasts
        self._snapshot, self._ledger = snapshot, tracker.ledger.since(first + self.offset - tracker.timing.reach)
        self.panel, shifted = leveller(tracker.timing, tracker.shifts), np.unique(tracker.shifts.columns).tolist()
        self._shifted = {model.memory.history.columns[column]: column for column in shifted}
        self._anomalous = np.zeros(self.panel.rows, bool)
        if limit := tracker.anomaly_limit:
            since = max(first + 1 - model.memory.lookback, 0)
            self._anomalous = anomalous_rows(tracker.timing.spec, self.panel, model.pooled_sites, limit, since)
        self._sites = {name: number for number, name in enumerate(model.sites)}

    def moves(self, stack: SiteStack) -> bool:
        """Whether any of the columns that its baselines read has shifted."""
        return not self._shifted.keys().isdisjoint(stack.columns)

    def numbers(self, stack: SiteStack) -> Integers:
        return np.array([self._sites[name] for name in stack.names])

    def uncorrected(self, batch: Batch, with_members: bool = False) -> Blend:
        """The ensemble's forecasts, before any correction. Steps that learning has already made are used again."""
        model, cached, origins = self.model, self._raw_forecasts, batch.origins + self.offset
        if cached is None or with_members or model.online or not (known := np.isin(origins, cached.origins)).any():
            return predicted(model, self._snapshot, batch, self.offset, with_members)
        steps = torch.empty_like(batch.base)  # the base comes first, so that it is worked out once
        steps_known = cached.steps[np.ix_(cached.origins.searchsorted(origins[known]), self.numbers(batch.stack))]
        steps[..., on(batch.device, np.flatnonzero(known))] = on(batch.device, steps_known.transpose(1, 2, 0))
        if not known.all():
            steps[..., on(batch.device, np.flatnonzero(~known))] = model.ensemble.predict(batch.at(~known)).steps
        return Blend(steps, steps[:, :0], None)

    def assessed(self, batch: Batch, raw: Tensor) -> Assessed:
        """What follows from the ensemble's steps."""
        settings, level_scale, anomalous = (
            self.model.settings,
            batch.tensors.level_scale,
            self._anomalous[batch.origins],
        )
        if anomalous.any():
            raw = batch.over(scaled_profile).where(on(batch.device, anomalous), raw)
        recorded = record(settings, batch, MODEL, steps := finished(settings, batch, raw))
        scale = (intervals := intervals_of(settings, batch, MODEL)).scale(recorded)
        half_widths, forecast = intervals.quantiles_[..., None] * scale * recorded.widening, recorded.forecasts[:, :1]
        size = level_scale.expand_as(forecast) if settings.quantity == "other" else forecast.abs() + 0.05 * level_scale
        spread = (scale[:, 1:] / scale[:, 1:].mean(dim=1, keepdim=True)) ** int(self.tracker.timing.spec.proportional)
        context, plain = ForecastContext(forecast[:, :0], size, level_scale.expand_as(forecast), level_scale), steps
        if self.tracker.adapts:
            alone = settings.is_global and not settings.shared.base
            base = forecast if alone else batch.base.mean(dim=1, keepdim=True)
            profile, latest = batch.over(
                lambda windows: torch.cat([windows.profile_mean, windows.past[: windows.sites, -1:]], dim=1)
            ).split(1, dim=1)
            alternatives = torch.cat([profile, base, baseline("last_value", batch)[:, :1], latest], dim=1) - forecast
            training_std = _MEAN_TO_STD * quantiles_of(batch, MODEL).scale_[:, :1, None]
            error_scale = training_std**0.25 * error_std(settings, half_widths[:, :1]) ** 0.75 + 1e-9 * level_scale
            context = ForecastContext(alternatives * on(batch.device, ~anomalous), size, error_scale, level_scale)
            plain = finished(settings, batch, batch.over(anchored_profile))
        return Assessed(recorded, context, half_widths, intervals.is_certain(recorded), spread, plain)

    def last_turns(self, names: list[str], rows: Integers) -> Integers | None:
        """(site, row): see `Shifts.last_turn`. None if none of these sites has shifted."""
        if self._shifted.keys().isdisjoint(names):
            return None
        turns = np.full((len(names), len(rows)), NEVER)
        for row, name in zip(turns, names, strict=True):
            if name in self._shifted:
                row[:] = self.tracker.shifts.last_turn(self._shifted[name], rows + self.offset)
        return turns

    def _floors(self, names: list[str], rows: Integers) -> Integers | None:
        """Errors from before a site's last turn, or from a window that held it, say nothing of it now."""
        timing, turns = self.tracker.timing, self.last_turns(names, rows)
        return None if turns is None else turns + timing.easing + timing.lookback

    def features(self, stack: SiteStack, rows: Integers, context: ForecastContext) -> Tensor:
        if not self.tracker.adapts:
            return context.alternatives
        timing = self.tracker.timing
        ledger = self._ledger.since(rows[0] + self.offset - timing.reach).before(rows[-1] + self.offset)
        past = PastErrors(timing, ledger, self.numbers(stack), stack.device)
        return past.features(
            rows + self.offset, self.panel.clock[1, rows] > 0, self._floors(stack.names, rows), context
        )

    def drift(self, batch: Batch, columns: int) -> Tensor:
        """How the sites' recent errors ranked among their quantiles. See `Quantiles.offsets`."""
        timing, known = self.tracker.timing, batch.origins + self.offset - self.tracker.timing.horizon
        span, floors = timing.spec.rank_days * timing.day, self._floors(batch.stack.names, batch.origins)
        first = np.broadcast_to(known - int(span) + 1, (len(batch.stack), len(known)))
        first = first if floors is None else np.maximum(first, floors)
        ledger = self._ledger.since(known[0] - int(span)).before(known[-1] + 1)
        drift = ledger.drift(self.numbers(batch.stack), first, known, timing.spec.rank_prior * span / timing.spacing)
        by_column = [[1.0]] + [[timing.spec.step_drift]] * (columns - 1)
        return on(batch.device, drift)[:, :, None] * on(batch.device, by_column)

    def __call__(self, batch: Batch, raw: Tensor) -> Adapted:
        """What becomes of the ensemble's steps, for a batch of the levelled panel."""
        timing, ledger, device, origins = self.tracker.timing, self._ledger, batch.device, batch.origins + self.offset
        known = ledger.known_at(origins, timing.horizon)
        of_sites, gains = np.ix_(known, self.numbers(batch.stack)), np.ones((len(batch.stack), 1, len(known)))
        widening = on(device, ledger.widening[of_sites].transpose(1, 2, 0)).exp_()
        if not self.tracker.adapts:
            return Adapted(raw, on(device, gains), widening)
        (recorded, context, _, _, spread, plain), lags = self.assessed(batch, raw), ledger.lags[of_sites].T[:, None]
        weights = on(device, (ledger.weights[known] * shares(timing.spec, ledger.merits[known])[:, None, None]).T)
        features = self.features(batch.stack, batch.origins, context)
        mean, slope = (features[:, None] * weights).sum(2, keepdim=True).unbind(1)
        correction = context.error_scale * (mean + slope * on(device, ramp(timing.horizon))[:, None]) * spread
        for site_gains, site_lags, name in zip(gains, lags, batch.stack.names, strict=True):
            if name in self._shifted and self.panel.gains is not None:
                site_gains[0] = self.panel.gains[self._shifted[name], batch.origins]
                dropped = site_gains[0] != self.tracker.shifts.eased_gain(self._shifted[name], origins, timing.easing)
                site_lags[:, dropped & (batch.origins < self.panel[name].signed_from)] = 0  # a fault has just ended
        steps = (recorded.forecasts[:, 1:] + correction).lerp(plain, on(device, safeguard_weight(timing.spec, lags)))
        return Adapted(steps, on(device, gains), widening)
