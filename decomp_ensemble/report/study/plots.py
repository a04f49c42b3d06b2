"""Figures for a study. Each says which protocol it shows."""

from collections.abc import Iterable, Mapping, Sequence

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...evaluate.significance import Ranking
from ..plots import as_text, new_figure

_FAR = 0.25  # the logarithm of a ratio that is written at the edge of its panel
_BASELINE_STYLES = {"best simple rule": ":", "linear base": "--"}


def _row_height(labels: Iterable[str]) -> float:
    return 0.24 + 0.16 * max(label.count("\n") for label in labels)


def sensitivity(runs: pd.DataFrame, axis_name: str, label: str) -> Figure:
    """A panel a protocol. Where a linear combiner was run, the others are left to the table."""
    baseline = runs["model"].isin(_BASELINE_STYLES)
    if (runs["combiner"] == "linear").any():
        runs = runs[baseline | (runs["combiner"] == "linear")]
    protocols, cases = runs["protocol"].unique(), list(runs[axis_name].unique())
    figure, axes = new_figure(1, len(protocols), 4.4, sharey=True)
    colours = {model: f"C{number}" for number, model in enumerate(runs["model"].unique())}
    lines = {}
    for axis, protocol in zip(axes, protocols, strict=True):
        for model, group in runs[runs["protocol"] == protocol].groupby("model", sort=False):
            means = group.groupby(axis_name)["ratio"].mean().reindex(cases)
            style = {"color": "0.3", "ls": _BASELINE_STYLES[model]} if model in _BASELINE_STYLES else {"marker": "o"}
            [lines[as_text(model)]] = axis.plot(cases, means, **{"color": colours[model]} | style)
        axis.set(title=f"{protocol} protocol", xlabel=axis_name)
    axes[0].set_ylabel(label)
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def critical_differences(ranking: Ranking, title: str) -> Figure:
    from scikit_posthocs import critical_difference_diagram

    figure = Figure(
        figsize=(9, 1.6 + _row_height(map(as_text, ranking.ranks.index)) * len(ranking.ranks)), layout="constrained"
    )
    axis = figure.subplots()
    pairs = ranking.nemenyi.rename(index=as_text, columns=as_text)
    with matplotlib.rc_context({"font.size": 9}):
        critical_difference_diagram(
            ranking.ranks.rename(as_text),
            pairs,
            ax=axis,
            label_fmt_left="{label} ({rank:.1f})",
            label_fmt_right="({rank:.1f}) {label}",
        )
    axis.set_title(title)
    return figure


def computation_time(table: pd.DataFrame, stages: list[str]) -> Figure:
    labels = table.drop(columns=stages).astype(str).agg(", ".join, axis="columns").map(as_text)
    figure, [axis] = new_figure(height=1.2 + _row_height(labels) * len(table))
    left = np.zeros(len(table))
    for stage in stages:
        axis.barh(range(len(table)), table[stage], left=left, label=stage)
        left += table[stage].to_numpy()
    axis.set(xlabel="CPU seconds a run", yticks=range(len(table)), yticklabels=labels, ylim=(len(table) - 0.4, -0.6))
    figure.legend(loc="outside upper center", ncols=len(stages), frameon=False)
    return figure


def ratios(names: Sequence[str], panels: Mapping[str, pd.DataFrame]) -> Figure:
    """A panel for each frame, which has every model's `ratio`, its interval's `low` and `high`, and its `verdict`."""
    labels = list(map(as_text, names))
    figure, axes = new_figure(1, len(panels), 1.1 + _row_height(labels) * len(names), 8, sharey=True)
    for axis, (title, rows) in zip(axes, panels.items(), strict=True):
        colours = rows["verdict"].map({"better": "C0", "worse": "C3"}).fillna("0.4")
        axis.hlines(range(len(rows)), rows["low"], rows["high"], list(colours))
        faces = colours.where(colours != "0.4", "white")
        axis.scatter(rows["ratio"], range(len(rows)), 22, list(faces), edgecolors=list(colours), zorder=3)
        axis.axvline(1, color="0.3", ls="--", lw=1)
        axis.set(title=title, xlabel="ratio of RMSEs")
        far = np.abs(np.log(rows["ratio"])) > _FAR
        if far.any() and len(near := rows[~far].dropna(subset="low")):  # they would squeeze the rest into a line
            low, high = min(near["low"].min(), 1), max(near["high"].max(), 1)
            axis.set_xlim(low - 0.3 * (high - low) - 1e-6, high + 0.3 * (high - low) + 1e-6)
            for row in np.flatnonzero(far):
                above = (ratio := rows["ratio"].iloc[row]) > 1
                text, place = (f"{ratio:.2f} \u2192", (0.99, row)) if above else (f"\u2190 {ratio:.2f}", (0.01, row))
                style = {
                    "ha": "right" if above else "left",
                    "va": "center",
                    "color": colours.iloc[row],
                    "size": "small",
                }
                axis.annotate(text, place, xycoords=("axes fraction", "data"), **style)
    axes[0].set(yticks=range(len(names)), yticklabels=labels, ylim=(len(names) - 0.4, -0.6))
    axes[0].tick_params(axis="y", labelsize="small")
    return figure
