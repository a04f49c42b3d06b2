"""The result files of a backtest: `predictions.csv`, `metrics.json` and `report.html`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from ..data.events import Events
from ..decompose.plot import plot_components
from ..errors import InputError
from ..evaluate.comparison import compared, errors_by_period
from ..evaluate.metrics import score_table, scored
from ..forecaster import Forecaster, fitted
from ..neural.curves import kept_epoch
from ..pipeline.fitted import FittedModel
from ..pipeline.site_ensembles import SiteEnsembles
from ..pipeline.site_model import MODEL
from ..runtime.files import csv_text, json_text, write_atomically
from ..serving.feed import conformed
from ..settings.schema import Settings
from ..views.components import Components
from . import plots
from .members import TITLES, comparison_sheet, weights_over_time
from .page import render
from .sheets import Sheet

log = logging.getLogger(__name__)

_PLOTTED_SITES = 12
_PREDICTED = ["site", "origin", "actual", "forecast", "lower", "upper"]
_COLUMNS = {
    "rmse": "RMSE",
    "mae": "MAE",
    "mape": "MAPE %",
    "mpe": "MPE %",
    "r2": "R²",
    "coverage": "coverage",
}


def write_results(
    forecaster: Forecaster, table: pd.DataFrame, start: Any, folder: Path, source: str, events: Events | None
) -> pd.DataFrame:
    """Backtest from `start` beside the baselines, write the three files, and return the scores."""
    model = fitted(forecaster)
    table = conformed(model, table)
    rows = forecaster.backtest(table, start=start, baselines=True, members=_shows_members(model))
    rows = rows[rows["origin"] + model.horizon <= table.index[-1]]
    if scored(rows).empty:
        raise InputError(f"No forecast from {start} onwards has a whole horizon of data to be scored against.")
    scores, own = score_table(rows), rows[rows["model"] == MODEL]
    if events:
        scores = scores.join(_event_scores(model, rows, events), ["site", "model"])
    summary = {
        "protocol": model.settings.protocol,
        "data": source,
        "first_origin": str(rows["origin"].min()),
        "last_origin": str(rows["origin"].max()),
        "out_of_sample": bool((rows["period"] == "test").all()),
    }
    if not summary["out_of_sample"]:
        log.warning("The model was fitted on data up to %s, so these scores flatter it.", model.test_start)
    by_site = {
        site: measures.drop(columns="site").set_index("model").to_dict("index")
        for site, measures in scores.groupby("site", sort=False)
    }
    settings = model.settings.model_dump(mode="json")
    write_atomically(folder / "predictions.csv", csv_text(own[_PREDICTED]))
    if _shows_members(model):
        write_atomically(folder / "members.csv", csv_text(own.drop(columns=["lower", "upper", "model", "period"])))
    write_atomically(folder / "metrics.json", json_text(summary | {"sites": by_site, "settings": settings}))
    plotted = scored(own)["site"].unique()[:_PLOTTED_SITES]
    page = render(
        "backtest.html",
        **summary,
        settings=model.settings,
        unit=horizon_unit(model.settings),
        scores=readable(scores),
        sites=[_site_section(model, table, rows[rows["site"] == site]) for site in plotted],
        unplotted=len(by_site) - len(plotted),
        config=yaml.safe_dump(settings, sort_keys=False, default_flow_style=None),
    )
    write_atomically(folder / "report.html", page)
    return scores


def _shows_members(model: FittedModel) -> bool:
    """Whether there is more to say of them than that they are much alike, under weights that never change."""
    return len(model.settings.learners) > 1 or model.settings.combiner not in ("sum", "mean", "linear", "mlp")


def _event_scores(model: FittedModel, rows: pd.DataFrame, events: Events) -> pd.DataFrame:
    scores = {}
    for key, own in rows.groupby(["site", "model"], sort=False):
        periods = events.periods_of(own["origin"] + model.memory.step, model.horizon)
        scores[key] = errors_by_period((own["actual"] - own["forecast"]).to_frame(), periods, events.periods).iloc[0]
    return pd.DataFrame(scores).T


def horizon_unit(settings: Settings) -> str:
    quantity, horizon = settings.quantity, settings.horizon
    name = "value" if quantity == "other" else quantity.replace("_", " ")
    return f"count in the next {horizon}" if quantity == "count" else f"mean {name} over the next {horizon}"


def readable(scores: pd.DataFrame) -> Sheet:
    titles = _COLUMNS | {name: title for name, title in TITLES.items() if name in scores}
    shown = scores.assign(model=scores["model"].str.replace("_", " "))[["site", "model", *titles]]
    return Sheet("scores", "Scores", "", shown.rename(columns=titles), 3)


def _member_sheet(model: FittedModel, rows: pd.DataFrame) -> Sheet:
    rows, names = rows.set_index("origin"), model.ensemble.member_names
    members, weights = (
        rows[[f"{kind}:{name}" for name in names]].set_axis(names, axis=1) for kind in ("member", "weight")
    )
    combiner, whole = model.settings.combiner, [] if model.settings.additive else names
    sheet = comparison_sheet(compared(members[whole], rows["forecast"].to_frame(combiner), rows["actual"]))
    return replace(sheet, figure=weights_over_time(weights, combiner))


def _window(model: FittedModel, table: pd.DataFrame, site: str, origin: pd.Timestamp) -> pd.Series:
    """The window that the members saw at an origin, with its gaps filled."""
    row = np.flatnonzero(table.index == origin)
    past = model.memory.limited_to([site]).tracks(table)[site].windows(row).past[0]
    return pd.Series(past, table.index[row[0] + 1 - len(past) : row[0] + 1])


def _site_section(model: FittedModel, table: pd.DataFrame, rows: pd.DataFrame) -> dict[str, Any]:
    site, own = rows["site"].iloc[0], rows[rows["model"] == MODEL]
    origin = scored(own).nlargest(1, "actual")["origin"].iloc[0]
    view, past = model.ensemble.view, _window(model, table, site, origin)
    if not model.settings.learners:
        window = None
    elif isinstance(view, Components):
        window = plot_components(view.decomposer(past), past.index.tz_localize(None))
    else:
        inputs = [own[0] for own in view.inputs(past.to_numpy()[None])]
        names = view.members if model.settings.method == "multires" else ["window"]
        window = plots.member_inputs(dict(zip(names, inputs, strict=False)), len(past))
    lstms = model.ensemble.sites[site].members if isinstance(model.ensemble, SiteEnsembles) else None
    curves, least_gain = (lstms.curves_, lstms.least_gain) if lstms else ([], 0)
    return {
        "name": site,
        "neighbours": model.sites[site].inputs[1:],
        "forecast": plots.forecast_against_actual(own, horizon_unit(model.settings), model.settings.coverage),
        "origin": origin,
        "window": window,
        "hours": plots.error_by_hour(rows),
        "members": _member_sheet(model, scored(own)) if _shows_members(model) else None,
        "curves": curves and plots.learning_curves(dict(zip(view.members, curves, strict=False)), least_gain),
        "untrained": not any(kept_epoch(curve, least_gain) for curve in curves),
    }
