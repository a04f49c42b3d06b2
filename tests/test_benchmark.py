"""The forecasting benchmark is fair: one set of origins, and peers that do not look ahead either."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scripts.benchmarks import peers
from scripts.benchmarks.task import Task


def test_every_origin_has_its_whole_window_and_its_horizon_within_its_period(table):
    gappy = table.copy()
    gappy.iloc[2100, 0] = np.nan
    task = Task(gappy, "sim_1", "120min", "15min")
    training, validation, test = task.origins
    assert training[-1] + 3 < task.edges[0] <= validation[0] + 1
    assert validation[-1] + 3 < task.edges[1] <= test[0] + 1
    assert not set(test) & set(range(2097, 2124))
    assert task.actual[test[0]] == gappy["sim_1"].iloc[test[0] + 1 : test[0] + 4].sum()


@pytest.mark.parametrize("peer", [peers.last_value, peers.profile, peers.expert], ids=lambda own: own.__name__)
def test_a_peer_does_not_see_the_future(table, peer):
    if peer is peers.expert:
        pytest.importorskip("lightgbm", reason="it is in the peers extra")
    altered = table.copy()
    altered.iloc[2001:] += 500
    before, after = (peer(Task(own, "sim_1", "120min", "15min")) for own in (table, altered))
    assert_allclose(after[:2001], before[:2001])
    assert not np.allclose(after[2001:], before[2001:], equal_nan=True)


def test_the_benchmark_runs_on_a_users_file(data):
    script = Path(__file__).parents[1] / "scripts" / "benchmark.py"
    options = ["--site", "sim_2", "--horizon", "15min", "--models", "last_value,with_sites"]
    done = subprocess.run([sys.executable, script, "forecasting", data, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    [row] = [line.split("|") for line in done.stdout.splitlines() if line.startswith("| last_value")]
    assert 0.5 < float(row[2]) < 1
