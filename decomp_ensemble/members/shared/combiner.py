"""From the shared network's members and each site's base to one forecast."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from ...arrays import Floats
from ...combine.base import Combiner
from ...panel.tensors import OriginMask, host, masked_mean, on
from ...settings.schema import Settings
from ...storage.keys import State
from ..base_training import SiteExamples
from ..batch import Batch
from ..ensemble import Blend, MemberForecasts, build_combiner
from ..views import View

_LEAST_SHARE = 0.1  # of a forecast, for the network

SHARES = np.linspace(0, 1, 21)
_EXPECTED_OF_MANY, _LESS_IF_ALONE, _ENOUGH_DAYS = 0.6, 0.35, 4
# Prior strengths: how many horizons of validation it takes to move halfway from the share that is expected beforehand,
# from the share of all sites, and from ignoring a combiner to following it.
_COMMON_PRIOR, _SITE_PRIOR, _COMBINER_PRIOR = 100, 200, 1000


class SharedCombiner:
    """The network gets a share of each site's forecast, and its base the rest. One combiner adjusts the sum.

    That sees residuals from the profile in each site's residual std, so that it serves sites of every size.
    """

    def __init__(self, settings: Settings, view: View) -> None:
        self.settings, self.view, self.with_base = settings, view, settings.shared.base
        name = "sum" if settings.combiner == "mean" else settings.combiner  # the shares have made a mean a sum
        self.combiner = build_combiner(settings.model_copy(update={"combiner": name}), additive=True)
        self.common_share, self.combiner_weight = 0.5, 1.0
        self.shares: dict[str, float] = {}

    def combiner_of(self, site: str) -> Combiner:
        return self.combiner

    def validation_losses(self, forecasts: MemberForecasts, examples: SiteExamples) -> list["ValidationLoss"]:
        members, base = (
            forecasts.steps[:, : len(self.view.members)],
            forecasts.steps[:, len(self.view.members) :].sum(dim=1),
        )
        difference = (members.sum(dim=1) if self.view.additive else members.mean(dim=1)) - base
        error, panel = forecasts.reference + base - examples.batch.targets, examples.batch.tensors
        wanders = panel.wanders[: len(difference)] if panel.cycle else None
        return validation_losses(difference, error, examples.mask, self.settings.shared.loss == "mae", wanders)

    def set_share(self, site: str, loss: "ValidationLoss", prior: float) -> None:
        self.shares[site] = max(loss.shrunk_towards(prior), _LEAST_SHARE) if self.with_base else 1.0

    def weighted_sum(self, sites: Sequence[str], forecasts: MemberForecasts) -> tuple[Tensor, Tensor, Tensor]:
        """The steps before the combiner adjusts them, its inputs (site, member, origin), and the members' shares."""
        (residuals, profile, std), count = forecasts, len(self.view.members)
        share = on(std.device, np.array([self.shares[site] for site in sites]))[:, None, None]
        each = share / (1 if self.view.additive else count)
        shares = torch.cat([each.expand(-1, count, 1), 1 - share], dim=1)[:, : residuals.shape[1]]
        steps = profile + each * residuals[:, :count].sum(dim=1) + (1 - share) * residuals[:, count:].sum(dim=1)
        return steps, residuals.mean(dim=2) * shares / torch.where(std > 0, std, torch.inf), shares

    def adjustment(self, inputs: Tensor) -> Tensor:
        """The combiner's adjustment (site, 1, origin) to the weighted sum, in residual standard deviations."""
        return _by_row(self.combiner.predict, inputs) - inputs.sum(dim=1, keepdim=True)

    def __call__(self, batch: Batch, forecasts: MemberForecasts, with_weights: bool = False) -> Blend:
        (steps, inputs, shares), members = self.weighted_sum(batch.stack.names, forecasts), forecasts.steps.mean(dim=2)
        slowest = len(self.view.members) - 1 if self.view.additive else 0  # of components, it is shown with the level
        members[:, slowest:] += forecasts.reference.mean(dim=1, keepdim=True)
        slopes = _by_row(self.combiner.weights, inputs) if with_weights else None
        weights = None if slopes is None else shares * (1 + self.combiner_weight * (slopes - 1))
        steps = steps + self.combiner_weight * forecasts.scale * self.adjustment(inputs)
        return Blend(_shaped(batch, steps) if self.with_base and batch.panel.cycle else steps, members, weights)

    def state(self) -> State:
        shares = {"common_share": self.common_share, "sites": list(self.shares), "shares": list(self.shares.values())}
        return shares | {"weight": self.combiner_weight, "combiner": self.combiner.state()}

    @classmethod
    def from_state(cls, settings: Settings, view: View, state: State) -> Self:
        self = cls(settings, view)
        self.combiner.restore(state["combiner"])
        self.common_share, self.combiner_weight = state["common_share"], state["weight"]
        self.shares = dict(zip(state["sites"], state["shares"], strict=True))
        return self


def _shaped(batch: Batch, steps: Tensor) -> Tensor:
    """The steps with the same mean, but closer to a seasonal linear base where that is accurate, as at the first."""
    errors = on(batch.device, [state["step_errors"] for state in batch.stack.states("base")])[..., None]
    kept = batch.base + (steps - batch.base) * errors.clamp(max=1)
    return kept + (steps - kept).mean(dim=1, keepdim=True) * errors


def _by_row(method: Callable[[Floats], Floats], inputs: Tensor) -> Tensor:
    """A combiner's method on (site, member, origin). Combiners work on arrays, with a row for each forecast."""
    results = method(host(inputs.mT.flatten(0, 1)))
    return on(inputs.device, results.reshape(len(inputs), inputs.shape[2], -1)).mT


class ValidationLoss(NamedTuple):
    """A site's validation loss as a function of the first model's share."""

    losses: Floats  # at each of SHARES, in relation to their least
    horizons: float  # the effective sample size: how many horizons that do not overlap

    def shrunk_towards(self, prior: float, prior_strength: float = _SITE_PRIOR) -> float:
        """The best share, shrunk towards `prior` the more, the fewer horizons there are."""
        best = np.isclose(self.losses, self.losses.min(), rtol=1e-9, atol=0)
        share = prior if best.all() else SHARES[best].mean()
        return float((self.horizons * share + prior_strength * prior) / (self.horizons + prior_strength))


def validation_losses(
    difference: Tensor, error: Tensor, mask: OriginMask, absolute: bool, wanders: Tensor | None = None
) -> list[ValidationLoss]:
    """Each site's loss at every share, from the first model less the second, and the second's `error`.

    Both are (site, step, origin).

    The loss is the absolute error of single steps, or else the squared error of the horizon's mean. With seasonal
    profiles, which say whether each site `wanders`, it is the squared error of single steps. The first model's gain at
    a wandering site then counts less two standard errors.
    """
    if absolute:
        errors = torch.stack(
            [error.add(difference, alpha=share).abs_().mean(dim=1) for share in SHARES.tolist()], dim=1
        )
    elif wanders is not None:
        shares = on(difference.device, SHARES)[:, None]
        pairs = ((error, error), (error, difference), (difference, difference))
        error_square, cross, difference_square = (
            masked_mean((a * b).mean(1, True).nan_to_num_(), mask.valid) for a, b in pairs
        )
        cross += 2 * wanders * (error_square * difference_square / mask.horizons).sqrt()
        errors = (error_square + 2 * shares * cross + shares**2 * difference_square).clamp_(min=0)
    else:
        errors = error.mean(dim=1, keepdim=True) + on(difference.device, SHARES)[:, None] * difference.mean(
            dim=1, keepdim=True
        )
        errors = errors.square_()
    means = host(masked_mean(errors.nan_to_num_(), mask.valid))[..., 0] ** (1 if absolute else 0.5)
    return [
        ValidationLoss(losses / losses.min() if losses.min() > 0 else 1.0 + (losses > 0), horizons)
        for losses, horizons in zip(means, host(mask.horizons).ravel().tolist(), strict=True)
    ]


def common_share(sites: Sequence[ValidationLoss], days: float, steady: float = 1) -> float:
    """The share for all sites: their pooled best, shrunk towards a prior that grows with their number.

    The prior is lower after only a few `days` of training, since the first model may be far off on a day of another
    kind. It is zero at sites that wander: `steady` is the share of the others.
    """
    weights = np.array([site.horizons for site in sites])
    pooled = ValidationLoss(weights @ np.array([site.losses for site in sites]), _horizons(sites))
    expected = (_EXPECTED_OF_MANY - _LESS_IF_ALONE / np.sqrt(len(sites))) * min(days / _ENOUGH_DAYS, 1) ** 0.5
    return pooled.shrunk_towards(expected * steady, _COMMON_PRIOR)


def combiner_weight(sites: Sequence[ValidationLoss]) -> float:
    """The weight of the adjustment by a combiner that was fitted to these sites' forecasts, from 0 to 1."""
    return _horizons(sites) / (_horizons(sites) + _COMBINER_PRIOR)


def _horizons(sites: Sequence[ValidationLoss]) -> float:
    """The sites' effective sample size. They err together, so it grows only with the root of their number."""
    return float(np.mean([site.horizons for site in sites]) * np.sqrt(len(sites)))
