"""A real Dask scheduler and worker processes, all on 127.0.0.1."""

import os
import subprocess
import sys
import threading
import time
from functools import partial

import pandas as pd
import pytest
import torch
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from decomp_ensemble.training.child import Failure
from decomp_ensemble.training.workers import Task, local_workers, perform, run_tasks
from tests import quick

pytestmark = pytest.mark.slow

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address and two workers, each started in a folder of its own."""
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **LOOPBACK) as scheduler:
        address = scheduler.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny", "--no-dashboard"]
        command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, cwd=tmp_path_factory.mktemp("worker")) for _ in range(2)]
        try:
            with Client(address, set_as_default=False) as client:
                client.wait_for_workers(2, timeout=120)
            yield address, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_training_on_a_cluster_gives_the_local_model(cli, cluster, data, tmp_path):
    for name, options in (("here", []), ("there", ["--scheduler", cluster[0]])):
        cli("train", data, "--out", tmp_path / name, "--set", "training=apart", *quick.FLAGS, *options)
    here, there = (pd.read_csv(tmp_path / name / "predictions.csv") for name in ("here", "there"))
    assert_allclose(there["forecast"], here["forecast"], rtol=1e-4)


def test_a_study_on_a_cluster_loses_nothing_when_a_worker_is_killed(study, cluster, tmp_path):
    address, workers = cluster
    config = {"grid": {"method": ["emd", "single"], "combiner": ["sum", "mlp"], "seed": [0, 1, 2, 3]}}
    study(out="here", **config)
    finished_at_the_kill = []

    def kill_one():
        deadline = time.monotonic() + 120
        while not list(tmp_path.glob("there/runs/*.parquet")) and time.monotonic() < deadline:
            time.sleep(0.02)
        time.sleep(0.2)
        workers[0].kill()
        finished_at_the_kill.append(len(list(tmp_path.glob("there/runs/*.parquet"))))

    killer = threading.Thread(target=kill_one)
    killer.start()
    study("--scheduler", address, out="there", **config)
    killer.join()
    assert 0 < finished_at_the_kill[0] < 16
    assert (tmp_path / "there/results.csv").read_text() == (tmp_path / "here/results.csv").read_text()


def test_a_local_worker_that_dies_fails_only_its_own_task():
    tasks = [Task("dies", partial(os._exit, 1)), Task("raises", partial(int, "x")), Task("works", partial(abs, -3))]
    with local_workers(2) as workers:
        outcomes = {task.family: outcome for task, outcome in run_tasks(tasks, workers)}
    assert outcomes["works"] == 3
    assert isinstance(outcomes["raises"], Failure)
    assert "died" in outcomes["dies"].message


def test_each_worker_gets_one_thread():
    assert perform(torch.get_num_threads, 0) == 1
