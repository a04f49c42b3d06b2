"""A plan's stored runs as tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..data.events import Events
from ..data.table import step_of
from ..evaluate.comparison import compared, errors_by_period
from ..pipeline.site_model import BASELINES, MODEL
from ..runtime.child import Failure
from ..validation import flattened
from .folder import StudyFolder
from .plan import AXES, Plan


@dataclass(frozen=True)
class Results:
    plan: Plan
    folder: StudyFolder
    failures: Mapping[str, Failure]
    events: Events | None = None

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row a run, in the plan's order. It holds no timings, so a resumed study gives the same table."""
        rows, records = [], self.folder.records
        for run in self.plan.runs:
            settings = flattened(run.settings.model_dump(mode="json"))
            row = run.describe() | {
                axis: settings.get(axis) for axis in self.plan.study.grid if axis not in (*AXES, "learners")
            }
            row["rmse"] = np.nan
            if record := records.get(run.key):
                row |= record["scores"][MODEL] | {name: record[name] for name in ("horizon_steps", "members")}
                row |= {f"{name}_rmse": record["scores"][name]["rmse"] for name in BASELINES}
                row |= record.get("best_member", {}) | self._event_scores(run.key)
            if run.control in records:
                row["control_rmse"] = records[run.control]["scores"][MODEL]["rmse"]
            rows.append(row | {"run": run.key, "error": self.failures[run.key].message if not record else ""})
        frame = pd.DataFrame(rows)
        return frame[[*frame.columns.drop(["run", "error"]), "run", "error"]]

    @cached_property
    def timings(self) -> pd.DataFrame:
        """CPU seconds by stage. A stage that several runs shared is counted in full for each."""
        return pd.DataFrame(
            run.describe() | record["cpu_seconds"]
            for run in self.plan.runs
            if (record := self.folder.records.get(run.key))
        )

    @cached_property
    def components(self) -> pd.DataFrame:
        return pd.DataFrame(
            run.describe() | component
            for run in self.plan.runs
            for component in self.folder.records.get(run.key, {}).get("components", ())
        )

    def compared(self, runs: pd.DataFrame) -> pd.DataFrame:
        """Runs that differ only in how they combine, beside their members."""
        own = {name: self.folder.predictions(key) for name, key in zip(runs["combiner"], runs["run"], strict=True)}
        first, periods = next(iter(own.values())), self.events.periods if self.events else ()
        members = first.filter(regex="^member:").rename(columns=lambda name: name.removeprefix("member:"))
        combined = pd.DataFrame({name: rows["forecast"] for name, rows in own.items()})
        return compared(members, combined, first["actual"], self._periods(runs["run"].iloc[0], first), periods)

    def _event_scores(self, key: str) -> dict[str, float]:
        if self.events is None:
            return {}
        rows = self.folder.predictions(key)
        errors = (rows["actual"] - rows["forecast"]).to_frame()
        return dict(errors_by_period(errors, self._periods(key, rows), self.events.periods).iloc[0])

    def _periods(self, key: str, rows: pd.DataFrame) -> Any:
        step, steps = step_of(next(iter(self.plan.tables.values()))), self.folder.records[key]["horizon_steps"]
        return self.events and self.events.periods_of(rows["origin"] + step, steps * step)

    def squared_errors(self, runs: pd.DataFrame) -> pd.Series:
        """At each origin, averaged over the given runs."""
        predictions = (self.folder.predictions(key).set_index("origin") for key in runs["run"])
        errors = [(own["actual"] - own["forecast"]) ** 2 for own in predictions]
        return pd.concat(errors, axis="columns", sort=True).mean(axis=1)
