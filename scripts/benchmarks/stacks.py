"""How fast stacks train on this machine's GPU, or without one on its CPU: one step, and whole commands."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch import nn

from decomp_ensemble.training import recurrence
from decomp_ensemble.training.batches import tables_for
from decomp_ensemble.training.jobs import Examples, Job, Rows, Scaling
from decomp_ensemble.training.settings import Lstm
from decomp_ensemble.training.shapes import Shape
from decomp_ensemble.training.stack import padded
from decomp_ensemble.training.stack_training import StackTraining

_PAPERS_LSTM = "lstm={units: 32, patch: null, loss: steps, epochs: 30, learning_rate: 0.001, max_origins: 1000000}"
_COMMANDS = {
    "train": ["train", "--config", "paper_eemd"],
    "ablation": ["study", "imf_ablation", "--set", _PAPERS_LSTM, "--set", f"seed={list(range(10))}"],
    "paper": ["study", "paper", "--set", "seed=0"],
}
ROWS = ("steps", *_COMMANDS)

_BATCH, _STEPS, _MEMBERS = 256, 20, 128
_SHAPES = [Shape(length, 10, (32, 16), units, 1, 10) for length, units in ((120, 32), (120, 16), (120, 64), (360, 128))]


def report(
    names: Sequence[str], data: Sequence[Path], site: str | None, against: Path | None, keep: Path | None
) -> None:
    device = torch.device("cuda", 0) if torch.cuda.is_available() else torch.device("cpu")
    print(torch.cuda.get_device_name() if device.type == "cuda" else "No GPU", f"with {os.cpu_count()} cores\n")
    if "steps" in names:
        _report_steps(device)
    with tempfile.TemporaryDirectory() as scratch:
        for name in (name for name in names if name in _COMMANDS):
            command, is_study = _COMMANDS[name], _COMMANDS[name][0] == "study"
            given = [word for path in data for word in ["--data"] * is_study + [str(path.resolve())]]
            given += ["--site", site] if site and is_study else []
            checkouts = {"ours": Path(__file__).parents[2]} | ({"other": against} if against else {})
            times = [
                _command_seconds([*command, *given], checkout, (keep or Path(scratch)).resolve() / f"{name}_{label}")
                for label, checkout in checkouts.items()
            ]
            other = f", {times[1] / times[0]:.1f} times as fast as {against}" if against else ""
            print(f"{' '.join(command)}: {times[0]:.0f} s{other}", flush=True)


def _command_seconds(arguments: Sequence[str], checkout: Path, out: Path) -> float:
    """From starting Python to the report."""
    began, command = time.perf_counter(), [sys.executable, "-m", "decomp_ensemble", *arguments, "--out", str(out)]
    subprocess.run(command, cwd=checkout, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def _report_steps(device: torch.device) -> None:
    """The limit is the time to move the bytes that a step must move, at the speed of a copy on this device."""
    members, block = _MEMBERS if device.type == "cuda" else 6, torch.rand(2**28, device=device)
    bandwidth = 2 * block.nbytes / _seconds(block.clone, device)
    print(f"Microseconds for one member's step, in a stack of {members}. A copy moves {bandwidth / 1e9:,.0f} GB/s.\n")
    print("| steps, units | `nn.LSTM` | stack, without the kernel | stack | times `nn.LSTM` | share of the limit |")
    print("|---|---:|---:|---:|---:|---:|")
    for shape in _SHAPES:
        alone, ours = _seconds(_torchs_step(shape, device), device), stack_seconds(shape, members, device)
        with mock.patch.object(recurrence, "kernel_for", return_value=None):
            plain = stack_seconds(shape, -(-members // 4) if shape.units > 64 else members, device)
        cells = [f"{seconds * 1e6:,.1f}" for seconds in (alone, plain, ours)]
        share = _least_bytes(shape) / bandwidth / ours
        print(f"| {shape.steps}, {shape.units} | {' | '.join(cells)} | {alone / ours:.1f} | {share:.0%} |", flush=True)
    print()


def _least_bytes(shape: Shape) -> int:
    """Each state and cell is written and read once in 16 bits. AdamW reads and writes three values for each weight."""
    return 8 * _BATCH * shape.steps * shape.units + 24 * shape.parameters


def stack_seconds(shape: Shape, members: int, device: torch.device) -> float:
    """A member's share of a step as training takes it: from cutting the batch to AdamW."""
    rng, count = np.random.default_rng(0), _BATCH * (_STEPS + 3)
    inputs, targets = (Rows(rng.normal(size=(count, width))) for width in (shape.length, shape.outputs))
    examples, schedule = Examples((inputs,), targets, Rows(np.ones((count, 1)))), Lstm(batch_size=_BATCH)
    jobs = [Job((shape,), (Scaling.of(0, 1, 0, 1),), examples, examples, schedule, seed) for seed in range(members)]
    tables = tables_for([(jobs, padded(shape, device))], torch.zeros(0, device=device))
    training = StackTraining(jobs, padded(shape, device), tables, halved=False, plain=False)
    training.batches.begin(0)
    return _seconds(training.step, device) / members


def _torchs_step(shape: Shape, device: torch.device) -> Callable[[], None]:
    """The same network of torch's own layers, on a batch that is already cut."""
    lstm, (first, second) = nn.LSTM(1, shape.units, batch_first=True).to(device), shape.dense
    layers = [nn.Flatten(), nn.Linear(shape.steps * shape.units, first), nn.ReLU(), nn.Dropout(0.1)]
    layers += [
        nn.Linear(first, second),
        nn.ReLU(),
        nn.Dropout(0.1),
        nn.Linear(second, 10),
        nn.Linear(10, shape.outputs),
    ]
    head = nn.Sequential(*layers).to(device)
    optimizer = torch.optim.AdamW([*lstm.parameters(), *head.parameters()], fused=True)
    inputs, targets = torch.randn(_BATCH, shape.length, 1).to(device), torch.randn(_BATCH, shape.outputs).to(device)

    def step() -> None:
        optimizer.zero_grad()
        nn.functional.mse_loss(head(lstm(inputs)[0]), targets).backward()
        optimizer.step()

    return step


def _seconds(step: Callable[[], Any], device: torch.device) -> float:
    """The mean time of a step, after some that compile and capture."""
    rounds = (3, _STEPS) if device.type == "cuda" else (1, 2)
    for count in rounds:
        getattr(torch, device.type).synchronize()
        began = time.perf_counter()
        for _ in range(count):
            step()
    getattr(torch, device.type).synchronize()
    return (time.perf_counter() - began) / rounds[1]
