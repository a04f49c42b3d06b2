"""How `train` grows with the length of the data and with its sites, on the simulated corridor."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from decomp_ensemble import simulate_corridor

# Days, sites and minutes a step. The second of each pair is compared with the first.
_PAIRS = ((30, 4, 1), (365, 4, 1)), ((30, 100, 5), (30, 1000, 5))


def report() -> None:
    print("Data: the simulated corridor\n")
    print("| days | sites | step | CPU seconds | peak memory, MB | time against the row above |")
    print("|---" * 6 + "|")
    _train(2, 1, 5)  # so that no row pays for compiling
    for pair in _PAIRS:
        before = None
        for days, sites, minutes in pair:
            seconds, megabytes = _train(days, sites, minutes)
            ratio = f"{seconds / before:.1f}" if before else ""
            print(f"| {days} | {sites} | {minutes}min | {seconds:.0f} | {megabytes:,.0f} | {ratio} |", flush=True)
            before = seconds


def _simulate(days: int, sites: int, minutes: int, path: Path) -> None:
    simulate_corridor(days, sites).resample(f"{minutes}min").sum(min_count=minutes).to_csv(path)


def _train(days: int, sites: int, minutes: int) -> tuple[float, float]:
    """The whole command in a process of its own: reading, training, saving, the backtest and the report."""
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's, so that stays small
            pool.submit(_simulate, days, sites, minutes, data := Path(folder) / "simulated.csv").result()
        command = [sys.executable, "-m", "decomp_ensemble", "train", str(data), "--out", folder]
        command += ["--set", f"horizon={10 if minutes == 1 else 60}min", "--set", "workers=1"]
        with (log := Path(folder) / "log").open("w") as output:
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=output, stderr=output).pid, 0)
        if status:
            raise RuntimeError(log.read_text())
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
