"""Wavelets and singular spectrum analysis."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import freqz

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.decompose import MVMD, SSA, VMD, Wavelet
from decomp_ensemble.storage.migrations.settings import upgraded_settings
from tests.decompose import plain

X = np.random.default_rng(0).normal(size=256).cumsum()
T = np.arange(600)
U = T / 600
TRENDS = {
    "line": U,
    "decay": np.exp(-6 * U),
    "quick decay": np.exp(-20 * U),
    "growth": np.exp(4 * U - 4),
    "parabola": U**2,
    "bowl": 4 * (U - 0.5) ** 2,
    "root": np.sqrt(U),
    "logistic": 1 / (1 + np.exp(12 - 30 * U)),
    "bump": np.exp(-25 * (U - 0.5) ** 2),
    "ramp": np.maximum(2 * U - 1, 0),
}


@pytest.mark.filterwarnings("ignore:norm=True")
@pytest.mark.parametrize("name", ["haar", "db4", "sym8", "coif2", "bior2.2", "rbio3.5"])
@pytest.mark.parametrize("length", [16, 256])
def test_wavelet_bands_are_those_of_pywavelets_on_the_mirrored_signal(name, length):
    x = X[:length]
    expected = pywt.mra(np.concatenate([x, x[::-1]]), name, level=4, transform="swt")
    assert_allclose(Wavelet(4, wavelet=name)(x), np.array(expected)[::-1, :length], atol=1e-9)


@pytest.mark.parametrize("name", ["haar", "db4"])
def test_later_samples_change_no_one_sided_value(name):
    method = Wavelet(70, wavelet=name, one_sided=True)
    for end in (1, 2, 9, 100, 255):
        assert_array_equal(method(X[:end]), method(X)[:, :end])


@pytest.mark.parametrize("name", pywt.wavelist(kind="discrete"))
def test_a_one_sided_wavelet_keeps_slow_tones_out_of_the_fastest_row_or_is_refused(name):
    taps = np.trim_zeros(np.array(pywt.Wavelet(name).rec_lo))
    smooth = freqz(taps / taps.sum(), worN=2 * np.pi / 12 * 2.0 ** np.arange(4))[1]
    gains = np.abs((1 - smooth) * np.cumprod([1, *smooth[:-1]])) ** 2
    leaks = np.abs(1 - freqz(taps / taps.sum(), worN=2 * np.pi / np.arange(12, 100))[1]) ** 2
    if leaks.max() > 0.3:
        with pytest.raises(ValueError, match=r"cannot be one_sided.*db4, haar"):
            Wavelet(wavelet=name, one_sided=True)
    else:
        rows = Wavelet(4, wavelet=name, one_sided=True)(np.sin(2 * np.pi * T / 12))[:4, 240:]
        assert_allclose(2 * (rows**2).mean(axis=1), gains, atol=1e-9)
        assert gains[2] > 0.85 * gains.max()  # the band of 8 to 16 samples


def test_late_one_sided_bands_are_refused_for_training_but_stored_settings_still_give_them(cli, data):
    stored = Forecaster(method="wavelet").settings.model_dump(mode="json", exclude={"decomposition": {"longest_delay"}})
    stored["decomposition"] |= {"wavelet": "sym8", "one_sided": True}
    model = Forecaster(**upgraded_settings(stored, 4))
    taps = np.array(pywt.Wavelet("sym8").rec_lo) / np.sqrt(2)
    assert_allclose(
        model.settings.decomposition.decomposer("wavelet")(X)[0, 15:], X[15:] - np.convolve(X, taps, "valid")
    )
    with pytest.raises(InputError, match="'sym8' cannot be one_sided"):
        Forecaster(**stored)
    late = ["--method", "wavelet", "--set", "decomposition={wavelet: sym8, one_sided: true}"]
    assert "cannot be one_sided" in cli("decompose", data, "--site", "sim_1", *late, code=2).err


def test_one_sided_haar_smooths_are_trailing_means():
    residue = Wavelet(3, wavelet="haar", one_sided=True)(X)[-1]
    assert_allclose(residue[7:], np.convolve(X, np.ones(8) / 8, "valid"))


@pytest.mark.parametrize("one_sided", [False, True])
def test_a_constant_has_no_details(one_sided):
    assert not Wavelet(3, one_sided=one_sided)(np.full(40, 0.7))[:-1].any()


@pytest.mark.parametrize("embedding", [60, 541])
def test_ssa_merges_each_tones_pair_of_elementary_components(embedding):
    x = np.sin(T / 1.3) + 3 * np.sin(T / 4.1) + 0.2 * np.random.default_rng(0).normal(size=600)
    elementary = plain.ssa(x, embedding)
    assert_allclose(SSA(2, embedding=embedding)(x)[:2], [elementary[2:4].sum(0), elementary[:2].sum(0)], atol=1e-9)


def test_ssa_leaves_a_strong_trend_and_the_noise_to_the_residue():
    tones = np.array([np.sin(T / 2), 2 * np.sin(T / 7)])
    x = tones.sum(axis=0) + 0.05 * T + 0.3 * np.random.default_rng(0).normal(size=600)
    assert (SSA(2)(x)[:2] - tones).std(axis=1).max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize("size", [100, 300])
@pytest.mark.parametrize("trend", TRENDS)
def test_ssa_finds_a_tone_on_any_trend_as_well_as_the_best_pair_of_a_plain_svd(trend, size):
    tone = np.sin(2 * np.pi * T / 24)
    x = size * TRENDS[trend] + tone
    elementary = plain.ssa(x, 200, 14)
    best = (elementary[:-1] + elementary[1:] - tone).std(axis=1).min()
    assert (SSA(1)(x)[0] - tone).std() < best + 0.02 < 0.25


@pytest.mark.parametrize("method", [SSA, VMD])
@pytest.mark.parametrize("trend", TRENDS)
def test_a_trend_alone_has_no_modes(method, trend):
    assert not method(3)(7 * TRENDS[trend] + 1000)[:-1].any()


@pytest.mark.parametrize(
    "x", [np.sin(2 * np.pi * T / 400), np.exp(-T / 30) * np.sin(T / 4)], ids=["a cycle and a half", "dying away"]
)
def test_ssa_does_not_take_a_brief_oscillation_for_a_trend(x):
    assert_allclose(SSA(1)(x)[0], plain.ssa(x, 200, 2).sum(axis=0), atol=1e-9)


def test_vmd_finds_a_tone_on_a_trend_so_steep_that_the_signal_never_turns():
    tone = np.sin(2 * np.pi * T / 8)
    x = 0.8 * T + tone
    assert (np.diff(x) > 0).all()
    assert_allclose(VMD(4, tolerance=0, max_iterations=40)(x)[:4], plain.vmd(x[None], 4, 2000, 40)[0], atol=1e-7)
    assert (VMD(4)(x)[:4] - tone).std(axis=1).min() < 0.2


def test_centre_frequencies_are_those_of_the_tones_in_the_order_of_the_rows():
    x = np.array([np.sin(2 * np.pi * 0.2 * T) + 2 * np.sin(2 * np.pi * slow * T) for slow in (0.03, 0.07)])
    assert_allclose(VMD(2).centre_frequencies(x), [[0.2, 0.03], [0.2, 0.07]], atol=1e-3)
    assert_allclose(VMD(1, modes=2).centre_frequencies(x.T, axis=0, sample_rate=50), [[10], [10]], atol=0.05)
    assert_allclose(MVMD(2).centre_frequencies([x[0], -3 * x[0]]), [0.2, 0.03], atol=1e-3)


def test_a_mode_that_is_empty_has_no_centre_frequency():
    assert np.isnan(VMD(3, modes=2).centre_frequencies([X, np.ones(256)])).tolist() == [[0, 0, 1], [1, 1, 1]]
    assert np.isnan(VMD().centre_frequencies(np.ones(9))).tolist() == [True] * 5


def test_an_embedding_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="less than the signal's 20 samples"):
        SSA(embedding=20)(X[:20])


def test_the_commands_refuse_it_too_and_run_the_new_methods(cli, data, tmp_path):
    ssa = ["--set", "method=ssa", "--set", "decomposition.embedding=24"]
    assert "embedding is 24" in cli("train", data, "--out", tmp_path / "run", *ssa, code=2).err
    assert "embedding is 24" in cli("decompose", data, "--site", "sim_1", "--past-only", *ssa, code=2).err
    recipe = ["--set", "decomposition={groups: 2, again: ssa, again_imfs: 1}"]
    assert cli("decompose", data, "--site", "sim_1", "--method", "wavelet", *recipe).out.startswith(
        "timestamp,ssa_1,ssa_residue,group_2\n"
    )
