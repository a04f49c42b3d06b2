"""The forecasting benchmark is fair: one set of origins, and peers that do not look ahead either."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster
from decomp_ensemble.evaluate.metrics import score_table
from scripts.benchmarks import peers, stid
from scripts.benchmarks.network_task import NetworkTask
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


def test_stid_learns_and_does_not_see_the_future(table, monkeypatch):
    monkeypatch.setattr(stid, "_EPOCHS", (3, 3))
    altered = table.copy()
    altered.iloc[2001:] += 500
    task = NetworkTask(table, "count", "120min", "15min")
    before, after = stid.stid(task), stid.stid(NetworkTask(altered, "count", "120min", "15min"))
    assert_allclose(after[task.origins <= 2000], before[task.origins <= 2000], rtol=1e-5)
    assert np.nanmean(np.abs(before - task.targets)) < 0.3 * np.nanstd(task.targets)


def test_the_network_benchmark_scores_ours_as_a_backtest_does(data, table):
    script = Path(__file__).parents[1] / "scripts" / "benchmark.py"
    options = ["--horizon", "15min", "--models", "with_sites"]
    done = subprocess.run([sys.executable, script, "network", data, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    [row] = [line.split("|") for line in done.stdout.splitlines() if line.startswith("| with_sites")]
    model = Forecaster(learners=[], correction={"networks": 0}, horizon="15min", adapt=False).fit(table)
    scores = score_table(model.backtest(table, start=model.test_start_).assign(model=""))
    assert float(row[2]) == pytest.approx(scores["rmse"].mean(), rel=1e-4)
