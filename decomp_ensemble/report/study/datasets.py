"""A study's results over several data sets: each model's error on each, its rank, and what decomposing earns."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from ...evaluate.significance import half_width
from ...members.sites import NAIVE
from ...storage.files import csv_text, file_name, write_atomically
from ...study.results import Results
from ...study.scoring import MEAN
from ..page import render
from ..sheets import Sheet
from . import plots as study_plots
from .comparisons import CASE, mean_table, named, rank_sheet, ratio_with_bounds
from .results import write_tables
from .steps import labelled


def folder_of(dataset: str) -> str:
    return f"datasets/{file_name(dataset)}"


def write_datasets(folder: Path, results: Mapping[str, Results]) -> list[Sheet]:
    for name, frames in (
        ("results", {dataset: result.runs for dataset, result in results.items()}),
        ("steps", {dataset: result.steps for dataset, result in results.items()}),
    ):
        write_atomically(folder / f"{name}.csv", csv_text(_stacked(frames)))
    study, sheets = next(iter(results.values())).plan.study, list(_sheets(results))
    write_tables(folder / "tables", study.title, sheets)
    links = {dataset: f"{folder_of(dataset)}/report.html" for dataset in results}
    introduction = f"Every figure is from the test period. {study.note}"
    page = render("sheets.html", title=study.title, introduction=introduction, sheets=sheets, links=links)
    write_atomically(folder / "report.html", page)
    return sheets


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["dataset"]).reset_index(level=0).reset_index(drop=True)


def _sheets(results: Mapping[str, Results]) -> Iterator[Sheet]:
    if not (steps := {name: labelled(result.steps) for name, result in results.items() if len(result.steps)}):
        return
    rows = _stacked(steps).query(f"step == '{MEAN}'")
    several = rows.groupby("dataset")[CASE].transform("nunique").max(axis="columns") > 1
    rows["case"] = rows["dataset"] + (", " + rows["lookback"] + " to " + rows["horizon"]).where(several, "")
    errors = rows.pivot_table("rmse", "case", "model", sort=False)
    ratios = errors.div(errors.reindex(columns=[name.replace("_", " ") for name in NAIVE]).min(axis=1), axis="index").T
    ratios.insert(0, "mean of all", ratios.mean(axis="columns", skipna=False))
    scoring = next(iter(results.values())).plan.study.scoring.caption()
    note = f"RMSE as a ratio to that of the best naive rule on the same data, as the mean over seeds. {scoring}"
    table = ratios.rename_axis(columns=None).reset_index()
    yield Sheet("datasets", "Errors by data set", note, table, 3)
    if min((complete := errors.dropna(axis="columns")).shape) >= 3:
        yield rank_sheet(
            "ranks", "Ranks over data sets", f"By the RMSE of single steps, over {len(errors)} cases", complete
        )
    if len(against := _stacked({name: result.steps_against_control for name, result in results.items()})):
        yield from _control_sheets(named(against))


def _control_sheets(runs: pd.DataFrame) -> Iterator[Sheet]:
    what = (
        "The RMSE of single steps, as a ratio to that of as many LSTMs on the raw window. Below 1, decomposing helps."
    )
    rows = []
    for key, group in runs.groupby(["model", "protocol"], sort=False):
        means = group.groupby("dataset")[["ratio"]].mean()
        mean, width = means["ratio"].mean(), half_width(means).item()
        rows.append((*key, *ratio_with_bounds(mean, width), len(means), int((means["ratio"] < 1).sum())))
    table = pd.DataFrame(rows, columns=["model", "protocol", "ratio", "low", "high", "data sets", "of which below 1"])
    note, figure = f"{what} The 95% interval is over data sets.", study_plots.ablation(runs, table)
    yield Sheet("ablation", "Against the control, over data sets", note, table, 4, figure=figure)
    runs = runs.assign(label=runs["model"] + (", " + runs["protocol"] if runs["protocol"].nunique() > 1 else ""))
    by_seed = runs.groupby(["dataset", "label", "seed"], sort=False, as_index=False)["ratio"].mean()
    widths = by_seed.groupby(["dataset", "label"], sort=False)[["ratio"]].apply(half_width).reset_index()
    table, spread = (mean_table(frame, ["dataset"], ["label"], "ratio") for frame in (by_seed, widths))
    note = f"{what} After ± is half the width of a 95% interval over seeds."
    yield Sheet("against_control", "Against the control, by data set", note, table, 3, spread=spread.iloc[:, 1:])
