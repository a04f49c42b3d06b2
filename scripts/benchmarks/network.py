"""All of a table's sites at once, against peers on identical origins: accuracy, coverage, CPU time and peak memory."""

import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from decomp_ensemble.arrays import Floats
from decomp_ensemble.errors import check_choice, require

from . import network_peers, stid
from .forecasting import OURS, peak_megabytes
from .network_task import NetworkTask

PEERS = {
    "stid": (stid.stid, "torch"),
    "nhits": (network_peers.nhits, "neuralforecast"),
    "lightgbm": (network_peers.boosted, "mlforecast"),
    "chronos": (network_peers.chronos, "chronos"),
}
USUAL = [*PEERS, "fast", "unadapted", "default"]

Run = dict[str, Any]


def report(task: NetworkTask, models: Sequence[str], seeds: int, jobs: int, kept: Path | None) -> None:
    """Each model runs in a new process, on one thread; ours once a seed. `kept` spares peers a second run."""
    for name in models:
        check_choice("--models", name, [*PEERS, *OURS])
        if name in PEERS and not (kept and task.path(kept, name).exists()):
            require(PEERS[name][1], f"The peer {name}", "peers")
    with ProcessPoolExecutor(jobs, max_tasks_per_child=1) as pool:
        started = {
            name: [pool.submit(_measured, name, task, seed, kept) for seed in range(1 if name in PEERS else seeds)]
            for name in models
        }
        runs = {name: [run.result() for run in own] for name, own in started.items()}
    print(
        f"\n| model | RMSE | over seeds | {models[-1]} against it | MAE of steps | coverage | CPU seconds | peak MB |"
    )
    print("|---" * 8 + "|")
    for name, own in runs.items():
        scores = pd.DataFrame([_scores(task, run, runs[models[-1]]) for run in own])
        mean, rmse = scores.mean(), scores["rmse"]
        cells = [f"{mean.rmse:.5g}", f"{rmse.min():.5g} to {rmse.max():.5g}" if len(own) > 1 else ""]
        cells += [f"{mean.ratio:.3f}", f"{mean.mae:.4g}", f"{mean.coverage:.1%}", f"{mean.seconds:.0f}"]
        cells += [f"{scores['megabytes'].max():,.0f}"]
        print(f"| {name} | {' | '.join('' if 'nan' in cell else cell for cell in cells)} |", flush=True)


def _scores(task: NetworkTask, run: Run, references: Sequence[Run]) -> dict[str, float]:
    """RMSE is the mean of the sites'. For a peer that forecasts a sample, only the ratio is given, of pooled errors."""
    targets = task.targets[task.tested]
    actual, (forecast, lower, upper) = task.level(targets), run["bounds"]
    scored = ~np.isnan(actual + forecast)
    sampled = scored.sum() < (~np.isnan(actual)).sum()

    def rmse(forecasts: Floats) -> float:
        squared = pd.DataFrame(np.where(scored, forecasts - actual, np.nan) ** 2)
        return float(np.nanmean(squared) ** 0.5 if sampled else (squared.mean() ** 0.5).mean())

    whole = {
        "rmse": rmse(forecast),
        "mae": np.nanmean(np.abs(run["steps"] - targets)) if run["steps"].shape == targets.shape else np.nan,
        "coverage": ((lower <= actual) & (actual <= upper))[scored].mean(),
    }
    ratio = float(np.mean([rmse(own["bounds"][0]) for own in references])) / whole["rmse"]
    costs = {name: float(run[name]) for name in ("seconds", "megabytes")}
    return (dict.fromkeys(whole, np.nan) if sampled else whole) | {"ratio": ratio} | costs


def _measured(name: str, task: NetworkTask, seed: int, kept: Path | None) -> Run:
    """Training and backtesting. Imports count towards the memory, but not the time."""
    path = task.path(kept, name) if kept and name in PEERS else None
    if path and path.exists():
        return dict(np.load(path))
    import_module(PEERS[name][1] if name in PEERS else "decomp_ensemble.training.trainer")
    if name not in PEERS:
        return _ours(OURS[name] | {"seed": seed}, task)
    torch.set_flush_denormal(True)  # weights that decay to almost nothing would slow a peer down
    began = time.process_time()
    run: Run = task.with_intervals(PEERS[name][0](task))
    run |= {"seconds": time.process_time() - began, "megabytes": peak_megabytes()}
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **run)
    return run


def _ours(settings: dict[str, Any], task: NetworkTask) -> Run:
    from decomp_ensemble import Forecaster

    began, spans = time.process_time(), {"lookback": task.lookback_text, "horizon": task.horizon_text}
    model = Forecaster(**settings, **spans, quantity=task.quantity, workers=1, accelerator="cpu")
    rows = model.fit(task.table, progress=False).backtest(task.table, start=model.test_start_)
    costs = {"seconds": time.process_time() - began, "megabytes": peak_megabytes()}
    steps = model.backtest(task.table, start=model.test_start_, steps=True)
    bounds = np.array([task.arranged(rows, column)[..., 0] for column in ("forecast", "lower", "upper")])
    return {"bounds": bounds, "steps": task.arranged(steps, "forecast")} | costs
