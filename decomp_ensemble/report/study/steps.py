"""The field's usual table: errors at chosen steps and on average, beside baselines and published figures."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...members.sites import BASELINES, MODEL, title_of
from ...settings.schema import CAUSAL
from ...study.results import Results
from ...study.runs import NOISE_SITE
from ...study.scoring import MEAN, Published, Scoring
from ..plots import as_text, new_figure
from ..sheets import Sheet
from .models import CASE

_TITLES = {"mae": "MAE", "rmse": "RMSE", "mape": "MAPE %", "mse": "MSE"}
_DRAWN = 8  # models, the best first


def labelled(steps: pd.DataFrame) -> pd.DataFrame:
    """The rows of `steps.csv`, each `model` under its name in tables. Baselines are those of each seed's first run."""
    ours, rest = (
        steps[steps["model"] == MODEL].assign(model=steps["label"]),
        steps[(steps["model"] != MODEL) & (steps["protocol"] == CAUSAL)],
    )
    ours["model"] += (", " + ours["protocol"]).where(ours["protocol"] != CAUSAL, "")
    rest = rest[rest["combiner"] != ""].drop_duplicates([*CASE, "model", "seed", "step"])
    rest = rest.assign(model=rest["model"].map(title_of))
    return pd.concat([ours, rest], ignore_index=True).assign(mse=lambda rows: rows["rmse"] ** 2)


def step_sheets(results: Results) -> Iterator[Sheet]:
    if results.steps.empty:
        return
    study, sites = results.plan.study, len({run.site for run in results.plan.runs} - {NOISE_SITE})
    published = [entry for entry in study.published if entry.sites in (None, sites)]
    aside = {(run.label, run.settings.protocol) for run in results.plan.runs if run.aside}
    shown = [key not in aside for key in zip(results.steps["label"], results.steps["protocol"], strict=True)]
    cases = labelled(results.steps[shown]).groupby(CASE, sort=False)
    for number, ((lookback, horizon), rows) in enumerate(cases, 1):
        name, title = (
            "steps" + f"_{number}" * (len(cases) > 1),
            f"Errors by step, for a horizon of {horizon} and a lookback of {lookback}",
        )
        yield _sheet(name, title, rows, study.scoring, published, sites)


def _sheet(
    name: str, title: str, rows: pd.DataFrame, scoring: Scoring, published: Sequence[Published], sites: int
) -> Sheet:
    steps = scoring.shown_steps(rows["step"].nunique() - 1)
    measures = ["mae", "rmse", "mse" if scoring.standardise else "mape"]
    headings = {f"{_step_title(step)} {_TITLES[measure]}": (step, measure) for step in steps for measure in measures}
    by_seed = rows.groupby(["model", "step"], sort=False)[measures]
    models, seeds = list(rows["model"].unique()), rows["seed"].nunique()
    table, spread = (
        pd.DataFrame({title: statistic.xs(step, level="step")[measure] for title, (step, measure) in headings.items()})
        .reindex(models)
        .reset_index(drop=True)
        for statistic in (by_seed.mean(), by_seed.std())
    )
    causal = table[np.isin(models, rows.loc[rows["protocol"] == CAUSAL, "model"])]
    bold = {(int(causal[title].idxmin()), title) for title in headings if causal[title].notna().any()}
    sources = list(dict.fromkeys(entry.source for entry in published))
    theirs = [[entry.figure(*cell) for cell in headings.values()] for entry in published]
    table = pd.DataFrame([*table.to_numpy(), *theirs], columns=list(headings))
    table.insert(0, "model", [*models, *(f"{entry.model} [{sources.index(entry.source) + 1}]" for entry in published)])
    scored = f"{scoring.caption()} There {f'are {sites} sites' if sites > 1 else 'is one site'}."
    note = scored + (f" Mean ± standard deviation over {seeds} seeds." if seeds > 1 else " One seed.")
    note += " Bold: the least of those that were measured here, and could be had in service."
    note += "".join(f" [{number}] As published: {source}" for number, source in enumerate(sources, 1))
    size = np.nanmedian(table.iloc[:, 1].to_numpy()) if table.iloc[:, 1].notna().any() else 1
    return Sheet(
        name,
        title,
        note,
        table,
        3 if size < 1 else 2 if size < 300 else 1,
        bold,
        _figure(rows) if rows["step"].nunique() > 2 else None,
        figure_note=scored + " A band spans the seeds." * (seeds > 1),
        spread=spread.where(spread > 1e-9 * table[list(headings)].abs().iloc[: len(spread)]),
        headings={title: (_step_title(step), _TITLES[measure]) for title, (step, measure) in headings.items()},
    )


def _step_title(step: int | str) -> str:
    return "all steps" if step == MEAN else f"step {step}"


def _figure(rows: pd.DataFrame) -> Figure:
    """Errors by step for the best models, the linear base and the best naive rule."""
    overall = rows[rows["step"] == MEAN].groupby("model")["rmse"].mean().sort_values()
    base, *naive = map(title_of, BASELINES)
    ours = overall.drop([base, *naive], errors="ignore").index[:_DRAWN]
    styles = {name: {"color": f"C{number}"} for number, name in enumerate(ours)}
    styles |= {base: {"color": "0.3", "ls": "--"}, overall.reindex(naive).idxmin(): {"color": "0.3", "ls": ":"}}
    figure, axes = new_figure(1, 2, 2.9 + 0.2 * (len(styles) // 2), 6.3)
    for axis, measure in zip(axes, ("mae", "rmse"), strict=True):
        for name, style in styles.items():
            by_step = (
                rows[(rows["model"] == name) & (rows["step"] != MEAN)].astype({"step": int}).groupby("step")[measure]
            )
            axis.plot(by_step.mean(), label=as_text(name), **style)
            axis.fill_between(by_step.min().index, by_step.min(), by_step.max(), color=style["color"], alpha=0.2, lw=0)
        axis.set(xlabel="steps ahead", ylabel=_TITLES[measure])
        axis.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure
