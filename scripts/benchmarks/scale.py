"""How `train` grows with the length of the data and with its sites, on the simulated corridor."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from decomp_ensemble import simulate_corridor

_FIXED_EPOCHS = ["--set", "lstm.epochs=3", "--set", "lstm.patience=3"]


def report() -> None:
    print("Data: the simulated corridor\n")
    print("| days | sites | seconds | peak memory, MB | time against the row above |")
    print("|---" * 5 + "|")
    _train(2, 1)  # so that no row pays for compiling
    for pair in (((30, 4), (365, 4)), ((7, 10), (7, 100))):
        before = None
        for days, sites in pair:
            seconds, megabytes = _train(days, sites)
            ratio = f"{seconds / before:.1f}" if before else ""
            print(f"| {days} | {sites} | {seconds:.0f} | {megabytes:,.0f} | {ratio} |", flush=True)
            before = seconds


def _train(days: int, sites: int) -> tuple[float, float]:
    """The whole command in a process of its own: reading, training, saving, the backtest and the report."""
    with tempfile.TemporaryDirectory() as folder:
        simulate_corridor(days, sites).to_csv(data := Path(folder) / "simulated.csv")
        command = [sys.executable, "-m", "decomp_ensemble", "train", str(data), "--out", folder, *_FIXED_EPOCHS]
        began = time.perf_counter()
        with (log := Path(folder) / "log").open("w") as output:
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=output, stderr=output).pid, 0)
        if status:
            raise RuntimeError(log.read_text())
        return time.perf_counter() - began, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
