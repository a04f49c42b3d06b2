import pytest
import torch

from decomp_ensemble.training.module import TrainingModule
from decomp_ensemble.training.stack_training import StackTraining

pytestmark = pytest.mark.slow


def verdicts(printed):
    rows = [line.split(maxsplit=3) for line in printed.splitlines() if "-true" in line or "-mixed" in line]
    return {" ".join(row[:3]): row[3] for row in rows}


def test_it_trains_at_every_precision(cli):
    printed = cli("doctor").out
    assert verdicts(printed)["cpu 32-true bases"].endswith("ok")
    assert f"torch {torch.__version__}" in printed
    ratio, seconds, verdict = verdicts(printed)["cpu bf16-mixed shared"].split()
    assert (float(ratio), verdict) == (pytest.approx(1, abs=0.05), "ok")
    assert float(seconds) > 0


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a torch that cannot run CUDA")
def test_it_finds_a_gpu_that_cannot_run_and_a_precision_that_learns_nothing(cli, monkeypatch):
    step = TrainingModule.training_step
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(
        TrainingModule, "training_step", lambda module, batch: step(module, batch) * (module.dtype == torch.float)
    )
    losses = StackTraining._losses
    monkeypatch.setattr(
        StackTraining,
        "_losses",
        lambda each, batch: losses(each, batch) * (batch.inputs.dtype == torch.float or batch.draws is None),
    )
    failed = [name for name, rest in verdicts(cli("doctor", code=1).out).items() if "FAILED" in name + rest]
    assert [name for name in failed if "bases" not in name] == [
        "cpu 64-true shared",
        "cpu 64-true apart",
        "cuda:0 32-true FAILED:",
    ]
