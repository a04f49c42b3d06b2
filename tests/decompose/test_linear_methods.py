"""Wavelets and singular spectrum analysis."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble.decompose import SSA, Wavelet
from tests.decompose import plain

X = np.random.default_rng(0).normal(size=256).cumsum()
T = np.arange(600)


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


def test_an_embedding_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="less than the signal's 20 samples"):
        SSA(embedding=20)(X[:20])


def test_the_commands_refuse_it_too_and_run_the_new_methods(cli, data, tmp_path):
    ssa = ["--set", "method=ssa", "--set", "decomposition.embedding=24"]
    assert "embedding is 24" in cli("train", data, "--out", tmp_path / "run", *ssa, code=2).err
    assert "embedding is 24" in cli("decompose", data, "--site", "sim_1", "--past-only", *ssa, code=2).err
    recipe = ["--set", "decomposition={groups: 2, again: ssa, again_imfs: 1}"]
    assert cli("decompose", data, "--site", "sim_1", "--method", "wavelet", *recipe).out.startswith(
        "timestamp,imf_1,imf_2,residue\n"
    )
