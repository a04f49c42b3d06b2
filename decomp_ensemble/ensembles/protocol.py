"""What every ensemble does, however it is trained. The rest of the package knows ensembles only by this."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol

from torch import Tensor

from ..arrays import Floats
from ..features.memory import Memory
from ..settings.schema import Settings
from ..sites.batch import Batch
from ..sites.dataset import Dataset
from ..sites.model import SiteModel
from ..storage.keys import State
from ..training.jobs import Fit
from ..training.options import UNWATCHED, TrainerOptions
from ..training.settings import Lstm
from ..training.tuning import Objective
from ..views import View


class FitOptions(NamedTuple):
    """How a fit is run and followed. None of it changes what is learnt."""

    trainer: TrainerOptions = UNWATCHED
    trials: Path | None = None  # the folder for tuning's trials
    scheduler: str | None = None  # a Dask scheduler's address


class Fitted(NamedTuple):
    """A trained ensemble, and the models of its sites."""

    sites: list[SiteModel]  # those that were trained
    ensemble: "Ensemble"


class Stages(NamedTuple):
    """`fit` in steps, so that a study can tune once, and train members once for several combiners."""

    objective: Objective[Lstm]  # the members' validation loss, for tuning
    fit_members: Callable[[Lstm], Fit[Any]]
    with_members: Callable[[Any], Callable[[Settings], Fit[Fitted]]]  # gives what is left to do for each combiner


class Blend(NamedTuple):
    """An ensemble's forecasts, with the members' forecasts and weights behind them, in the data's units."""

    steps: Tensor  # (site, step, origin)
    members: Tensor  # (site, member, origin): their means over the horizon
    weights: Tensor | None  # (site, member, origin)


class Summary(NamedTuple):
    """What training made of one site's ensemble."""

    lstm: dict[str, Any] | None  # the sizes, which tuning may have chosen
    mlp: dict[str, Any] | None
    curves: dict[str, Floats]  # each training's, by the member that it was for
    kept_epochs: list[int]
    dropped: list[str]  # members whose network ended as it began, so that it adds nothing
    attention: dict[str, float] | None  # to each neighbour, if the members have any


class MemberDetails(NamedTuple):
    """One site's members at some origins. Values are in the data's units."""

    signal: Floats  # (origin, sample): what the view split
    inputs: list[Floats]  # each member's (origin, sample)
    errors: Floats | None = None  # (origin, member): of each one's mean against its component's, if it learns that
    targets: Floats | None = None  # (origin, member): those components' means
    weights: Floats | None = None  # (member,)


class Ensemble(Protocol):
    """The fitted members and combiners of all of a model's sites."""

    is_global: ClassVar[bool]  # whether one set of members serves every site
    view: View

    @classmethod
    def fit(cls, dataset: Dataset, options: FitOptions) -> Fitted:
        """Train for the dataset's sites."""

    @classmethod
    def stages(cls, dataset: Dataset) -> Stages:
        """`fit` in stages, for a dataset of one site to forecast."""

    def refit(self, dataset: Dataset) -> Fitted:
        """Train the dataset's sites on from these weights. Other sites stay as they are, and so does this ensemble."""

    def add_sites(self, dataset: Dataset, options: TrainerOptions) -> Fitted:
        """An ensemble with the dataset's sites too. The other sites' forecasts do not change."""

    def predict(self, batch: Batch, unseen: int, with_weights: bool = False) -> Blend:
        """Its forecasts, with the weights if `with_weights`. Where an origin is not usable, they are any finite values.

        An online ensemble has learnt from the rows before `unseen`. On the way, it learns from each later horizon as
        that ends, and is then left as it was.
        """

    def update(self, batch: Batch, blend: Blend) -> None:
        """Take in the outcomes of one site's batch, for good."""

    def online_state(self, site: str) -> State | None:
        """What `update` changes of a site, if anything."""

    def rewind(self, site: str, state: State | None) -> None:
        """Go back to an `online_state`."""

    @property
    def member_names(self) -> list[str]:
        """The names of the members that the combiner sees."""

    @property
    def online(self) -> bool:
        """Whether it learns as it goes, so that a batch must be one site's."""

    def inputs(self, site: str) -> list[str]:
        """The columns that a site's members read."""

    def summary(self, site: str) -> Summary: ...

    def member_details(self, batch: Batch, scored: bool = False) -> MemberDetails:
        """One site's members, on the CPU. Components can be `scored` if all the batch's horizons were observed."""

    def state(self) -> State: ...

    @classmethod
    def from_state(
        cls, state: Mapping[str, Any], settings: Settings, view: View, memory: Memory, trusted: Sequence[Any]
    ) -> "Ensemble":
        """`trusted` lists the user's classes that may be loaded."""
