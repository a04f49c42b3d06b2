"""All that a model has learnt from its errors. It follows from the rows that it has seen, whatever their order."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats
from ..panel.memory import Memory
from ..storage.keys import State
from .adjustment import feature_count
from .ledger import Ledger, Timing, TrackingSpec
from .shifts import Shifts

_PLAIN = "since", "deviations", "anomaly_limit", "until", "earliest"  # fields that are stored as they are


class Snapshot(NamedTuple):
    """The sites' online combiners, once they have learnt from the horizons that end before the `row`."""

    row: int
    states: list[State]  # in the order of the model's sites. Those added later have none


@dataclass(frozen=True)
class Tracker:
    """What has been learnt from the origins before `until`. Its columns are those of the model's memory.

    Every model's ledger gives the widths of its intervals and the drift of its quantiles. Only one that `adapts` also
    looks for level shifts and anomalies, and corrects its forecasts.

    since: the first row after those that the model was fitted to. Online combiners learn from there on.
    earliest: it can go back to this origin, and no further. It has forgotten what earlier ones would need.
    """

    timing: Timing
    since: int
    deviations: Floats | None  # see `Detector`. None if it does not adapt
    anomaly_limit: float | None
    ledger: Ledger
    shifts: Shifts
    snapshots: tuple[Snapshot, ...] = ()  # oldest first
    until: int = 0
    earliest: int = 0

    @classmethod
    def blank(
        cls, timing: Timing, since: int, sites: int, deviations: Floats | None = None, limit: float | None = None
    ) -> Self:
        columns, features = (0, 0) if deviations is None else (deviations.shape[2], feature_count(timing.spec))
        return cls(timing, since, deviations, limit, Ledger.blank(columns, sites, features), Shifts.none())

    @property
    def adapts(self) -> bool:
        return self.deviations is not None

    def afresh(self) -> Self:
        return self.blank(self.timing, self.since, self.ledger.errors.shape[1], self.deviations, self.anomaly_limit)

    def snapshot(self, origin: int) -> Snapshot:
        """The latest that has seen nothing after this origin. Failing that, the combiners are as they were fitted."""
        return next((each for each in self.snapshots[::-1] if each.row <= origin + 1), Snapshot(self.since, []))

    def before(self, row: int) -> Self:
        """The state before this row was seen, as far as it can go back."""
        until = max(row - self.timing.horizon, self.earliest)
        kept = tuple(each for each in self.snapshots if each.row <= until + self.timing.horizon)
        if until >= self.until:
            return replace(self, snapshots=kept)
        shifts = self.shifts.chosen(self.shifts.noticed < until + self.timing.horizon)
        return replace(self, ledger=self.ledger.before(until), shifts=shifts, snapshots=kept, until=until)

    def trimmed(self, first_remembered: int, first_tested: int) -> Self:
        """The state without what neither later forecasts, corrected rows nor a backtest of the test period need."""
        timing, last = self.timing, int(self.ledger.origins[-1])
        earliest = min(last - timing.spec.exact_days * timing.calendar_day, max(first_tested, first_remembered))
        if earliest - timing.reach <= 0:
            return replace(self, snapshots=self._thinned(self.earliest))
        earliest = max(earliest, self.earliest)
        shifts, kept = self.shifts.since(min(first_remembered, earliest - timing.reach)), self._thinned(earliest)
        return replace(
            self, ledger=self.ledger.since(earliest - timing.reach), shifts=shifts, snapshots=kept, earliest=earliest
        )

    def _thinned(self, earliest: int) -> tuple[Snapshot, ...]:
        """The last two snapshots, and back to the one for the `earliest` origin, one for each doubling of the age."""
        by_age = dict[int, Snapshot]()
        for each in self.snapshots[:-2]:
            if each.row >= self.snapshot(earliest).row:
                by_age.setdefault((self.snapshots[-1].row - each.row).bit_length(), each)
        return *by_age.values(), *self.snapshots[-2:]

    def widened(self, sites: int, deviations: Floats | None) -> Self:
        """The state with so many more sites, and if it adapts with more columns, which have these `deviations`."""
        if self.deviations is None or deviations is None:
            return replace(self, ledger=self.ledger.widened(0, sites))
        ledger = self.ledger.widened(deviations.shape[2], sites)
        return replace(self, deviations=np.dstack([self.deviations, deviations]), ledger=ledger)

    def state(self) -> State:
        return {
            "spec": self.timing.spec.model_dump(mode="json"),
            "ledger": self.ledger._asdict(),
            "shifts": self.shifts._asdict(),
            "snapshots": list(map(list, self.snapshots)),
        } | {key: getattr(self, key) for key in _PLAIN}

    @classmethod
    def from_state(cls, state: State, memory: Memory) -> Self:
        return cls(
            Timing(TrackingSpec(**state["spec"]), memory.step, memory.lookback, memory.horizon),
            ledger=Ledger(**state["ledger"]),
            shifts=Shifts(**state["shifts"]),
            snapshots=tuple(map(Snapshot._make, state["snapshots"])),
            **{key: state[key] for key in _PLAIN},
        )
