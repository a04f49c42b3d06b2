"""Members beside their combiners: the table of their errors, and the weights over time."""

import pandas as pd
from matplotlib.figure import Figure

from ..data.events import AFTER, INSIDE, OUTSIDE
from ..members.views import View
from .plots import as_text, busiest, mark_stamps, new_figure, plain_stamps
from .sheets import Sheet

TITLES = {"rmse": "RMSE", "mae": "MAE", "mape": "MAPE %", "percentage_better": "better %"}
TITLES |= {f"rmse_{period}": f"RMSE {period}" for period in (INSIDE, AFTER, OUTSIDE)}

_POINTS, _LINES = 200, 10


def comparison_sheet(scores: pd.DataFrame, name: str = "members", title: str = "Members and combiners") -> Sheet:
    note = "Better %: how often it alone had the smallest error among its kind."
    if f"rmse_{INSIDE}" in scores:
        note += " Inside, after and outside refer to the events."
    shown = scores.drop(columns=[column for column in scores if column.startswith("mae_")])
    if shown["origins"].nunique() == 1:
        shown = shown.drop(columns="origins")
    return Sheet(name, title, note, shown.rename(columns=TITLES))


def contribution_sheet(
    members: pd.DataFrame, weights: pd.DataFrame, forecast: pd.Series, actual: pd.Series, view: View, origins: pd.Index
) -> Sheet:
    """A global model's members, and then its base: their weights and errors, and their forecasts over time.

    `members` and `weights` are (origin, member). `origins` includes those that are not scored, so that no line is
    drawn across a gap.
    """
    names, base, additive = view.members, list(members.columns[len(view.members) :]), view.additive
    network = members[names].sum(axis="columns", skipna=False) if additive else members[names].mean(axis="columns")
    totals = members[base if additive else [*names, *base]].assign(network=network, forecast=forecast)
    errors = totals.sub(actual, axis="index").dropna()
    columns = {"weight": weights.mean(), "std": members.std(), "RMSE": (errors**2).mean() ** 0.5}
    rows = pd.DataFrame(columns).reindex([*names, "network", *base, "forecast"]).rename_axis("member").reset_index()
    note = "Std: the standard deviation of its forecasts."
    note += " The base here includes its correction, if it has one." * ("linear_base" in base)
    note += " Each member forecasts its own component, and the last takes the level. They add up." * additive
    return Sheet(
        "members",
        "Members",
        note,
        rows,
        3,
        figure=_forecasts_over_time(members, actual, origins, names[:-1] if additive else []),
    )


def _forecasts_over_time(members: pd.DataFrame, actual: pd.Series, origins: pd.Index, zero_mean: list[str]) -> Figure:
    """The members' forecasts over the busiest stretch. The `zero_mean` ones get a panel of their own."""
    actual = actual.iloc[busiest(actual)]
    actual = actual.reindex(origins[(origins >= actual.index[0]) & (origins <= actual.index[-1])])
    members = members.reindex(actual.index).set_axis(plain_stamps(actual.index))
    figure, axes = new_figure(1 + bool(zero_mean), height=3.2 + 1.8 * bool(zero_mean), sharex=True)
    axes[0].plot(members.index, actual.to_numpy(), color="0.1", lw=0.7, label="actual")
    for number, name in enumerate(members.columns[-_LINES:]):
        axes[name in zero_mean].plot(members.index, members[name], color=f"C{number}", lw=1, label=name)
    mark_stamps(axes[-1], members.index)
    axes[-1].set_xlabel("origin")
    for axis in axes:
        axis.margins(x=0)
        axis.set_ylabel("forecast")
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure


def weights_over_time(weights: pd.DataFrame, combiner: str) -> Figure:
    """The largest `weights` (origin, member) over time. A long period is drawn as running means."""
    figure, [axis] = new_figure(height=3.6)
    span, heaviest = max(len(weights) // _POINTS, 1), weights.abs().mean().nlargest(_LINES).index
    means = weights.loc[:, weights.columns.isin(heaviest)].rolling(span, min_periods=1).mean().iloc[span - 1 :]
    lines = axis.plot(plain_stamps(means.index), means.to_numpy(), lw=1)
    mark_stamps(axis, means.index)
    axis.set_ylabel(f"weight by {combiner}" + (f"\n(mean of {span} origins)" if span > 1 else ""))
    axis.margins(x=0)
    axis.ticklabel_format(axis="y", useOffset=False)
    figure.legend(lines, [f" {as_text(name)}" for name in means], loc="outside upper center", ncols=4, frameon=False)
    return figure
