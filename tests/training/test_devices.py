"""What can be shown of GPU training without a GPU. torch's view of the machine is made up."""

from contextlib import nullcontext
from copy import deepcopy
from functools import partial
from types import SimpleNamespace

import pytest
import torch
from pandas.testing import assert_frame_equal
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from decomp_ensemble import InputError, simulate_corridor
from decomp_ensemble.members import encoders
from decomp_ensemble.settings.files import read_config
from decomp_ensemble.study.folder import StudyFolder
from decomp_ensemble.study.plan import Designs
from decomp_ensemble.study.runner import Runner
from decomp_ensemble.training import batches, devices, stacking, trainer
from decomp_ensemble.training.devices import placement
from decomp_ensemble.training.module import Minibatch, TrainingModule
from decomp_ensemble.training.settings import Hardware
from decomp_ensemble.training.stack_module import StackModule
from decomp_ensemble.training.stack_training import StackTraining
from decomp_ensemble.training.weights import full_precision
from decomp_ensemble.training.workers import perform
from tests import quick

cpu_only = pytest.mark.skipif(torch.cuda.is_available(), reason="needs a torch that cannot run CUDA")


@pytest.fixture
def gpus(monkeypatch):
    def install(count, broken=()):
        monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
        monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: SimpleNamespace(total_memory=80 * 2**30))
        monkeypatch.setattr(devices, "fault", lambda device, _: "no kernel image" if device.index in broken else None)

    return install


@pytest.mark.slow
@cpu_only
def test_a_gpu_that_is_counted_but_cannot_run_leaves_auto_on_the_cpu(table, monkeypatch, caplog):
    expected = quick.forecaster(method="single").fit(table).predict(table)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    model = quick.forecaster(method="single", accelerator="auto", devices=[0], precision="16-mixed").fit(table)
    assert_frame_equal(model.predict(table), expected)
    assert caplog.text.count("cuda:0 cannot be used") == caplog.text.count("Training on the CPU") == 1
    with pytest.raises(InputError, match=r"cuda:0 cannot be used: .*(CUDA|driver)"):
        quick.forecaster(accelerator="cuda").fit(table)


def test_gpus_are_chosen_among_those_that_work_and_a_missing_one_is_named(gpus):
    gpus(3, broken=[0])
    assert placement(Hardware())[:2] == ("cuda", [1])
    assert placement(Hardware("cuda", "auto")).devices == [1, 2]
    assert "no kernel image" in placement(Hardware(devices=2)).note
    with pytest.raises(InputError, match="cuda:0 cannot be used: no kernel image"):
        placement(Hardware("cuda", (0, 1)))
    with pytest.raises(InputError, match="has 3 GPUs"):
        placement(Hardware(devices=4))
    gpus(0)
    with pytest.raises(InputError, match="no such GPU"):
        placement(Hardware("cuda"))


@pytest.mark.parametrize(
    ("named", "expected"), [((3, 1), [3, 1, 3, 1]), (2, [0, 1, 0, 1]), (1, [0, 1, 2, 3]), ("auto", [0, 1, 2, 3])]
)
def test_workers_keep_to_the_listed_gpus_and_a_study_starts_one_for_each_core(
    gpus, table, tmp_path, named, expected, monkeypatch
):
    gpus(4)
    found = [perform(partial(placement, Hardware(devices=named)), slot).devices for slot in range(4)]
    assert found == [[number] for number in expected]
    plan = Designs({"devices": named, "grid": {"seed": list(range(9))}}, {}).plan(table, ["sim_1"])
    runner = Runner(plan, StudyFolder(tmp_path))
    for cores, processes in ((1, len(set(expected))), (6, 6)):
        monkeypatch.setattr("decomp_ensemble.study.runner.available_cores", lambda cores=cores: cores)
        assert (runner.processes(None), runner.processes(7)) == (processes, 7)


def test_fewer_workers_share_a_gpu_if_the_members_are_large(gpus, tmp_path, monkeypatch):
    gpus(1)
    monkeypatch.setattr("decomp_ensemble.study.runner.available_cores", lambda: 16)
    counts = []
    for overrides in ({"seed": 0}, {"seed": 0, "tuning.lstm": 0}):
        plan = Designs(read_config("paper"), overrides).plan(simulate_corridor(7, 1), None)
        counts.append(Runner(plan, StudyFolder(tmp_path)).processes(None))
    assert 2 <= counts[0] <= 6 < counts[1]


@cpu_only
@pytest.mark.parametrize("precision", ["64-true", "16-mixed", "bf16-mixed"])
def test_mps_takes_only_single_precision(monkeypatch, precision):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    with pytest.raises(InputError, match=f"mps:0 cannot be used: it has no precision {precision}"):
        placement(Hardware("mps", precision=precision))
    assert placement(Hardware(precision=precision)).accelerator == "cpu"


def test_torchs_lstm_is_kept_out_of_mixed_precision():
    encoder, windows = encoders.RecurrentEncoder(torch.nn.LSTM, 3, 4), torch.randn(5, 12)
    with torch.autocast("cpu", torch.bfloat16):
        states = encoder(windows)
    assert torch.equal(states, encoder.rnn(windows.view(5, 4, 3))[0][:, -1])


@pytest.mark.filterwarnings("ignore:.*CUDA")
def test_so_it_is_for_a_tensor_on_a_gpu():
    torch.set_autocast_enabled("cuda", True)
    try:
        with full_precision(SimpleNamespace(device=torch.device("cuda"))):
            assert not torch.is_autocast_enabled("cuda")
        assert torch.is_autocast_enabled("cuda")
    finally:
        torch.set_autocast_enabled("cuda", False)


def test_training_seeds_no_other_gpu_and_restores_the_random_state_of_its_own(table, monkeypatch):
    states, gpu, before = {"cuda:1": "the caller's"}, torch.device("cuda:1"), torch.get_rng_state()
    monkeypatch.setattr(torch.cuda, "manual_seed_all", lambda seed: states.update(every=seed))
    quick.forecaster(method="single", training="joint", combiner="mlp").fit(table, "sim_1")
    assert torch.equal(torch.get_rng_state(), before)
    monkeypatch.setattr(torch.cuda, "device", lambda _: nullcontext())
    monkeypatch.setattr(torch.cuda, "manual_seed", lambda seed: states.update({"cuda:1": seed}))
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: states[str(device)])
    monkeypatch.setattr(torch.cuda, "set_rng_state", lambda state, device: states.update({str(device): state}))
    with devices.state_preserved(gpu):
        devices.seed_random_state(gpu, 7)
        assert states == {"cuda:1": 7}
    assert states == {"cuda:1": "the caller's"}


@pytest.mark.parametrize(
    ("settings", "hook", "named"),
    [
        ({}, "training_step", "lstm.batch_size"),
        ({"training": "apart"}, "to", "lstm.max_origins"),
        ({"learners": []}, "training_step", "correction.networks"),
        ({"learners": ["ridge"], "combiner": "mlp", "correction.networks": 0}, "training_step", "mlp.batch_size"),
    ],
)
def test_running_out_of_memory_names_the_setting_to_lower(table, monkeypatch, settings, hook, named):
    def full(*_, **__):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")

    for module in (TrainingModule, StackModule):
        monkeypatch.setattr(module, hook, full)
    with pytest.raises(InputError, match=f"^Training ran out of memory on cpu. Lower {named}"):
        quick.forecaster(method="single", **settings).fit(table, "sim_1")


@pytest.mark.slow
def test_sites_can_be_added_on_a_machine_without_the_gpus_that_trained_the_model(table, caplog):
    model = quick.forecaster(method="single").fit(quick.corridor(sites=3).iloc[:, :2])
    model._model.settings = model.settings.model_copy(update={"accelerator": "cuda", "devices": (98, 99)})
    assert model.add_sites(quick.corridor(sites=3)).sites_ == ["sim_1", "sim_2", "sim_3"]
    assert "train on its CPU" in caplog.text


class OnOneDevice(TorchDispatchMode):
    """Fails on what would fail or stall on a GPU. Only a single number may come from the host."""

    operations = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        self.operations += 1
        given = [tensor for tensor in tree_leaves((args, kwargs)) if isinstance(tensor, torch.Tensor)]
        assert all(tensor.is_meta or not tensor.ndim for tensor in given), f"{operation} mixes devices"
        waits = {torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape} & set(operation.tags)
        by_number = operation is torch.ops.aten.index.Tensor and all(tensor.dtype != torch.bool for tensor in given[1:])
        to_host = (kwargs or {}).get("device") not in (None, torch.device("meta"))
        assert not (any(tensor.is_meta for tensor in given) and ((waits and not by_number) or to_host)), (
            f"{operation} waits"
        )
        return operation(*args, **kwargs or {})


@pytest.mark.parametrize(
    "slip",
    [
        float,
        torch.Tensor.cpu,
        lambda tensor: tensor[tensor > 0],
        lambda tensor: tensor[torch.zeros(2, dtype=torch.long)],
    ],
)
def test_the_guard_catches_a_read_and_a_mix(slip):
    values = torch.ones(1, device="meta")
    with pytest.raises(AssertionError, match=r"waits|mixes"), OnOneDevice():
        slip(values)


class Gru(torch.nn.Module):
    def __init__(self, length, horizon):
        super().__init__()
        self.gru = torch.nn.GRU(length, horizon)

    def forward(self, windows):
        return self.gru(windows[None])[0][0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"combiner": "mlp"}, {"SharedNetwork", "ParallelMlps", "Stack"}),
        ({"method": "bagging", "shared.loss": "mae", "covariates.ahead": ["sim_2"]}, {"SharedNetwork", "ParallelMlps"}),
        *(({"encoder": name, "shared.base": False}, {"SharedNetwork"}) for name in encoders.ENCODERS if name != "lstm"),
        ({"network": Gru, "training": "shared", "shared.base": False}, {"SharedNetwork"}),
        ({"shared.networks": 2, "shared.base": False}, {"AveragedNetworks"}),
        ({"training": "joint"}, {"Stack", "ParallelMlps"}),
        ({"training": "apart", "method": "single", "network": Gru}, {"Stack"}),
    ],
)
def test_a_step_of_every_network_stays_on_its_device(table, monkeypatch, settings, expected):
    seen, fit = set(), trainer.run

    def stack_on_meta(jobs):
        shape = stacking._shape(jobs, torch.device("cpu"))
        tables = batches.tables_for([(jobs, shape)], torch.zeros(0, device="meta"))
        twin = StackTraining(jobs, shape, tables, halved=False, plain=True)
        twin.batches.begin(0)
        with OnOneDevice() as guard:
            twin.plain_step(optimizer=SimpleNamespace(step=lambda: seen.add(type(twin.stack).__name__)))
            twin.validate()
        assert guard.operations > 10

    def on_meta_first(module, *rest):
        if isinstance(module, StackModule):
            for training in module.trainings:
                stack_on_meta(training.jobs)
            return fit(module, *rest)
        twin, rows = deepcopy(module).to("meta"), torch.zeros(8, dtype=torch.long, device="meta")
        vars(twin)["loss"] = deepcopy(module.loss).to("meta")
        with OnOneDevice() as guard:
            twin.training_step(twin.loss.prepare(Minibatch(rows, rows))).backward()
        assert guard.operations > 10
        assert all(weight.grad.is_meta for weight in twin.parameters() if weight.requires_grad)
        seen.add(type(module.network).__name__)
        fit(module, *rest)

    monkeypatch.setattr(trainer, "run", on_meta_first)
    quick.forecaster(**settings).fit(table, "sim_1")
    assert seen == expected
