"""A fitted model, however its sites were trained."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd
import torch

from ..adaptation.state import Adaptation
from ..arrays import Floats
from ..data.calendars.calendar import calendar_of
from ..data.local_days import in_zone
from ..data.reading.options import Reading
from ..ensembles.protocol import Ensemble
from ..errors import InputError
from ..features.memory import Memory
from ..features.tensors import CPU, cells
from ..features.tracks import Track
from ..settings.schema import Settings
from ..sites.groups import Families
from ..sites.model import SiteModel
from ..sites.stack import SiteStack
from ..uncertainty.levels import Levels, checked_levels
from .recent_errors import RecentErrors
from .snapshots import UpdateLog

_PER_RESULT = 16  # about how many values a site keeps for each origin and column that it is forecast for


@dataclass
class FittedModel:
    """All that a forecaster has learnt: its memory of the data, its sites' models, its ensemble and its adaptation."""

    settings: Settings
    memory: Memory
    sites: dict[str, SiteModel]
    ensemble: Ensemble
    validation_start: pd.Timestamp
    test_start: pd.Timestamp
    reading: Reading  # how its training data was read
    zone: str | None = None  # whose calendar days its steps are. Its own times are then that zone's plain clock
    notes: list[str] = field(default_factory=list)  # on its view, from training
    updates: UpdateLog = field(default_factory=UpdateLog)
    recent_errors: RecentErrors | None = None
    adaptation: Adaptation | None = None
    first_series: Floats | None = None  # without time stamps: the first site's rows, by which later arrays are placed
    families: Families = field(init=False)
    _whole: SiteStack | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        self.families = Families(self.settings, self.sites)

    @property
    def factor(self) -> int:
        """The factor from a horizon's mean to what is reported for it: its total for counts."""
        return self.memory.horizon if self.settings.quantity == "count" else 1

    @property
    def horizon(self) -> pd.Timedelta:
        return self.memory.horizon * self.memory.step

    @property
    def has_quantiles(self) -> bool:
        return all(site.has_quantiles for site in self.sites.values())

    @property
    def corrected(self) -> bool:
        """Whether its bases have corrections."""
        return next(iter(self.sites.values())).corrected

    @property
    def pooled_sites(self) -> list[str]:
        """The sites that it was trained for. Adaptation is fitted to these, and only applied to added ones."""
        return [name for name, site in self.sites.items() if not site.fitted_until]

    def stamps(self, times: Any) -> Any:
        """The user's time stamps, for a time on the model's clock or an index of them."""
        return in_zone(self.memory.calendar.stamps(times), self.zone)

    def with_calendar_of(self, table: pd.DataFrame) -> Self:
        """The model with the calendar of a conformed table, which may show new closed days, or its zone."""
        memory, calendar = self.memory.in_zone(table.index.tz), calendar_of(table)
        if not calendar.is_clock and calendar != memory.calendar:
            memory = replace(memory, calendar=calendar)
        if memory is self.memory:
            return self
        view = copy.copy(self)
        view.memory = memory
        return view

    def levels(self, quantiles: Any) -> Levels:
        """The quantile levels that a user asks for, if the model can give them."""
        if (levels := checked_levels(quantiles)) and not self.has_quantiles:
            raise InputError(
                "This model was stored by an earlier release, which kept nothing to make quantiles from. Its "
                f"{self.settings.coverage:.0%} interval is still there, as lower and upper. For quantiles, train again."
            )
        return levels

    def learnt_until(self, site: str) -> pd.Timestamp:
        """The time before which a site has learnt from all rows. Updates that leave a site out leave it behind."""
        return self.sites[site].learnt_until or self.sites[site].fitted_until or self.test_start

    def pending_since(self, snapshot: pd.Timestamp, site: str) -> pd.Timestamp:
        """From when a site's online combiner has yet to learn, once it is back at the snapshot of that time."""
        pending = snapshot - (self.memory.horizon - 1) * self.memory.step
        return max([pending, *filter(None, [self.sites[site].learns_from, self.updates.start])])

    def row_of(self, table: pd.DataFrame, time: pd.Timestamp) -> int:
        """The first row at or after that time, which may be outside the table."""
        return int(-((table.index[0] - time) // self.memory.step))

    def unseen(self, table: pd.DataFrame, site: str) -> int:
        """The row at which the site's `learnt_until` falls."""
        return self.row_of(table, self.learnt_until(site))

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
        self, sites: Sequence[str], tracks: Mapping[str, Track], results: int, device: torch.device = CPU
    ) -> Iterator[SiteStack]:
        """These sites in order, as many at a time as memory allows for so many origins times columns of `results`."""
        size = 1 if self.ensemble.online else max(cells(device) // (_PER_RESULT * results), 1)
        if size >= len(sites) == len(self.sites) and device == CPU and list(sites) == list(self.sites):
            self._whole = self._whole or SiteStack(list(self.sites.values()), tracks, device)  # kept for serving
            yield self._whole
            return
        for start in range(0, len(sites), size):
            yield SiteStack([self.sites[site] for site in sites[start : start + size]], tracks, device)
