"""The GPU's decompositions against the CPU's. Without a GPU, the kernels run in `emulation.py`."""

import shutil
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from decomp_ensemble.decompose import CEEMDAN, EEMD, EMD, ICEEMDAN, VMD, MaskedEMD, Recipe, base
from decomp_ensemble.decompose.cuda import batches, programs, sifting
from decomp_ensemble.decompose.noise import fresh_bank, white_bank
from decomp_ensemble.decompose.torch import Decompose
from decomp_ensemble.members import decomposing
from tests.decompose.emulation import Emulator

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:.*runs on the CPU")]

HAS_GPU = torch.cuda.is_available()
DEVICE = torch.device("cuda", 0) if HAS_GPU else torch.device("cpu")
RULES = [
    {},
    {"spline": "cubic"},
    {"spline": "cubic", "ends": "extrapolate", "stop": "s_number", "sifts": 2},
    {"spline": "pchip", "ends": "hold", "stop": "fixed", "sifts": 3},
    {"spline": "linear", "max_sifts": 2},
]


@pytest.fixture(scope="module")
def emulator(tmp_path_factory):
    return Emulator(tmp_path_factory.mktemp("kernels"))


@pytest.fixture
def gpu(emulator, monkeypatch):
    if not HAS_GPU:
        if not shutil.which("g++"):
            pytest.skip("there is neither a GPU nor g++")
        emulator.install(monkeypatch)
    base._warn_once.cache_clear()
    yield
    sifting.fault.cache_clear()


def signals(count, length, seed=0):
    """Counts with ties and flat runs, walks, slow tones with few extrema, a trend and a constant."""
    rng, times = np.random.default_rng(seed), np.arange(length) / length
    kinds = [
        lambda: rng.poisson(rng.uniform(0.2, 9), length),
        lambda: rng.normal(size=length).cumsum(),
        lambda: np.sin(rng.uniform(8, 25) * times ** rng.uniform(0.5, 2) + rng.uniform(0, 6)) + rng.normal() * times,
        lambda: rng.poisson(3, length).repeat(3)[:length],
    ]
    return np.array([*(kinds[row % 4]() for row in range(count)), times, 0 * times + 7], float)


def share_alike(decomposer, windows, tolerance=1e-6):
    ours, plain = decomposer(windows, axis=-1, device="cuda"), decomposer(windows, axis=-1)
    assert ours.shape == plain.shape
    return np.mean(np.abs(ours - plain).max(axis=(1, 2)) <= tolerance * np.ptp(windows, axis=1))


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("length", [24, 120])
def test_emd_is_the_cpus(gpu, rules, length):
    assert share_alike(EMD(**rules), signals(120, length)) == 1


@pytest.mark.parametrize("length", [1, 2, 3, 5, 300, 1100, 4200])
@pytest.mark.parametrize("spline", ["akima", "cubic"])
def test_any_length_is_the_cpus(gpu, length, spline):
    assert share_alike(EMD(6, spline=spline), signals(4, length)) == 1


@pytest.mark.parametrize("method", [EEMD, CEEMDAN, ICEEMDAN])
@pytest.mark.parametrize(
    "noise", [{}, {"fresh_noise": True, "noise_scale": "range"}, {"paired": True, "seed": 2**40 + 1, "n_imfs": None}]
)
def test_ensembles_are_the_cpus(gpu, method, noise):
    assert share_alike(method(**{"n_imfs": 4, "trials": 4} | noise), signals(12, 120)) == 1


@pytest.mark.parametrize("length", [1, 31, 32, 33, 64, 121])
@pytest.mark.parametrize(("seed", "paired"), [(0, False), (2**62 + 5, True)])
def test_noise_is_the_cpus(gpu, length, seed, paired):
    rows = np.random.default_rng(0).normal(size=(35, length))
    for fresh, plain in ((True, fresh_bank(seed, 6, rows, paired)), (False, white_bank(seed, 6, length, paired)[None])):
        ours = sifting._white(sifting.Noise(6, 0.2, "std", paired, seed, fresh), torch.tensor(rows, device=DEVICE))
        np.testing.assert_allclose(ours.cpu(), plain, rtol=1e-14)


@pytest.mark.parametrize("decomposer", [EMD(5), EMD(5, spline="cubic"), EEMD(5, trials=2, fresh_noise=True)])
def test_real_windows_are_the_cpus(gpu, real_data, decomposer):
    counts = pd.read_csv(real_data / "flow/prague_1min.csv.gz", index_col=0).interpolate().bfill().to_numpy().T.ravel()
    windows = np.lib.stride_tricks.sliding_window_view(counts, 120)
    assert share_alike(decomposer, windows[:: len(windows) // 1000]) >= 0.999


@pytest.mark.parametrize("length", [120, 300])
@pytest.mark.parametrize("decomposer", [EEMD(4, trials=3, spline="cubic"), ICEEMDAN(4, trials=3, fresh_noise=True)])
def test_the_bits_depend_on_no_batch_chunk_or_order_of_threads(gpu, emulator, monkeypatch, decomposer, length):
    windows = signals(6, length)
    together = decomposer(windows, device="cuda")
    np.testing.assert_array_equal(decomposer(windows[2], device="cuda"), together[2])
    emulator.backwards = True
    monkeypatch.setattr(batches, "_CHUNK_VALUES", 3 * 5 * length)
    monkeypatch.setattr(sifting, "_TASK_BYTES", 0)
    monkeypatch.setattr(sifting, "_FILLING", 2)  # so a launch ends within a signal's trials
    np.testing.assert_array_equal(decomposer(windows, device="cuda"), together)


def test_shapes_and_types_are_the_cpus(gpu, monkeypatch):
    monkeypatch.setattr(batches, "_CHUNK_VALUES", 1)
    windows = signals(4, 120).reshape(2, 3, 120) * 1e300
    for decomposer, given in ((EMD(), windows), (EMD(30), windows), (EMD(3), windows[:0]), (EMD(), windows[:0])):
        np.testing.assert_allclose(decomposer(given, device="cuda"), decomposer(given), atol=1e292)
    assert EMD(3)(windows.T / 1e300, axis=0, dtype=np.float32, device="cuda").dtype == np.float32
    with pytest.raises(ValueError, match="too much for float32"):
        EMD(3)(windows, dtype=np.float32, device="cuda")


def test_a_recipe_sifts_its_steps_there(gpu, emulator):
    assert share_alike(Recipe(EEMD(4, trials=2), groups=[[0, 1], [2, 3, 4]], again=EMD(2)), signals(6, 120)) == 1
    assert HAS_GPU or "draw_normals" in emulator.launches


def test_the_layer_keeps_a_tensor_on_its_device(gpu, monkeypatch):
    windows, decomposer = torch.tensor(signals(4, 120), device=DEVICE).float().view(2, 3, 120), EEMD(3, trials=2)
    expected = torch.from_numpy(decomposer(windows)).float()
    with monkeypatch.context() as patched:
        patched.setattr(EEMD, "__call__", None)
        patched.setattr(torch.Tensor, "is_cuda", True)
        patched.setattr(batches, "cuda_device", lambda device: device)
        parts = Decompose(decomposer)(windows)
    assert parts.device == windows.device
    torch.testing.assert_close(parts.cpu(), expected)
    with pytest.raises(ValueError, match="NaN at position"):
        Decompose(decomposer)(windows * torch.nan)


class Doubled(EMD):
    def _imfs(self, signals, workers):
        return 2 * super()._imfs(signals, workers)


@pytest.mark.parametrize(
    ("decomposer", "more"),
    [
        (VMD(2), {}),
        (MaskedEMD(2), {}),
        (Doubled(2), {}),
        (EMD(2, backend="pyemd"), {}),
        (EMD(2), {"times": np.arange(40) ** 2}),
    ],
)
def test_what_the_kernel_lacks_runs_on_the_cpu_and_says_so_once(gpu, decomposer, more):
    windows = signals(2, 40)
    with warnings.catch_warnings(record=True, action="always") as said:
        for _ in range(2):
            np.testing.assert_array_equal(decomposer(windows, device="cuda", **more), decomposer(windows, **more))
    assert [str(each.message).split(":")[0] for each in said if "CPU" in str(each.message)] == [
        f"{type(decomposer).__name__} runs on the CPU"
    ]


@pytest.mark.parametrize(
    ("error", "cause"), [(ImportError(), "cuda-bindings"), (RuntimeError("no NVRTC\nmore"), "no NVRTC")]
)
def test_a_kernel_that_cannot_be_built_gives_way(gpu, monkeypatch, error, cause):
    def launch(*_):
        raise error

    sifting.fault.cache_clear()
    monkeypatch.setattr(programs, "launch", launch)
    with pytest.warns(UserWarning, match=cause):
        assert share_alike(EMD(3), signals(2, 40), 0) == 1


@pytest.mark.parametrize(
    ("device", "message"), [("cuda:99", "no such GPU"), ("gpu", "must be 'cpu', 'cuda'"), ("mps", "must be")]
)
def test_a_wrong_device_is_refused(device, message):
    with pytest.raises(ValueError, match=message):
        EMD(3)(signals(1, 40), device=device)


@pytest.mark.parametrize("capability", [(7, 5), (9, 0)])
def test_the_kernels_compile_for_a_card(capability):
    pytest.importorskip("cuda.bindings.nvrtc")
    sifters = [sifting.sifting_program(replace(EMD(), **rules)._rules, 120)[0] for rules in RULES]
    sifters += [sifting.sifting_program(EMD(spline="cubic")._rules, length)[0] for length in (520, 100_000)]
    for program in (sifting._NOISE, *sifters):
        assert programs.compiled(program, capability).startswith(b"\x7fELF")


def test_training_sifts_there_only_if_the_kernel_agrees(gpu, monkeypatch, caplog):
    card, windows, used = torch.device("cuda", 0), signals(4, 40), []
    of_array, method_on = batches.of_array, EEMD._method_on
    monkeypatch.setattr(EEMD, "_method_on", lambda self, _, length: method_on(self, DEVICE, length))
    for error, times in ((0, 2), (0.01, 1)):
        decomposing._agrees.cache_clear()
        used.clear()
        monkeypatch.setattr(batches, "of_array", lambda *given, error=error: used.append(1) or of_array(*given) + error)
        np.testing.assert_allclose(decomposing.decomposed(EEMD(2), windows, card), EEMD(2)(windows), atol=1e-9)
        assert (len(used), "decomposed on the CPU" in caplog.text) == (times, bool(error))
    decomposing._agrees.cache_clear()
