import pytest
import torch

from decomp_ensemble.training.module import TrainingModule


def verdicts(printed):
    rows = [line.split(maxsplit=3) for line in printed.splitlines() if "-true" in line or "-mixed" in line]
    return {" ".join(row[:3]): row[3] for row in rows}


def test_it_trains_at_every_precision(cli):
    printed = cli("doctor").out
    assert f"torch {torch.__version__}" in printed
    ratio, speed, verdict = verdicts(printed)["cpu bf16-mixed shared"].split()
    assert (float(ratio), verdict) == (pytest.approx(1, abs=0.05), "ok")
    assert int(speed.replace(",", "")) > 0


@pytest.mark.skipif(torch.cuda.is_available(), reason="needs a torch that cannot run CUDA")
def test_it_finds_a_gpu_that_cannot_run_and_a_precision_that_learns_nothing(cli, monkeypatch):
    step = TrainingModule.training_step
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(
        TrainingModule, "training_step", lambda own, batch: step(own, batch) * (own.dtype == torch.float)
    )
    failed = [name for name, rest in verdicts(cli("doctor", code=1).out).items() if "FAILED" in name + rest]
    assert failed == ["cpu 64-true shared", "cpu 64-true apart", "cuda:0 32-true FAILED:"]
