"""Many networks in one training: each learns what it would have learnt alone."""

import gc
import os
import subprocess
import sys
import weakref
from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble import InputError
from decomp_ensemble.training import batches, graphs, recurrence, stacking, trainer
from decomp_ensemble.training.devices import placement
from decomp_ensemble.training.jobs import Examples, Job, Rows, Scaling, together, trained
from decomp_ensemble.training.settings import UNWATCHED, Hardware, Lstm
from decomp_ensemble.training.shapes import Shape
from decomp_ensemble.training.stack import DROPOUT_MASKS, Dropout, Stack, for_forecasts, forecasts, untrained
from decomp_ensemble.training.stack_training import StackTraining
from tests.training import alone

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")
DEVICES = ["cpu", pytest.param("cuda", marks=needs_cuda)]
CPU = torch.device("cpu")
SMALL = Shape(10, 2, (6, 5), units=4, patch=3, bottleneck=3)


def examples(count, seed, shapes, noise):
    rng = np.random.default_rng(seed)
    inputs = [rng.normal(5, 2, size=(count, shape.length)) for shape in shapes]
    targets = inputs[0][:, -1:] - inputs[-1][:, :1] + noise * rng.normal(size=(count, shapes[0].outputs))
    return Examples(tuple(map(Rows, inputs)), Rows(targets), Rows(rng.uniform(1, 3, (count, 1))))


def job(seed=0, shapes=(SMALL,), count=100, held_out=90, noise=3.0, schedule=(), **more):
    training, validation = examples(count, seed, shapes, noise), examples(held_out, seed + 100, shapes, noise)
    scalings = tuple(Scaling.of(rows.mean, rows.std, 0.5, training.targets.std) for rows in training.inputs)
    lstm = {"epochs": 14, "patience": 2, "batch_size": 30, "learning_rate": 0.02, "dropout": (0, 0)} | dict(schedule)
    return Job(shapes, scalings, training, validation, Lstm(**lstm), seed, **more)


def train(jobs, accelerator="cpu", precision="32-true"):
    return stacking.completed(trained(jobs), Hardware(accelerator, precision=precision))


def various():
    return [
        *(job(seed) for seed in range(4)),
        job(4, count=95, loss="steps", weight_decay=0.1),
        job(5, count=150, held_out=700, loss="total", schedule={"learning_rate": 0.005, "epochs": 3}),
        job(6, bag=110, schedule={"patience": 1}),
        job(7, (SMALL._replace(units=7, dense=(9, 2), outputs=3),)),
        job(8, (SMALL, SMALL._replace(length=5, patch=1), SMALL._replace(length=4, patch=4)), share=1 / 3),
        job(9, (Shape(6, 1, (8, 4)),)),
        job(10, (Shape(6, 1, (3, 7)),)),
    ]


@pytest.fixture
def runs(monkeypatch):
    started, run = [], trainer.run
    monkeypatch.setattr(trainer, "run", lambda module, *rest: started.append(module) or run(module, *rest))
    return started


@pytest.mark.parametrize("layout", ["exact", "padded"])
@pytest.mark.parametrize("device", DEVICES)
def test_each_member_learns_what_torchs_own_layers_learn_alone(device, layout, runs, monkeypatch):
    if layout == "padded":  # as on a GPU, where unlike members share a stack
        kind, shape = stacking._kind, stacking._shape
        monkeypatch.setattr(stacking, "_kind", lambda job, _: kind(job, torch.device("cuda")))
        monkeypatch.setattr(stacking, "_shape", lambda jobs, _: shape(jobs, torch.device("cuda")))
    jobs = various()
    results = train(jobs, device, "64-true")
    assert len(runs) == 1
    assert len({len(result.curve) for result in results[:4]}) > 1
    for each, result in zip(jobs, results, strict=True):
        weights, curve = alone.trained(each)
        assert_allclose(result.curve[:, 1], curve, rtol=1e-8)
        for ours, expected in zip(result.weights, weights, strict=True):
            assert ours.keys() - expected.keys() == set(Scaling._fields)
            for name, array in expected.items():
                assert ours[name].shape == array.shape
                assert_allclose(ours[name], array, atol=1e-8)


def test_on_a_cpu_a_member_has_the_same_bits_in_any_stack():
    jobs = [job(seed, schedule={"dropout": (0.1 * seed, 0.2)}) for seed in range(5)]
    for each, among in zip(jobs, train(jobs), strict=True):
        [by_itself] = train([each])
        assert_array_equal(among.curve, by_itself.curve)
        for name, array in among.weights[0].items():
            assert_array_equal(array, by_itself.weights[0][name])


@needs_cuda
def test_on_a_gpu_a_training_repeats_and_follows_the_cpus():
    shapes = [Shape(24, 2, (20, 9), units, patch, 10) for units, patch in ((8, 1), (32, 2), (64, 1), (128, 5))]
    schedule = {"dropout": (0.2, 0.1), "epochs": 3, "learning_rate": 0.001, "batch_size": 100}
    jobs = [job(seed, (shape,), 900, 300, 1, schedule) for shape in shapes for seed in range(3)]
    first, second, on_cpu = train(jobs, "cuda"), train(jobs, "cuda"), train(jobs)
    assert graphs.GraphedStep.trusted
    assert all(recurrence.kernel_for(torch.device("cuda", 0), units, 1) for units in recurrence.KERNEL_UNITS)
    for results in zip(first, second, on_cpu, strict=True):
        assert_array_equal(results[0].curve, results[1].curve)
        assert_allclose(results[0].curve, results[2].curve, rtol=0.02)


@needs_cuda
@pytest.mark.parametrize("fault", ["differs", "fails"])
def test_a_graph_that_differs_or_fails_gives_way_to_plain_steps(fault, monkeypatch, caplog):
    [expected] = train([job()], "cuda", "64-true")
    monkeypatch.setattr(graphs.GraphedStep, "trusted", None)
    if fault == "differs":
        monkeypatch.setattr(torch.cuda.CUDAGraph, "replay", lambda graph: None)
    else:
        monkeypatch.setattr(torch.cuda.CUDAGraph, "replay", lambda graph: torch.ones(2) @ torch.ones(3))
    [result] = train([job()], "cuda", "64-true")
    assert caplog.text.count("without CUDA graphs") == 1
    assert_allclose(result.curve, expected.curve, rtol=1e-9)


def test_the_check_of_a_graph_tells_a_wrong_replay_and_leaves_the_state_alone():
    state = torch.ones(3)
    assert graphs._agree(lambda: state.mul_(2), lambda: state.add_(1), [state])
    assert not graphs._agree(lambda: state.mul_(2), lambda: state.add_(1.01), [state])
    assert state.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("device", "precision"),
    [
        *(("cpu", precision) for precision in ("32-true", "64-true", "bf16-mixed")),
        *(pytest.param("cuda", name, marks=needs_cuda) for name in ("32-true", "64-true", "bf16-mixed", "16-mixed")),
    ],
)
def test_an_lstm_learns_on_any_hardware(device, precision):
    shape, schedule = (
        Shape(10, 1, (32, 16), 32, 3, 10),
        {"epochs": 6, "patience": 6, "batch_size": 50, "learning_rate": 0.01},
    )
    given = job(0, (shape,), 1001, 200, 0, schedule | {"dropout": (0.1, 0.1)})
    [result] = train([given], device, precision)
    assert result.curve.shape == (7, 2)
    forecast = forecasts(for_forecasts([shape], result.weights, CPU, True), [given.validation.inputs[0].values])
    assert np.mean((forecast[:, 0] - given.validation.targets.values) ** 2) < 0.05 * given.validation.targets.std**2


def test_a_member_that_has_stopped_takes_no_more_steps(monkeypatch):
    sizes, step = [], StackTraining.plain_step
    monkeypatch.setattr(StackTraining, "plain_step", lambda each: sizes.append(len(each.stack.shapes)) or step(each))
    results = train([job(seed) for seed in range(4)])
    assert sizes[0] == 4 > sizes[-1]
    assert sum(sizes) == sum(4 * (len(result.curve) - 1) for result in results)


def test_a_job_that_is_asked_for_again_is_trained_once(runs):
    def twice():
        return [*(yield from trained([job(0)])), *(yield from trained([job(0), job(1)]))]

    [first, again, _], [other] = stacking.completed(together([twice(), trained([job(1)])]), Hardware("cpu"))
    assert [len(module.outcomes()) for module in runs] == [2]
    assert first is again is not other


def test_dropout_has_each_members_rate_and_keeps_the_mean():
    shape, rates = Shape(1, 1, (50, 50)), [(0.25, 0), (0, 0.5), (0, 0)]
    weights = {name: np.ones_like(array) for name, array in untrained([shape], 0)[0].items()}
    weights |= Scaling.of(0, 1, 0, 1).arrays()
    stack = Stack([shape] * 3, [weights] * 3, shape, dropout=[Dropout(rate, [at]) for at, rate in enumerate(rates)])
    inputs = torch.zeros(3, DROPOUT_MASKS, 1)
    whole, dropped = stack(inputs).detach(), stack(inputs, torch.arange(DROPOUT_MASKS)).detach()
    assert (whole == 50 * 51 + 1).all()
    assert_allclose(dropped.mean(dim=(1, 2)) / whole[0, 0, 0], 1, atol=0.03)
    expected = [50 * (50 * 0.25 / 0.75) ** 0.5, 51 * 50**0.5, 0]  # of sums of 50 independent draws
    assert_allclose(dropped.std(dim=(1, 2)), expected, rtol=0.15)


def test_a_bag_draws_its_origins_with_replacement():
    rows = batches.bag_rows(0, 10_000, 9000)
    assert len(rows) == 9000
    assert len(set(rows)) / 10_000 == pytest.approx(1 - np.exp(-0.9), abs=0.02)


def test_stacks_are_split_to_fit_the_memory(monkeypatch):
    jobs, each = [job(seed) for seed in range(7)], stacking.member_bytes(SMALL, 32, fused=False)
    monkeypatch.setattr(stacking, "memory_for_stacks", lambda device: 6.5 * each)
    for share, expected in ((1, [6, 1]), (0.5, [3, 3, 1])):
        planned = stacking.planned(jobs, placement(Hardware("cpu")), replace(UNWATCHED, memory_share=share))
        assert [sum(map(len, run)) for run in planned] == expected


def test_a_stack_that_runs_out_of_memory_is_halved_until_it_fits_or_is_one_job(monkeypatch):
    jobs, step = [job(seed) for seed in range(4)], StackTraining.plain_step
    expected, room = train(jobs), 2

    def cramped(training):
        if len(training.stack.shapes) > room:
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
        return step(training)

    monkeypatch.setattr(StackTraining, "plain_step", cramped)
    for result, whole in zip(train(jobs), expected, strict=True):
        assert_array_equal(result.curve, whole.curve)
    room = 0
    with pytest.raises(InputError, match=r"Lower lstm\.batch_size"):
        train(jobs)


def test_training_lets_go_of_its_examples_without_a_garbage_collection(monkeypatch):
    held, hold = [], batches.Table.__init__
    monkeypatch.setattr(
        batches.Table, "__init__", lambda table, *rest: hold(table, *rest) or held.append(weakref.ref(table.values))
    )
    gc.disable()
    try:
        train([job(schedule={"epochs": 1})])
        assert [reference() for reference in held] == [None] * 3
    finally:
        gc.enable()


INTERPRETED = """
import torch
from decomp_ensemble.training.lstm_kernels import fused
from decomp_ensemble.training.recurrence import disagreement, stepwise

print(max(disagreement(fused, torch.device("cpu"), *sizes) for sizes in [(16, 1), (32, 20), (64, 1), (128, 3)]))
torch.manual_seed(0)
weights = [(torch.randn(2, *shape) / 4).requires_grad_() for shape in [(64, 2), (64, 16), (3, 5, 16)]]
inputs, gradient = torch.randn(2, 5, 1, 32), torch.randn(2, 3, 32) * torch.tensor([1e-12, 1e9])[:, None, None]
ours, plain = (torch.autograd.grad(way(inputs, *weights), weights, gradient) for way in (fused, stepwise))
print(max(float((a - b).double().norm() / b.double().norm()) for pair in zip(ours, plain) for a, b in zip(*pair)))
"""


@pytest.mark.slow
def test_the_kernel_gives_torchs_outputs_and_gradients_of_any_size_in_tritons_interpreter():
    pytest.importorskip("triton", "3.7")  # earlier interpreters fail on NumPy 2.4
    environment = os.environ | {"TRITON_INTERPRET": "1"}
    done = subprocess.run([sys.executable, "-c", INTERPRETED], capture_output=True, text=True, env=environment)
    assert [float(error) < 0.002 for error in done.stdout.split()] == [True, True], done.stdout + done.stderr


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (lambda *given: 1.1 * recurrence.stepwise(*given), "differs from torch's by 10.0%"),
        (lambda *_: 1 / 0, "by zero"),
    ],
)
def test_a_kernel_that_differs_or_fails_gives_way_to_torch(kernel, cause, monkeypatch, caplog):
    kernels, check = pytest.importorskip("decomp_ensemble.training.lstm_kernels"), recurrence.disagreement
    monkeypatch.setattr(recurrence, "disagreement", lambda way, _, *sizes: check(way, CPU, *sizes))
    monkeypatch.setattr(kernels, "fused", recurrence.stepwise)
    assert recurrence.kernel_for.__wrapped__(torch.device("cuda"), 16, 1) is recurrence.stepwise
    monkeypatch.setattr(kernels, "fused", kernel)
    assert recurrence.kernel_for.__wrapped__(torch.device("cuda"), 16, 1) is None
    assert cause in caplog.text
