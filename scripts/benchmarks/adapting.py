"""What adaptation earns and costs, on data as it is and with changes injected into the test period."""

import copy
import logging
import time

import numpy as np
import pandas as pd

from decomp_ensemble import Forecaster
from decomp_ensemble.data.durations import DAY
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.tracking.tracker import Tracker

from .network_task import NetworkTask

_SHIFTS = ((0.5, "3h"), (1.5, "9h"), (0.5, "15h"), (1.5, "21h"))  # factors, and how far into the test period
_DIP, _DIP_DAYS = 0.7, 3


def report(task: NetworkTask, seeds: int) -> None:
    """`adapt` has no bearing on training, so one fit serves with it and without."""
    logging.disable(logging.WARNING)
    settings = {"lookback": task.lookback_text, "horizon": task.horizon_text, "quantity": task.quantity}
    scores = []
    for seed in range(seeds):
        model = Forecaster(**settings, seed=seed, workers=1, accelerator="cpu").fit(task.table, progress=False)
        scores.append(_as_it_is(model, task.table))
    print("\n| | |\n|---|---|")
    for name, value in pd.DataFrame(scores).mean().items():
        print(f"| {name} | {value:.5g} |", flush=True)
    for name, text in _injected(model, task.table).items():
        print(f"| {name} | {text} |", flush=True)


def _as_it_is(model: Forecaster, table: pd.DataFrame) -> dict[str, float]:
    """The time is for a model that has yet to see the test period. Straight after `fit` it has less to do."""
    plain, unseen, found = copy.deepcopy(model), copy.deepcopy(model), {}
    known = fitted(unseen)
    fitted(plain).tracker = Tracker.blank(known.tracker.timing, known.tracker.since, len(known.sites))
    known.tracker = known.tracker.before(known.since_validation(known.test_start))
    if known.tracker.earliest:
        known.tracker = known.tracker.afresh()
    for name, variant in (("without", plain), ("with", unseen)):
        began = time.process_time()
        rows = variant.backtest(table, start=variant.test_start_).dropna()
        found[f"CPU seconds to backtest, {name}"] = time.process_time() - began
        found[f"RMSE, {name}"] = _rmse(rows).mean()
        found[f"coverage, {name}"] = rows["actual"].between(rows["lower"], rows["upper"]).mean()
    return found


def _injected(model: Forecaster, table: pd.DataFrame) -> dict[str, str]:
    start, ranked = model.test_start_, table[model.sites_].mean().sort_values().index

    def backtest(sites: list[str], factor: float, since: pd.Timestamp, until: pd.Timestamp | None) -> pd.DataFrame:
        changed = table.copy()
        changed.loc[since:until, sites] *= factor
        changed = changed.round() if model.settings.quantity == "count" else changed
        rows = model.backtest(changed, start=start, baselines=True).dropna()
        return rows[rows["origin"] >= since].assign(day=lambda later: (later["origin"] - since) // DAY)

    clean, shifted = model.backtest(table, start=start).dropna(), []
    for number, (factor, delay) in enumerate(_SHIFTS, 1):
        site, since = ranked[number * len(ranked) // (len(_SHIFTS) + 1)], start + pd.Timedelta(delay)
        rows = backtest([site], factor, since, None).query("day > 0")
        ours, last = (rows[rows["model"] == name] for name in ("ensemble", "last_value"))
        at_site, others = ours[ours["site"] == site], _rmse(ours) / _rmse(clean[clean["origin"] >= since + DAY])
        bias = at_site["forecast"].sum() / at_site["actual"].sum() - 1
        shifted.append((abs(bias), _rmse(at_site)[site] / _rmse(last)[site], others.drop(site).mean()))
    since = start.ceil("D")
    rows = backtest(list(table), _DIP, since, since + _DIP_DAYS * DAY)
    days = [day for _, day in rows.groupby("day") if len(day) > rows.groupby("day").size().max() / 2]
    ratios = [
        np.divide(*(_rmse(day[day["model"] == name]).mean() for name in ("ensemble", "last_value"))) for day in days
    ]
    bias, error, others = np.max(shifted, axis=0)
    return {
        "a shifted site's bias, at worst": f"{bias:.1%}",
        "its RMSE over the last value's, at worst": f"{error:.2f}",
        "the other sites' RMSE over theirs without the shift, at worst": f"{others:.3f}",
        f"the network's RMSE over the last value's, on the worst of {len(days)} days": f"{max(ratios):.2f}",
    }


def _rmse(rows: pd.DataFrame) -> pd.Series:
    return ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["site"]).mean() ** 0.5
