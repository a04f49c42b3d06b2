"""Single series of any kind, at one step and at a long horizon: ours beside naive rules, ETS, MSTL and NHITS."""

import logging
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from decomp_ensemble import Forecaster, InputError, read_series
from decomp_ensemble.arrays import Floats, Integers, thin
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.members.sites import MODEL, NAIVE

_SAMPLED, _SHORT_CYCLE = 300, 12  # MSTL is slow with a longer cycle, so the peers then get only so many origins
_FITTED_ROWS = 4000  # for a statistical peer
_CONTEXT, _CYCLES = 1000, 8  # the least that MSTL decomposes: rows, and longest cycles


class Problem(NamedTuple):
    """What a peer is given."""

    values: Floats  # with the last observed one in each gap
    test_start: int
    origins: Integers
    lookback: int
    horizon: int
    cycles: tuple[int, ...]


def report(given: Sequence[str], peers: Sequence[str], keep: Path | None) -> None:
    """Each of `given` is FILE:COLUMN:STEPS, where the steps are those of its long horizon."""
    logging.disable(logging.WARNING)
    print(f"\n| series | steps | RMSE | best naive rule | over that | {' | '.join(f'over {name}' for name in peers)} |")
    print("|---" * (5 + len(peers)) + "|")
    found = []
    for path, column, longest in map(parsed, given):
        table = read_series(path, quantity="other", columns=column)
        for horizon in (1, longest):
            name = Path(path).name.partition(".")[0]
            rmse, rule, ratios = _measured(table, horizon, peers, keep and keep / f"{name}_{horizon}")
            found.append(ratios)
            print(f"| {name} | {horizon} | {rmse:.4g} | {rule} | {_cells(ratios)} |", flush=True)
    print(f"| mean | | | | {_cells(np.mean(found, axis=0))} |")


def parsed(text: str) -> tuple[str, str | None, int]:
    if len(parts := text.rsplit(":", 2)) != 3 or not parts[2].isdigit():
        raise InputError(f"Give each series as FILE:COLUMN:STEPS, not {text}.")
    return parts[0], parts[1] or None, int(parts[2])


def _cells(ratios: Sequence[float]) -> str:
    return " | ".join(f"{ratio:.3f}" for ratio in ratios)


def _measured(
    table: pd.DataFrame, horizon: int, peers: Sequence[str], keep: Path | None
) -> tuple[float, str, list[float]]:
    model = Forecaster(quantity="other", horizon=f"{horizon} steps", adapt=False, accelerator="cpu").fit(
        table, progress=False
    )
    rows, memory = model.backtest(table, start=model.test_start_, baselines=True, steps=True), fitted(model).memory
    made = {name: group["forecast"].to_numpy().reshape(-1, horizon) for name, group in rows.groupby("model")}
    ours = rows[rows["model"] == MODEL]
    origins = table.index.get_indexer(ours["origin"].iloc[::horizon])
    actual = ours["actual"].to_numpy().reshape(-1, horizon)
    whole = np.flatnonzero(~np.isnan(actual).any(axis=1))

    def rmse(forecasts: Floats, some: Integers) -> float:
        return float(np.sqrt(np.mean((forecasts - actual[some]) ** 2)))

    errors = {name: rmse(forecasts[whole], whole) for name, forecasts in made.items()}
    rule, values = min(NAIVE[::-1], key=errors.__getitem__), table.iloc[:, 0].ffill().bfill().to_numpy()
    cycles = memory.calendar.cycles(memory.step)
    sample = thin(whole, _SAMPLED) if max(cycles, default=1) > _SHORT_CYCLE else whole
    problem = Problem(values, int(origins[0]) + 1, origins[sample], memory.lookback, horizon, cycles)
    ratios = []
    for models in map(PEERS.__getitem__, peers):
        theirs = (_kept(peer, problem, keep and Path(f"{keep}_{name}.npy")) for name, peer in models.items())
        ratios.append(rmse(made[MODEL][sample], sample) / min(rmse(forecasts, sample) for forecasts in theirs))
    return errors[MODEL], rule, [errors[MODEL] / errors[rule], *ratios]


def _kept(peer: Callable[[Problem], Floats], problem: Problem, path: Path | None) -> Floats:
    if path and path.exists():
        return np.asarray(np.load(path))
    with warnings.catch_warnings(action="ignore"):
        forecasts = peer(problem)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, forecasts)
    return forecasts


def auto_ets(problem: Problem) -> Floats:
    """Its parameters come from the rows before the test period, and its states then run on to each origin."""
    from statsforecast.models import AutoETS

    values, start = problem.values, max(problem.test_start - _FITTED_ROWS, 0)
    model = AutoETS(min(problem.cycles, default=1)).fit(values[start : problem.test_start])
    return np.array([model.forward(values[start : at + 1], problem.horizon)["mean"] for at in problem.origins])


def mstl(problem: Problem) -> Floats:
    """It decomposes the rows up to each origin afresh. Its smoothers skip points as R's do, which is far quicker."""
    from statsforecast.models import MSTL

    if not problem.cycles:
        return auto_ets(problem)
    values, context = problem.values, max(_CONTEXT, _CYCLES * max(problem.cycles))
    jumps = dict.fromkeys(("trend_jump", "low_pass_jump"), -(-min(problem.cycles) // 10))
    model = MSTL(list(problem.cycles), stl_kwargs=jumps)
    model.fit(values[max(problem.test_start - _FITTED_ROWS, 0) : problem.test_start])
    windows = (values[max(origin + 1 - context, 0) : origin + 1] for origin in problem.origins)
    return np.array([model.forward(window, problem.horizon)["mean"] for window in windows])


def nhits(problem: Problem) -> Floats:
    """At its authors' width, batch size and number of steps, for squared error. It trains on validation too."""
    from neuralforecast import NeuralForecast
    from neuralforecast.losses.pytorch import MSE
    from neuralforecast.models import NHITS

    (values, test_start, origins, lookback, horizon, _), known = problem, problem.values[: problem.test_start]
    length, scaled = max(5 * horizon, lookback), (values - known.mean()) / known.std()
    quiet = {"accelerator": "cpu", "logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    model = NeuralForecast([NHITS(horizon, length, loss=MSE(), windows_batch_size=256, **quiet)], freq=1)
    model.fit(pd.DataFrame({"unique_id": 0, "ds": np.arange(test_start), "y": scaled[:test_start]}))
    rows = (origins[:, None] + np.arange(1 - length, 1)).ravel()
    made = model.predict(pd.DataFrame({"unique_id": origins.repeat(length), "ds": rows, "y": scaled[rows]}))
    return np.asarray(made["NHITS"].to_numpy().reshape(-1, horizon) * known.std() + known.mean())


PEERS = {"statsforecast": {"AutoETS": auto_ets, "MSTL": mstl}, "NHITS": {"NHITS": nhits}}  # each counts by its best
