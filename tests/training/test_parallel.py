"""Several devices, as CPU processes."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import torch
from lightning.pytorch import Callback
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import InputError
from decomp_ensemble.training import child
from tests import quick

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
# It has no `if __name__ == "__main__"`, and a class that only it defines.
PROGRAM = """
from lightning.pytorch.callbacks import EarlyStopping
from decomp_ensemble.evaluate.metrics import score
from tests import quick

class Counted(EarlyStopping):
    def on_train_start(self, trainer, task):
        self.processes = trainer.world_size

table, errors, counted = quick.corridor(), [], Counted("val_loss")
for devices in (1, 2):
    model = quick.forecaster(method="single", devices=devices, callbacks=[counted]).fit(table)
    errors.append(score(model.backtest(table, start=model.test_start_))["rmse"])
print(counted.processes, round(errors[1] / errors[0], 3))
"""


@pytest.fixture
def launches(monkeypatch):
    started, start = [], child.Child.__init__
    monkeypatch.setattr(child.Child, "__init__", lambda process: started.append(process) or start(process))
    return started


def test_two_processes_take_the_same_steps_as_one_in_one_launch_and_leave_nothing(
    table, launches, tmp_path, monkeypatch
):
    (spaced := tmp_path / "with a space %20").mkdir()
    monkeypatch.setenv("TMPDIR", str(spaced))
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(torch.UntypedStorage, "_share_fd_cpu_", None)  # so that nothing can go to /dev/shm
    settings = {"method": "bagging", "combiner": "mlp", "lstm.patch": 24}  # one step leaves a weight unused
    environment, one = set(os.environ), quick.forecaster(**settings).fit(table)
    two = quick.forecaster(**settings, devices=2).fit(table)
    assert_allclose(
        *(model.backtest(table, start=None, members=True).filter(like="member:") for model in (two, one)), atol=0.01
    )
    assert [launch._process.poll() is None for launch in launches] == [False]
    assert not torch.distributed.is_initialized()
    assert not list(spaced.rglob("rendezvous"))
    assert not {name for name in set(os.environ) - environment if "GLOO" in name or "NCCL" in name}


def test_under_other_trainings_they_take_a_site_each(launches):
    table, settings = quick.corridor(sites=3), {"method": "bagging", "training": "apart"}
    one, two = (quick.forecaster(**settings, devices=devices).fit(table) for devices in (1, 2))
    assert_frame_equal(two.predict(table), one.predict(table), rtol=1e-4)
    assert len(launches) == 2


class Trouble(Callback):
    def __init__(self, kind):
        self.kind = kind

    def __setstate__(self, state):
        assert state["kind"] != "at the start", "cannot be unpacked"
        vars(self).update(state)

    def on_train_epoch_end(self, trainer, task):
        if trainer.global_rank and self.kind == "dies":
            os._exit(1)
        if trainer.global_rank:
            raise torch.OutOfMemoryError


@pytest.mark.parametrize(
    ("kind", "message"), [("at the start", "cannot be unpacked"), ("dies", "died"), ("full", "Lower lstm.batch_size")]
)
def test_trouble_in_another_process_is_named_and_not_waited_for(table, kind, message):
    with pytest.raises(InputError, match=f"failed on another device: .*{message}"):
        quick.forecaster(method="single", devices=2, callbacks=[Trouble(kind)]).fit(table)
    assert not torch.distributed.is_initialized()


def test_from_a_script(tmp_path):
    (script := tmp_path / "script.py").write_text(PROGRAM)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests/startup")])}
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, env=environment, timeout=300)
    assert (done.stdout, done.stderr) == ("2 1.0\n", "")


def test_from_a_notebook():
    nbclient, cells = pytest.importorskip("nbclient"), pytest.importorskip("nbformat.v4")
    notebook = cells.new_notebook(cells=[cells.new_code_cell(PROGRAM)])
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": ROOT}}).execute()
    assert notebook.cells[0].outputs[-1].text == "2 1.0\n"
