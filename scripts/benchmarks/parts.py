"""What each part of the default model earns, by training again without it, all else equal."""

from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

from decomp_ensemble.errors import check_choice
from decomp_ensemble.forecasting.backtesting import BacktestOptions, backtest
from decomp_ensemble.forecasting.fitting import assembled, fits_for
from decomp_ensemble.members.dataset import Dataset
from decomp_ensemble.settings.schema import Settings
from decomp_ensemble.training.stacking import completed
from decomp_ensemble.validation import validated

from .task import Task

VARIANTS: dict[str, dict[str, Any]] = {
    "default": {},
    "no_encoder": {"encoder": "none"},
    "no_residue": {"decomposition.residue": False},
    "raw_copies": {"method": "single", "copies": 3},
    "linear": {"encoder": "linear"},
    "gru": {"encoder": "gru"},
    "no_neighbours": {"shared.links": 0, "base.neighbours": 0},
    "no_profiles": {"base.profiles": False},
}


def report(task: Task, names: Sequence[str], seeds: int, jobs: int) -> None:
    """Each cell is the mean over seeds of the RMSE, as a ratio to the default's, and then the seeds' range."""
    for name in names:
        check_choice("--models", name, VARIANTS)
    with ProcessPoolExecutor(jobs, max_tasks_per_child=1) as pool:
        started = {
            name: [pool.submit(_errors, VARIANTS[name] | {"seed": seed}, task) for seed in range(seeds)]
            for name in dict.fromkeys(["default", *names])
        }
        default = np.mean([run.result() for run in started["default"]], axis=0)
        print(f"\nThe default's RMSE: {default[0]:.5g} for the network alone, and {default[1]:.5g} with the base\n")
        print("| variant | the network alone | with the base |\n|---|---|---|")
        for name, runs in started.items():
            ratios = np.array([run.result() for run in runs]) / default
            cells = [f"{column.mean():.4f} ({column.min():.3f} to {column.max():.3f})" for column in ratios.T]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def _errors(changes: dict[str, Any], task: Task) -> list[float]:
    """The mean over sites of the test RMSE, without the base and with it. One trained network serves both."""
    given = changes | {"lookback": task.lookback_text, "horizon": task.horizon_text, "quantity": task.quantity}
    given |= {"workers": 1, "accelerator": "cpu", "adapt": False}
    alone, whole = (validated(Settings, given | {"shared.base": base}) for base in (False, True))
    dataset, errors = Dataset(whole, task.table, []), []
    stages = fits_for(whole).stages(dataset)
    finish = stages.with_members(completed(stages.fit_members(whole.lstm), whole.hardware))
    for settings in (alone, whole):
        model = assembled(settings, dataset, completed(finish(settings), settings.hardware))
        rows = backtest(model, task.table, model.test_start, BacktestOptions())
        errors.append(float((((rows["actual"] - rows["forecast"]) ** 2).groupby(rows["site"]).mean() ** 0.5).mean()))
    return errors
