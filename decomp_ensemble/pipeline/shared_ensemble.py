"""One ensemble for all sites: the shared members and each site's base, under one meta-learner."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..combine.shares import Evidence
from ..learners.shared.members import Forecasts, SharedMembers
from ..runtime import store
from ..settings.assembly import build_combiner
from ..settings.schema import Settings
from .baselines import corrected_base
from .batch import Batch
from .ensemble import Blend

_LEAST_SHARE = 0.1  # of a forecast, for the shared members


class Offers(NamedTuple):
    """What the meta-learner chooses among."""

    network: Forecasts
    base: Floats  # (row, step), with its correction


class SharedEnsemble:
    """The shared members get a share of each site's forecast, and its base the rest. The combiner adjusts the sum.

    The combiner sees departures from the profile in each site's own unit, so that one serves sites of every size.
    """

    online = False

    def __init__(self, settings: Settings, members: SharedMembers) -> None:
        self.settings, self.members, self.view = settings, members, members.view
        name = "sum" if settings.combiner == "mean" else settings.combiner  # the shares have made a mean a sum
        self.combiner = build_combiner(settings.model_copy(update={"combiner": name}), additive=True)
        self.common_share, self.heed = 0.5, 1.0  # `heed` scales the combiner's adjustment
        self.shares: dict[str, float] = {}

    @property
    def member_names(self) -> list[str]:
        return [*self.view.members, "linear_base"]

    def inputs(self, site: str) -> list[str]:
        return self.members.inputs([site])

    def offers(self, batch: Batch) -> Offers:
        network = self.members.predict(batch.columns, [model.name for model in batch.models], batch.times)
        return Offers(network, corrected_base(batch, self.settings.quantity == "count").sum(axis=1))

    def evidence(self, offers: Offers, actual: Floats) -> Evidence:
        departures, usual, _ = offers.network
        network = usual + (departures.sum(axis=1) if self.view.additive else departures.mean(axis=1))
        return Evidence.of(network, offers.base, actual, self.settings.shared.loss == "mae")

    def set_share(self, site: str, evidence: Evidence, expected: float) -> None:
        self.shares[site] = max(evidence.drawn_towards(expected), _LEAST_SHARE)

    def plain(self, sites: Sequence[str], offers: Offers) -> tuple[Floats, Floats, Floats]:
        """The steps before the combiner adjusts them, what it sees (row, member), and the members' shares likewise."""
        departures, usual, units = offers.network
        share, count = np.array([[self.shares[site]] for site in sites]), len(self.view.members)
        shares = np.hstack([share.repeat(count, axis=1) / (1 if self.view.additive else count), 1 - share])
        parts = np.hstack([departures, (offers.base - usual)[:, None]]) * shares[..., None]
        return usual + parts.sum(axis=1), parts.mean(axis=2) / np.where(units > 0, units, np.inf)[:, None], shares

    def adjustment(self, seen: Floats, units: Floats) -> Floats:
        """(row, 1), in the data's units."""
        return (units * (self.combiner.predict(seen) - seen.sum(axis=1)))[:, None]

    def combined(self, sites: Sequence[str], offers: Offers, weighed: bool = False) -> Blend:
        (departures, usual, units), (steps, seen, shares) = offers.network, self.plain(sites, offers)
        members = departures.mean(axis=2)
        members[:, -1 if self.view.additive else 0 :] += usual.mean(axis=1, keepdims=True)  # the slowest has the level
        weights = shares * (1 + self.heed * (self.combiner.weights(seen) - 1)) if weighed else None
        members = np.column_stack([members, offers.base.mean(axis=1)])
        return Blend(steps + self.heed * self.adjustment(seen, units), members, weights)

    def blend(self, batch: Batch, unseen: int, weighed: bool = False) -> Blend:
        return self.combined([model.name for model in batch.models], self.offers(batch), weighed)

    def learn(self, batch: Batch, blend: Blend) -> None:
        """Its combiners are not online, so outcomes teach it nothing."""

    def parts(self, site: str) -> dict[str, Any]:
        return {}

    def state(self) -> dict[str, Any]:
        own = {
            "common_share": self.common_share,
            "heed": self.heed,
            "shares": [self.shares[at] for at in self.members.links],
        }
        return own | {"members": store.learned(self.members), "combiner": store.learned(self.combiner)}

    def restore(self, state: dict[str, Any], trusted: Sequence[Any]) -> None:
        store.restore(self.members, state["members"])
        store.restore(self.combiner, state["combiner"])
        self.common_share, self.heed = state["common_share"], state["heed"]
        self.shares = dict(zip(self.members.links, state["shares"], strict=True))
