"""The seam between how sites are fitted and the model that forecasts them."""

from typing import Any, NamedTuple, Protocol

from ..arrays import Floats
from ..views import View
from .batch import Batch


class Blend(NamedTuple):
    """How an ensemble came to its forecasts, in the data's units."""

    steps: Floats  # (row, step)
    members: Floats  # (row, member): their means over the horizon
    weights: Floats | None  # (row, member)


class Ensemble(Protocol):
    """The fitted members and combiners of all of a model's sites."""

    view: View

    @property
    def member_names(self) -> list[str]:
        """Of what the combiner sees."""

    @property
    def online(self) -> bool:
        """Whether it learns as it goes, so that a batch must be one site's."""

    def inputs(self, site: str) -> list[str]:
        """The columns that a site's members read."""

    def blend(self, batch: Batch, unseen: int, weighed: bool = False) -> Blend:
        """Its forecasts, with the weights if `weighed`.

        An online ensemble has learnt from the rows before `unseen`. On the way, it learns from each later horizon as
        that ends, and is then left as it was.
        """

    def learn(self, batch: Batch, blend: Blend) -> None:
        """Take in the outcomes of one site's batch, for good."""

    def parts(self, site: str) -> dict[str, Any]:
        """What it has learnt of one site, by the names under which that is stored."""
