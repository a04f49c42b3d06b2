"""The result files of a backtest: `predictions.csv`, `metrics.json` and `report.html`."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from ..decompose.plot import plot_components
from ..errors import InputError
from ..evaluate.metrics import score_table, scored
from ..files import csv_text, json_text, write_atomically
from ..forecaster import Forecaster
from ..site_model import MODEL
from ..views.components import Components
from . import plots
from .page import render
from .sheets import Sheet

log = logging.getLogger(__name__)

_PLOTTED_SITES = 12
_COLUMNS = {
    "rmse": "RMSE",
    "mae": "MAE",
    "mape": "MAPE %",
    "mpe": "MPE %",
    "r2": "R²",
    "coverage": "coverage",
}


def write_results(model: Forecaster, table: pd.DataFrame, start: Any, folder: Path, source: str) -> pd.DataFrame:
    """Backtest from `start` beside the baselines, write the three files, and return the scores."""
    table = model._conformed(table)
    rows = model.backtest(table, start=start, baselines=True)
    rows = rows[rows["origin"] + pd.Timedelta(model.settings.horizon) <= table.index[-1]]
    if scored(rows).empty:
        raise InputError(f"No forecast from {start} onwards has a whole horizon of data to be scored against.")
    scores, own = score_table(rows), rows[rows["model"] == MODEL]
    summary = {
        "protocol": model.settings.protocol,
        "data": source,
        "first_origin": str(rows["origin"].min()),
        "last_origin": str(rows["origin"].max()),
        "out_of_sample": bool((rows["period"] == "test").all()),
    }
    if not summary["out_of_sample"]:
        log.warning("The model was fitted on data up to %s, so these scores flatter it.", model.test_start_)
    by_site = {
        site: measures.drop(columns="site").set_index("model").to_dict("index")
        for site, measures in scores.groupby("site", sort=False)
    }
    settings = model.settings.model_dump(mode="json")
    write_atomically(folder / "predictions.csv", csv_text(own.drop(columns=["model", "period"])))
    write_atomically(folder / "metrics.json", json_text(summary | {"sites": by_site, "settings": settings}))
    plotted = scored(own)["site"].unique()[:_PLOTTED_SITES]
    page = render(
        "backtest.html",
        **summary,
        settings=model.settings,
        unit=horizon_unit(model),
        scores=readable(scores),
        sites=[_site_section(model, table, rows[rows["site"] == site]) for site in plotted],
        unplotted=len(by_site) - len(plotted),
        config=yaml.safe_dump(settings, sort_keys=False, default_flow_style=None),
    )
    write_atomically(folder / "report.html", page)
    return scores


def horizon_unit(model: Forecaster) -> str:
    quantity, horizon = model.settings.quantity, model.settings.horizon
    name = "value" if quantity == "other" else quantity.replace("_", " ")
    return f"count in the next {horizon}" if quantity == "count" else f"mean {name} over the next {horizon}"


def readable(scores: pd.DataFrame) -> Sheet:
    shown = scores.assign(model=scores["model"].str.replace("_", " "))[["site", "model", *_COLUMNS]]
    return Sheet("scores", "Scores", "", shown.rename(columns=_COLUMNS), 3)


def _site_section(model: Forecaster, table: pd.DataFrame, rows: pd.DataFrame) -> dict[str, Any]:
    site, own = rows["site"].iloc[0], rows[rows["model"] == MODEL]
    origin = scored(own).nlargest(1, "actual")["origin"].iloc[0]
    part = model._models[site]
    past = model._window(table, site, origin)
    if isinstance(part.view, Components):
        window = plot_components(part.view.decomposer(past), past.index.tz_localize(None))
    else:
        inputs = [own[0] for own in part.view.inputs(past.to_numpy()[None])]
        names = part.view.members if model.settings.method == "multires" else ["window"]
        window = plots.member_inputs(dict(zip(names, inputs, strict=False)), len(past))
    curves = part.members.curves_
    return {
        "name": site,
        "neighbours": part.inputs[1:],
        "forecast": plots.forecast_against_actual(own, horizon_unit(model), model.settings.coverage),
        "origin": origin,
        "window": window,
        "hours": plots.error_by_hour(rows),
        "curves": plots.learning_curves(dict(zip(part.view.members, curves, strict=False))),
        "untrained": all(curve[:, 1].argmin() == 0 for curve in curves),
    }
