"""Loggers, callbacks and checkpoints."""

import json
import pickle
import signal
import subprocess
import sys

import pandas as pd
import pytest
import torch
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.loggers import CSVLogger
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.forecaster import fitted
from decomp_ensemble.training import loop
from decomp_ensemble.training.stack_module import StackModule
from tests import quick

pytestmark = pytest.mark.slow

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")

FIVE_EPOCHS = {"method": "bagging", "lstm.epochs": 5, "lstm.patience": 5}


class Epochs(Callback):
    """Counts them, and presses Ctrl-C in the middle of one."""

    def __init__(self, stop=None):
        self.stop, self.count = stop, 0

    def on_train_batch_start(self, trainer, task, batch, number):
        self.count += number == 0
        if self.count == self.stop and number == 1 and trainer.is_global_zero:
            raise KeyboardInterrupt


@pytest.fixture(autouse=True)
def _every_epoch(monkeypatch):
    monkeypatch.setattr(loop, "_BETWEEN_CHECKPOINTS", 0)


def interrupted(table, folder, epoch=3, **settings):
    with pytest.raises(KeyboardInterrupt):
        quick.forecaster(**FIVE_EPOCHS | settings, callbacks=[Epochs(epoch)]).fit(table, checkpoints=folder)


@pytest.mark.parametrize(
    ("settings", "stop", "epochs"),
    [
        ({}, 3, 5),
        ({"precision": "64-true"}, 5, 5),
        ({"devices": 2}, 2, 5),
        ({"training": "apart"}, 3, 5),
        ({"training": "joint", "learners": ["lstm", "ridge"], "combiner": "ml_poly"}, 4, 5),
    ],
    ids=str,
)
def test_after_ctrl_c_the_same_call_does_only_what_was_left(table, tmp_path, monkeypatch, settings, stop, epochs):
    whole = quick.forecaster(**FIVE_EPOCHS | settings).fit(table)
    interrupted(table, tmp_path, stop, **settings)
    assert {path.suffix for path in tmp_path.rglob("*") if path.is_file()} == {".json", ".safetensors"}
    if "devices" not in settings:
        monkeypatch.setattr(pickle, "loads", None)
    for left in (epochs - stop + 1, 0):
        model = quick.forecaster(**FIVE_EPOCHS | settings, callbacks=[counted := Epochs()])
        model.fit(table, checkpoints=tmp_path)
        assert counted.count == left
        assert_frame_equal(
            *(forecaster.backtest(table, start=None, members=True) for forecaster in (model, whole)), check_exact=True
        )


@pytest.mark.parametrize("accelerator", ["cpu", pytest.param("cuda", marks=needs_cuda)])
def test_a_stack_resumes_after_some_of_its_members_have_stopped(table, tmp_path, monkeypatch, caplog, accelerator):
    settings = {"method": "emd", "training": "apart", "accelerator": accelerator}
    settings |= {"lstm": {"epochs": 12, "patience": 1, "learning_rate": 0.03}}
    whole, step = quick.forecaster(**settings).fit(table), StackModule.training_step
    epochs = sorted(len(curve) - 1 for site in table for curve in quick.lstms(whole, site).curves)
    assert epochs[1] < epochs[-1]

    def interrupting(module, batch):
        if module.current_epoch == epochs[1]:
            raise KeyboardInterrupt
        return step(module, batch)

    with monkeypatch.context() as patch:
        patch.setattr(StackModule, "training_step", interrupting)
        with pytest.raises(KeyboardInterrupt):
            quick.forecaster(**settings).fit(table, checkpoints=tmp_path)
    caplog.set_level("INFO", "decomp_ensemble")
    resumed = quick.forecaster(**settings).fit(table, checkpoints=tmp_path)
    assert f"after epoch {epochs[1]}." in caplog.text
    assert_frame_equal(
        *(model.backtest(table, start=None, members=True) for model in (resumed, whole)), check_exact=True
    )


def test_each_member_has_a_log_of_its_own_epochs(table, tmp_path):
    settings = {"method": "emd", "training": "apart", "lstm": {"epochs": 12, "patience": 1, "learning_rate": 0.03}}
    model = quick.forecaster(**settings, logger="csv", log_folder=tmp_path).fit(table)
    assert len(list(tmp_path.rglob("metrics.csv"))) == 6
    for site in table:
        for member, curve in fitted(model).ensemble.members.summary(site).curves.items():
            [file] = tmp_path.glob(f"{site}-*/{member}-*/version_0/metrics.csv")
            assert_allclose(pd.read_csv(file)[["train_loss", "val_loss"]], curve[1:])


@pytest.mark.parametrize("change", ["seed", "the data", "damage"])
def test_checkpoints_of_other_data_or_settings_are_noticed_and_kept(table, tmp_path, caplog, change):
    interrupted(table, tmp_path)
    [file] = tmp_path.rglob("*.safetensors")
    if change == "damage":
        file.write_bytes(file.read_bytes()[:100])
    model = quick.forecaster(**FIVE_EPOCHS, seed=int(change == "seed"), callbacks=[counted := Epochs()])
    model.fit(table + (change == "the data"), checkpoints=tmp_path)
    assert counted.count == 5
    assert ("is damaged" if change == "damage" else f"differ in {change}, so") in caplog.text
    assert file.exists() or change == "damage"


def test_a_train_that_ends_keeps_the_checkpoints_of_one_that_was_stopped(cli, data, table, tmp_path):
    interrupted(table, tmp_path / "checkpoints")
    stopped = set((tmp_path / "checkpoints").rglob("*"))
    cli("train", data, "--out", tmp_path, *quick.FLAGS, "--set", "method=single")
    assert set((tmp_path / "checkpoints").rglob("*")) == stopped > set()


KILLED = """
import functools, os, sys
from decomp_ensemble.cli import main
from decomp_ensemble.members import base_training
from decomp_ensemble.training import loop, module

loop._BETWEEN_CHECKPOINTS = 0
moment, calls, stop = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
owner = {"training_step": module.TrainingModule, "fsync": os, "fit": base_training.BaseTraining}[moment]
original, left = getattr(owner, moment), iter(range(calls))
killing = lambda *given: (next(left, None) is None and os.kill(os.getpid(), stop)) or original(*given)
setattr(owner, moment, functools.wraps(original)(killing))
main(sys.argv[4:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_train_killed_at_three_moments_resumes_to_the_same_model(cli, data, tmp_path):
    """In an epoch, as SLURM would; halfway through writing a checkpoint; and after the LSTMs, among the bases."""
    command = ["train", data, *quick.FLAGS, "--set", "method=single", "--set", "lstm.epochs=6", "--out"]
    cli(*command, tmp_path / "whole")
    notes = []
    for moment in (("training_step", 20, signal.SIGTERM), ("fsync", 4, signal.SIGKILL), ("fit", 0, signal.SIGKILL)):
        arguments = [sys.executable, "-c", KILLED, *moment[:2], int(moment[2]), *command, tmp_path / "run"]
        done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True)
        assert done.returncode in (-signal.SIGKILL, 128 + signal.SIGTERM), done.stderr
        notes.append(done.stderr)
    notes.append(cli(*command, tmp_path / "run").err)
    assert "Resuming" not in notes[0]
    assert all(text in note for text, note in zip(("epoch 2", "epoch 2", "last epoch"), notes[1:], strict=True))
    assert [path.name for path in (tmp_path / "run").iterdir() if path.is_dir()] == ["model"]
    assert (tmp_path / "run/model/model.json").read_text() == (tmp_path / "whole/model/model.json").read_text()


def test_the_csv_logger_has_the_learning_curve_and_is_no_part_of_the_model(cli, data, tmp_path):
    cli("train", data, "--out", tmp_path, *quick.FLAGS, "--set", "logger=csv")
    logged, model = pd.read_csv(tmp_path / "logs/version_0/metrics.csv"), Forecaster.load(tmp_path / "model")
    assert_allclose(logged[["train_loss", "val_loss"]], fitted(model).ensemble.members.curve[1:])
    assert logged["epoch"].tolist() == [1, 2]
    assert "logger" not in json.loads((tmp_path / "model/model.json").read_text())["model"]["settings"]


def test_tensorboard_gets_a_run_for_each_site_inside_its_folder(table, tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    model = quick.forecaster(method="single", training="joint", logger="tensorboard", log_folder=tmp_path / "logs")
    model.fit(table.set_axis(["../a", "..:a"], axis="columns"))
    files = list(tmp_path.rglob("events.*"))
    assert [path.name for path in tmp_path.iterdir()] == ["logs"]
    assert len({file.parents[2] for file in files}) == 2
    assert len(events.EventAccumulator(str(files[0])).Reload().Scalars("val_loss")) == 2


def test_a_users_logger_tells_members_apart_and_a_callback_can_stop_their_stack(table, tmp_path):
    callbacks = [EarlyStopping("val_loss", min_delta=1e9, patience=1), counted := Epochs()]
    settings = FIVE_EPOCHS | {"method": "single", "training": "joint"}
    quick.forecaster(**settings, logger=CSVLogger(tmp_path, name=""), callbacks=callbacks).fit(table)
    logged = pd.read_csv(tmp_path / "version_0/metrics.csv")
    assert logged.filter(like="val_loss").count().to_dict() == {f"sim_{n}/members/val_loss": 2 for n in (1, 2)}
    assert counted.count == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"logger": "wandb"}, "not csv, tensorboard or a Lightning logger"),
        ({"callbacks": ["early"]}, "not a lightning.pytorch.Callback"),
        ({"logger": "csv", "learners": []}, "need lstm"),
    ],
)
def test_what_would_be_ignored_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Forecaster(**settings)
