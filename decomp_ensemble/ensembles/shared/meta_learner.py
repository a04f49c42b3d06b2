"""From the shared network's members and each site's base to one forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...settings.assembly import build_combiner
from ...settings.schema import Settings
from ...sites.baselines import corrected_base
from ...sites.batch import Batch
from ...storage.keys import State
from ...views import View
from ..protocol import Blend
from .members import NetworkForecasts, SharedMembers
from .shares import ValidationLoss

_LEAST_SHARE = 0.1  # of a forecast, for the network


class BaseForecasts(NamedTuple):
    """What the meta-learner combines."""

    network: NetworkForecasts
    base: Floats  # (row, step): the linear base, with its correction

    @classmethod
    def of(cls, members: SharedMembers, settings: Settings, batch: Batch) -> "BaseForecasts":
        network = members.predict(batch.columns, [model.name for model in batch.models], batch.times)
        if not settings.shared.base:
            return cls(network, network.profile)
        return cls(network, corrected_base(batch, settings.quantity == "count").sum(axis=1))


class MetaLearner:
    """The network gets a share of each site's forecast, and its base the rest. The combiner adjusts the sum.

    The combiner sees residuals from the profile in each site's residual std, so that one serves sites of every size.
    """

    def __init__(self, settings: Settings, view: View) -> None:
        self.settings, self.view, self.with_base = settings, view, settings.shared.base
        name = "sum" if settings.combiner == "mean" else settings.combiner  # the shares have made a mean a sum
        self.combiner = build_combiner(settings.model_copy(update={"combiner": name}), additive=True)
        self.common_share, self.combiner_weight = 0.5, 1.0
        self.shares: dict[str, float] = {}

    @property
    def member_names(self) -> list[str]:
        return [*self.view.members, *["linear_base"] * self.with_base]

    def validation_loss(self, forecasts: BaseForecasts, actual: Floats) -> ValidationLoss:
        residuals, profile, _ = forecasts.network
        network = profile + (residuals.sum(axis=1) if self.view.additive else residuals.mean(axis=1))
        return ValidationLoss.of(network, forecasts.base, actual, self.settings.shared.loss == "mae")

    def set_share(self, site: str, loss: ValidationLoss, prior: float) -> None:
        self.shares[site] = max(loss.shrunk_towards(prior), _LEAST_SHARE) if self.with_base else 1.0

    def weighted_sum(self, sites: Sequence[str], forecasts: BaseForecasts) -> tuple[Floats, Floats, Floats]:
        """The steps before the combiner adjusts them, its inputs (row, member), and the members' shares likewise."""
        (residuals, profile, std), count, kept = forecasts.network, len(self.view.members), len(self.member_names)
        share = np.array([[self.shares[site]] for site in sites])
        shares = np.hstack([share.repeat(count, axis=1) / (1 if self.view.additive else count), 1 - share])[:, :kept]
        parts = np.hstack([residuals, (forecasts.base - profile)[:, None]])[:, :kept] * shares[..., None]
        return profile + parts.sum(axis=1), parts.mean(axis=2) / np.where(std > 0, std, np.inf)[:, None], shares

    def adjustment(self, inputs: Floats) -> Floats:
        """The combiner's (row, 1), in residual standard deviations."""
        return (self.combiner.predict(inputs) - inputs.sum(axis=1))[:, None]

    def predict(self, sites: Sequence[str], forecasts: BaseForecasts, weighed: bool = False) -> Blend:
        (residuals, profile, std), (steps, inputs, shares) = forecasts.network, self.weighted_sum(sites, forecasts)
        members = residuals.mean(axis=2)
        members[:, -1 if self.view.additive else 0 :] += profile.mean(axis=1, keepdims=True)  # the slowest's level
        members = np.column_stack([members, forecasts.base.mean(axis=1)])[:, : inputs.shape[1]]
        weights = shares * (1 + self.combiner_weight * (self.combiner.weights(inputs) - 1)) if weighed else None
        return Blend(steps + self.combiner_weight * std[:, None] * self.adjustment(inputs), members, weights)

    def state(self, sites: Sequence[str]) -> State:
        shares = {"common_share": self.common_share, "shares": [self.shares[site] for site in sites]}
        return shares | {"heed": self.combiner_weight, "combiner": self.combiner.state()}

    def restore(self, state: State, sites: Sequence[str]) -> None:
        self.combiner.restore(state["combiner"])
        self.common_share, self.combiner_weight = state["common_share"], state["heed"]
        self.shares = dict(zip(sites, state["shares"], strict=True))
