"""Figures for one site's backtest. Names from users' data stay out of them, and go in the page's headings."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Floats
from ..members.sites import title_of
from .cycles import Cycle

COLOURS = {
    "ensemble": "tab:blue",
    "linear_base": "tab:orange",
    "profile": "tab:green",
    "last_value": "0.5",
    "seasonal_naive": "tab:brown",
    "persistence": "tab:pink",
    "unreconciled": "tab:purple",
    "never_refitted": "tab:red",
}
HALF_WIDTH = 5  # inches, for a figure that stands beside another, or alone on a phone
_CLOSE_UP = 480  # origins


def as_text(label: str) -> str:
    """A label that matplotlib will not read as mathematics, in lines that leave room for the axes."""
    return textwrap.fill(label, 44, drop_whitespace=False).replace("$", r"\$")


def new_figure(
    rows: int = 1, columns: int = 1, height: float = 3.2, width: float = 9, **sharing: Any
) -> tuple[Figure, list[Any]]:
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(alpha=0.25)
        axis.set_axisbelow(True)
    return figure, axes


def plain_stamps(stamps: Any) -> pd.Index:
    """Times on their local clock, without the time zone; or row numbers."""
    index = pd.Index(stamps)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def mark_stamps(axis: Any, stamps: pd.Index) -> None:
    """Set an x axis's ticks for times or row numbers."""
    if isinstance(stamps, pd.DatetimeIndex):
        axis.xaxis.set_major_locator(locator := AutoDateLocator())
        axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axis.ticklabel_format(axis="x", style="plain", useOffset=False)


def busiest(actual: pd.Series) -> slice:
    """The stretch with the highest mean, to show close up."""
    span = min(_CLOSE_UP, max(len(actual) // 6, 2))
    end = int(actual.fillna(0).rolling(span).mean().fillna(-np.inf).argmax()) + 1
    return slice(max(end - span, 0), end)


def forecast_against_actual(rows: pd.DataFrame, unit: str, coverage: float) -> Figure:
    """The whole period, and a close-up of its highest stretch. Rows of steps are drawn at their own times."""
    figure, axes = new_figure(2, height=4.8)
    by_step = "start" in rows
    close_up = rows.iloc[busiest(rows["actual"])]
    for axis, part in zip(axes, (rows, close_up), strict=True):
        times = plain_stamps(part["start" if by_step else "origin"])
        axis.fill_between(times, part["lower"], part["upper"], alpha=0.25, lw=0, label=f"{coverage:.0%} interval")
        axis.plot(times, part["actual"], color="0.1", lw=0.7, label="actual")
        axis.plot(times, part["forecast"], color=COLOURS["ensemble"], lw=0.9, label="forecast")
        mark_stamps(axis, times)
        axis.margins(x=0)
    axes[0].axvspan(times[0], times[-1], color="gold", alpha=0.2, lw=0, label="enlarged below")
    if by_step:
        origins = times[close_up["origin"] != close_up["origin"].shift()]
        axes[1].vlines(origins, 0, 1, transform=axes[1].get_xaxis_transform(), color="0.5", lw=0.5, ls=":")
    axes[1].set_xlabel("a forecast starts at each dotted line" if by_step else "origin")
    figure.supylabel(unit, fontsize="medium")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    return figure


def error_by_cycle(errors: Mapping[str, Floats], cycle: Cycle) -> Figure:
    """Each model's RMSE in each part of the cycle."""
    figure, [axis] = new_figure(height=2.8)
    for model, rmse in errors.items():
        style = "--" if model == "linear_base" else "-"  # often close enough to hide the ensemble's line
        axis.plot(rmse, style, marker=".", color=COLOURS[model], label=title_of(model))
    cycle.mark(axis)
    axis.set(ylabel="RMSE", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=4 if len(errors) > 6 else 6, frameon=False)
    return figure


def learning_curves(curves: Mapping[str, Floats], kept: Sequence[int]) -> Figure:
    """Training and validation loss by epoch. `kept` has the epoch whose weights each network kept."""
    figure, axes = new_figure(1, 2)
    for (name, curve), best in zip(curves.items(), kept, strict=True):
        for axis, losses in zip(axes, curve.T, strict=True):
            [line] = axis.plot(losses, marker=".", lw=1, label=name)
        axes[1].plot(best, curve[best, 1], "o", color=line.get_color(), fillstyle="none", markersize=9)
    for axis, period in zip(axes, ("training", "validation"), strict=True):
        axis.set(xlabel="epoch", ylabel=f"{period} loss")
        axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axis.ticklabel_format(axis="y", useOffset=False)
        if len(curves) > 1 and (limits := axis.dataLim.intervaly)[1] > 10 * limits[0] > 0:
            axis.set_yscale("log")
    if 1 < len(curves) <= 10:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure


def member_inputs(inputs: Mapping[str, Floats], window: int) -> Figure:
    """What members that do not decompose see of one window of `window` steps."""
    figure, [axis] = new_figure()
    for name, values in inputs.items():
        axis.stairs(values, np.linspace(-window, 0, len(values) + 1), baseline=None, label=name)
    axis.set(xlabel="steps before the forecast starts", ylabel="mean a step")
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure
