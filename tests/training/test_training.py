import logging
import signal

import pytest
import torch
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from decomp_ensemble import Forecaster
from decomp_ensemble.forecasting import local_fits
from decomp_ensemble.training import stacking
from decomp_ensemble.training.module import TrainingModule
from decomp_ensemble.training.stack_module import StackModule
from tests import parts, quick

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


@pytest.mark.slow
@pytest.mark.parametrize(("patch", "steps"), [(None, 24), ("auto", 12), (7, 4)])
def test_patches_shorten_the_sequence(table, patch, steps):
    model = quick.forecaster(method="single", training="apart", lstm={"patch": patch}).fit(table, "sim_1")
    assert quick.lstms(model, "sim_1").weights[0]["network.dense_1.weight"].shape[1] == steps * 4


@pytest.fixture
def planned(monkeypatch):
    """The stacks of each Lightning run."""
    runs, run = [], stacking._run
    monkeypatch.setattr(stacking, "_run", lambda stacks, *rest: runs.append(stacks) or run(stacks, *rest))
    return runs


def test_each_bag_draws_nine_tenths_of_the_origins_by_a_seed_of_its_own(table, planned):
    quick.forecaster(method="bagging", training="joint").fit(table, "sim_1")
    [[[first, second]]] = planned
    assert first.size == second.size == round(0.9 * len(first.training.targets))
    assert first.seed != second.seed


@pytest.mark.slow
def test_the_members_of_all_sites_train_in_one_run_and_then_their_meta_learners(table, planned):
    settings = {"method": "emd", "training": "apart", "combiner": "mlp", "adapt": False}
    model = quick.forecaster(**settings).fit(table)
    assert [sum(map(len, stacks)) for stacks in planned] == [2 * 3, 2]
    alone = quick.forecaster(**settings).fit(table, "sim_2")
    assert_allclose(alone.predict(table)["forecast"], model.predict(table)["forecast"][1:], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("accelerator", ["cpu", pytest.param("cuda", marks=needs_cuda)])
def test_sites_that_do_not_fit_in_memory_together_are_decomposed_while_others_train(accelerator, planned, monkeypatch):
    table, settings = quick.corridor(sites=3), {"method": "emd", "training": "joint", "accelerator": accelerator}
    whole = quick.forecaster(**settings).fit(table)
    monkeypatch.setattr(local_fits, "EXAMPLES_AT_ONCE", 1)
    monkeypatch.setattr(local_fits, "_leaves_cores_free", lambda dataset: True)
    in_turn = quick.forecaster(**settings).fit(table)
    assert [sum(map(len, stacks)) for stacks in planned] == [3, 1, 1, 1]
    assert_allclose(in_turn.predict(table)["forecast"], whole.predict(table)["forecast"], rtol=1e-3)


def test_training_prints_nothing_and_leaves_nothing(table, tmp_path, monkeypatch, capfd, recwarn):
    monkeypatch.chdir(tmp_path)
    level = logging.getLogger("lightning.pytorch").level
    quick.forecaster().fit(table)
    assert capfd.readouterr() == ("", "")
    assert [str(warning.message) for warning in recwarn] == []
    assert not list(tmp_path.iterdir())
    assert logging.getLogger("lightning.pytorch").level == level


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["shared", "joint"])
def test_a_terminal_shows_a_bar_with_the_sites_name_as_text(table, monkeypatch, capfd, mode):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    quick.forecaster(training=mode).fit(table["sim_1"].rename("[/bold]"))
    assert "[/bold]" in capfd.readouterr().err


@pytest.mark.parametrize(("mode", "module"), [("shared", TrainingModule), ("joint", StackModule)])
def test_ctrl_c_reaches_the_caller_and_works_again(table, monkeypatch, mode, module):
    handler = signal.getsignal(signal.SIGINT)

    def interrupt(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(module, "on_train_epoch_end", interrupt)
    with pytest.raises(KeyboardInterrupt):
        quick.forecaster(training=mode).fit(table)
    assert signal.getsignal(signal.SIGINT) is handler


@needs_cuda
@pytest.mark.parametrize("precision", ["32-true", "64-true", "bf16-mixed", "16-mixed"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"training": "apart", "combiner": "mlp"},
        {"training": "joint", "method": "multires"},
        {"training": "joint", "network": parts.Gru},
    ],
    ids=["shared", "apart", "joint", "own"],
)
def test_a_gpu_trains_the_same_model_again_and_it_serves_on_the_cpu(table, tmp_path, settings, precision):
    model, again = (quick.forecaster(accelerator="cuda", precision=precision, **settings).fit(table) for _ in range(2))
    assert_frame_equal(again.backtest(table, start=None), rows := model.backtest(table, start=None), check_exact=True)
    model.save(tmp_path)
    served = Forecaster.load(tmp_path, trusted=[parts.Gru]).predict(table)
    assert_allclose(served["forecast"], rows.groupby("site")["forecast"].last(), rtol=1e-6)
