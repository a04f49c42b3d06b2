"""Forecasts that were made elsewhere, scored as a study's own runs are."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..data.calendars.calendar import calendar_of
from ..data.reading.headers import find_name
from ..data.reading.options import Context
from ..data.reading.records import log_notes, plain_context, read_records
from ..data.reading.tables.numbers import parse_numbers
from ..data.reading.tables.rows import Rows
from ..errors import InputError, listing, prefixed
from ..evaluate.metrics import score, scored
from ..forecasting.backtesting import of_the_horizon
from ..members.sites import MODEL
from ..settings.schema import CAUSAL
from .folder import Record, StudyFolder
from .runs import NOISE_SITE, Plan, Run
from .scoring import step_sums
from .testing import from_spans

_LAYOUTS = [["origin", "step", "forecast"], ["origin", "start", "forecast"]]


def read_outside(name: str, path: str, table: pd.DataFrame, sites: list[str]) -> pd.DataFrame:
    """A file's `site, seed, origin, step, forecast`, with origins as row numbers. Other sites are left out."""
    with prefixed(f"The forecasts of {name}"):
        return _read(path, table, sites)


def _read(path: str, table: pd.DataFrame, sites: list[str]) -> pd.DataFrame:
    context = plain_context()
    frame = read_records(path, context, *_LAYOUTS, only=["site", "seed", "model", "start", "step"]).frame
    if "model" in frame and len(models := frame["model"].unique()) > 1:
        raise InputError(f"The file holds several models: {listing(models)}. Give a file for each.")
    if "site" not in frame and len(sites) > 1:
        raise InputError(f"The study has {len(sites)} sites, so the file needs a column 'site'.")
    numbers = [name for name in ("forecast", "step", "seed") if name in frame]
    forecasts = pd.DataFrame(parse_numbers(Rows(frame, []), numbers, context), columns=numbers)
    forecasts["origin"] = _rows_of(frame, "origin", table, context)
    if "step" not in forecasts:
        forecasts["step"] = _rows_of(frame, "start", table, context) - forecasts["origin"]
    forecasts["seed"] = forecasts.get("seed", 0)
    integers = forecasts[["step", "seed"]]
    if (integers % 1 != 0).any(axis=None) or (forecasts["step"] < 1).any():
        raise InputError(
            "Steps count from 1, which is the first after the origin, and they and seeds are whole numbers."
        )
    names = frame["site"].to_numpy() if "site" in frame else np.full(len(frame), sites[0], object)
    matches = {name: find_name(name, sites) or find_name(name.removeprefix("'"), sites) for name in pd.unique(names)}
    forecasts = forecasts.assign(site=pd.Series(names).map(matches)).dropna(subset="site")
    if lacking := [site for site in sites if site not in matches.values()]:
        raise InputError(f"There are none for {listing(lacking)}. The file has {listing(matches)}.")
    if forecasts.duplicated(["site", "seed", "origin", "step"]).any():
        raise InputError("A site has two forecasts for one origin and step. If they are of several seeds, add 'seed'.")
    log_notes(context)
    return forecasts.astype({"step": int, "seed": int})


def _rows_of(frame: pd.DataFrame, column: str, table: pd.DataFrame, context: Context) -> Floats:
    """A column's stamps as row numbers of the table. They may lie beyond its end."""
    calendar = calendar_of(table)
    if calendar.has_times:
        read = Rows(frame, [column]).stamps(context)
        stamps: pd.Index = pd.DatetimeIndex(read.clock.astype("M8[us]"))
        if table.index.tz is not None:
            if read.offset is None:
                raise InputError(f"The data has a time zone, so {column!r} needs its offsets from UTC.")
            stamps = (stamps - pd.to_timedelta(read.offset, "us")).tz_localize("UTC")
    else:
        stamps = pd.Index(parse_numbers(Rows(frame, []), [column], context)[:, 0].astype(int))
    rows = np.asarray((calendar.times(stamps) - table.index[0]) / (table.index[1] - table.index[0]))
    if (off := rows % 1 != 0).any():
        raise InputError(f"{frame[column].iloc[off.argmax()]!r} in {column!r} is not one of the data's time stamps.")
    return rows


def with_outside_runs(plan: Plan, folder: StudyFolder, outside: dict[str, pd.DataFrame]) -> Plan:
    """The plan, with a run for each outside model, site, seed and case. Those runs are held in memory only."""
    cases: dict[tuple[str, str, str], Run] = {}
    for run in plan.runs:
        if run.settings.protocol == CAUSAL and run.site != NOISE_SITE and "steps" in folder.records.get(run.key, {}):
            cases.setdefault((run.site, run.settings.lookback, run.settings.horizon), run)
    added = []
    for name, forecasts in outside.items():
        if not (runs := list(_runs(name, forecasts, list(cases.values()), plan, folder))) and cases:
            raise InputError(
                f"The forecasts of {name} reach {forecasts['step'].max()} steps ahead, short of any horizon."
            )
        added += runs
    return replace(plan, runs=plan.runs + added)


def _runs(name: str, forecasts: pd.DataFrame, cases: list[Run], plan: Plan, folder: StudyFolder) -> Iterator[Run]:
    by_site = dict(iter(forecasts.groupby("site")))
    for reference in cases:
        if folder.records[reference.key]["horizon_steps"] <= forecasts["step"].max():
            for seed in forecasts["seed"].unique().tolist():
                settings = reference.settings.model_copy(update={"seed": seed})
                run = Run(reference.site, reference.data, settings, outside=name, label=name)
                rows = by_site[reference.site].query(f"seed == {seed}")
                folder.hold(run, *_scored(run, rows, folder.records[reference.key], plan.tables[reference.data]))
                yield run


def _scored(run: Run, forecasts: pd.DataFrame, reference: Record, table: pd.DataFrame) -> tuple[Record, pd.DataFrame]:
    """A record and predictions for outside forecasts, scored at the same origins and steps as the `reference` run."""
    origins, ahead = from_spans(reference["steps"]["origins"]), np.arange(1, reference["horizon_steps"] + 1)
    actual, calendar = table[run.site].to_numpy()[origins[:, None] + ahead], calendar_of(table)
    steps = (
        forecasts.pivot(index="origin", columns="step", values="forecast").reindex(origins, columns=ahead).to_numpy()
    )
    if (lacking := (np.isnan(steps) & ~np.isnan(actual)).any(axis=1)).any():
        first, last = (calendar.text(table.index[row]) for row in origins[lacking][[0, -1]])
        raise InputError(
            f"The forecasts of {run.outside} lack {lacking.sum():,} of the {len(origins):,} origins that the study "
            f"scores at {run.site!r}, from {first} to {last}. An origin is the last step that a forecast saw. Give "
            "all of them, or score fewer with scoring.stride."
        )
    totals = {
        name: of_the_horizon(values, run.settings.quantity)[:, 0]
        for name, values in (("actual", actual), ("forecast", steps))
    }
    rows = scored(pd.DataFrame({"origin": calendar.stamps(table.index[origins]), **totals}))
    scores = score(rows.assign(lower=np.nan, upper=np.nan))
    scores |= {name: np.nan for name in scores if name.startswith("coverage")}
    record = {"scores": reference["scores"] | {MODEL: scores}, "horizon_steps": len(ahead), "members": 0}
    sums = reference["steps"]["sums"] | {MODEL: step_sums(actual, steps)}
    return record | {"steps": reference["steps"] | {"sums": sums}}, rows
