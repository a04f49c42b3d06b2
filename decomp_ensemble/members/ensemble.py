"""An ensemble is a view, its members and their combiner, however it was trained. A predictor adds sites and memory."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import pandas as pd
import torch
from torch import Tensor

from ..arrays import Floats
from ..combine.base import Combiner
from ..combine.catalogue import COMBINERS
from ..combine.mlp import MlpCombiner
from ..panel.memory import Memory
from ..panel.panel import Panel
from ..panel.tensors import CPU, cells
from ..settings.schema import Settings
from ..storage.keys import State
from .batch import Batch
from .sites import SiteModel, SiteStack
from .views import View

_PER_RESULT = 16  # about how many values a site keeps for each origin and column that it is forecast for


class MemberForecasts(NamedTuple):
    """Every member's forecasts for a batch, in the data's units. At an origin that is not usable, any finite values."""

    steps: Tensor  # (site, member, step, origin)
    reference: Tensor  # (site, step, origin), or what broadcasts to that: the steps are residuals from this
    scale: Tensor  # (site, 1, 1): their usual size


class Blend(NamedTuple):
    """An ensemble's forecasts, with the members' forecasts and weights behind them, in the data's units."""

    steps: Tensor  # (site, step, origin)
    members: Tensor  # (site, member, origin): their means over the horizon
    weights: Tensor | None  # (site, member, origin)


class Summary(NamedTuple):
    """What training made of one site's members."""

    lstm: dict[str, Any] | None  # the sizes, which tuning may have chosen
    curves: dict[str, Floats]  # each training's, by the member that it was for
    kept_epochs: list[int]
    dropped: list[str]  # members whose network ended as it began, so that it adds nothing
    attention: dict[str, float] | None = None  # to each neighbour, if the members have any


class MemberDetails(NamedTuple):
    """One site's members at some origins. Values are in the data's units."""

    signal: Floats  # (origin, sample): what the view split
    inputs: list[Floats]  # each member's (origin, sample)
    errors: Floats | None = None  # (origin, member): of each one's mean against its component's, if it learns that
    targets: Floats | None = None  # (origin, member): those components' means


class Members(Protocol):
    """What turns windows into forecasts, for all of a model's sites: the shared network, or each site's learners."""

    @property
    def names(self) -> list[str]: ...

    def __call__(self, batch: Batch) -> MemberForecasts: ...

    def inputs(self, sites: Iterable[str]) -> list[str]:
        """The columns that they read for these sites, beyond those of the sites' bases."""

    def summary(self, site: str) -> Summary: ...

    def details(self, batch: Batch, scored: bool = False) -> MemberDetails:
        """One site's members, on the CPU. Components can be `scored` if all the batch's horizons were observed."""

    def state(self) -> State: ...


class MetaLearner(Protocol):
    """What turns the members' forecasts into one, by a `Combiner` that it shrinks towards their plain sum or mean."""

    def __call__(self, batch: Batch, forecasts: MemberForecasts, with_weights: bool = False) -> Blend: ...

    def combiner_of(self, site: str) -> Combiner: ...

    def state(self) -> State: ...


class Ensemble(NamedTuple):
    """From windows to one forecast. Nothing changes it once it is fitted: what is learnt later is the tracker's."""

    view: View
    members: Members
    meta_learner: MetaLearner

    def predict(self, batch: Batch, with_weights: bool = False) -> Blend:
        return self.meta_learner(batch, self.members(batch), with_weights)

    def state(self) -> State:
        return {"view": self.view.state(), "members": self.members.state(), "meta_learner": self.meta_learner.state()}


@dataclass
class Predictor:
    """A trained ensemble, with what it needs to forecast from a table. `FittedModel` adds what it has learnt since."""

    settings: Settings
    memory: Memory
    sites: dict[str, SiteModel]
    ensemble: Ensemble
    validation_start: pd.Timestamp
    test_start: pd.Timestamp
    _whole: SiteStack | None = field(default=None, init=False, repr=False)

    @property
    def online(self) -> bool:
        """Whether its combiners learn as they go, so that a batch must be one site's."""
        return self.ensemble.meta_learner.combiner_of(next(iter(self.sites))).online

    @property
    def corrected(self) -> bool:
        """Whether its bases have corrections."""
        return next(iter(self.sites.values())).corrected

    @property
    def has_quantiles(self) -> bool:
        return all(site.has_quantiles for site in self.sites.values())

    @property
    def pooled_sites(self) -> list[str]:
        """The sites that it was trained for. The tracker's regression is only applied to those added later."""
        return [name for name, site in self.sites.items() if not site.fitted_until]

    def first_counted(self, site: SiteModel) -> int:
        """The first origin whose horizon lies after all that the site was fitted to. See `since_validation`."""
        return self.since_validation(site.fitted_until) - 1 if site.fitted_until else 0

    def since_validation(self, time: pd.Timestamp) -> int:
        """A time in steps from the first origin of the validation period."""
        return int((time - self.validation_start) // self.memory.step) + 1

    def time_of(self, row: int) -> pd.Timestamp:
        """The inverse of `since_validation`."""
        return self.validation_start + (row - 1) * self.memory.step

    def stacks(
        self, sites: Sequence[str], panel: Panel, results: int, device: torch.device = CPU
    ) -> Iterator[SiteStack]:
        """These sites in order, as many at a time as memory allows for so many origins times columns of `results`."""
        size = 1 if self.online else max(cells(device) // (_PER_RESULT * results), 1)
        if size >= len(sites) == len(self.sites) and device == CPU and list(sites) == list(self.sites):
            self._whole = self._whole or SiteStack(list(self.sites.values()), panel.roles, device)  # kept for serving
            yield self._whole
            return
        for start in range(0, len(sites), size):
            yield SiteStack([self.sites[site] for site in sites[start : start + size]], panel.roles, device)


def build_combiner(settings: Settings, additive: bool) -> Combiner:
    """The unfitted combiner. `additive` members forecast parts of the signal; others each forecast all of it."""
    kind = COMBINERS[settings.combiner]
    if kind is MlpCombiner:
        return MlpCombiner(additive, {"mlp": settings.mlp, "seed": settings.seed}, settings.hardware)
    options = settings.combining.model_dump(exclude_none=True) | {
        "additive": additive,
        # Shrink towards the plain sum or mean, which these members were trained for.
        "cautious": not settings.stands_apart,
        "method": settings.combiner,
        "seed": settings.seed,
    }
    known = {field.name for field in dataclasses.fields(kind) if field.init}
    return kind(**{name: value for name, value in options.items() if name in known})
