"""How the costs of training and serving grow, on the simulated corridor, beside those of another checkout."""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from decomp_ensemble import simulate_corridor

OURS = Path(__file__).parents[2]
# Days, sites, minutes a step, and the horizon.
JOBS = {
    "month": (30, 4, 1, "10min"),
    "year": (365, 4, 1, "10min"),
    "day_ahead": (30, 2, 1, "24h"),
    "100_sites": (30, 100, 5, "60min"),
    "500_sites": (30, 500, 5, "60min"),
    "1000_sites": (30, 1000, 5, "60min"),
}
_SERVED = "500_sites"
_SERVING = """
import json, logging, statistics, sys, time
from decomp_ensemble import Forecaster

def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began

logging.disable()
model = Forecaster.load(sys.argv[1])
table = model.read(sys.argv[2])
times, last = {}, table.iloc[-24:]
for name, levels in (("`predict`", None), ("`predict` with three quantiles", [0.05, 0.5, 0.95])):
    times[name] = statistics.median(seconds(lambda: model.predict(last, quantiles=levels)) for _ in range(5))
rows = table.iloc[-288:].shift(288, freq=table.index.freq)
model.update(table)
cycles = [seconds(lambda: model.update(rows.iloc[at : at + 1]).save(sys.argv[1])) for at in range(3)]
print(json.dumps(times | {"a one-row `update`, and `save`": statistics.median(cycles)}))
"""


def report(names: list[str], against: Path | None) -> None:
    """Each job is the whole `train` command in a process of its own, up to its report."""
    trees = {"ours": OURS} | ({"theirs": against.resolve()} if against else {})
    print(
        "Data: the simulated corridor\n\n| job | code | CPU seconds | peak memory, MB | mean RMSE |\n"
        + "|---" * 5
        + "|"
    )
    for tree in trees.values():
        _run(tree, (2, 1, 5, "60min"), False)  # so that no row pays for compiling
    for name in names:
        for label, tree in trees.items():
            seconds, megabytes, rmse, serving = _run(tree, JOBS[name], name == _SERVED)
            print(f"| {name} | {label} | {seconds:.0f} | {megabytes:,.0f} | {rmse:.5g} |", flush=True)
            for what, taken in serving.items():
                print(f"| {name}: {what} | {label} | {taken:.2f}, by the clock | | |", flush=True)


def _simulate(days: int, sites: int, minutes: int, path: Path) -> None:
    simulate_corridor(days, sites).resample(f"{minutes}min").sum(min_count=minutes).to_csv(path)


def _run(tree: Path, job: tuple[int, int, int, str], served: bool) -> tuple[float, float, float, dict[str, float]]:
    with tempfile.TemporaryDirectory() as folder:
        with ProcessPoolExecutor(1) as pool:  # a child's peak memory starts from its parent's, so that stays small
            pool.submit(_simulate, *job[:3], data := Path(folder) / "simulated.csv").result()
        command = [sys.executable, "-m", "decomp_ensemble", "train", str(data), "--out", folder]
        command += ["--set", f"horizon={job[3]}", "--set", "workers=1", "--set", "accelerator=cpu"]
        with (log := Path(folder) / "log").open("w") as output:  # Python looks in the working folder first
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=output, stderr=output, cwd=tree).pid, 0)
        if status:
            raise RuntimeError(log.read_text())
        sites = json.loads((Path(folder) / "metrics.json").read_text())["sites"].values()
        command = [sys.executable, "-c", _SERVING, str(Path(folder) / "model"), str(data)]
        serving = json.loads(subprocess.check_output(command, cwd=tree)) if served else {}
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        rmse = float(np.mean([site["ensemble"]["rmse"] for site in sites]))
        return usage.ru_utime + usage.ru_stime, megabytes, rmse, serving
