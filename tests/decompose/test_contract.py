"""What holds for every decomposer. A new one is tested by being exported."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble.decompose import (
    CEEMDAN,
    EEMD,
    EMD,
    ICEEMDAN,
    MEMD,
    MVMD,
    SSA,
    VMD,
    MaskedEMD,
    Wavelet,
    rolling,
    sample_entropy,
)
from decomp_ensemble.settings.methods import DECOMPOSERS

METHODS = list(DECOMPOSERS.values())


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


def signals(count, length=120, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(count, length)) + 0.3 * rng.normal(size=(count, length)).cumsum(axis=1)


def test_the_shape_is_fixed_and_the_rows_sum_to_the_signal(method):
    for length in (7, 64, 121, 333):
        x = signals(6, length).reshape(2, 3, length)
        parts = method(12)(x)
        assert parts.shape == (2, 3, 13, length)
        assert_allclose(parts.sum(axis=-2), x, atol=1e-12)


def test_an_empty_batch_gives_an_empty_result(method):
    assert method(3)(np.empty((0, 50))).shape == (0, 4, 50)


@pytest.mark.parametrize("factor", [1e-200, 1e-12, 0.37, 1e12, 1e200])
def test_scaling_the_signal_scales_the_components(method, factor):
    x = np.vstack([signals(8), np.random.default_rng(1).poisson(3, (8, 120))])
    assert_allclose(method(5)(x * factor) / factor, method(5)(x), atol=1e-7)


@pytest.mark.parametrize("offset", [-3.3, 7000])
def test_an_added_constant_moves_only_the_residue(method, offset):
    x = signals(16)
    moved = method(5)(x + offset) - method(5)(x)
    assert_allclose(moved[:, :-1], 0, atol=1e-7)
    assert_allclose(moved[:, -1], offset, atol=1e-7)


def test_early_imfs_do_not_depend_on_how_many_are_asked_for(method):
    x, settings = signals(16), {"modes": 6} if hasattr(method, "modes") else {}
    every = method(**settings)(x)
    for n_imfs in (1, 2, 4):
        assert_array_equal(method(n_imfs, **settings)(x)[:, :-1], every[:, :n_imfs])


def test_without_a_count_no_row_is_empty(method):
    assert method()(signals(1, 500)[0]).any(axis=1).all()


def test_bits_are_the_same_alone_in_a_batch_and_on_any_number_of_threads(method):
    x = signals(300, 121)
    together = method(5)(x)
    assert_array_equal(method(5, workers=3)(x), together)
    assert_array_equal(method(5, workers=-1)(x[::-1]), together[::-1])
    assert_array_equal([method(5)(row) for row in x[::37]], together[::37])


def test_a_batch_without_a_count_is_padded_to_its_richest_signal(method):
    x = np.vstack([signals(1), np.sin(np.arange(120) / 5), np.ones(120)])
    for row, parts in zip(x, method()(x), strict=True):
        alone = method()(row)
        assert_array_equal(parts[: len(alone) - 1], alone[:-1])
        assert not parts[len(alone) - 1 : -1].any()


def test_calls_from_several_threads_agree_with_one(method):
    shared, x = method(4), signals(24)
    with ThreadPoolExecutor(6) as pool:
        assert_array_equal(list(pool.map(shared, x)), shared(x))


def test_two_well_separated_tones_come_apart(method):
    t = np.arange(1000)
    fast, slow = np.sin(2 * np.pi * t / 11.3), 2 * np.sin(2 * np.pi * t / 127)
    parts = (VMD(2) if method is VMD else method())(fast + slow)[:, 100:-100]
    # Noise-assisted methods may share one tone between neighbouring IMFs, but never mix the two.
    errors = [np.std(parts[:split].sum(axis=0) - fast[100:-100]) for split in range(1, len(parts))]
    assert min(errors) < 0.1 * fast.std()


def test_noise_or_a_mask_cures_the_mode_mixing_of_a_burst():
    t = np.arange(1000)
    tone = np.sin(2 * np.pi * t / 100)
    x = tone + 0.3 * np.sin(2 * np.pi * t / 7) * (abs(t - 500) < 60)

    def purest(decomposer):
        return max(np.corrcoef(imf, tone)[0, 1] for imf in decomposer(x)[:-1])

    def tone_in_first(decomposer):
        return decomposer(x)[0] @ tone / (tone @ tone)

    assert tone_in_first(EMD()) > 0.7
    assert purest(EMD()) < 0.95
    for decomposer in (EEMD(), CEEMDAN(), ICEEMDAN(), MaskedEMD(frequencies=[0.2])):
        assert abs(tone_in_first(decomposer)) < 0.02
        assert purest(decomposer) > 0.97


@pytest.mark.parametrize(
    "x",
    [np.zeros(50), np.full(50, 3.7), np.arange(50) ** 2, -np.arange(50) // 7, [4], [1, 2], [1, 3, 2]],
    ids=["zeros", "constant", "rising", "falling steps", "one", "two", "three"],
)
@pytest.mark.parametrize("method", [kind for kind in METHODS if kind is not Wavelet])  # a filter splits any change
def test_a_signal_that_does_not_oscillate_is_its_own_residue(method, x):
    assert_array_equal(method()(x), [x])
    assert_array_equal(method(2)(x), [np.zeros(len(x)), np.zeros(len(x)), x])


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint32", "int64", "float16", "float32", ">f8"])
def test_any_real_type_gives_what_its_float64_copy_gives(method, dtype):
    x = np.random.default_rng(0).integers(0, 127, 301).astype(dtype)
    assert_array_equal(method(3)(x), method(3)(x.astype(float)))


def test_lists_pandas_and_torch_are_accepted_and_nothing_is_altered(method):
    x = signals(2)
    kept, expected = x.copy(), method(3)(x)
    x.flags.writeable = False
    for form in (x, x.tolist(), pd.DataFrame(x), np.asfortranarray(x), torch.tensor(x, requires_grad=True)):
        assert_array_equal(method(3)(form), expected)
    for form in (pd.Series(x[0], index=range(5, 125)), pd.Series(x[0], dtype="Float64"), tuple(x[0])):
        assert_array_equal(method(3)(form), expected[0])
    assert_array_equal(x, kept)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([1, 2, np.nan, 4], "NaN at position 2"),
        ([[1, 2], [-np.inf, 4]], r"infinity at position \(1, 0\)"),
        (np.ma.array([1, 2, 3], mask=[0, 1, 0]), "NaN at position 1"),
        (pd.Series([1, None, 3], dtype="Int64"), "position 1"),
        ([1, 2, None], "None at position 2"),
        (np.ones(9, complex), "complex"),
        (torch.ones(9, dtype=torch.complex64), "complex"),
        (["1", "2"], "must hold numbers"),
        ([[1, 2], [3]], "differ in length"),
        ([], "one sample or more"),
        (3.0, "one sample or more"),
    ],
)
def test_bad_signals_are_refused_with_the_cause(method, x, message):
    with pytest.raises(ValueError, match=message):
        method(2)(x)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (EMD, "n_imfs", 0),
        (EMD, "n_imfs", 2.5),
        (EMD, "workers", 0),
        (EMD, "spline", "quintic"),
        (EMD, "ends", "wrap"),
        (EMD, "stop", "never"),
        (EMD, "sifts", 5),
        (EMD, "max_sifts", 0),
        (EMD, "backend", "rust"),
        (EEMD, "trials", 0),
        (EEMD, "noise", -0.1),
        (EEMD, "noise", np.nan),
        (EEMD, "seed", -1),
        (CEEMDAN, "noise_scale", "variance"),
        (CEEMDAN, "paired", True),
        (MaskedEMD, "frequencies", [0.7]),
        (MaskedEMD, "phases", 1),
        (VMD, "alpha", 0),
        (MVMD, "rescale", "yes"),
        (MEMD, "directions", 1),
        (MEMD, "sifts", 5),
        (MEMD, "noise_channels", -1),
        (Wavelet, "wavelet", "morl"),
        (SSA, "embedding", 1),
    ],
)
def test_settings_out_of_range_are_refused_by_name(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


def test_time_may_lie_along_any_axis(method):
    x = signals(6, 50).reshape(2, 3, 50)
    assert_array_equal(method(2)(np.moveaxis(x, 2, 1), axis=1), method(2)(x))
    assert_array_equal(method(2)(pd.DataFrame(x[0].T), axis=0), method(2)(x[0]))
    with pytest.raises(ValueError, match=r"axis is 3, but the signal has shape \(2, 3, 50\)"):
        method(2)(x, axis=3)


@pytest.mark.parametrize("n_imfs", [None, 3])
def test_float32_is_the_float64_result_rounded(method, n_imfs):
    x, decomposer = signals(5), method(n_imfs)
    assert_array_equal(decomposer(x, dtype="float32"), decomposer(x).astype(np.float32), strict=True)
    with pytest.raises(ValueError, match="too much for float32"):
        decomposer(x * 1e60, dtype=np.float32)
    with pytest.raises(ValueError, match="dtype must be"):
        decomposer(x, dtype=int)


@pytest.mark.parametrize(
    "index", [pd.date_range("2025", periods=120, freq="h"), pd.period_range("2000", periods=120, freq="M")]
)
def test_a_frame_that_is_indexed_by_time_is_decomposed_along_it(index):
    frame = pd.DataFrame((rows := signals(2)).T, index, ["a", "b"])
    assert_array_equal(EMD(2)(frame), EMD(2)(rows))
    assert_array_equal(rolling(EMD(2), frame, 100), rolling(EMD(2), rows, 100))
    assert_array_equal(sample_entropy(frame), sample_entropy(rows))


@pytest.mark.parametrize("table", [signals(1).T, signals(5).T, pd.DataFrame(signals(12).T).add_prefix("site_")])
def test_any_other_table_needs_its_axis_named(method, table):
    with pytest.raises(ValueError, match=r"unclear which way time runs. Pass axis=0"):
        method()(table)
    assert EMD(2)(table, axis=0).shape == (table.shape[1], 3, 120)
    assert EMD(2)(table, axis=-1).shape == (120, 3, table.shape[1])
