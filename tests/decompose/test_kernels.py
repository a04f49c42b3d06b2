"""The compiled code against plain versions, and against PyEMD."""

import hashlib

import numpy as np
import pandas as pd
import PyEMD
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose

from decomp_ensemble.decompose import CEEMDAN, EEMD, EMD, ICEEMDAN, VMD, MaskedEMD
from decomp_ensemble.decompose.kernels.normals import draw_normals
from decomp_ensemble.decompose.noise import fresh_bank, white_noise
from tests.decompose import plain

SPLINES = ["akima", "cubic", "pchip", "linear"]


def wander(length, seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=length) + 0.5 * rng.normal(size=length).cumsum()


@pytest.mark.slow
@pytest.mark.parametrize("ends", ["mirror", "hold", "extrapolate"])
@pytest.mark.parametrize("spline", SPLINES)
def test_one_sift_matches_scipy_splines_at_every_length(spline, ends):
    one_sift = EMD(1, spline=spline, ends=ends, stop="fixed", sifts=1)
    for length in [*range(5, 140), 191, 192, 193, 1000]:
        x = wander(length, seed=length)
        smooth = np.convolve(wander(length + 20, seed=length), np.hanning(21), "valid")
        for signal in (x, smooth):
            expected = plain.emd(signal, 1, spline=spline, ends=ends, stop="fixed", sifts=1)
            assert_allclose(one_sift(signal)[:1], expected, atol=1e-9)


@pytest.mark.parametrize("ends", ["mirror", "extrapolate"])
@pytest.mark.parametrize("spline", SPLINES)
def test_a_long_signal_is_sifted_in_tiles_as_it_would_be_whole(spline, ends):
    dense, times = wander(41_003, seed=0), np.linspace(0, 1, 41_003)
    for signal in (dense, np.sin(20 * times**2), np.where((times > 0.3) & (times < 0.7), times, dense)):
        rules = {"spline": spline, "ends": ends, "stop": "fixed", "sifts": 2}
        assert_allclose(EMD(1, **rules)(signal)[:1], plain.emd(signal, 1, **rules), atol=1e-6 * np.ptp(signal))


def test_plateaus_turn_at_their_middle_wherever_they_lie():
    rng = np.random.default_rng(0)
    for _ in range(200):
        x = np.repeat(rng.integers(0, 4, 40), rng.choice([1, 1, 2, 3, 9, 70], 40)).astype(float)
        parts = EMD(1, spline="cubic", stop="fixed", sifts=1)(x)
        assert_allclose(parts[1], plain.envelope_mean(x, "cubic"), atol=1e-8)


@pytest.mark.parametrize("rule", [{}, {"stop": "fixed", "sifts": 6}, {"stop": "s_number", "sifts": 3}])
@pytest.mark.parametrize("spline", ["akima", "cubic"])
def test_whole_decompositions_match_the_plain_version(spline, rule):
    for seed, length in enumerate([31, 64, 120, 257]):
        x = wander(length, seed)
        assert_allclose(EMD(6, spline=spline, **rule)(x)[:-1], plain.emd(x, 6, spline=spline, **rule), atol=1e-8)


@pytest.mark.parametrize(
    ("method", "equations"), [(EEMD, plain.eemd), (CEEMDAN, plain.ceemdan), (ICEEMDAN, plain.iceemdan)]
)
def test_ensembles_follow_their_equations(method, equations):
    x = wander(150, seed=1)
    noises = [white_noise(7, trial, 150, paired=False) for trial in range(4)]
    assert_allclose(method(3, trials=4, noise=0.3, seed=7)(x)[:-1], equations(x, 3, noises, 0.3), atol=1e-8)


def test_masked_sifting_matches_the_plain_version_and_halves_the_last_frequency():
    x = wander(200, seed=2)
    expected = plain.masked(x, [0.31, 0.13, 0.065])
    assert_allclose(MaskedEMD(3, frequencies=[0.31, 0.13])(x)[:-1], expected, atol=1e-8)


def test_vmd_matches_the_plain_version():
    x = wander(101, seed=3)
    parts = VMD(3, alpha=500, tolerance=0, max_iterations=30)(x)
    assert_allclose(parts[:-1], plain.vmd(x, 3, 500, 30), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("spline", ["akima", "cubic"])
def test_five_imfs_match_pyemd_on_real_counts(real_data, spline):
    counts = pd.read_csv(real_data / "flow/prague_1min.csv.gz")["km0187"].dropna().to_numpy()
    windows = sliding_window_view(counts + np.random.default_rng(0).uniform(-0.01, 0.01, len(counts)), 120)
    matches = []
    for window in windows[::150]:
        reference = PyEMD.EMD(spline_kind=spline)
        reference(window.copy())
        expected = np.vstack([reference.imfs, np.zeros((5, 120))])[:5]
        matches.append(np.abs(EMD(5, spline=spline)(window)[:5] - expected).max() <= 1e-6 * np.ptp(window))
    assert np.mean(matches) >= 0.98


@pytest.mark.parametrize("rule", [{}, {"stop": "fixed", "sifts": 5}, {"stop": "s_number", "sifts": 2}])
@pytest.mark.parametrize("method", [EMD, EEMD])
def test_both_backends_give_the_same_early_imfs(method, rule):
    x = 100 * wander(240, seed=4).reshape(2, 120) + 5000
    settings = rule | ({"trials": 3} if method is EEMD else {})
    assert_allclose(method(2, backend="pyemd", **settings)(x), method(2, **settings)(x), atol=1e-6)


@pytest.mark.parametrize("method", [EMD(9, backend="pyemd"), CEEMDAN(9, trials=2, backend="pyemd")])
def test_the_pyemd_backend_keeps_the_output_contract(method):
    x = np.array([wander(60, seed=5), np.ones(60), np.arange(60)])
    parts = method(x)
    assert parts.shape == (3, 10, 60)
    assert_allclose(parts.sum(axis=1), x, atol=1e-12)
    assert parts[0, 0].any()
    assert not parts[1:, :-1].any()


@pytest.mark.parametrize("seed", [0, 7, 2**32 + 5, 2**70 + 2**33])
@pytest.mark.parametrize(("trials", "length", "paired"), [(3, 41, False), (4, 30, True)])
def test_fresh_noise_is_numpys_frozen_stream_which_stored_models_rely_on(seed, trials, length, paired):
    signals = np.random.default_rng(0).normal(size=(20, length))
    for signal, bank in zip(signals, fresh_bank(seed, trials, signals, paired), strict=True):
        name = int.from_bytes(hashlib.blake2b(signal.astype("<f4").tobytes(), digest_size=8).digest(), "little")
        drawn = np.random.RandomState(np.random.PCG64([name, seed])).standard_normal((trials // (1 + paired), length))
        np.testing.assert_array_equal(bank, [sign * row for row in drawn for sign in (1, -1)[: 1 + paired]])


def test_a_name_of_one_word_seeds_as_in_numpy():
    draw_normals(np.array([0, 9], np.uint64), np.array([3], np.uint64), drawn := np.empty((2, 50)))
    expected = [np.random.RandomState(np.random.PCG64([name, 3])).standard_normal(50) for name in (0, 9)]
    np.testing.assert_array_equal(drawn, expected)
