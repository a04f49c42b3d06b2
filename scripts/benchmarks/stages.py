"""Where the time to fit and backtest goes, and how much of it is in stages that run on the training device."""

import signal
import time
from collections import Counter
from types import FrameType

import pandas as pd

from decomp_ensemble import Forecaster

_HOST = "on the host: "
# By a function's name. The innermost that is listed decides.
_STAGES = {
    "_fit": "training the networks",
    "SharedMembers.predict": "the network's forecasts",
    "BaseTraining.fit": "bases and their neighbours",
    "best_neighbours": "bases and their neighbours",
    "fit_corrections": "bases and their neighbours",
    "calibrated": "fitting bounds",
    "_of_batch": "forecasts of bases and bounds",
    "learn_from_errors": "forecasts of bases and bounds",
    "Drift.of": "forecasts of bases and bounds",
    "Decomposer.__call__": f"{_HOST}decomposition",
    "make_panel": f"{_HOST}profiles and faults",
    **dict.fromkeys(
        ["Columns.__init__", "make_panel", "_by_row", "learn", "base_states", "_blocks"], f"{_HOST}the rest"
    ),
}


def report(table: pd.DataFrame, horizon: str, quantity: str) -> None:
    """A device's stage includes the Python that launches its operators."""
    seconds, last = Counter[str](), 0.0

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last
        while frame and frame.f_code.co_qualname not in _STAGES:
            frame = frame.f_back
        stage, now = _STAGES[frame.f_code.co_qualname] if frame else f"{_HOST}the rest", time.process_time()
        seconds[stage], last = seconds[stage] + now - last, now  # type: ignore[assignment]

    model = Forecaster(horizon=horizon, quantity=quantity, workers=1, accelerator="cpu")
    Forecaster(**model.get_params() | {"shared": {"batches": 1}}).fit(table.iloc[:, :1], progress=False)  # imports
    signal.signal(signal.SIGPROF, sample)
    last = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, 0.005, 0.005)
    model.fit(table, progress=False).backtest(table, start=model.test_start_, quantiles=[0.05, 0.5, 0.95])
    signal.setitimer(signal.ITIMER_PROF, 0)
    total, device = seconds.total(), sum(spent for stage, spent in seconds.items() if not stage.startswith(_HOST))
    print(f"\n{len(table.columns)} sites, {total:.0f} CPU seconds, of which {device / total:.0%} on the device\n")
    print("| stage | share |\n|---|---|")
    for stage in sorted(seconds, key=lambda stage: (stage.startswith(_HOST), -seconds[stage])):
        print(f"| {stage} | {seconds[stage] / total:.0%} |")
