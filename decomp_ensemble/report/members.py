"""Members beside their combiners: the table of their errors, and the weights over time."""

import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from ..data.events import AFTER, INSIDE, OUTSIDE
from .plots import as_text, new_figure
from .sheets import Sheet

TITLES = {"rmse": "RMSE", "mae": "MAE", "mape": "MAPE %", "percentage_better": "better %"}
TITLES |= {f"rmse_{period}": f"RMSE {period}" for period in (INSIDE, AFTER, OUTSIDE)}

_POINTS, _LINES = 200, 10


def comparison_sheet(scores: pd.DataFrame, name: str = "members", title: str = "Members and combiners") -> Sheet:
    note = "Better %: how often it alone erred least among its kind."
    if f"rmse_{INSIDE}" in scores:
        note += " Inside, after and outside refer to the events."
    shown = scores.drop(columns=[own for own in scores if own.startswith("mae_")])
    if shown["origins"].nunique() == 1:
        shown = shown.drop(columns="origins")
    return Sheet(name, title, note, shown.rename(columns=TITLES))


def weights_over_time(weights: pd.DataFrame, combiner: str) -> Figure:
    """`weights` is (origin, member). A long period is drawn as running means, and only the heaviest members."""
    figure, [axis] = new_figure(height=3.6)
    span, heaviest = max(len(weights) // _POINTS, 1), weights.abs().mean().nlargest(_LINES).index
    means = weights.loc[:, weights.columns.isin(heaviest)].rolling(span, min_periods=1).mean().iloc[span - 1 :]
    if isinstance(means.index, pd.DatetimeIndex):
        means = means.tz_localize(None)
        axis.xaxis.set_major_locator(locator := AutoDateLocator())
        axis.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    lines = axis.plot(means.index, means.to_numpy(), lw=1)
    axis.set_ylabel(f"weight by {combiner}" + (f"\n(mean of {span} origins)" if span > 1 else ""))
    axis.margins(x=0)
    axis.ticklabel_format(axis="y", useOffset=False)
    figure.legend(lines, [f" {as_text(name)}" for name in means], loc="outside upper center", ncols=4, frameon=False)
    return figure
