"""Our forecaster and its peers on identical origins: accuracy, coverage, CPU time and peak memory."""

import hashlib
import json
import resource
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from decomp_ensemble.arrays import Floats
from decomp_ensemble.errors import check_choice, require
from decomp_ensemble.evaluate.significance import ALPHA, equal_losses
from decomp_ensemble.settings.files import read_config

from . import neural_peers, peers
from .task import SiteTask

# Each peer's function, and the package that it needs.
PEERS = {
    "last_value": (peers.last_value, None),
    "profile": (peers.profile, None),
    "auto_ets": (peers.auto_ets, "statsforecast"),
    "nhits": (neural_peers.nhits, "neuralforecast"),
    "lstm": (neural_peers.lstm, "neuralforecast"),
    "expert": (peers.expert, "lightgbm"),
}
OURS: dict[str, dict[str, Any]] = {
    # Each of these adds one thing to the one before, up to the default.
    "lags": {"learners": [], "correction.networks": 0, "base.profiles": False, "base.neighbours": 0, "adapt": False},
    "with_profiles": {"learners": [], "correction.networks": 0, "base.neighbours": 0, "adapt": False},
    "with_sites": {"learners": [], "correction.networks": 0, "adapt": False},
    "with_correction": {"learners": [], "adapt": False},
    "with_lstms": {"method": "single", "copies": 3, "adapt": False},
    "unadapted": {"adapt": False},
    "default": {},
    "emd": {"method": "emd"},
    "five_imfs": {"decomposition": {"n_imfs": 5, "trials": 25}},
    "absolute": {"shared.loss": "mae"},
    "joint": {"training": "joint"},
    "fast": read_config("fast"),
    "large": read_config("large"),
}
USUAL = [*PEERS, "unadapted", "default"]


def report(tasks: Sequence[SiteTask], models: Sequence[str], jobs: int, kept: Path | None) -> None:
    """Each model meets each site in a new process, on one thread. The folder `kept` spares peers a second run."""
    for name in models:
        check_choice("--models", name, [*PEERS, *OURS])
        if name in PEERS and (package := PEERS[name][1]):
            require(package, f"The peer {name}", "peers")
    with ProcessPoolExecutor(jobs, max_tasks_per_child=1) as pool:
        runs = [{name: pool.submit(_measured, name, task, kept) for name in models} for task in tasks]
        print(f"RMSE\n\n| site | origins | {' | '.join(models)} |\n{'|---' * (len(models) + 2)}|", flush=True)
        scores = []
        for task, futures in zip(tasks, runs, strict=True):
            scores.append(_scores(task, {name: run.result() for name, run in futures.items()}))
            errors = " | ".join(f"{rmse:.2f}" for rmse in scores[-1]["rmse"])
            print(f"| {task.site} | {len(task.origins[2]):,} | {errors} |", flush=True)
    _summarise(pd.concat(scores), models[-1])


def _scores(task: SiteTask, runs: dict[str, dict[str, Any]]) -> pd.DataFrame:
    """A row a model. The last is the one that the others are compared with."""
    actual, rows = task.actual[task.origins[2]], {}
    reference = (np.array(list(runs.values())[-1]["bounds"][0]) - actual) ** 2
    for name, run in runs.items():
        forecast, lower, upper = np.array(run["bounds"])
        squared = (forecast - actual) ** 2
        rows[name] = {
            "rmse": squared.mean() ** 0.5,
            "ratio": (reference.mean() / squared.mean()) ** 0.5,
            "significant": equal_losses(reference - squared, task.horizon).p_value < ALPHA,
            "coverage": np.mean((lower <= actual) & (actual <= upper)),
            "seconds": run["seconds"],
            "megabytes": run["megabytes"],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _summarise(scores: pd.DataFrame, reference: str) -> None:
    print(f"\n| model | RMSE of {reference} against it: mean | worst site | sites better, worse (p < 0.05) ", end="")
    print(f"| coverage | CPU seconds a site | peak MB |\n{'|---' * 7}|")
    for name, rows in scores.groupby(level=0, sort=False):
        sure = rows["ratio"][rows["significant"]]
        print(
            f"| {name} | {rows['ratio'].mean():.3f} | {rows['ratio'].max():.3f} | {sum(sure < 1)}, {sum(sure > 1)} "
            f"| {rows['coverage'].mean():.1%} | {rows['seconds'].mean():.1f} | {rows['megabytes'].max():,.0f} |"
        )


def _measured(name: str, task: SiteTask, kept: Path | None) -> dict[str, Any]:
    """Training and backtesting. Imports count towards the memory, but not the time."""
    path = kept / f"{name}-{_digest(task)}.json" if kept and name in PEERS else None
    if path and path.exists():
        return dict(json.loads(path.read_text()))
    if name not in PEERS:
        import_module("decomp_ensemble.training.trainer")
    elif package := PEERS[name][1]:
        import_module(package)
    began = time.process_time()
    bounds = task.with_intervals(PEERS[name][0](task)) if name in PEERS else _ours(OURS[name], task)
    run = {"bounds": bounds.tolist(), "seconds": time.process_time() - began, "megabytes": peak_megabytes()}
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(run))
    return run


def _ours(settings: dict[str, Any], task: SiteTask) -> Floats:
    from decomp_ensemble import Forecaster

    model = Forecaster(**settings, lookback=task.lookback_text, horizon=task.horizon_text, workers=1, accelerator="cpu")
    rows = model.fit(task.table, task.site, progress=False).backtest(task.table, start=model.test_start_)
    wanted = rows.set_index("origin").loc[task.table.index[task.origins[2]]]
    return np.asarray(wanted[["forecast", "lower", "upper"]], float).T


def _digest(task: SiteTask) -> str:
    content = f"{task.site} {task.lookback} {task.horizon} {task.table.to_csv()}"
    return hashlib.sha256(content.encode()).hexdigest()[:16]


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
