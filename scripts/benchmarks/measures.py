"""What a second measure adds: each of two tables of the same sites is forecast with the other as input, and without."""

import numpy as np
import pandas as pd

from decomp_ensemble import Forecaster, InputError, read_series


def report(tables: list[pd.DataFrame], lookback: str, horizon: str, seeds: int) -> None:
    if len(tables) != 2:
        raise InputError("measures needs two files of the same sites: their counts, and then their speeds.")
    given = dict(zip(("count", "speed"), tables, strict=True))
    print(
        "\n| forecast | RMSE alone | with the other measure | ratio | over seeds | sites that gain |\n"
        + "|---" * 6
        + "|"
    )
    for quantity, alone in given.items():
        both = read_series(given, quantity="count" if quantity == "count" else "speed")
        spans = {"quantity": quantity, "lookback": lookback, "horizon": horizon}
        errors = np.array([[_errors(table, seed=seed, **spans) for table in (alone, both)] for seed in range(seeds)])
        (without, beside), ratios = errors.mean(axis=0), errors[:, 1].mean(axis=1) / errors[:, 0].mean(axis=1)
        cells = [f"{without.mean():.4g}", f"{beside.mean():.4g}", f"{beside.mean() / without.mean():.3f}"]
        cells += [f"{ratios.min():.3f} to {ratios.max():.3f}", f"{(beside < without).sum()} of {len(beside)}"]
        print(f"| {quantity} | {' | '.join(cells)} |", flush=True)


def _errors(table: pd.DataFrame, **settings: object) -> pd.Series:
    """Each site's RMSE in the test period."""
    model = Forecaster(**settings, workers=1, accelerator="cpu").fit(table, progress=False)
    rows = model.backtest(table, start=model.test_start_)
    return ((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["site"]).mean() ** 0.5
