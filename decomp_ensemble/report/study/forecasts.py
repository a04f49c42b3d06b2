"""A study's figures of one model: its forecasts, its components, their end effects, and its learning curves."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...data.calendars.calendar import calendar_of
from ...settings.schema import CAUSAL
from ...study.results import Results
from ...study.runs import NOISE_SITE, Run
from ...training.jobs import best_epoch
from ..backtest.site import horizon_unit
from ..plots import as_text, busiest, learning_curves, mark_stamps, new_figure, plain_stamps
from ..sheets import Sheet
from .models import CASE, Case

_TITLES = {"energy_share": "energy share", "period": "period, steps", "own_rmse": "own RMSE", "own_r2": "own R²"}
_TITLES |= {"weight": "weight", "end_effect": "end effect", "mode_mixing": "mode mixing"}
_WIDTH, _MOST_PANELS = 7.5, 12


def _where(run: Run) -> str:
    settings = run.settings
    spans = f"lookback {settings.lookback} and horizon {settings.horizon}"
    return f"{run.label} at {run.site}, with seed {settings.seed}, {spans}"


def forecast_sheet(case: Case) -> Iterator[Sheet]:
    """The reference, the best other model and the best naive rule, at the first site and seed."""
    results, causal = case.results, [each for each in case.models if each.protocol == CAUSAL]
    if not (shown := sorted(causal, key=lambda each: (each is not case.reference, each.rmse))[:2]):
        return
    keys = [each.runs["run"].iloc[0] for each in shown]
    first, *others = (results.folder.predictions(key).set_index("origin") for key in keys)
    lines = {"actual": first["actual"]} | {
        each.label: rows["forecast"] for each, rows in zip(shown, [first, *others], strict=True)
    }
    if (naive := case.best_naive) and (column := f"baseline:{naive.baseline}") in first:
        lines[naive.label] = first[column]
    table, run = pd.DataFrame(lines), results.planned[keys[0]]
    figure, (whole, close) = new_figure(2, height=5, width=_WIDTH)
    stretch = table.iloc[busiest(table["actual"])].iloc[-240:]
    for axis, rows in ((whole, table.iloc[:, :2]), (close, stretch)):
        for number, (name, values) in enumerate(with_gaps(rows).items()):
            style = {"color": "0.1", "lw": 0.8} if not number else {"color": f"C{number - 1}", "lw": 0.9, "alpha": 0.9}
            axis.plot(values, label=as_text(f" {name}"), **style)
        mark_stamps(axis, rows.index)
        axis.margins(x=0)
    whole.axvspan(*plain_stamps(stretch.index[[0, -1]]), color="gold", alpha=0.25, lw=0)
    close.set_xlabel("origin")
    figure.supylabel(horizon_unit(run.settings), fontsize="medium")
    figure.legend(*close.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    note = f"{_where(run)}: the test period, and beneath it the shaded stretch beside other forecasts."
    yield Sheet("forecasts", "Forecasts and actuals", note, table.reset_index(), figure=figure, figure_only=True)


def with_gaps(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows by plain stamps, with an empty row after each gap so that no line crosses it."""
    steps = pd.Series(rows.index).diff().shift(-1)
    breaks = rows.index[(steps > 3 * steps.median()).to_numpy()] + steps.min()
    rows = rows.reindex(rows.index.union(breaks)) if len(breaks) else rows
    return rows.set_axis(plain_stamps(rows.index))


def component_sheets(results: Results, runs: pd.DataFrame) -> Iterator[Sheet]:
    """The components of the reference, or else of the first model that has any."""
    runs = runs[(runs["protocol"] == CAUSAL) & (runs["site"] != NOISE_SITE)]
    keys = [key for key in runs["run"] if results.folder.records[key].get("components")]
    if not (
        run := min((results.planned[key] for key in keys), key=lambda run: run.label != results.reference, default=None)
    ):
        return
    yield _table(results, run)
    record = results.folder.records[run.key]
    if example := record.get("example"):
        names = [component["component"] for component in record["components"]][:_MOST_PANELS]
        yield _window(run, example, names)
        yield _end_effect(run, example, names)
        yield _by_component(results, run, example, names)
    if curves := record.get("curves"):
        arrays = {as_text(name): np.array(curve, float) / (curve[0][1] or 1) for name, curve in curves.items()}
        table = pd.concat(
            {name: pd.DataFrame(curve, columns=["train_loss", "val_loss"]) for name, curve in curves.items()}
        )
        figure = learning_curves(arrays, [best_epoch(curve, 0) for curve in arrays.values()])
        note = f"{_where(run)}. Losses are over the untrained validation loss, and a ring marks the least."
        table = table.rename_axis(["member", "epoch"]).reset_index()
        yield Sheet("learning_curves", "Learning curves", note, table, figure=figure, figure_only=True)


def _table(results: Results, run: Run) -> Sheet:
    rows, axes = results.components, run.axes()
    rows = rows[(rows[CASE] == pd.Series(axes)[CASE]).all(axis="columns") & (rows["site"] != NOISE_SITE)]
    rows = rows.astype({name: float for name in _TITLES if name in rows})
    own = rows[(rows["label"] == run.label) & (rows["protocol"] == CAUSAL)].groupby("component", sort=False)
    table = own[[name for name in _TITLES if name in rows]].mean().rename(columns=_TITLES)
    twins = [
        other.label
        for other in results.plan.runs
        if other.settings.protocol == "lookahead"
        and other.settings.model_copy(update={"protocol": CAUSAL}) == run.settings
    ]
    twin = rows[rows["label"].isin(twins) & (rows["protocol"] == "lookahead")].groupby("component")["own_r2"].mean()
    table.insert(4, "own R², look-ahead", twin)
    groups = results.folder.records[run.key].get("example", {}).get("groups")
    note = (
        f"Of {run.label} in the test period, at lookback {axes['lookback']} and horizon {axes['horizon']}, as means "
        "over seeds and sites. Own RMSE and own R² score a member against its component's future. The end effect is "
        "how far a window's last value is later revised, in the component's standard deviations. Mode mixing is the "
        "share of its spectrum that another component has too."
    ) + f" At {run.site}: {groups}." * bool(groups)
    table = table.dropna(axis="columns", how="all").reset_index()
    return Sheet("components", "Components", note, table, column_digits={"period, steps": 1})


def _panels(names: list[str]) -> tuple[Figure, list[Any]]:
    figure, axes = new_figure(len(names), height=0.8 + 0.85 * len(names), width=_WIDTH, sharex=True)
    for axis, name in zip(axes, names, strict=True):
        axis.set_ylabel(as_text(name), fontsize="small")
        axis.margins(x=0)
    figure.align_ylabels()
    return figure, axes


def _window(run: Run, example: dict[str, Any], names: list[str]) -> Sheet:
    steps = pd.RangeIndex(1 - len(example["signal"]), 1, name="step")
    table = pd.DataFrame(dict(zip(["signal", *names], [example["signal"], *example["window"]], strict=False)), steps)
    figure, axes = _panels(list(table))
    for axis, (name, values) in zip(axes, table.items(), strict=True):
        axis.plot(values, lw=0.9, color="0.1" if name == "signal" else "C0")
    axes[-1].set_xlabel("steps from the origin")
    residual = run.settings.is_global and run.settings.shared.decomposes == "residual"
    note = f"{_where(run)}: one test window{', less its profile,' * residual} as the members see it."
    return Sheet(
        "decomposition",
        "A decomposed window",
        note,
        table.reset_index(allow_duplicates=True),
        figure=figure,
        figure_only=True,
    )


def _end_effect(run: Run, example: dict[str, Any], names: list[str]) -> Sheet:
    distances = pd.Index(example["distances"], name="distance")
    table = pd.DataFrame(dict(zip(names, example["revisions"], strict=False)), distances, dtype=float)
    figure, [axis] = new_figure(height=3.4, width=_WIDTH)
    for name, values in table.items():
        axis.plot(values, marker=".", label=as_text(name))
    axis.set(xlabel="steps from the window's end", ylabel="revision / standard deviation", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    note = (
        f"{_where(run)}: the RMS change in a component's value once the window has moved on by a third of its length. "
        "A forecast starts from the values at 0."
    )
    return Sheet(
        "end_effect", "The end effect", note, table.reset_index(allow_duplicates=True), figure=figure, figure_only=True
    )


def _by_component(results: Results, run: Run, example: dict[str, Any], names: list[str]) -> Sheet:
    data = results.plan.tables[run.data]
    origins = calendar_of(data).stamps(data.index[example["origins"]]).rename("origin")
    table = (
        results.folder.predictions(run.key).set_index("origin").reindex(origins)[[f"member:{name}" for name in names]]
    )
    table = table.assign(
        **{f"actual:{name}": values for name, values in zip(names, example["targets"] or (), strict=False)}
    )
    (figure, axes), drawn = _panels(names), with_gaps(table)
    for axis, name in zip(axes, names, strict=True):
        if example["targets"]:
            axis.plot(drawn[f"actual:{name}"], color="0.1", lw=0.7, label="the component, once its horizon is known")
        axis.plot(
            drawn[f"member:{name}"].dropna() if results.plan.study.scoring.stride > 1 else drawn[f"member:{name}"],
            color="C0",
            lw=1,
            label="its member's forecast",
        )
    mark_stamps(axes[-1], drawn.index)
    axes[-1].set_xlabel("origin")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    note = f"{_where(run)}: the {horizon_unit(run.settings)}, over the highest stretch of the test period."
    note += " These members correct a base together, so none has a target of its own." * (not example["targets"])
    return Sheet(
        "component_forecasts", "Forecasts by component", note, table.reset_index(), figure=figure, figure_only=True
    )
