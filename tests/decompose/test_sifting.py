"""Awkward signals, long signals and the noise."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble.decompose import CEEMDAN, EEMD, EMD, ICEEMDAN, ensemble, noise

SPLINES = ["akima", "cubic", "pchip", "linear"]
ENSEMBLES = [EEMD, CEEMDAN, ICEEMDAN]


@pytest.mark.parametrize("spline", SPLINES)
def test_a_square_wave_is_one_imf_about_its_midline(spline):
    x = np.array([0, 0, 1, 1, 0, 0] * 20)
    assert_allclose(EMD(spline=spline)(x), [x - 0.5, np.full(120, 0.5)], atol=1e-12)


def test_rounding_error_left_by_a_pure_tone_is_not_decomposed():
    tone = np.sin(2 * np.pi * np.arange(400) / 20)
    assert_allclose(EMD()(0.1 * tone + 0.3), [0.1 * tone, np.full(400, 0.3)], atol=1e-12)


def test_more_int16_counts_than_int16_can_index():
    x = np.random.default_rng(0).poisson(200, 40_000).astype(np.int16)
    parts = EMD(spline="cubic")(x)
    assert_array_equal(parts, EMD(spline="cubic")(x.astype(float)))
    assert parts[0, 33_000:].std() == pytest.approx(parts[0, :7000].std(), rel=0.05)
    assert abs(parts[-1] - 200).max() < 2


@pytest.mark.parametrize("ends", ["mirror", "hold", "extrapolate"])
@pytest.mark.parametrize("spline", SPLINES)
def test_sifting_ends_with_finite_components_on_hostile_signals(spline, ends):
    rng = np.random.default_rng(0)
    for length in (4, 5, 6, 9, 17, 63, 64, 65, 128, 200):
        shape = (50, length)
        x = np.vstack(
            [
                rng.integers(0, 2, shape),
                rng.poisson(0.1, shape),
                rng.standard_cauchy(shape) ** 3,
                (-1.0) ** np.arange(length) * rng.random(shape),
                1 + 1e-16 * rng.integers(0, 9, shape),
                np.arange(length) // (length / 2) + 1e-12 * rng.normal(size=shape),
            ]
        )
        parts = EMD(spline=spline, ends=ends)(x, axis=-1)
        assert np.isfinite(parts).all()
        assert (abs(parts.sum(axis=1) - x) <= 1e-9 * abs(x).max(axis=1, keepdims=True)).all()


@pytest.mark.parametrize("spline", SPLINES)
def test_the_imfs_of_a_long_noisy_signal_do_not_outgrow_it(spline):
    x = np.random.default_rng(0).poisson(26, 45_000)
    imfs = EMD(6, spline=spline)(x)[:-1]
    assert imfs.var(axis=1).sum() < 1.3 * x.var()
    assert abs(imfs).max() < np.ptp(x)


def test_max_sifts_caps_the_default_rule():
    x = np.random.default_rng(0).normal(size=5000)
    assert_array_equal(EMD(1, max_sifts=3)(x), EMD(1, stop="fixed", sifts=3)(x))


@pytest.mark.parametrize("method", ENSEMBLES)
def test_the_seed_fixes_the_noise(method):
    x = np.random.default_rng(0).normal(size=100)
    assert_array_equal(method(3, seed=1)(x), method(3, seed=1)(x))
    assert not np.allclose(method(3, seed=1)(x), method(3, seed=2)(x))


@pytest.mark.parametrize("method", ENSEMBLES)
def test_without_noise_an_ensemble_is_plain_emd(method):
    x = np.random.default_rng(0).normal(size=200)
    assert_allclose(method(3, noise=0, trials=2)(x), EMD(3)(x), atol=1e-9)


def test_noise_can_be_scaled_by_the_range():
    x = np.random.default_rng(0).normal(size=200)
    by_range = EEMD(3, noise=0.05, noise_scale="range")(x)
    assert_allclose(by_range, EEMD(3, noise=0.05 * np.ptp(x) / x.std())(x), atol=1e-9)


def test_paired_noise_leaves_none_in_the_residue():
    x = np.random.default_rng(0).normal(size=300)
    roughness = [np.diff(EEMD(trials=10, paired=paired)(x)[-1], 2).std() for paired in (False, True)]
    assert roughness[1] < 0.01 * roughness[0]


@pytest.mark.parametrize("method", ENSEMBLES)
def test_threaded_trials_and_spilled_noise_give_the_same_bits(method, monkeypatch):
    x = np.random.default_rng(0).normal(size=(2, 2500))
    expected = method(trials=5)(x)
    assert_array_equal(method(trials=5, workers=3)(x), expected)
    monkeypatch.setattr(ensemble, "_BANK_SAMPLES", 0)
    monkeypatch.setattr(noise, "_IN_MEMORY_BYTES", 30_000)
    assert_array_equal(method(trials=5)(x), expected)
    assert_array_equal(method(trials=5, workers=2)(x), expected)


@pytest.mark.slow
@pytest.mark.parametrize("method", ENSEMBLES)
def test_memory_for_a_million_samples_does_not_grow_with_trials_or_sifts(method):
    x = np.random.default_rng(0).normal(size=1_000_000)

    def peak(trials, sifts):
        tracemalloc.start()
        method(2, trials=trials, stop="fixed", sifts=sifts)(x)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(12, 4) < 1.05 * peak(3, 1)
