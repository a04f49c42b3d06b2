"""Where Lightning's own habits would go wrong in a job, or beside our loop."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lightning.pytorch import Callback
from lightning.pytorch.accelerators import CUDAAccelerator
from lightning.pytorch.callbacks import EMAWeightAveraging, StochasticWeightAveraging, WeightAveraging
from lightning.pytorch.utilities import rank_zero_only
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import InputError
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.training import loop
from decomp_ensemble.training.child import Child
from decomp_ensemble.training.weights import weights_of
from tests import quick

pytestmark = pytest.mark.slow

TERMINATED = """
import os, signal
from decomp_ensemble.members.shared.loss import SharedLoss
from tests import quick

forward, calls = SharedLoss.forward, iter(range(5))
SharedLoss.forward = lambda *given, **named: (
    next(calls, None) is None and os.kill(os.getpid(), signal.SIGTERM)
) or forward(*given, **named)
quick.forecaster(method="single", devices=2).fit(quick.corridor())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_sigterm_in_the_forward_pass_ends_two_processes(request):
    done = subprocess.run(
        [sys.executable, "-c", TERMINATED], capture_output=True, text=True, timeout=120, cwd=request.config.rootpath
    )
    assert done.returncode == 128 + signal.SIGTERM, done.stderr


class Steps(Callback):
    def __init__(self):
        self.weights = []

    def on_train_batch_end(self, trainer, task, *_):
        self.weights.append(weights_of(task.network))


def test_weight_averaging_leaves_the_mean_of_the_steps_and_a_whole_curve(table):
    steps = Steps()
    members = fitted(
        quick.forecaster(method="single", callbacks=[steps, WeightAveraging()]).fit(table)
    ).ensemble.members
    assert members.curve.shape == (3, 2)
    assert np.isfinite(members.curve[1:]).all()
    for name, weight in members.weights.items():
        assert_allclose(weight, np.mean([step[name] for step in steps.weights], axis=0), atol=1e-6)


def test_a_local_network_keeps_the_average_as_it_was_at_an_epochs_end(table):
    steps, settings = Steps(), {"method": "single", "training": "apart", "lstm.epochs": 1}
    model = quick.forecaster(**settings, callbacks=[steps, WeightAveraging()]).fit(table, "sim_1")
    [weights] = quick.lstms(model, "sim_1").state()["weights"]
    for name in ("dense_1.weight", "dense_2.bias", "output.weight"):
        mean = np.mean([step[f"0.layers.{name.replace('.', '_')}"] for step in steps.weights], axis=0)
        assert_allclose(weights[f"network.{name}"].ravel(), mean.ravel(), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("training", ["shared", "apart"])
def test_an_average_resumes_and_one_that_never_began_is_refused(table, tmp_path, monkeypatch, training):
    class Stop(Callback):
        def on_train_batch_end(self, trainer, *_):
            if trainer.global_step == 10:
                raise KeyboardInterrupt

    def model(*more, **options):
        callbacks = [EMAWeightAveraging(decay=0.9, **options), *more]
        return quick.forecaster(method="single", training=training, callbacks=callbacks)

    monkeypatch.setattr(loop, "_BETWEEN_CHECKPOINTS", 0)
    with pytest.raises(KeyboardInterrupt):
        model(Stop()).fit(table, checkpoints=tmp_path)
    assert_frame_equal(model().fit(table, checkpoints=tmp_path).predict(table), model().fit(table).predict(table))
    with pytest.raises(InputError, match="before EMAWeightAveraging began"):
        model(update_starting_at_step=1000).fit(table)


@pytest.mark.parametrize("training", ["shared", "apart"])
def test_stochastic_weight_averaging_trains_too(table, training):
    settings = {"method": "single", "training": training, "lstm.epochs": 4}
    model = quick.forecaster(**settings, callbacks=[StochasticWeightAveraging(0.01, 2)])
    curve, *_ = fitted(model.fit(table, "sim_1")).ensemble.members.summary("sim_1").curves.values()
    assert len(curve) == 5
    assert curve[-1, 1] < curve[0, 1]


def test_a_later_task_of_a_slurm_job_still_logs(table, tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "1")
    monkeypatch.setattr(rank_zero_only, "rank", 1)  # as Lightning sets it from that, on import
    quick.forecaster(method="single", logger="csv", log_folder=tmp_path).fit(table)
    assert pd.read_csv(tmp_path / "version_0/metrics.csv")["epoch"].tolist() == [1, 2]
    assert rank_zero_only.rank == 1


@pytest.mark.parametrize("order", [None, "FASTEST_FIRST"])
def test_later_processes_inherit_the_order_of_gpus_that_this_one_began_with(table, monkeypatch, order):
    class AsOnAGpu(Callback):
        def setup(self, *_, **__):
            CUDAAccelerator.set_nvidia_flags(0)
            assert os.environ["CUDA_DEVICE_ORDER"] == "PCI_BUS_ID"

    monkeypatch.setattr(
        os, "environ", {name: value for name, value in os.environ.items() if name != "CUDA_DEVICE_ORDER"}
    )
    os.environ.update({"CUDA_DEVICE_ORDER": order} if order else {})
    quick.forecaster(method="single", callbacks=[AsOnAGpu()]).fit(table)
    assert os.environ.get("CUDA_DEVICE_ORDER") == order


def test_no_thread_of_a_worker_waits_on_its_standard_input():
    child = Child()
    try:
        assert child.call(lambda: (os.path.samestat(os.fstat(0), Path(os.devnull).stat()), sys.stdin.read())) == (
            True,
            "",
        )
    finally:
        child.close()
