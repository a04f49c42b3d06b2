"""The result files of a backtest: `predictions.csv`, `metrics.json` and `report.html`."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import yaml

from ...data.events import Events
from ...errors import InputError
from ...forecaster import Forecaster, fitted
from ...forecasting.backtesting import BacktestOptions, as_frames, backtests, site_backtests
from ...forecasting.feed import conformed
from ...forecasting.fitting import warnings_of
from ...members.sites import MODEL, title_of
from ...storage.files import csv_text, json_text, write_atomically
from ...tracking.bounds import level_name
from ...tracking.intervals import Levels
from .. import plots
from ..members import TITLES
from ..page import render
from ..sheets import Sheet
from .inputs import covariate_gains, covariate_sheet, season_sheet
from .network import overview
from .site import horizon_unit, is_long, members_vary, shows_members, site_section
from .tally import Tally
from .verdict import BASELINE_TITLES, Verdict

log = logging.getLogger(__name__)

_FEW_SITES = 8  # up to here, every site is shown in full
_DEFAULT_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_PREDICTED = ["site", "origin", "actual", "forecast", "lower", "upper"]
_COLUMNS = {
    "rmse": "RMSE",
    "mae": "MAE",
    "mape": "MAPE %",
    "mpe": "MPE %",
    "r2": "R²",
    "coverage": "coverage",
}


class ReportOptions(NamedTuple):
    """What a user asks of a backtest's results, beyond the defaults."""

    events: Events | None = None
    levels: Levels = ()
    refit: str | None = None
    detailed: Sequence[str] = ()  # sites


def write_results(
    forecaster: Forecaster, table: pd.DataFrame, start: Any, folder: Path, source: str, options: ReportOptions
) -> tuple[pd.DataFrame, Verdict]:
    """Backtest from `start` beside the baselines, write the files, and return each site's scores and the verdict."""
    model = fitted(forecaster)
    table, default_levels = conformed(model, table), _DEFAULT_LEVELS * model.has_quantiles
    model = model.with_calendar_of(table)
    levels = model.levels([*options.levels, *default_levels])
    backtest_options = BacktestOptions(True, shows_members(model), True, levels, options.refit, step_errors=True)
    tally = Tally(model, backtest_options, options.levels or default_levels, options.events)
    for site in backtests(model, table, start, backtest_options):
        tally.add(site, table.index[-1])
    if not tally.scores["origins"].any():
        raise InputError(f"No forecast from {start} onwards has a whole horizon of data to be scored against.")
    predicted = [*_PREDICTED, *map(level_name, options.levels), *(["fitted_until"] if options.refit else [])]
    kept = [rows if members_vary(model.settings) else rows[predicted] for rows in tally.rows.values()]
    predictions, verdict = pd.concat(kept, ignore_index=True), Verdict(tally)
    summary = {
        "protocol": model.settings.protocol,
        "data": source,
        "first_origin": str(predictions["origin"].min()),
        "last_origin": str(predictions["origin"].max()),
        "out_of_sample": verdict.out_of_sample,
    }
    if not summary["out_of_sample"]:
        until = max(part.fitted_until or model.test_start for part in model.sites.values())
        seen = model.memory.calendar.text(max(until, model.test_start))
        log.warning("The model was fitted on data up to %s, so these scores flatter it.", seen)
    write_atomically(folder / "predictions.csv", csv_text(predictions[predicted]))
    if is_long(model):
        write_atomically(folder / "curves.csv", csv_text(_curves(tally, table, start)))
    if members_vary(model.settings):
        write_atomically(
            folder / "members.csv", csv_text(predictions.filter(regex="^(site|origin|actual|forecast)$|:"))
        )
    write_atomically(folder / "metrics.json", json_text(summary | _metrics(tally)))
    write_atomically(folder / "report.html", _page(tally, verdict, table, summary, options.detailed))
    return tally.scores, verdict


def _curves(tally: Tally, table: pd.DataFrame, start: Any) -> pd.DataFrame:
    """The steps of forecasts that follow each other end to end. With refits, they are the first fit's."""
    model = tally.model
    options = BacktestOptions(steps=True, stride=model.memory.horizon)
    for site in site_backtests(model, table, start, options):
        tally.curves[site.site] = next(as_frames(model, site, options)).drop(columns="period")
    return pd.concat(tally.curves.values(), ignore_index=True)


def _metrics(tally: Tally) -> dict[str, Any]:
    sites: dict[str, dict[str, Any]] = {}
    for row in tally.scores.to_dict("records"):
        site, model = row.pop("site"), row.pop("model")
        sites.setdefault(site, {})[model] = {name: row[name] for name in row if name != "pinball" or model == MODEL}
    metrics: dict[str, Any] = {"sites": sites, "steps": tally.steps[MODEL].by_step()}
    if tally.scored_levels:
        levels = tally.quantiles.by_level()
        levels = levels[levels["level"].isin(tally.scored_levels)]
        metrics |= {"pinball": float(levels["pinball"].mean()), "quantiles": levels.to_dict("records")}
    metrics |= {"shifts": [shift.record() for shift in tally.shifts]} if tally.model.tracker.adapts else {}
    metrics |= {"covariates": gains} if (gains := covariate_gains(tally.model)) else {}
    metrics |= {"refit": tally.options.refit} if tally.options.refit else {}
    return metrics | {"settings": tally.model.settings.model_dump(mode="json")}


def _page(tally: Tally, verdict: Verdict, table: pd.DataFrame, summary: dict[str, Any], named: Sequence[str]) -> str:
    settings, ensemble, scored = tally.model.settings, tally.model.ensemble, verdict.sites.index
    detailed = [site for site in (scored if len(scored) <= _FEW_SITES else [*named, verdict.typical]) if site in scored]
    shown = list(dict.fromkeys([*verdict.worst, *detailed]))
    training = ensemble.members.summary(shown[0])
    scale_name, scores = "std" if settings.quantity == "other" else "mean", tally.scores
    return render(
        "backtest.html",
        "sorting.js",
        **summary,
        **overview(tally, verdict, scale_name),
        settings=settings,
        unit=horizon_unit(settings),
        scale_name=scale_name,
        verdict=verdict,
        baseline_titles=BASELINE_TITLES,
        cycle=tally.cycle,
        numbered=not tally.model.memory.calendar.has_times,
        curves=bool(tally.curves),
        season=tally.model.memory.calendar.rough_text(tally.model.memory.season * tally.model.memory.step),
        refit=tally.options.refit,
        shifts=sorted(tally.shifts, key=lambda shift: (bool(shift.end), -abs(shift.size))),
        inputs=list(filter(None, [covariate_sheet(tally.model), season_sheet(tally.model, shown)])),
        scores=readable(scores.set_index("site").loc[shown].reset_index()),
        sites=[site_section(tally, table, site, site in detailed) for site in shown],
        shared_curve=settings.is_global and plots.learning_curves(training.curves, training.kept_epochs),
        is_global=settings.is_global,
        warnings=warnings_of(tally.model),
        config=yaml.safe_dump(settings.model_dump(mode="json"), sort_keys=False, default_flow_style=None),
    )


def readable(scores: pd.DataFrame) -> Sheet:
    """The scores as a sheet, with titled columns."""
    titles = _COLUMNS | {name: title for name, title in TITLES.items() if name in scores}
    shown = scores.assign(model=scores["model"].map(title_of))[["site", "model", *titles]]
    return Sheet("scores", "Scores", "", shown.rename(columns=titles), 3)
