"""Fitting many sites' weighted ridge regressions at once, with forecasts out of fold from the same sums."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...panel.tensors import on, solve_positive

_PENALTIES = np.array([10 ** (power / 2) for power in range(-8, 5)])
_FOLDS = 5
_FEW, _MANY = 10, 50  # origins
_PEAKED = 10  # the kurtosis up to which a feature is not rare, however few the origins

_STEP_PENALTIES = np.array([*(10 ** (power / 2) for power in range(-10, 5)), np.inf])
_STEP_FOLDS, _JUDGED_STEPS = 7, 32
_BEYOND_DOUBT, _LEAST_HORIZONS = 2.5, 30  # standard errors; and spans as long as a step is ahead


class Regression(NamedTuple):
    """Weighted examples. An origin that a site does not use has the weight 0, and finite values."""

    features: Tensor  # (site, feature, origin)
    targets: Tensor  # (site, step, origin)
    weights: Tensor  # (site, 1, origin)


class RidgeFit(NamedTuple):
    """Fitted regressions. The first axis of each tensor is the site."""

    penalty: Tensor  # on the standardised features
    coefficients: Tensor  # (feature, step)
    intercept: Tensor  # (step,)
    mean: Tensor  # (feature,)
    std: Tensor  # (feature,): infinite for one that gets no weight
    correlations: Tensor  # (feature, feature), with the penalty for rarity
    out_of_fold: Tensor  # (step, origin): each block of time from a fit to the other blocks


def fit_ridge(training: Regression, used: NDArray[np.bool_], validation: Regression, present: Tensor) -> RidgeFit:
    """Fit each site's regression, with the penalty that best forecasts the validation horizons' means.

    used: (site, origin): the training examples that have a weight. present: (site, feature): those that are no padding.
    """
    device, count = present.device, used.shape[1]
    share = training.weights / training.weights.sum(dim=2, keepdim=True)
    mean, target_mean = training.features @ share.mT, training.targets @ share.mT
    rows, filled, places = (on(device, array)[:, None] for array in blocks_of(used, _FOLDS))
    root = share.gather(2, rows).sqrt() * filled
    inputs, targets = (
        values.gather(2, rows.expand(-1, values.shape[1], -1)).sub_(offset).mul_(root).chunk(_FOLDS, dim=2)
        for values, offset in ((training.features, mean), (training.targets, target_mean))
    )
    roots = root.chunk(_FOLDS, dim=2)
    systems = _Systems(inputs, targets, roots, mean, present)

    eye, penalties = torch.eye(present.shape[1], dtype=mean.dtype, device=device), on(device, _PENALTIES)
    trials = solve_positive(
        systems.correlations[:, :1] + penalties[:, None, None] * eye, systems.moments[:, :1].mean(dim=3, keepdim=True)
    )
    trials = (trials / systems.std[:, :1])[..., 0]
    errors = trials @ validation.features - trials @ mean + (target_mean - validation.targets).mean(dim=1, keepdim=True)
    penalty = penalties[(errors.square() * validation.weights).sum(dim=2).argmin(dim=1)]

    slopes = solve_positive(systems.correlations + penalty[:, None, None, None] * eye, systems.moments) / systems.std
    offsets = target_mean[:, None] + systems.target_mean - slopes.mT @ systems.mean
    held_out = [
        (slopes[:, fold].mT @ block).div_(weight).add_(offsets[:, fold])
        for fold, (block, weight) in enumerate(zip(inputs, roots, strict=True), 1)
    ]
    out_of_fold = torch.cat(held_out, dim=2).gather(2, places.expand(-1, slopes.shape[3], count))
    intercept = (target_mean - slopes[:, 0].mT @ mean)[..., 0]
    statistics = mean[..., 0], systems.std[:, 0, :, 0], systems.correlations[:, 0]
    return RidgeFit(penalty, slopes[:, 0], intercept, *statistics, out_of_fold)


class _Systems:
    """Normal equations (site, 1 + fold, ...) on standardised features: of all examples, then without each block.

    The blocks of `inputs` and `targets` are centred, and multiplied by those of the `roots` of the weights.
    """

    def __init__(
        self,
        inputs: tuple[Tensor, ...],
        targets: tuple[Tensor, ...],
        roots: tuple[Tensor, ...],
        mean: Tensor,
        present: Tensor,
    ) -> None:
        def sums(left: tuple[Tensor, ...], right: tuple[Tensor, ...]) -> Tensor:
            return without_each([one @ other.mT for one, other in zip(left, right, strict=True)])

        weight, squares = sums(roots, roots).clamp(min=1e-300), sums(inputs, inputs)
        self.mean, self.target_mean = sums(inputs, roots) / weight, sums(targets, roots) / weight
        covariance = squares / weight - self.mean * self.mean.mT
        std = covariance.diagonal(dim1=2, dim2=3)[..., None].clamp(min=0).sqrt()
        varies = (std > 1e-9 * mean[:, None].abs()) & (std > 1e-4 * std[:, :1]) & present[:, None, :, None]
        self.std = torch.where(varies, std, torch.inf)
        self.moments = (sums(inputs, targets) / weight - self.mean * self.target_mean.mT) / self.std
        # A feature that varies at only a few origins could fit any noise there, so it gets a penalty of its own.
        fourth = without_each([torch.linalg.vector_norm(block * block, dim=2, keepdim=True) ** 2 for block in inputs])
        rarity = torch.where(varies, fourth / squares.diagonal(dim1=2, dim2=3)[..., None] ** 2, 0)
        examples = without_each([(block > 0).sum(dim=2, keepdim=True).double() for block in roots])
        excess = (rarity - (_PEAKED / examples).clamp(min=1 / _MANY)).clamp(min=0)
        self.correlations = covariance / self.std / self.std.mT + torch.diag_embed((_FEW * excess[..., 0]) ** 2)


def without_each(blocks: list[Tensor]) -> Tensor:
    """The blocks' sum, and then the sums without each, along a new second axis."""
    stacked = torch.stack(blocks, dim=1)
    total = stacked.sum(dim=1, keepdim=True)
    return torch.cat([total, total - stacked], dim=1)


def blocks_of(used: NDArray[np.bool_], folds: int) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.int64]]:
    """Each site's origins in blocks of one length; which of those are no padding; and where each origin is in them."""
    length = -(-int(used.sum(axis=1).max()) // folds)
    rows, places = np.zeros((len(used), folds * length), np.int64), np.zeros(used.shape, np.int64)
    filled = np.zeros(rows.shape, bool)
    for site, site_used in enumerate(used):
        for fold, block in enumerate(np.array_split(np.flatnonzero(site_used), folds)):
            at = fold * length + np.arange(len(block))
            rows[site, at], filled[site, at], places[site, block] = block, True, at
    return rows, filled, places


def fit_ridge_by_step(
    training: Regression, used: NDArray[np.bool_], validation: Regression, present: Tensor, wanders: Tensor
) -> RidgeFit:
    """As `fit_ridge`, but with a penalty for each step, and no intercept, which would be a drift.

    The penalty is the one with the surest gain over the folds and the validation period: its mean less its
    standard error. A site that `wanders` (site, 1, 1) is taken for a random walk until a gain is beyond doubt.
    """
    device, count, horizon = present.device, used.shape[1], training.targets.shape[1]
    share = training.weights / training.weights.sum(dim=2, keepdim=True)
    size = (training.features.square() @ share.mT).sqrt()
    noise = (training.targets.square() @ share.mT).mean(dim=1, keepdim=True).sqrt()
    std = torch.where((size > 1e-9 * noise) & present[..., None], size, torch.inf)
    rows, filled, places = (on(device, array)[:, None] for array in blocks_of(used, _STEP_FOLDS))
    root = share.gather(2, rows).sqrt() * filled
    inputs, targets = (
        values.gather(2, rows.expand(-1, values.shape[1], -1)).mul_(factor).chunk(_STEP_FOLDS, dim=2)
        for values, factor in ((training.features / std, root), (training.targets, root))
    )
    weight = without_each([block.square().sum(dim=2, keepdim=True) for block in root.chunk(_STEP_FOLDS, dim=2)])
    correlations, moments = (
        without_each([one @ other.mT for one, other in zip(inputs, right, strict=True)]) / weight.clamp(min=1e-300)
        for right in (inputs, targets)
    )
    values, vectors = torch.linalg.eigh(correlations)
    values, moments = values.clamp(min=0)[..., None], vectors.mT @ moments

    later = validation.weights.sqrt()
    held_out = (validation.features / std * later, *inputs), (validation.targets * later, *targets)
    judged = np.unique(np.geomspace(1, horizon, _JUDGED_STEPS).round().astype(int)) - 1
    steps, gains = on(device, judged), []
    for fit, (held_inputs, held_targets) in enumerate(zip(*held_out, strict=True)):
        slopes = moments[:, fit, None, :, steps] / (values[:, fit, None] + on(device, _STEP_PENALTIES)[:, None, None])
        gains.append(_gains(vectors[:, fit].mT @ held_inputs, held_targets[:, steps], slopes))
    near = np.exp(-2 * np.log((judged[:, None] + 1) / np.arange(1, horizon + 1)) ** 2)  # near steps pool their gains
    gain_std, mean = torch.std_mean(torch.stack(gains) @ on(device, near / near.sum(axis=0)), dim=0)
    standard_error = gain_std / len(gains) ** 0.5
    few = on(device, used.sum(axis=1)[:, None, None] < _LEAST_HORIZONS * np.arange(1, horizon + 1))
    doubted = (
        ((mean < _BEYOND_DOUBT * standard_error) | few)
        & (wanders > 0)
        & on(device, np.isfinite(_STEP_PENALTIES))[:, None]
    )
    lower_bound = (mean - standard_error).masked_fill(doubted, -1)
    penalty = on(device, _STEP_PENALTIES)[lower_bound.argmax(dim=1)]

    slopes = vectors @ (moments / (values + penalty[:, None, None]))
    forecasts = [slopes[:, fold].mT @ block for fold, block in enumerate(inputs, 1)]
    out_of_fold = (torch.cat(forecasts, dim=2) / root).gather(2, places.expand(-1, horizon, count))
    median_penalty, std = penalty.median(dim=1).values.clamp(1e-4, 100), std[..., 0]
    zeros = torch.zeros_like(penalty), torch.zeros_like(std)
    return RidgeFit(median_penalty, slopes[:, 0] / std[..., None], *zeros, std, correlations[:, 0], out_of_fold)


def _gains(inputs: Tensor, targets: Tensor, slopes: Tensor) -> Tensor:
    """(site, penalty, step): the share of the squared error that these slopes (site, penalty, feature, step) remove."""
    saved = (slopes * (2 * (inputs @ targets.mT)[:, None] - (inputs @ inputs.mT)[:, None] @ slopes)).sum(dim=2)
    return saved / targets.square().sum(dim=2)[:, None].clamp(min=1e-300)
