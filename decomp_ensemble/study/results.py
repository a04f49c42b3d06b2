"""A plan's stored runs as tables."""

import re
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..combine.contest import random_windows
from ..data.calendars.calendar import Calendar, calendar_of
from ..data.events import Events
from ..data.table import step_of
from ..evaluate.comparison import compared, errors_by_period
from ..members.ensemble import build_combiner
from ..members.sites import BASELINES, MODEL
from ..settings.notes import ignored, ignored_notes
from ..training.child import Failure
from ..validation import flattened
from .folder import StudyFolder
from .runs import AXES, NOISE_SITE, Plan, Run
from .scoring import MEASURES

_STAGES = {"combiner": "combining"}  # an axis has that name
_WITHOUT_STEPS = (
    "Runs of an earlier release kept no errors by step, so steps.csv lacks them. For those, use a new folder."
)


@dataclass(frozen=True)
class Results:
    plan: Plan
    folder: StudyFolder
    failures: Mapping[str, Failure]
    events: Events | None = None
    _scales: dict[Hashable, float] = field(default_factory=dict)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row a run, in the plan's order. It holds no timings, so a resumed study gives the same table."""
        rows, records = [], self.folder.records
        for run in self.plan.runs:
            row = run.describe() | self._grid_point(run) | {"rmse": np.nan}
            if record := records.get(run.key):
                row |= record["scores"][MODEL] | {"mase": record["scores"][MODEL]["mae"] / self.naive_mae(run)}
                row |= {name: record[name] for name in ("horizon_steps", "members")}
                row |= {
                    f"{name}_rmse": record["scores"][name]["rmse"] for name in BASELINES if name in record["scores"]
                }
                row |= record.get("best_member", {}) | self._event_scores(run.key)
            if run.control in records:
                row["control_rmse"] = records[run.control]["scores"][MODEL]["rmse"]
            unused = {name: why for name, why in ignored(run.settings).items() if name in self.plan.study.grid}
            row["warning"] = " ".join([*(record or {}).get("warnings", ()), *ignored_notes(unused)])
            rows.append(row | {"run": run.key, "error": self.failures[run.key].message if not record else ""})
        frame = pd.DataFrame(rows)
        return frame[[*frame.columns.drop(["warning", "run", "error"]), "warning", "run", "error"]]

    @property
    def reference(self) -> str:
        """The label of the model that the others are set against."""
        return self.plan.study.reference or self.plan.runs[0].label

    @cached_property
    def planned(self) -> dict[str, Run]:
        return {run.key: run for run in self.plan.runs}

    def naive_mae(self, run: Run) -> float:
        """MASE's scale: the MAE, in the training period, of forecasting each horizon by the one before it."""
        settings, steps = run.settings, self.folder.records[run.key]["horizon_steps"]
        if (key := (run.data, run.site, steps, settings.split)) not in self._scales and run.data in self.plan.tables:
            table = self.plan.tables[run.data]
            horizons = table[run.site].iloc[: settings.split.in_shares(table).rows(len(table))[0]].rolling(steps).mean()
            self._scales[key] = horizons.diff(steps).abs().mean() * (steps if settings.quantity == "count" else 1)
        return self._scales.get(key) or np.nan

    def several_learners(self, runs: pd.DataFrame) -> pd.Series:
        """Which of these runs have learners that each forecast the whole series."""
        planned = map(self.planned.__getitem__, runs["run"])
        return pd.Series([len(run.settings.learners) > 1 and not run.outside for run in planned], runs.index, bool)

    @property
    def scored(self) -> str:
        """What the runs' errors are of."""
        return (
            f"the horizon's {'total' if self.plan.runs[0].settings.quantity == 'count' else 'mean'} in the test period"
        )

    def overlap(self, runs: pd.DataFrame) -> int:
        """How many scored origins one of these runs' horizons spans."""
        return -(-int(runs["horizon_steps"].max()) // self.plan.study.scoring.stride)

    def _grid_point(self, run: Run) -> dict[str, Any]:
        values = {} if run.outside else run.settings.model_dump(mode="json")
        settings = values | flattened(values)
        return {axis: settings.get(axis) for axis in self.plan.study.grid if axis not in (*AXES, "learners")}

    @cached_property
    def _pooled(self) -> dict[Run, dict[str, pd.DataFrame]]:
        """Each model's errors by step over all sites, under each design's first run.

        A design that lacks a site is left out, since its errors would not be comparable.
        """
        designs, pooled = defaultdict(list), {}
        for run in self.plan.runs:
            if run.site != NOISE_SITE:
                designs[run.settings, run.outside, run.scope].append(run)
        for runs in designs.values():
            if all(steps := [self.folder.records.get(run.key, {}).get("steps", {}) for run in runs]):
                stds = np.array([site["training_std"] for site in steps], float)
                sums = {name: np.array([site["sums"][name] for site in steps], float) for name in (MODEL, *BASELINES)}
                pooled[runs[0]] = {
                    name: self.plan.study.scoring.pooled(model_sums, stds) for name, model_sums in sums.items()
                }
        return pooled

    @cached_property
    def steps(self) -> pd.DataFrame:
        """A row for each design, model and step."""
        frames = [
            pd.DataFrame([run.axes() | self._grid_point(run) | {"model": name}] * len(errors)).join(errors)
            for run, models in self._pooled.items()
            for name, errors in models.items()
        ]
        columns = [*self.plan.runs[0].axes(), "model", "step", *MEASURES]
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)

    @cached_property
    def steps_against_control(self) -> pd.DataFrame:
        """A row for each design that has a control, with the `ratio` of their RMSEs over all steps and sites."""
        rmse = {run.key: models[MODEL]["rmse"].iloc[-1] for run, models in self._pooled.items()}
        return pd.DataFrame(
            run.axes() | {"ratio": rmse[run.key] / rmse[run.control]} for run in self._pooled if run.control in rmse
        )

    @cached_property
    def warnings(self) -> list[str]:
        """What the finished runs warned of, each kind once, with the runs that it holds for."""
        kinds = defaultdict(list)
        for run in self.plan.runs:
            for warning in self.folder.records.get(run.key, {}).get("warnings", ()):
                kinds[re.sub(r"\d+%|'[^']*'", "", warning)].append((warning, run))
        return [
            f"In {len(found)} of {len(self.plan.runs)} runs, such as {found[0][1].title}: {found[0][0]}"
            for found in kinds.values()
        ] + [_WITHOUT_STEPS] * any(
            "steps" not in self.folder.records.get(run.key, {"steps": 0}) for run in self.plan.runs
        )

    @cached_property
    def timings(self) -> pd.DataFrame:
        """CPU seconds by stage. A stage that several runs shared is counted in full for each."""
        return pd.DataFrame(
            run.describe() | {_STAGES.get(stage, stage): seconds for stage, seconds in record["cpu_seconds"].items()}
            for run in self.plan.runs
            if not run.outside and (record := self.folder.records.get(run.key))
        )

    @cached_property
    def components(self) -> pd.DataFrame:
        return pd.DataFrame(
            run.describe() | component
            for run in self.plan.runs
            for component in self.folder.records.get(run.key, {}).get("components", ())
        )

    def compared(self, runs: pd.DataFrame) -> pd.DataFrame:
        """The scores of runs that differ only in their combiner, beside those of their members."""
        (members, combined, actual), periods = self.forecasts(runs), self.events.periods if self.events else ()
        return compared(members, combined, actual, self._periods(runs["run"].iloc[0], actual.index), periods)

    def forecasts(self, runs: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
        """By origin, for runs that differ only in their combiner: the members, the combiners and the actual."""
        predictions = [self.folder.predictions(key).set_index("origin") for key in runs["run"]]
        members = predictions[0].filter(regex="^member:").rename(columns=lambda name: name.removeprefix("member:"))
        combined = pd.DataFrame(
            {name: rows["forecast"] for name, rows in zip(runs["combiner"], predictions, strict=True)}
        )
        return members, combined, predictions[0]["actual"]

    def in_windows(self, runs: pd.DataFrame, count: int) -> pd.DataFrame:
        """Each run's combiner, refitted and scored in `count` random windows of the test period."""
        members, _, actual = self.forecasts(runs)
        designs = [run.settings for run in self.plan.runs if run.key in set(runs["run"])]
        factories = {design.combiner: partial(build_combiner, design, design.additive) for design in designs}
        regular = self._calendar.stamps(pd.date_range(*self._calendar.times(actual.index[[0, -1]]), freq=self._step))
        delay = int(runs["horizon_steps"].iloc[0])
        return random_windows(
            members.reindex(regular), actual.reindex(regular), factories, delay, count, designs[0].seed
        )

    @property
    def _step(self) -> pd.Timedelta:
        return step_of(next(iter(self.plan.tables.values())))

    @property
    def _calendar(self) -> Calendar:
        return calendar_of(next(iter(self.plan.tables.values())))

    def _event_scores(self, key: str) -> dict[str, float]:
        if self.events is None:
            return {}
        rows = self.folder.predictions(key)
        errors = (rows["actual"] - rows["forecast"]).to_frame()
        return dict(errors_by_period(errors, self._periods(key, rows["origin"]), self.events.periods).iloc[0])

    def _periods(self, key: str, origins: pd.Index | pd.Series) -> Any:
        horizon = self.folder.records[key]["horizon_steps"] * self._step
        begins = self._calendar.times(pd.Index(origins)) + self._step
        return self.events and self.events.periods_on(self._calendar, begins, horizon)

    def losses(self, runs: pd.DataFrame, column: str = "forecast") -> pd.DataFrame:
        """Squared errors by origin and by (site, seed), for one model in one case. NaN if the runs lack the column."""
        found = {}
        for site, seed, key in zip(runs["site"], runs["seed"], runs["run"], strict=True):
            rows = self.folder.predictions(key).set_index("origin")
            found[site, seed] = (rows["actual"] - rows.get(column, np.nan)) ** 2
        return pd.concat(found, axis="columns", sort=True)
