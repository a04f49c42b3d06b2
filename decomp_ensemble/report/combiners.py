"""Combiners compared as in Sommer et al.: over random windows, and by their cumulative error."""

import pandas as pd

from ..combine.contest import overlaps_of
from ..evaluate.significance import half_width
from .plots import as_text, mark_stamps, new_figure
from .sheets import Sheet

_POINTS = 200


def window_sheet(errors: pd.DataFrame, suffix: str = "", case: str = "") -> Sheet:
    """Each combiner's MAE over random windows, from the result of `random_windows`."""
    overlaps = overlaps_of(errors)
    columns = {"MAE": errors.mean(), "SD": errors.std(), "99% ci": half_width(errors, 0.99, overlaps)}
    if plain := next((name for name in ("mean", "sum") if name in errors), None):
        change = 100 * (errors.div(errors[plain], axis="index") - 1).drop(columns=plain)
        columns |= {f"against {plain}, %": change.mean(), "its 99% ci": half_width(change, 0.99, overlaps)}
    table = pd.DataFrame(columns).loc[errors.columns].rename_axis("combiner").reset_index()
    figure, [axis] = new_figure(height=3.8)
    axis.boxplot(errors.to_numpy())
    axis.set_xticks(range(1, errors.shape[1] + 1), errors.columns, rotation=30, ha="right")
    axis.set_ylabel("mean absolute error of a window")
    rows = errors.attrs["rows"]
    note = (
        f"In each window, the combiners are fitted afresh to {2 * rows:,} origins and scored on the next {rows:,}. "
        "Each ci is half a confidence interval, which allows for the windows' overlap."
    )
    return Sheet(f"windows{suffix}", f"{len(errors)} random windows{case}", note, table, 3, figure=figure)


def cumulative_sheet(forecasts: pd.DataFrame, actual: pd.Series, suffix: str = "", case: str = "") -> Sheet:
    """Each combiner's running MAE, from its `forecasts` (origin, combiner)."""
    means = forecasts.sub(actual, axis="index").abs().dropna().expanding().mean()
    means = means.iloc[:: -max(len(means) // _POINTS, 1)].iloc[::-1]
    shown = means.iloc[len(means) // 20 :]  # the first few means swing too widely to share an axis with the rest
    figure, (absolute, relative) = new_figure(2, height=5.6, sharex=True)
    if isinstance(shown.index, pd.DatetimeIndex):
        shown = shown.tz_localize(None)
        mark_stamps(relative, shown.index)
    for number, (name, curve) in enumerate(shown.items()):
        style = {"color": f"C{number}", "ls": "-" if number < 10 else "--", "lw": 1}
        absolute.plot(curve, label=as_text(f"{name} ({curve.iloc[-1]:.4g})"), **style)
        relative.plot(100 * (curve / shown.median(axis="columns") - 1), **style)
    absolute.set_ylabel("mean absolute error so far")
    relative.set_ylabel("against the median, %")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    note = "The mean absolute error from the start of the test period up to each origin."
    table = means.reset_index()
    return Sheet(f"cumulative{suffix}", f"Cumulative error{case}", note, table, 3, figure=figure, figure_only=True)
