"""A fitted model, however its sites were trained."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from ..data.calendars.calendar import calendar_of
from ..data.local_days import in_zone
from ..data.reading.options import Reading
from ..errors import InputError
from ..members.ensemble import Predictor
from ..members.pretrained import PRETRAINED, PretrainedMember
from ..panel.groups import Families
from ..tracking.bounds import checked_levels
from ..tracking.intervals import Levels
from ..tracking.tracker import Tracker


@dataclass
class FittedModel(Predictor):
    """All that a forecaster has learnt: its predictor, its record of errors, and how to read and stamp its data."""

    tracker: Tracker
    reading: Reading  # how its training data was read
    zone: str | None = None  # whose calendar days its steps are. Its own times are then that zone's plain clock
    notes: list[str] = field(default_factory=list)  # on its view, from training
    pretrained: PretrainedMember | None = None
    families: Families = field(init=False)

    def __post_init__(self) -> None:
        self.families = Families(self.settings, self.sites)

    @property
    def member_names(self) -> list[str]:
        return [*self.ensemble.members.names, *[PRETRAINED] * bool(self.pretrained)]

    @property
    def factor(self) -> int:
        """The factor from a horizon's mean to what is reported for it: its total for counts."""
        return self.memory.horizon if self.settings.quantity == "count" else 1

    @property
    def horizon(self) -> pd.Timedelta:
        return self.memory.horizon * self.memory.step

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
