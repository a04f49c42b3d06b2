"""The shared network's step as a CUDA graph. These need a GPU."""

import pytest
import torch
from lightning.pytorch import Callback
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble.forecaster import fitted
from decomp_ensemble.training import graphs, loop
from tests import quick

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")]

SETTINGS = {"accelerator": "cuda", "shared.networks": 2, "lstm.epochs": 3, "correction.networks": 0, "adapt": False}


def curve(table, checkpoints=None, **settings):
    return fitted(quick.forecaster(**SETTINGS | settings).fit(table, checkpoints=checkpoints)).ensemble.members.curve


@pytest.mark.parametrize(("precision", "tolerance"), [("32-true", 1e-4), ("64-true", 1e-6), ("bf16-mixed", 0.02)])
def test_a_graph_on_cuda_learns_what_plain_steps_do(table, monkeypatch, precision, tolerance):
    monkeypatch.setattr(graphs.GraphedStep, "trusted", None)
    plain = curve(table, precision=precision, callbacks=[Callback()])
    assert graphs.GraphedStep.trusted is None
    graphed = curve(table, precision=precision)
    assert graphs.GraphedStep.trusted
    assert_allclose(graphed, plain, rtol=tolerance)
    assert_array_equal(curve(table, precision=precision), graphed)


def test_a_graph_on_cuda_resumes(table, monkeypatch, tmp_path):
    whole, start = curve(table), loop.Training.on_train_epoch_start

    def interrupted(module):
        start(module)
        if module.current_epoch == 2:
            raise ZeroDivisionError

    with monkeypatch.context() as patched:
        patched.setattr(loop, "_BETWEEN_CHECKPOINTS", 0)
        patched.setattr(loop.Training, "on_train_epoch_start", interrupted)
        with pytest.raises(ZeroDivisionError):
            curve(table, tmp_path)
    assert_allclose(curve(table, tmp_path), whole, rtol=1e-5)
