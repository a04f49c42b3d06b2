"""A study's main table, in which each model is set against the reference, and the conclusion that it allows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...evaluate.significance import ALPHA, Ratio, equal_losses, rmse_ratio, statistically_best
from ...members.sites import BASELINES, MODEL, NAIVE, title_of
from ...settings.schema import CAUSAL
from ...study.labels import description
from ...study.results import Results
from ...study.runs import NOISE_SITE
from ...validation import flattened
from ..sheets import P_VALUE, Sheet, digits_for

CASE = ["lookback", "horizon"]  # a case is one pair of these

_MEASURES = {"rmse": "RMSE", "mae": "MAE", "mape": "MAPE %", "mase": "MASE", "r2": "R²"}
_GAIN, _STATISTIC = "RMSE gain %", "DM"
_DESCRIBED = ("method", "learners", "encoder", "network", "combiner", "training", "copies", "protocol", "seed", *CASE)
_DESCRIBED_PARTS = ("groups", "again", "without", "residue")


@dataclass(frozen=True)
class Entry:
    """One model in one case, over all sites and its seeds."""

    results: Results
    label: str
    protocol: str
    runs: pd.DataFrame
    baseline: str = ""  # if it is one that these runs carry

    @cached_property
    def losses(self) -> pd.DataFrame:
        return self.results.losses(self.runs, f"baseline:{self.baseline}" if self.baseline else "forecast")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """(seed, measure): the means over sites."""
        rows = []
        for run in map(self.results.planned.__getitem__, self.runs["run"]):
            scores = self.results.folder.records[run.key]["scores"][self.baseline or MODEL]
            rows.append(scores | {"mase": scores["mae"] / self.results.naive_mae(run)})
        return pd.DataFrame(rows)[list(_MEASURES)].astype(float).groupby(self.runs["seed"].to_numpy()).mean()

    @property
    def rmse(self) -> float:
        return float(self.scores["rmse"].mean())

    @property
    def is_naive(self) -> bool:
        return self.baseline in NAIVE

    def pooled(self, scales: pd.Series) -> pd.Series:
        """Its loss at each origin: the mean over seeds and then sites, each divided by its scale."""
        return (self.losses.T.groupby(level=0).mean().T / scales).mean(axis="columns")

    def against(self, other: "Entry") -> Ratio | None:
        """Its RMSE over the other's. Seeds are paired. If they differ, the one with fewer counts by its mean."""
        ours, theirs = self.losses.align(other.losses, join="inner", axis=0)
        if set(ours) != set(theirs):
            fewer, more = sorted([ours, theirs], key=lambda losses: losses.shape[1])
            means = fewer.T.groupby(level=0).mean().T.reindex(columns=more.columns.get_level_values(0))
            ours, theirs = (more if each is more else means.set_axis(more.columns, axis=1) for each in (ours, theirs))
        known = ours.notna() & (theirs := theirs[ours.columns]).notna()
        if known.any(axis="columns").sum() < 2:
            return None
        return rmse_ratio(ours.where(known), theirs.where(known), self.results.overlap(self.runs))


def whole_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs on the user's data, without the seeds of a model that lack a site."""
    runs = runs[runs["site"] != NOISE_SITE]
    return runs[
        runs.groupby([*CASE, "label", "protocol", "seed"])["site"].transform("nunique") == runs["site"].nunique()
    ]


class Case:
    """The models of one lookback and horizon."""

    def __init__(self, results: Results, runs: pd.DataFrame) -> None:
        self.results, self.runs, self.axes = results, runs, dict(runs[CASE].iloc[0])
        self.entries = [
            Entry(results, label, protocol, rows)
            for (label, protocol), rows in runs.groupby(["label", "protocol"], sort=False)
        ]
        self.models = [each for each in self.entries if not results.planned[each.runs["run"].iloc[0]].aside]
        causal = [each for each in self.models if each.protocol == CAUSAL]
        self.reference = next((each for each in causal if each.label == results.reference), None)
        self.baselines = []
        if carrier := next((each for each in [self.reference, *causal] if each and each.runs["combiner"].all()), None):
            kept = results.folder.records[carrier.runs["run"].iloc[0]]["scores"]
            first_seed = carrier.runs[carrier.runs["seed"] == carrier.runs["seed"].iloc[0]]
            self.baselines = [
                Entry(results, title_of(name), CAUSAL, first_seed if name in NAIVE else carrier.runs, name)
                for name in BASELINES
                if name in kept
            ]

    @property
    def best_naive(self) -> Entry | None:
        return min((each for each in self.baselines if each.is_naive), key=lambda each: each.rmse, default=None)

    @cached_property
    def losses(self) -> pd.DataFrame:
        """(origin, model): the pooled losses of the models and then the baselines. All sites count alike."""
        entries = [*self.models, *self.baselines]
        scales = (self.reference or entries[0]).losses.mean().groupby(level=0).mean()
        return pd.concat([each.pooled(scales.where(scales > 0, 1)) for each in entries], axis="columns", sort=True)

    def table(self) -> tuple[pd.DataFrame, pd.DataFrame, list[bool]]:
        """The main table's rows, their spreads over seeds, and which are not significantly worse than the best."""
        entries, overlap, rows = [*self.models, *self.baselines], self.results.overlap(self.runs), []
        for number, entry in enumerate(entries):
            row = self.axes | {"model": entry.label, "protocol": entry.protocol} | dict(entry.scores.mean())
            row |= dict.fromkeys([_GAIN, _STATISTIC, P_VALUE], np.nan)
            if self.reference and entry is not self.reference:
                row[_GAIN] = 100 * (1 - entry.rmse / (self.reference.rmse or np.nan))
                at = next(at for at, each in enumerate(entries) if each is self.reference)
                if len(excess := (self.losses[number] - self.losses[at]).dropna()) > 1:
                    row[_STATISTIC], row[P_VALUE] = equal_losses(excess.to_numpy(), overlap)
            rows.append(row)
        causal = self.losses.loc[:, [each.protocol == CAUSAL for each in entries]].dropna(axis=1, how="all").dropna()
        best = statistically_best(causal, overlap) if len(causal) > 1 else []
        spread = pd.DataFrame(
            entry.scores.std().where(entry.scores.std() > 1e-9 * entry.scores.mean().abs()) for entry in entries
        )
        return pd.DataFrame(rows), spread, [number in best for number in range(len(entries))]


def cases_of(results: Results, runs: pd.DataFrame) -> list[Case]:
    return [Case(results, rows) for _, rows in whole_runs(runs).groupby(CASE[::-1], sort=False)]


def main_sheet(results: Results, cases: Sequence[Case]) -> Iterator[Sheet]:
    if not (parts := [case.table() for case in cases if case.models]):
        return
    tables, spreads, flags = zip(*parts, strict=True)
    table, spread = (pd.concat(frames, ignore_index=True).rename(columns=_MEASURES) for frames in (tables, spreads))
    fixed = [name for name in (*CASE, "protocol") if table[name].nunique() == 1]
    sites, seeds = (pd.concat(case.runs[name] for case in cases).nunique() for name in ("site", "seed"))
    note = f"Errors of {results.scored}" + "".join(f", {name} {table[name][0]}" for name in CASE if name in fixed)
    note += f", as means over {sites} sites" * (sites > 1)
    note += f". Mean ± standard deviation over {seeds} seeds." if seeds > 1 else ". One seed."
    note += (
        " MASE is scaled by the training period's error in repeating the last horizon. DM is the Diebold-Mariano "
        "statistic of squared errors, averaged over seeds, and is negative where a model beats the reference. Its p is "
        "not corrected. Bold: the causal models that are not significantly worse than the best (Holm-corrected, 5%). "
        "The linear base is a regression that also sees profiles and other sites."
    )
    bold = {(row, "RMSE") for row, best in enumerate(flag for each in flags for flag in each) if best}
    digits = {"MAPE %": 2, "MASE": 3, "R²": 3, _GAIN: 1, _STATISTIC: 2}
    headings = {name: ("against the reference", name) for name in (_GAIN, _STATISTIC, P_VALUE)}
    title, table = f"Every model, with {results.reference} as the reference", table.drop(columns=fixed)
    yield Sheet(
        "all",
        title,
        note,
        table,
        digits_for(table["RMSE"]),
        bold,
        column_digits=digits,
        spread=spread,
        headings=headings,
    )


def legend_sheet(results: Results) -> Iterator[Sheet]:
    """What is in the models that have a name from the user."""
    runs = {run.label: run for run in reversed(results.plan.runs) if not run.aside and not run.outside}
    runs = {label: runs[label] for label in dict.fromkeys(run.label for run in results.plan.runs) if label in runs}
    variants = results.plan.study.variants
    varied = list(dict.fromkeys(name for changes in variants.values() for name in flattened(changes or {})))
    varied = [name for name in varied if name not in _DESCRIBED and name.partition(".")[2] not in _DESCRIBED_PARTS]
    rows = []
    for label, run in runs.items():
        values, own = flattened(run.settings.portable()), flattened(variants.get(run.variant) or {})
        changes = [f"{name}={values[name]}" for name in varied if name in own and name in values]
        rows.append((label, "; ".join([description(run.settings), *changes])))
    if any(description(run.settings) not in label for label, run in runs.items()):
        note = "Its view of the window, its learners, their combiner and any base, then any other settings of its own."
        yield Sheet("models", "What each model is", note, pd.DataFrame(rows, columns=["model", "parts"]))


def change_text(ratio: Ratio) -> str:
    """A ratio of errors in words."""
    middle, low, high = (f"{abs(value - 1):.1%} {'lower' if value < 1 else 'higher'}" for value in ratio[:3])
    return f"{middle} (95% interval: {low} to {high})"


def conclusion(case: Case) -> Iterator[str]:
    """Which causal model is best in this case, and how it and the reference compare."""
    if not (causal := [each for each in case.models if each.protocol == CAUSAL]):
        return
    best, reference = min(causal, key=lambda each: each.rmse), case.reference
    text = f"With a lookback of {case.axes['lookback']} and a horizon of {case.axes['horizon']}, {best.label} has "
    text += f"the lowest RMSE of the {len(causal)} causal models," if len(causal) > 1 else "an RMSE of"
    text += f" {best.rmse:.4g}."
    runner_up = min((each for each in causal if each is not best), key=lambda each: each.rmse, default=None)
    base = next((each for each in case.baselines if not each.is_naive and each.rmse < best.rmse), None)
    rivals = [
        (runner_up if reference is best else reference, "the next best" if reference is best else "the reference"),
        (case.best_naive, "the best naive rule"),
        (base, "a regression that also sees profiles and other sites"),
    ]
    for rival, role in rivals:
        if rival and (ratio := best.against(rival)):
            text += f" Against {'the ' * bool(rival.baseline)}{rival.label}, {role}, it is {change_text(ratio)}"
            text += "." if ratio.p_value < ALPHA else ", which could be chance."
    text += " Those are geometric means over the sites." * (case.runs["site"].nunique() > 1)
    yield text + " With one seed, these intervals leave out the luck of training." * (case.runs["seed"].nunique() == 1)
