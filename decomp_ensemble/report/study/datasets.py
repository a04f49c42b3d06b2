"""A study's results over several data sets: each model's error on each, its rank, and what decomposing earns."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...evaluate.significance import Ratio, ratio_of, variance_over_draws
from ...members.sites import NAIVE, title_of
from ...settings.schema import CAUSAL
from ...storage.files import csv_text, write_atomically
from ...study.datasets import folder_of, stacked
from ...study.results import Results
from ...study.scoring import MEAN
from ..page import render
from ..sheets import Sheet
from . import plots as study_plots
from .ablation import verdicts
from .comparisons import rank_sheet
from .models import CASE
from .results import summary_text, write_tables
from .steps import labelled


def write_datasets(folder: Path, results: Mapping[str, Results]) -> None:
    for name, frames in (
        ("results", {dataset: result.runs for dataset, result in results.items()}),
        ("steps", {dataset: result.steps for dataset, result in results.items()}),
    ):
        write_atomically(folder / f"{name}.csv", csv_text(stacked(frames)))
    study, sheets = next(iter(results.values())).plan.study, list(_sheets(results))
    write_tables(folder / "tables", study.title, [], sheets)
    links = {dataset: f"{folder_of(dataset)}/report.html" for dataset in results}
    introduction = f"Every figure is from the test period. {study.note}"
    page = render("sheets.html", title=study.title, introduction=introduction, sheets=sheets, links=links)
    write_atomically(folder / "report.html", page)
    write_atomically(folder / "summary.txt", summary_text([], sheets[:1]))


def _sheets(results: Mapping[str, Results]) -> Iterator[Sheet]:
    if not (steps := {name: labelled(result.steps) for name, result in results.items() if len(result.steps)}):
        return
    rows = stacked(steps).query(f"step == '{MEAN}'")
    several = rows.groupby("dataset")[CASE].transform("nunique").max(axis="columns") > 1
    rows["case"] = rows["dataset"] + (", " + rows["lookback"] + " to " + rows["horizon"]).where(several, "")
    errors = rows.pivot_table("rmse", "case", "model", sort=False)
    ratios = errors.div(errors.reindex(columns=list(map(title_of, NAIVE))).min(axis=1), axis="index").T
    ratios.insert(0, "mean of all", ratios.mean(axis="columns", skipna=False))
    scoring = next(iter(results.values())).plan.study.scoring.caption()
    note = f"RMSE as a ratio to that of the best naive rule on the same data, as the mean over seeds. {scoring}"
    table = ratios.rename_axis(columns=None).reset_index()
    yield Sheet("datasets", "Errors by data set", note, table, 3)
    # The cases of one data set are not independent, so each counts once.
    relative = np.log(errors.dropna(axis="columns").clip(lower=np.finfo(float).tiny))
    if (
        min((complete := np.exp(relative.groupby(dict(zip(rows["case"], rows["dataset"], strict=True))).mean())).shape)
        >= 3
    ):
        yield rank_sheet(
            "ranks", "Ranks over data sets", f"By the RMSE of single steps, over {len(complete)} data sets", complete
        )
    if len(against := stacked({name: result.steps_against_control for name, result in results.items()})):
        yield from _control_sheets(against.assign(model=against["label"]))


def _control_sheets(runs: pd.DataFrame) -> Iterator[Sheet]:
    what = (
        "The RMSE of single steps, as a ratio to that of as many members on the raw window. Below 1, decomposing helps."
    )
    names = runs["model"] + (", " + runs["protocol"]).where(runs["protocol"] != CAUSAL, "")
    logs = np.log(runs["ratio"]).groupby([names, runs["dataset"], runs["seed"]], sort=False).mean()
    by_dataset = logs.groupby(level=[0, 1], sort=False)

    def intervals(groups: Any) -> pd.DataFrame:
        found = {key: ratio_of(values.mean(), variance_over_draws(values)) for key, values in groups}
        return pd.DataFrame(found.values(), pd.Index(list(found)), Ratio._fields)

    by_model = by_dataset.mean().groupby(level=0, sort=False)
    ratios = intervals(by_model).assign(verdict=verdicts)
    counts = {
        "data sets": by_model.size(),
        "of which below 1": by_model.agg(lambda values: (values < 0).sum()).astype(int),
    }
    table = ratios.drop(columns="p_value").assign(**counts).rename_axis("model").reset_index()
    figure = study_plots.ratios(list(ratios.index), {"against its control": ratios})
    note = f"{what} It is the geometric mean over data sets, with its 95% interval. Verdicts are Holm-corrected."
    yield Sheet("ablation", "Against the control, over data sets", note, table, 4, figure=figure)
    table = intervals(by_dataset).drop(columns="p_value").rename_axis(["model", "dataset"]).reset_index()
    yield Sheet(
        "against_control", "Against the control, by data set", f"{what} The 95% interval is over seeds.", table, 3
    )
