"""What faults in the test period's inputs cost the default forecaster. It is scored on the intact values."""

import numpy as np
import pandas as pd

from decomp_ensemble import Forecaster
from decomp_ensemble.evaluate.metrics import score


def report(tables: list[pd.DataFrame], sites: list[list[str]]) -> None:
    print("RMSE as a ratio to that with intact inputs, and coverage\n")
    print("| site | intact | 10% removed | 30% removed | other sites silent | all sites silent |")
    print("|---" * 6 + "|")
    for table, own_sites in zip(tables, sites, strict=True):
        chance = np.random.default_rng(0).random(table.shape)
        model = Forecaster().fit(table, own_sites)
        whole = model.backtest(table, start=model.test_start_)
        for site in own_sites:
            intact = whole[whole["site"] == site]
            tested = (table.index >= model.test_start_)[:, None]
            others = np.broadcast_to(table.columns != site, table.shape)
            scores = [score(intact)]
            for removed in (chance < 0.1, chance < 0.3, others, chance < 1):
                rows = model.backtest(table.mask(removed & tested), start=model.test_start_)
                scores.append(score(rows[rows["site"] == site].assign(actual=intact["actual"])))
            cells = [f"{each['rmse'] / scores[0]['rmse']:.3f}, {each['coverage']:.1%}" for each in scores]
            print("|", " | ".join([site, *cells]), "|", flush=True)
