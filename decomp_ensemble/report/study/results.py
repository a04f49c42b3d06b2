"""A study's result files: CSV tables, `report.html`, and each of its tables as Markdown, LaTeX and CSV."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from ...storage.files import csv_text, write_atomically
from ...study.results import Results
from ..latex import article_tex, figure_tex, table_tex
from ..page import image_bytes, render
from ..sheets import Sheet
from . import comparisons
from . import plots as study_plots
from .comparisons import CASE, method_name, named
from .steps import step_sheets

_STAGES = ["decomposition", "members", "combiner", "backtest"]
_OUR_TABLES = re.compile(
    r"(methods|combiners|all|members|events|leak_audit|ablation|against_control|components|computation_time|ranks_\w+"
    r"|\w+_sensitivity|ranks|datasets|(steps|windows|cumulative)(_\d+)?)(_figure)?\.(md|tex|csv|png|pdf)"
)


def write_study(results: Results, source: str) -> list[Sheet]:
    folder = results.folder.path
    frames = results.runs, results.steps, results.timings, results.components
    for name, frame in zip(("results", "steps", "timings", "components"), frames, strict=True):
        write_atomically(folder / f"{name}.csv", csv_text(frame))
    sheets = list(_sheets(results))
    write_tables(folder / "tables", results.plan.study.title, sheets)
    failed = [(run.describe(), results.failures[run.key]) for run in results.plan.runs if run.key in results.failures]
    page = render(
        "study.html",
        study=results.plan.study,
        data=source,
        finished=len(results.runs) - len(failed),
        protocols=set(results.runs["protocol"]),
        failed=failed,
        warnings=[*results.warnings, *results.plan.notes],
        sheets=sheets,
    )
    write_atomically(folder / "report.html", page)
    return sheets


def write_tables(folder: Path, title: str, sheets: Sequence[Sheet]) -> None:
    files: dict[str, str | bytes] = {"article.tex": article_tex(title, sheets)}
    for sheet in sheets:
        forms = {"md": sheet.markdown(), "tex": table_tex(sheet), "csv": sheet.csv()}
        files |= {f"{sheet.name}.{suffix}": text for suffix, text in forms.items()}
        if sheet.figure:
            files |= {f"{sheet.name}.{kind}": image_bytes(sheet.figure, kind) for kind in ("png", "pdf")}
            files[f"{sheet.name}_figure.tex"] = figure_tex(sheet)
    for name, content in files.items():
        write_atomically(folder / name, content)
    for old in folder.glob("*"):  # an earlier grid's tables must not pass for this one's
        if _OUR_TABLES.fullmatch(old.name) and old.name not in files:
            old.unlink()


def _sheets(results: Results) -> Iterator[Sheet]:
    runs = named(results.runs.dropna(subset="rmse"))
    if len(runs):
        yield from comparisons.audit_sheets(runs)
        yield from comparisons.ablation_sheets(runs)
        yield from comparisons.member_sheets(results, runs)
        yield from comparisons.combiner_sheets(results, runs)
        yield from step_sheets(results)
        yield from comparisons.error_sheets(results, runs)
        yield from comparisons.relative_sheets(runs)
        yield from comparisons.rank_sheets(runs)
        yield _time_sheet(results.timings)
    if len(results.components):
        yield _component_sheet(results.components)


def _with_one_combiner(rows: pd.DataFrame) -> pd.DataFrame:
    linear = rows[rows["combiner"] == "linear"]
    return linear if len(linear) else rows


def _time_sheet(timings: pd.DataFrame) -> Sheet:
    timings = _with_one_combiner(timings)
    timings = timings.assign(method=list(map(method_name, timings["method"], timings["learners"])))
    keys = ["method", *(["variant"] if timings["variant"].any() else []), "protocol", "lookback"]
    table = timings.groupby(keys, sort=False)[_STAGES].mean().reset_index()
    note = (
        "Mean CPU seconds a run, on one thread, with the linear combiner where it was run. A reused decomposition "
        "counts in full, and a search over the LSTM's sizes not at all."
    )
    return Sheet(
        "computation_time", "Computation time", note, table, 1, figure=study_plots.computation_time(table, _STAGES)
    )


def _component_sheet(components: pd.DataFrame) -> Sheet:
    rows = _with_one_combiner(components)
    rows = named(rows[(rows[[*CASE, "variant"]] == rows[[*CASE, "variant"]].iloc[0]).all(axis="columns")])
    titles = {"energy_share": "energy share", "period": "period, steps", "own_rmse": "own RMSE", "own_r2": "own R²"}
    titles["weight"] = "weight"
    rows = rows.astype(dict.fromkeys(titles, float))
    table, means = (
        rows.groupby([*keys, "model", "protocol", "component"], sort=False)[list(titles)].mean().rename(columns=titles)
        for keys in (["site"], [])
    )
    note = (
        f"In the test period, at lookback {rows['lookback'].iloc[0]} and horizon {rows['horizon'].iloc[0]}. "
        "Own RMSE and own R² score each member against its component's future. components.csv has every run."
    )
    return comparisons.with_means(
        Sheet("components", "Components", note, table.reset_index()), rows, means.reset_index()
    )
