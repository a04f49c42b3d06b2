"""All of a table's sites at once, against peers on identical origins: accuracy, coverage, CPU time and peak memory."""

import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.stats import bootstrap

from decomp_ensemble.arrays import Floats, Integers
from decomp_ensemble.errors import check_choice, require
from decomp_ensemble.settings.files import read_config

from . import peers
from .task import Task

PEERS = {
    "stid": (peers.plain_stid, "torch"),
    "stid_profile": (peers.stid_with_profile, "torch"),
    "nhits": (peers.plain_nhits, "neuralforecast"),
    "lightgbm": (peers.boosted, "mlforecast"),
    "chronos": (peers.chronos, "chronos"),
}
_SAMPLED = {"chronos"}
OURS: dict[str, dict[str, Any]] = {
    "base": {"learners": [], "correction.networks": 0, "adapt": False},
    "unadapted": {"adapt": False},
    "default": {},
    "absolute": {"shared.loss": "mae"},
    "fast": read_config("fast"),
    "large": read_config("large"),
}
USUAL = ["stid_profile", "unadapted", "default"]

Run = dict[str, Any]


def report(task: Task, models: Sequence[str], seeds: int, jobs: int, kept: Path | None) -> None:
    """Each model runs in a new process, on one thread; ours once a seed. `kept` spares peers a second run.

    A neural peer is trained twice, once for each measure, and its time is that of both.
    """
    for name in models:
        check_choice("--models", name, [*PEERS, *OURS])
        if name in PEERS and not (kept and task.path(kept, name).exists()):
            require(PEERS[name][1], f"The peer {name}", "peers")
    with ProcessPoolExecutor(jobs, max_tasks_per_child=1) as pool:
        started = {
            name: [pool.submit(_measured, name, task, seed, kept) for seed in range(1 if name in PEERS else seeds)]
            for name in models
        }
        runs = {name: [run.result() for run in futures] for name, futures in started.items()}
    runs |= {name: [_at_its_best(task, runs[name][0])] for name in runs if name in PEERS and name not in _SAMPLED}
    _print_scores(task, runs)
    print("\n| ours | over | RMSE of the horizon | MAE of steps |\n" + "|---" * 4 + "|")
    for ours in (name for name in models if name in OURS):
        for peer in (name for name in models if name in PEERS):
            errors = zip(*(_errors(task, run) for run in (*runs[peer], *runs[ours])), strict=True)
            cells = [_ratio(*measured) for measured in zip((_rmse, _mae), errors, strict=True)]
            print(f"| {ours} | {peer} | {' | '.join(cells)} |", flush=True)


def _at_its_best(task: Task, run: Run) -> Run:
    """A peer's training for the MAE may give better totals than that for the RMSE. If so, those are scored.

    Choosing on the test period favours the peer. Its coverage remains that of the other training.
    """
    forecast, *interval = run["bounds"]
    other = run | {"bounds": np.array([np.where(np.isnan(forecast), np.nan, task.level(run["steps"])), *interval])}
    return other if _rmse(_errors(task, other)[0]) < _rmse(_errors(task, run)[0]) else run


def _print_scores(task: Task, runs: dict[str, list[Run]]) -> None:
    """A peer that forecasts only a sample has no scores of its own, since they would not compare."""
    print("\n| model | RMSE of the horizon | MAE of steps | coverage | CPU seconds | peak MB |\n" + "|---" * 6 + "|")
    actual = task.level(task.targets[task.tested])
    for name, by_seed in runs.items():
        scores = []
        for run in by_seed:
            (totals, steps), (_, lower, upper) = _errors(task, run), run["bounds"]
            covered = ((lower <= actual) & (actual <= upper))[~np.isnan(totals)].mean()
            whole = [np.nan] * 3 if name in _SAMPLED else [_rmse(totals), _mae(steps), covered]
            scores.append([*whole, run["seconds"], run["megabytes"]])
        cells = map(format, np.mean(scores, axis=0), (".5g", ".4g", ".1%", ".0f", ",.0f"))
        print(f"| {name} | {' | '.join('' if 'nan' in cell else cell for cell in cells)} |", flush=True)


def _errors(task: Task, run: Run) -> tuple[Floats, Floats]:
    """Of totals (origin, site), and of steps (origin, site, step)."""
    targets = task.targets[task.tested]
    return run["bounds"][0] - task.level(targets), run["steps"] - targets


def _rmse(errors: Floats) -> float:
    """The mean of the sites'. Errors that are not by site are pooled."""
    return float((pd.DataFrame(errors**2).mean() ** 0.5).mean())


def _mae(errors: Floats) -> float:
    return float(pd.Series(np.abs(errors).ravel()).mean())


def _ratio(measure: Callable[[Floats], float], errors: Sequence[Floats]) -> str:
    """Our seeds' mean over the peer's, whose errors are the first, on the forecasts that all made.

    If the peer made only a sample, errors are pooled, and a paired bootstrap gives a 95% interval.
    """
    shared = ~np.isnan(sum(errors))
    if not shared.any():
        return ""
    peer, *ours = (np.where(shared, part, np.nan) for part in errors)
    if shared.sum() == (~np.isnan(errors[1])).sum():
        return f"{np.mean([measure(part) for part in ours]) / measure(peer):.3f}"
    made = shared.reshape(*shared.shape[:2], -1).any(axis=2)
    peer, *ours = (part[made] for part in (peer, *ours))

    def ratio(rows: Integers) -> float:
        return float(np.mean([measure(part[rows]) for part in ours])) / measure(peer[rows])

    rows = np.arange(len(peer))
    low, high = bootstrap([rows], ratio, n_resamples=2000, method="percentile", random_state=0).confidence_interval
    return f"{ratio(rows):.2f} ({low:.2f} to {high:.2f})"


def _measured(name: str, task: Task, seed: int, kept: Path | None) -> Run:
    """Training and backtesting. Imports count towards the memory, but not the time."""
    path = task.path(kept, name) if kept and name in PEERS else None
    if path and path.exists():
        return dict(np.load(path))
    import_module(PEERS[name][1] if name in PEERS else "decomp_ensemble.training.trainer")
    if name not in PEERS:
        return _ours(OURS[name] | {"seed": seed}, task)
    torch.set_flush_denormal(True)  # weights that decay to almost nothing would slow a peer down
    began = time.process_time()
    forecasts = PEERS[name][0](task)
    steps = np.maximum(forecasts.get("mae", np.full(task.targets.shape, np.nan)), 0)[task.tested]
    run: Run = {"bounds": task.with_intervals(forecasts["rmse"]), "steps": steps}
    run |= {"seconds": time.process_time() - began, "megabytes": _peak_megabytes()}
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **run)
    return run


def _ours(settings: dict[str, Any], task: Task) -> Run:
    from decomp_ensemble import Forecaster

    began, spans = time.process_time(), {"lookback": task.lookback_text, "horizon": task.horizon_text}
    model = Forecaster(**settings, **spans, quantity=task.quantity, workers=1, accelerator="cpu")
    rows = model.fit(task.table, progress=False).backtest(task.table, start=model.test_start_)
    costs = {"seconds": time.process_time() - began, "megabytes": _peak_megabytes()}
    steps = model.backtest(task.table, start=model.test_start_, steps=True)
    bounds = np.array([task.arranged(rows, column)[..., 0] for column in ("forecast", "lower", "upper")])
    return {"bounds": bounds, "steps": task.arranged(steps, "forecast")} | costs


def _peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
