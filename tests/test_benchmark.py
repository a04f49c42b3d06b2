"""The forecasting benchmark is fair: one set of origins, and peers that do not look ahead either."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from benchmarks import network, nhits, stid
from benchmarks.peer_training import OBJECTIVES
from benchmarks.task import Task
from numpy.testing import assert_allclose

from decomp_ensemble import Forecaster
from decomp_ensemble.evaluate.metrics import score_table


@pytest.mark.slow
@pytest.mark.parametrize(("peer", "measure"), [("stid", "mae"), ("stid_profile", "rmse"), ("nhits", "rmse")])
def test_a_neural_peer_learns_and_does_not_see_the_future(table, monkeypatch, peer, measure):
    if peer == "nhits":
        pytest.importorskip("neuralforecast", reason="it is in the peers extra")
    monkeypatch.setattr(stid, "_EPOCHS", (3, 3))
    monkeypatch.setattr(nhits, "_EPOCHS", 1)
    monkeypatch.setattr(nhits, "_BATCHES", 20)
    train = nhits.nhits if peer == "nhits" else partial(stid.stid, profile=peer == "stid_profile")
    altered = table.copy()
    altered.iloc[2001:] += 500
    task, changed = (Task(values, "count", "120min", "15min") for values in (table, altered))
    before, after = train(task, OBJECTIVES[measure]), train(changed, OBJECTIVES[measure])
    assert_allclose(after[task.origins <= 2000], before[task.origins <= 2000], rtol=1e-5)
    assert np.nanmean(np.abs(task.level(before - task.targets))) < 0.3 * np.nanstd(task.level(task.targets))


def test_the_peers_profile_is_the_mean_of_earlier_days_of_the_kind():
    days = pd.DataFrame({"a": [1, 3, 20, 30, np.nan, 8, 0.0]}, pd.date_range("2024-08-01", periods=7))  # from Thursday
    assert Task(days, "count", "1D", "1D").profile["a"].tolist()[1:] == [1, 2, 8, 2, 2, 4]


@pytest.mark.parametrize(("objective", "best"), [(OBJECTIVES["rmse"], 3), (OBJECTIVES["mae"], 2)])
def test_an_objective_is_least_at_the_mean_or_the_median(objective, best):
    actual = torch.tensor([0.0, 1, 2, 3, 9]).reshape(-1, 1, 1, 1)
    assert np.argmin([objective.loss(forecast - actual).mean() for forecast in range(10)]) == best


@pytest.mark.slow
def test_only_a_sampled_peer_gets_an_interval():
    peer = np.random.default_rng(0).normal(size=(400, 5))
    ours = np.random.default_rng(1).normal(size=(400, 5)) / 2
    assert float(network._ratio(network._rmse, [peer, ours])) == pytest.approx(0.5, abs=0.03)
    peer[40:] = np.nan
    ratio, low, high = map(float, re.findall(r"[\d.]+", network._ratio(network._rmse, [peer, ours])))
    assert low < ratio < high
    assert high - low == pytest.approx(2 * 1.96 * ratio / 200**0.5, rel=0.25)  # by the delta method


@pytest.mark.slow
def test_the_network_benchmark_scores_ours_as_a_backtest_does(data, table):
    script = Path(__file__).parents[1] / "scripts" / "benchmark.py"
    options = ["--horizon", "15min", "--models", "base"]
    done = subprocess.run([sys.executable, script, "network", data, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    [row] = [line.split("|") for line in done.stdout.splitlines() if line.startswith("| base")]
    model = Forecaster(learners=[], correction={"networks": 0}, horizon="15min", adapt=False).fit(table)
    scores = score_table(model.backtest(table, start=model.test_start_).assign(model=""))
    assert float(row[2]) == pytest.approx(scores["rmse"].mean(), rel=1e-4)
