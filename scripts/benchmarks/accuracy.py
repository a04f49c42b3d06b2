"""The default forecaster's test errors, beside its baselines."""

import time

import pandas as pd

from decomp_ensemble import Forecaster
from decomp_ensemble.evaluate.metrics import score_table


def report(tables: list[pd.DataFrame], sites: list[list[str]]) -> None:
    """Scores the test origins whose whole window and horizon were observed, so that any peer could too."""
    print("| site | origins | last value | profile | linear base | ensemble | coverage | by day | by night | seconds |")
    print("|---" * 10 + "|")
    for table, own_sites in zip(tables, sites, strict=True):
        for site in own_sites:
            began = time.perf_counter()
            model = Forecaster().fit(table, site)
            rows = model.backtest(table, start=model.test_start_, baselines=True)
            seconds = time.perf_counter() - began
            gaps = table[site].isna().rolling(model.settings.lookback).sum()
            scores = score_table(rows[rows["origin"].map(gaps) == 0]).set_index("model")
            ours = scores.loc["ensemble"]
            errors = [
                f"{rmse:.2f}" for rmse in scores.loc[["last_value", "profile", "linear_base", "ensemble"], "rmse"]
            ]
            coverage = [f"{ours[name]:.2%}" for name in ("coverage", "coverage_day", "coverage_night")]
            print(
                "|", " | ".join([site, f"{ours['origins']:,}", *errors, *coverage, f"{seconds:.0f}"]), "|", flush=True
            )
