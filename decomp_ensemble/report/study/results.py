"""A study's result files: CSV tables, `report.html`, and each of its tables as Markdown, LaTeX and CSV."""

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ...storage.files import csv_text, write_atomically
from ...study.results import Results
from ..latex import article_tex, figure_tex, table_tex
from ..page import image_bytes, render
from ..sheets import Sheet
from . import comparisons
from . import plots as study_plots
from .ablation import Ablation
from .forecasts import component_sheets, forecast_sheet
from .models import CASE, cases_of, conclusion, legend_sheet, main_sheet
from .steps import step_sheets

_STAGES = ["decomposition", "members", "combining", "backtest"]
_MOST_BARS = 40
_PRINTED = re.compile(r"all|ablation|leak_audit|members")
_OUR_TABLES = re.compile(
    r"(methods|combiners|all|sites|models|members|events|leak_audit|against_control|components|computation_time|ranks_\w+"
    r"|\w+_sensitivity|ranks|datasets|forecasts|decomposition|end_effect|component_forecasts|learning_curves"
    r"|(steps|windows|cumulative|ablation)(_\d+)?)(_figure)?\.(md|tex|csv|png|pdf)"
)


def write_study(results: Results, source: str) -> None:
    folder = results.folder.path
    frames = results.runs, results.steps, results.timings, results.components
    for name, frame in zip(("results", "steps", "timings", "components"), frames, strict=True):
        write_atomically(folder / f"{name}.csv", csv_text(frame))
    runs = results.runs.assign(model=results.runs["label"]).dropna(subset="rmse")
    paragraphs, sheets = _findings(results, runs) if len(runs) else ([], [])
    write_tables(folder / "tables", results.plan.study.title, paragraphs, sheets)
    printed = [
        sheet
        for sheet in sheets
        if _PRINTED.fullmatch(sheet.name) or (sheet.name == "steps" and results.plan.study.published)
    ]
    write_atomically(folder / "summary.txt", summary_text(paragraphs, printed))
    failed = [(run.describe(), results.failures[run.key]) for run in results.plan.runs if run.key in results.failures]
    page = render(
        "study.html",
        study=results.plan.study,
        data=source,
        finished=len(results.runs) - len(failed),
        protocols=set(results.runs["protocol"]),
        failed=failed,
        warnings=[*results.warnings, *results.plan.notes],
        conclusion=paragraphs,
        sheets=sheets,
    )
    write_atomically(folder / "report.html", page)


def summary_text(paragraphs: Sequence[str], sheets: Sequence[Sheet]) -> str:
    tables = (f"{sheet.title}\n{sheet.plain()}\n{_wrapped(sheet.note)}" for sheet in sheets)
    return "".join(f"{text}\n\n" for text in (*tables, *map(_wrapped, paragraphs)))


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 160, break_long_words=False, break_on_hyphens=False)


def write_tables(folder: Path, title: str, paragraphs: Sequence[str], sheets: Sequence[Sheet]) -> None:
    files: dict[str, str | bytes] = {"article.tex": article_tex(title, paragraphs, sheets)}
    for sheet in sheets:
        files[f"{sheet.name}.csv"] = sheet.csv()
        if not sheet.figure_only:
            files |= {f"{sheet.name}.md": sheet.markdown(), f"{sheet.name}.tex": table_tex(sheet)}
        if sheet.figure:
            files |= {f"{sheet.name}.{kind}": image_bytes(sheet.figure, kind) for kind in ("png", "pdf")}
            files[f"{sheet.name}_figure.tex"] = figure_tex(sheet)
    for name, content in files.items():
        write_atomically(folder / name, content)
    for old in folder.glob("*"):  # an earlier grid's tables must not pass for this one's
        if _OUR_TABLES.fullmatch(old.name) and old.name not in files:
            old.unlink()


def _findings(results: Results, runs: pd.DataFrame) -> tuple[list[str], list[Sheet]]:
    """The conclusion's paragraphs, and the sheets."""
    paragraphs, ablated, forecasts = list[str](), list[Sheet](), list[Sheet]()
    cases, several = cases_of(results, runs), len(runs[CASE].drop_duplicates()) > 1
    for number, case in enumerate(cases, 1):
        paragraphs += conclusion(case)
        forecasts = forecasts or list(forecast_sheet(case))
        if (ablation := Ablation(case)).compares:
            paragraphs += ablation.conclusion()
            ablated.append(ablation.sheet(f"_{number}" * several))
    shown = runs[[not results.planned[key].aside for key in runs["run"]]]
    sheets = [
        *comparisons.audit_sheets(shown),
        *main_sheet(results, cases),
        *legend_sheet(results),
        *forecasts,
        *ablated,
    ]
    sheets += component_sheets(results, runs)
    if len(shown):
        sheets += [*comparisons.member_sheets(results, shown), *comparisons.combiner_sheets(results, shown)]
        sheets += [*step_sheets(results), *comparisons.error_sheets(results, shown)]
        sheets += comparisons.relative_sheets(shown, results.reference)
        sheets += comparisons.rank_sheets(cases, results.overlap(shown))
        sheets.append(_time_sheet(results.timings.merge(shown[["label", "protocol"]].drop_duplicates())))
    return paragraphs, sheets


def _time_sheet(timings: pd.DataFrame) -> Sheet:
    keys = ["label", *(key for key in ("protocol", "lookback") if timings[key].nunique() > 1)]
    table = timings.groupby(keys, sort=False)[_STAGES].mean().reset_index().rename(columns={"label": "model"})
    note = "Mean CPU seconds a run, on one thread. A reused stage counts in full, and a search for sizes not at all."
    figure = study_plots.computation_time(table, _STAGES) if len(table) <= _MOST_BARS else None
    return Sheet("computation_time", "Computation time", note, table, 1, figure=figure)
