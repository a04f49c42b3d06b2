"""The result files of a backtest: `predictions.csv`, `metrics.json` and `report.html`."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from ..data.events import Events
from ..errors import InputError
from ..evaluate.comparison import errors_by_period
from ..evaluate.metrics import StepErrors, score_table, scored
from ..forecaster import Forecaster, fitted
from ..pipeline.backtest import as_frames, site_backtests
from ..pipeline.fitted import FittedModel
from ..pipeline.shared_ensemble import SharedEnsemble
from ..pipeline.site_model import MODEL
from ..runtime.files import csv_text, json_text, write_atomically
from ..serving.feed import conformed
from . import plots
from .members import TITLES
from .page import render
from .sheets import Sheet
from .site import horizon_unit, members_vary, shows_members, site_section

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
    table, shown = conformed(model, table), shows_members(model.settings)
    scores, kept, steps = [], [], StepErrors(model.memory.horizon)
    sections: list[dict[str, Any]] = []
    for site in site_backtests(model, table, start, baselines=True, members=shown, fallback=True):
        rows = pd.concat(as_frames(model, site, baselines=True, members=shown), ignore_index=True)
        rows = rows[rows["origin"] + model.horizon <= table.index[-1]]
        own = rows[rows["model"] == MODEL]
        kept.append(own.drop(columns="model") if members_vary(model.settings) else own[[*_PREDICTED, "period"]])
        scores.append(score_table(rows))
        steps.add(site.made.bounds[MODEL][0, :, 1:], site.actual)
        if events and len(rows):
            scores[-1] = scores[-1].join(_event_scores(model, rows, events), ["site", "model"])
        if len(sections) < _PLOTTED_SITES and len(scored(own)):
            sections.append(site_section(model, table, rows))
    if not sections:
        raise InputError(f"No forecast from {start} onwards has a whole horizon of data to be scored against.")
    own, by_model = pd.concat(kept, ignore_index=True), pd.concat(scores, ignore_index=True)
    summary = {
        "protocol": model.settings.protocol,
        "data": source,
        "first_origin": str(own["origin"].min()),
        "last_origin": str(own["origin"].max()),
        "out_of_sample": bool((own["period"] == "test").all()),
    }
    if not summary["out_of_sample"]:
        until = max(part.fitted_until or model.test_start for part in model.sites.values())
        log.warning("The model was fitted on data up to %s, so these scores flatter it.", max(until, model.test_start))
    by_site = {
        site: measures.drop(columns="site").set_index("model").to_dict("index")
        for site, measures in by_model.groupby("site", sort=False)
    }
    settings = model.settings.model_dump(mode="json")
    write_atomically(folder / "predictions.csv", csv_text(own[_PREDICTED]))
    if members_vary(model.settings):
        write_atomically(folder / "members.csv", csv_text(own.drop(columns=["lower", "upper", "period"])))
    write_atomically(
        folder / "metrics.json", json_text(summary | {"sites": by_site, "steps": steps.by_step(), "settings": settings})
    )
    shared = model.ensemble if isinstance(model.ensemble, SharedEnsemble) else None
    page = render(
        "backtest.html",
        **summary,
        settings=model.settings,
        unit=horizon_unit(model.settings),
        scores=readable(by_model),
        sites=sections,
        unplotted=len(by_site) - len(sections),
        shared_curve=shared and plots.learning_curves({"all": shared.members.curve}, kept=[shared.members.kept_epoch]),
        config=yaml.safe_dump(settings, sort_keys=False, default_flow_style=None),
    )
    write_atomically(folder / "report.html", page)
    return by_model


def _event_scores(model: FittedModel, rows: pd.DataFrame, events: Events) -> pd.DataFrame:
    scores = {}
    for key, own in rows.groupby(["site", "model"], sort=False):
        periods = events.periods_of(own["origin"] + model.memory.step, model.horizon)
        scores[key] = errors_by_period((own["actual"] - own["forecast"]).to_frame(), periods, events.periods).iloc[0]
    return pd.DataFrame(scores).T


def readable(scores: pd.DataFrame) -> Sheet:
    titles = _COLUMNS | {name: title for name, title in TITLES.items() if name in scores}
    shown = scores.assign(model=scores["model"].str.replace("_", " "))[["site", "model", *titles]]
    return Sheet("scores", "Scores", "", shown.rename(columns=titles), 3)
