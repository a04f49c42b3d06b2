"""Quantiles of a forecast's error at any level, given features that tell its size and its side."""

from typing import ClassVar, NamedTuple, Self

import numpy as np
import torch
from scipy.special import expit, logit
from torch import Tensor

from ..panel.constants import Constants
from ..panel.tensors import BySite, OriginMask, masked_mean, masked_sort, on, solve_positive
from ..panel.windows import Windows
from .intervals import Levels, small_sample_factor

_SIZE_PENALTY, _SHIFT_PENALTY = 25, 160  # in horizons that do not overlap
_ROUNDS = 8


class Residuals(NamedTuple):
    """A model's out-of-sample errors, beside what was known at each origin."""

    features: Tensor  # (site, feature, origin)
    values: Tensor  # (site, column, origin): the actual less the forecast
    mask: OriginMask


class Quantiles(BySite):
    """An error is `size * (shift + shape)`. The features give the size's log and the shift; the shape is empirical.

    The size is positive and the shape rises with the level, so quantiles never cross. Once it is fitted, it works on
    as many of the first columns as it is given.
    """

    _keys: ClassVar = {
        "centre": "mean_",
        "spread": "std_",
        "unit": "scale_",
        "sizes": "sizes_",
        "limits": "limits_",
        "shifts": "shifts_",
        "shape": "shape_",
    }

    def __init__(self, constants: Constants) -> None:
        self.constants = constants
        self._knots = np.linspace(-constants.quantile_log_odds, constants.quantile_log_odds, constants.quantile_knots)

    def fit(self, model: Residuals, earlier: Residuals, reference: Residuals) -> Self:
        """Fit to the `model`'s few errors, helped by a reference model's: over a longer, `earlier` period, and beside
        them.

        The earlier errors show what the features mean. The shape is then scaled by how the two models compare.
        """
        features, residuals, valid = (
            torch.cat(both, dim=2)
            for both in zip(*((*errors[:2], errors.mask.valid) for errors in (earlier, model)), strict=True)
        )
        count, horizons = valid.sum(dim=2, keepdim=True), model.mask.horizons
        overlap, mean = count / (horizons + earlier.mask.horizons), masked_mean(features, valid)
        std, scale = masked_mean((features - mean).square_(), valid).sqrt(), masked_mean(residuals.abs(), valid)
        self.mean_ = mean[..., 0]
        self.std_ = torch.where(std > 1e-6, std, torch.inf)[..., 0]
        self.scale_ = scale[..., 0]
        inputs, scaled = self._inputs(features).mul_(valid), residuals.div_(torch.where(scale > 0, scale, 1))
        gram, eye = inputs @ inputs.mT, torch.eye(inputs.shape[1], dtype=inputs.dtype, device=inputs.device)
        self.sizes_ = _log_linear(inputs, gram, scaled.abs().add_(1e-3), _SIZE_PENALTY * overlap)
        logs = self.sizes_.mT @ inputs
        seen = torch.where(valid > 0, logs, masked_mean(logs, valid))
        self.limits_ = torch.stack([seen.amin(dim=2), seen.amax(dim=2)], dim=1)
        scaled /= logs.exp_()
        self.shifts_ = solve_positive(gram + _SHIFT_PENALTY * overlap * eye, inputs @ scaled.clamp(-1, 1).mT)
        rising = masked_sort(scaled.sub_(self.shifts_.mT @ inputs), valid)
        places = ((count - 1) * on(valid.device, expit(self._knots))).expand(-1, rising.shape[1], -1)
        shape = rising.gather(2, places.floor().long()).lerp(rising.gather(2, places.ceil().long()), places.frac())
        model_error, reference_error = (
            masked_mean(self._standard(*errors[:2]).abs_(), errors.mask.valid) for errors in (model, reference)
        )
        ratio = torch.where(reference_error > 0, model_error / reference_error, 1)
        self.shape_ = (
            shape * ratio.maximum(ratio ** (horizons / (horizons + 5))) * (1 + small_sample_factor(horizons) ** 4)
        ).mT
        return self

    def ranks(self, features: Tensor, residuals: Tensor) -> Tensor:
        """(site, column, origin): how high each error ranks, from -0.5 to 0.5."""
        errors, shape = self._standard(features, residuals), self.shape_.mT[:, : residuals.shape[1]].contiguous()
        above = torch.searchsorted(shape, errors.contiguous(), right=True).clamp_(1, shape.shape[2] - 1)
        low, high, levels = shape.gather(2, above - 1), shape.gather(2, above), on(shape.device, expit(self._knots))
        between = torch.where(errors >= high, 1, ((errors - low) / (high - low)).clamp(0, 1))
        return levels[above - 1].lerp(levels[above], between) - 0.5

    def offsets(self, features: Tensor, levels: Levels, drift: Tensor) -> Tensor:
        """What to add to the forecasts (site, level, column, origin).

        drift: (site, 2, column, origin): how much higher and further out recent errors ranked than if calibrated.
        """
        constants, knots, tail, columns = self.constants, self._knots, self.constants.tail_knots, drift.shape[2]
        odds = on(drift.device, logit(levels))[:, None, None] * (constants.drift_stretch * drift[:, 1:]).exp()
        places = (odds + constants.drift_shift * drift[:, :1] - knots[0]) / (knots[1] - knots[0])
        within, shape = places.clamp(0, len(knots) - 1), self.shape_.mT[:, None, :columns].expand(*odds.shape[:3], -1)
        below = within.long().clamp_(max=len(knots) - 2)
        shape_at = shape.gather(3, below).lerp(shape.gather(3, below + 1), within - below)
        low, high = shape[..., tail, None] - shape[..., :1], shape[..., -1:] - shape[..., -1 - tail, None]
        shape_at += (places - within) / tail * torch.where(places < 0, low, high)
        size, shift = self._size_and_shift(features, columns)
        return size[:, None] * (shift[:, None] + shape_at)

    def _inputs(self, features: Tensor) -> Tensor:
        limit = self.constants.error_feature_clip
        scaled = (features - self.mean_[..., None]).div_(self.std_[..., None]).clamp_(-limit, limit)
        return torch.cat([torch.ones_like(scaled[:, :1]), scaled], dim=1)

    def _size_and_shift(self, features: Tensor, columns: int) -> tuple[Tensor, Tensor]:
        inputs, limits = self._inputs(features), self.limits_[:, :, :columns, None].unbind(1)
        size = self.scale_[:, :columns, None] * (self.sizes_.mT[:, :columns] @ inputs).clamp_(*limits).exp_()
        return size, self.shifts_.mT[:, :columns] @ inputs

    def _standard(self, features: Tensor, residuals: Tensor) -> Tensor:
        size, shift = self._size_and_shift(features, residuals.shape[1])
        return residuals / torch.where(size > 0, size, 1) - shift


def _log_linear(inputs: Tensor, gram: Tensor, sizes: Tensor, penalty: Tensor) -> Tensor:
    """Weights (site, input, column) for the log of the mean size: a gamma regression. The first input is constant."""
    penalties = penalty * (torch.arange(gram.shape[1], device=gram.device) > 0)[:, None]
    factor = torch.linalg.cholesky(gram + torch.diag_embed(penalties[..., 0]))
    weights = sizes.new_zeros(len(gram), gram.shape[1], sizes.shape[1])
    for _ in range(_ROUNDS):
        ratios = (-weights.mT @ inputs).clamp_(-30, 30).exp_().mul_(sizes).clamp_(max=9)  # so that no one error decides
        weights += torch.cholesky_solve((ratios @ inputs.mT).mT - gram[..., :1] - penalties * weights, factor)
    return weights


def error_features(windows: Windows, forecast: Tensor, windowed: bool) -> Tensor:
    """Scale-free features (site, feature, origin). `forecast` (site, 1, origin) is the horizon's mean."""
    level, (time_of_day, day_off) = forecast / windows.panel.level_scale, windows.clock()
    harmonics = torch.arange(1, windows.constants.error_feature_harmonics + 1, device=level.device)
    angles = 2 * torch.pi * time_of_day * harmonics[:, None]
    clock = torch.cat([angles.sin(), angles.cos(), day_off[None]]).expand(len(level), -1, -1)
    features = [level, _log_size(windows, level), clock]
    return torch.cat(features + (_of_windows(windows, level[:, 0]) if windowed else []), dim=1)


def _of_windows(windows: Windows, level: Tensor) -> list[Tensor]:
    scale, profile = windows.panel.level_scale, windows.profile_ahead
    past, profile_mean = windows.past[: windows.sites] / scale, windows.profile_mean[:, 0] / scale[:, 0]
    changes = past.diff(dim=1).abs_() if windows.lookback > 1 else torch.zeros_like(past)
    distances = torch.stack([past[:, -1] - level, profile_mean - level], dim=1)  # to the last value and the profile
    recent_std = (past[:, -6:] - past[:, -6:].mean(dim=1, keepdim=True)).square_().mean(dim=1).sqrt_()
    profile_range = (profile.amax(dim=1) - profile.amin(dim=1)) / scale[:, 0]
    sizes = torch.stack(
        [
            changes.mean(dim=1),
            changes[:, -4:].mean(dim=1),
            recent_std,
            *distances.unbind(1),
            profile_mean,
            profile_range,
        ],
        dim=1,
    )
    return [_log_size(windows, sizes), (distances / (sizes[:, :1] + windows.constants.error_feature_offset)).asinh()]


def _log_size(windows: Windows, values: Tensor) -> Tensor:
    return values.abs().add_(windows.constants.error_feature_offset).log_()
