"""The pictures and tables that show all of a backtest's sites at once."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ...data.calendars.calendar import stamp_text
from ...forecasting.backtesting import UNREFITTED
from ...forecasting.model import FittedModel
from ...members.sites import BASELINES, MODEL, title_of
from ..plots import COLOURS, HALF_WIDTH, as_text, new_figure
from ..sheets import Sheet
from .tally import Tally
from .verdict import Verdict

_MAX_LABELS = 20  # the most sites that an axis names
_TOP_NEIGHBOURS = 3


def overview(tally: Tally, verdict: Verdict, scale_name: str) -> dict[str, Any]:
    """The page's figures and tables of all sites. `scale_name` names what each site's RMSE is divided by."""
    links = neighbour_weights(tally.model)
    return {
        "by_hour": _by_site_and_cycle(tally, verdict, scale_name),
        "by_step": _by_step(tally),
        "calibration": _calibration(tally.quantiles.by_level()) if tally.scored_levels else None,
        "links": _links(links) if any(links.values()) else None,
        "hubs": list(
            pd.Series([name for weights in links.values() for name in list(weights)[:_TOP_NEIGHBOURS]])
            .value_counts()
            .items()
        )[:5],
        "contributions": _contributions(tally) if tally.contributions else None,
        "stretches": _stretches(tally) if tally.stretches else None,
        "all_sites": _all_sites(verdict, links, scale_name),
    }


def neighbour_weights(model: FittedModel) -> dict[str, dict[str, float]]:
    """For each site, its neighbours' attention weights, largest first; equal weights in a local model."""
    weights = {}
    for site, fitted in model.sites.items():
        neighbours, attention = (
            list(filter(model.settings.is_site, fitted.inputs[1:])),
            model.ensemble.members.summary(site).attention,
        )
        weights[site] = {name: 1 / len(neighbours) for name in neighbours} if attention is None else attention
    return weights


def _name_sites(axis: Any, names: list[str], rotation: int = 0) -> None:
    places = np.unique(np.linspace(0, len(names) - 1, _MAX_LABELS if len(names) <= _MAX_LABELS else 10).round()).astype(
        int
    )
    labels = [as_text(names[at] if len(names[at]) <= 18 else f"{names[at][:8]}…{names[at][-9:]}") for at in places]
    axis.set_ticks(places, labels, fontsize=8, rotation=rotation)


def _by_site_and_cycle(tally: Tally, verdict: Verdict, scale_name: str) -> Figure:
    sites = verdict.sites
    shares = np.array([tally.by_cycle[site][MODEL] / (scale or np.inf) for site, scale in sites["scale"].items()])
    figure, [axis] = new_figure(height=min(2 + 0.2 * len(sites), 4.2), width=HALF_WIDTH)
    top, edges = np.nanquantile(shares, 0.99) or 1, (-0.5, shares.shape[1] - 0.5, len(sites) - 0.5, -0.5)
    shares = shares.repeat(20, axis=1)  # so that only sites, if they are many, run into each other
    shares = shares.repeat(max(400 // len(sites), 1), axis=0)
    image = axis.imshow(shares, "YlOrRd", vmin=0, vmax=top, aspect="auto", extent=edges, interpolation_stage="data")
    figure.colorbar(image, format=PercentFormatter(1), label=f"RMSE, of the site's {scale_name}", extend="max")
    tally.cycle.mark(axis)
    axis.set(ylabel="site, worst first", facecolor="0.85")
    axis.grid(False)
    _name_sites(axis.yaxis, list(sites.index))
    return figure


def _by_step(tally: Tally) -> Figure:
    figure, [axis] = new_figure(height=3.6, width=HALF_WIDTH)
    for name in (MODEL, *BASELINES):
        steps = pd.DataFrame(tally.steps[name].by_step())
        style = "--" if name == "linear_base" else "-"  # often close enough to hide the ensemble's line
        axis.plot(
            steps["step"],
            steps["rmse"],
            style,
            marker="." * (len(steps) <= 24),
            color=COLOURS[name],
            label=title_of(name),
        )
    step = tally.model.memory.calendar.step_text(tally.model.memory.step)
    axis.set(xlabel=f"steps of {step} ahead", ylabel="RMSE of one step", ylim=(0, None))
    axis.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(frameon=False, ncols=3, loc="outside upper center", fontsize="small")
    return figure


def _calibration(levels: pd.DataFrame) -> Figure:
    figure, [axis] = new_figure(height=3.6, width=HALF_WIDTH)
    axis.plot([0, 1], [0, 1], color="0.6", lw=1, label="nominal")
    axis.vlines(levels["level"], levels["under"], levels["up_to"], lw=4, alpha=0.35)
    axis.plot(levels["level"], levels["level"].clip(levels["under"], levels["up_to"]), "o", label="observed")
    axis.set(xlabel="the quantile's level", ylabel="share of actuals under it", xlim=(0, 1), ylim=(0, 1))
    for scale in (axis.xaxis, axis.yaxis):
        scale.set_major_formatter(PercentFormatter(1))
    axis.legend(frameon=False)
    return figure


def _links(links: dict[str, dict[str, float]]) -> Figure:
    names = list(dict.fromkeys([*links, *(name for weights in links.values() for name in weights)]))
    place = {name: at for at, name in enumerate(names)}
    dots = sorted(
        (share, place[name], place[site]) for site, weights in links.items() for name, share in weights.items()
    )
    shares, columns, rows = np.array(dots).T
    figure, [axis] = new_figure(height=4.2, width=HALF_WIDTH)
    size = min(max(170 / len(names), 1.5), 24) ** 2
    drawn = axis.scatter(
        columns, rows, size, shares, marker="s", lw=0, cmap="Blues", vmin=0, vmax=np.quantile(shares, 0.98)
    )
    figure.colorbar(drawn, format=PercentFormatter(1), label="share of attention")
    axis.set(
        xlabel="informing site", ylabel="site forecast", xlim=(-0.6, len(names) - 0.4), ylim=(len(links) - 0.4, -0.6)
    )
    axis.grid(False)
    _name_sites(axis.xaxis, names, rotation=90)
    _name_sites(axis.yaxis, list(links))
    return figure


def _contributions(tally: Tally) -> Sheet:
    means = pd.concat(tally.contributions).groupby(level=0, sort=False).mean()
    rise = 100 * (means["without"] / means["with"].replace(0, np.nan) - 1)
    table = pd.DataFrame(
        {"member": means.index.str.replace("_", " "), "weight": means["weight"], "extra RMSE without it, %": rise}
    )
    note = "How the error changes if a member's deviation from the profile is zeroed, and the rest keep their weights. "
    return Sheet("contributions", "", note + "Trained without it, the rest would make up for much of that.", table)


def _stretches(tally: Tally) -> Sheet:
    means = pd.concat(tally.stretches).groupby(level=0).mean().dropna()
    stale = 100 * (means[UNREFITTED] / means[MODEL].replace(0, np.nan) - 1)
    model, age = tally.model, means.index - tally.model.test_start
    unit, length = ("days", pd.Timedelta(days=1)) if model.memory.calendar.is_clock else ("steps", model.memory.step)
    figure, [axis] = new_figure(height=3, width=HALF_WIDTH)
    axis.axhline(0, color="0.6", lw=1)
    axis.plot(age / length, stale, marker="o")
    axis.set(xlabel=f"{unit} since the first fit", ylabel="extra RMSE without refits, %")
    columns = {"fitted up to": list(map(stamp_text, model.stamps(means.index))), "refitted": means[MODEL]}
    table = pd.DataFrame(columns | {"never refitted": means[UNREFITTED], "extra, %": stale})
    return Sheet("stretches", "", "The mean RMSE of the sites, from each fit until the next.", table, figure=figure)


def _all_sites(verdict: Verdict, links: dict[str, dict[str, float]], scale_name: str) -> Sheet:
    sites = verdict.sites
    columns = {"site": sites.index, "error, %": 100 * sites["share"], "RMSE": sites["rmse"], "MAE": sites["mae"]}
    columns |= {scale_name: sites["scale"], **{f"vs {title_of(name)}": sites[name] for name in BASELINES[::-1]}}
    columns |= {"coverage": sites["coverage"]}
    columns |= (
        {"informed by": [", ".join(list(links[site])[:_TOP_NEIGHBOURS]) for site in sites.index]}
        if any(links.values())
        else {}
    )
    return Sheet("sites", "", "", pd.DataFrame(columns))
