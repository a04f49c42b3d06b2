"""Conformal intervals whose width follows the forecast's level, its window's volatility and the time of day."""

from typing import ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from ..panel.tensors import BySite, OriginMask, masked_mean, masked_sort

Levels = tuple[float, ...]  # of quantiles

PHASES = 24

_FEW = 15  # horizons, at which intervals are a quarter wider: so few may all be calm

_SAMPLED_STEPS = 3
_LEAST_FACTOR, _PHASE_NOISE = 0.15, 2  # the variance of the log of one error's size
_NEWTON_STEPS, _SETTLED = 50, 1e-7


def small_sample_factor(horizons: Tensor) -> Tensor:
    """How small a sample is: from 1 for no horizons towards 0 for plenty."""
    return _FEW / (horizons + _FEW)


class ForecastRecord(NamedTuple):
    """Forecasts beside their actuals. A column is the horizon's mean, or one of its steps."""

    forecasts: Tensor  # (site, column, origin)
    actual: Tensor  # (site, column, origin)
    volatility: Tensor  # (site, 1, origin), positive
    widening: Tensor  # (site, 1, origin): by how much gaps in the inputs widen the interval
    phases: Tensor  # (1, column, origin): the part of the shortest cycle in which it falls, below `PHASES`

    def residuals(self) -> Tensor:
        """The actuals less the forecasts, over the widening. They are 0 where the actual is unknown."""
        return (self.actual - self.forecasts).div_(self.widening).nan_to_num_()


class ReferenceHistory(NamedTuple):
    """A reference model's record of a longer period, and its forecasts for the origins that are calibrated on."""

    record: ForecastRecord
    mask: OriginMask
    reference: Tensor


class Intervals(BySite):
    """Half-widths of `quantile * phase * level ** a * volatility ** b`, with one quantile for each site and column.

    The horizon has one set of powers and of factors by phase, and its steps another. With `rising`, as for counts, `a`
    is positive: an interval widens as the forecast grows.
    """

    # "cushion" is the stored key of the offset that keeps the level above zero.
    _keys: ClassVar = {"cushion": "offset_", "powers": "powers_", "phases": "phases_", "quantiles": "quantiles_"}

    def __init__(self, coverage: float, rising: bool, period: int = 1) -> None:
        """`period` is the length of the phases' cycle, in steps."""
        self.coverage, self.rising, self.period = coverage, rising, period

    def fit(self, record: ForecastRecord, mask: OriginMask, earlier: ReferenceHistory | None = None) -> Self:
        """Calibrate on a record. The fewer horizons it has, the wider the intervals.

        A few days may all be calm or all disturbed. So `earlier` errors count as this model's too, scaled by how the
        two models compare where both are known.
        """
        errors, (valid, horizons) = record.residuals().abs_(), mask
        size = masked_mean(record.actual.nan_to_num().abs_().mean(dim=1, keepdim=True), valid)[:, 0, 0]
        self.offset_ = torch.where(size > 0, 0.02 * size, 1)
        self._fit_scale(record, errors, mask)
        if earlier is not None:
            old, old_mask, reference = earlier[0], earlier[1], record._replace(forecasts=earlier.reference)
            model_error = masked_mean(errors / self.scale(record), valid)
            reference_error = masked_mean(reference.residuals().abs_() / self.scale(reference), valid)
            ratio = torch.where(reference_error > 0, model_error / reference_error, 1)
            errors = torch.cat([old.residuals().abs_().mul_(ratio), errors], dim=2)
            record = ForecastRecord._make(torch.cat(pair, dim=2) for pair in zip(old, record, strict=True))
            valid, horizons = torch.cat([old_mask.valid, valid], dim=2), horizons + old_mask.horizons
            self._fit_scale(record, errors, OriginMask(valid, horizons))
        valid = valid * ~self.is_certain(record)
        rank = (self.coverage * (1 + 1 / horizons)).clamp(max=1)  # the finite-sample correction
        place = (rank * (valid.sum(dim=2, keepdim=True) - 1)).ceil().long().clamp_(min=0)
        quantiles = masked_sort(errors.div_(self.scale(record)), valid).gather(2, place).nan_to_num_(posinf=0)
        self.quantiles_ = (quantiles * (1 + small_sample_factor(mask.horizons) ** 2))[..., 0]
        return self

    def half_widths(self, record: ForecastRecord) -> Tensor:
        """The intervals' half-widths, for as many of the first columns as the record has."""
        return self.quantiles_[:, : record.forecasts.shape[1], None] * self.scale(record)

    def scale(self, record: ForecastRecord) -> Tensor:
        """(site, column, origin): the half-widths without their quantiles."""
        of_level, of_volatility = self.powers_[:, _kinds(record), :, None].unbind(2)
        logs = record.forecasts.abs().add_(self.offset_[:, None, None]).log_().mul_(of_level)
        return logs.add_(record.volatility.log() * of_volatility).exp_().mul_(self._phase_factors(record))

    def is_certain(self, record: ForecastRecord) -> Tensor:
        """Where there are next to no errors, as in solar output at night. Such hits must not excuse misses by day."""
        return self._phase_factors(record) <= _LEAST_FACTOR

    def _phase_factors(self, record: ForecastRecord) -> Tensor:
        return self.phases_.flatten(1)[:, record.phases[0] + PHASES * _kinds(record)[:, None]]

    def _fit_scale(self, record: ForecastRecord, errors: Tensor, mask: OriginMask) -> None:
        """A few steps stand for all, each with its errors over their mean."""
        horizon, fitted = errors.shape[1] - 1, []
        for columns in (slice(1), slice(min(horizon, 1), None, max(horizon // _SAMPLED_STEPS + 1, 1))):
            sizes = errors[:, columns] / masked_mean(errors[:, columns], mask.valid).clamp(min=1e-300)
            parts = record.forecasts[:, columns], record.volatility, sizes, mask.valid, record.phases[:, columns]
            forecasts, volatility, sizes, valid, phases = (
                part.expand(-1, sizes.shape[1], -1).flatten(1)[:, None] for part in parts
            )
            logs = torch.cat([forecasts.abs() + self.offset_[:, None, None], volatility], dim=1).log()
            powers = self._powers(logs, sizes, valid)
            sizes = sizes * (-powers[:, None] @ logs).exp()
            fitted.append((powers, _by_phase(sizes, valid, phases, mask.horizons, max(horizon, 1) / self.period)))
        self.powers_, self.phases_ = (torch.stack(both, dim=1) for both in zip(*fitted, strict=True))

    def _powers(self, logs: Tensor, errors: Tensor, valid: Tensor) -> Tensor:
        """(site, 2): the powers under which the errors are likeliest, taken as exponentially distributed.

        Each of Newton's steps solves its quadratic within the bounds. With two unknowns, three moves do that exactly.
        """
        logs = (logs - masked_mean(logs, valid)) * valid
        shares = errors * valid / (errors * valid).sum(dim=2, keepdim=True).clamp(min=1e-300)
        moments = torch.cat([logs, logs * logs, logs[:, :1] * logs[:, 1:]], dim=1).mul_(shares).mT
        least, first = 0.25 if self.rising else -2, torch.full_like(self.offset_, 0.5 * self.rising)
        powers = torch.stack([first, torch.zeros_like(first)], dim=1)
        for _ in range(_NEWTON_STEPS):
            slope_a, slope_b, aa, bb, ab = ((-powers[:, None] @ logs).exp_() @ moments)[:, 0].unbind(1)
            (a, b), aa, bb = powers.unbind(1), aa * (1 + 1e-9) + 1e-12, bb * (1 + 1e-9) + 1e-12
            new_a = (a + (bb * slope_a - ab * slope_b) / (aa * bb - ab * ab)).clamp(least, 1)
            new_b = (b + (slope_b - ab * (new_a - a)) / bb).clamp(0, 1)
            new_a = (a + (slope_a - ab * (new_b - b)) / aa).clamp(least, 1)
            last, powers = powers, torch.stack([new_a, new_b], dim=1)
            if (powers - last).abs().max() < _SETTLED:
                break
        return powers


def _kinds(record: ForecastRecord) -> Tensor:
    """(column,): 0 for the horizon, and 1 for a step."""
    return torch.arange(record.forecasts.shape[1], device=record.forecasts.device).clamp_(max=1)


def _by_phase(sizes: Tensor, valid: Tensor, phases: Tensor, horizons: Tensor, cycles_a_horizon: float) -> Tensor:
    """(site, phase): the mean size over that of all phases, shrunk towards 1 as far as chance explains their spread."""
    members = (phases[0].mT == torch.arange(PHASES, device=phases.device)).to(sizes.dtype)
    totals, counts = (sizes * valid) @ members, valid @ members
    used, mean = (counts > 0).to(sizes.dtype), masked_mean(sizes, valid)
    logs = torch.where(counts * mean > 0, totals / counts / mean, 1).clamp(min=_LEAST_FACTOR**2).log()
    samples = horizons * (1 / used.sum(dim=2, keepdim=True)).clamp(min=cycles_a_horizon)
    kept = (1 - _PHASE_NOISE / samples / masked_mean(logs.square(), used).clamp(min=1e-9)).clamp(min=0)
    return (kept * logs).exp().clamp(min=_LEAST_FACTOR)[:, 0]
