"""Entropies, merging components, and decomposing one again."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble import Forecaster, InputError
from decomp_ensemble.decompose import (
    CEEMDAN,
    EMD,
    MEMD,
    VMD,
    Recipe,
    permutation_entropy,
    redecompose,
    regroup,
    sample_entropy,
)
from tests.decompose import plain

X = np.random.default_rng(0).normal(size=(12, 300))
MEASURES = ["sample_entropy", "permutation_entropy", "period"]


@pytest.mark.parametrize("order", [2, 3])
def test_entropies_match_their_definitions(order):
    for x in (X, X.cumsum(axis=1), (2 * X).round()):
        assert_allclose(sample_entropy(x, order, 0.3), [plain.sample_entropy(row, order, 0.3) for row in x])
        assert_allclose(permutation_entropy(x, order + 1), [plain.permutation_entropy(row, order + 1) for row in x])


@pytest.mark.parametrize("measure", [sample_entropy, permutation_entropy])
def test_entropies_are_finite_for_any_row_and_zero_for_a_constant(measure):
    assert measure(np.full(30, 2.5)) == 0
    assert all(np.isfinite(measure(X[:, :length], axis=-1)).all() for length in range(1, 12))
    assert_allclose(measure(X * 1e200), measure(X))


@pytest.mark.parametrize("measure", [sample_entropy, permutation_entropy])
def test_groups_are_the_best_cut_of_all(measure):
    for parts in EMD(4)(X):
        scores = measure(parts)
        best = min(combinations(range(1, 5), 2), key=lambda at: sum(len(s) * s.var() for s in np.split(scores, at)))
        assert_allclose(regroup(parts, 3, measure.__name__), [group.sum(axis=0) for group in np.split(parts, best)])


@pytest.mark.parametrize("by", MEASURES)
def test_noise_tones_and_trends_end_in_their_own_groups(by):
    t = np.arange(300)
    parts = np.array([X[0], 0.1 * X[1], np.sin(t / 4.1), np.zeros(300), 5 * np.sin(t / 4.4), t**2 / 1e4, 50 + t / 100])
    assert_allclose(regroup(parts, 3, by), [parts[:2].sum(0), parts[2:5].sum(0), parts[5:].sum(0)])


@pytest.mark.parametrize("by", MEASURES)
def test_groups_sum_to_the_signal_and_do_not_depend_on_the_batch_or_its_padding(by):
    merged = regroup(EMD(12)(X), 3, by)
    assert_allclose(merged.sum(axis=1), X, atol=1e-12)
    assert_array_equal([regroup(EMD()(x), 3, by) for x in X], merged)
    assert_array_equal(regroup([X[0], 0 * X[0], X[1]], 4, by), [X[0], 0 * X[0], 0 * X[0], X[1]])
    assert_allclose(regroup(X, 1, by), [X.sum(axis=0)])
    assert regroup(X.astype(np.float32), 2, by).dtype == np.float32


def test_a_row_gives_way_to_its_own_components():
    parts = EMD(2)(X)
    assert_array_equal(redecompose(parts, VMD(2), 1), np.hstack([parts[:, :1], VMD(2)(parts[:, 1]), parts[:, 2:]]))
    assert_array_equal(redecompose(parts, VMD(2), -1)[:, :2], parts[:, :2])
    with pytest.raises(ValueError, match="there are 3 components"):
        redecompose(parts, VMD(2), 3)


def test_a_recipe_is_its_steps_and_the_forecasters_settings_build_it():
    recipe = Recipe(CEEMDAN(5, trials=4), groups=3, again=VMD(3), workers=2)
    assert_allclose(recipe(X), redecompose(regroup(recipe.first(X), 3), VMD(3)), atol=1e-12)
    assert recipe.n_imfs == 5
    assert Forecaster.from_config("regrouped").settings.decomposition.decomposer("ceemdan", 2) == recipe


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"first": EMD()}, "first needs an n_imfs"),
        ({"again": VMD()}, "again needs an n_imfs"),
        ({"first": MEMD(2)}, "single channels"),
        ({"groups": 1}, "groups"),
        ({"by": "size"}, "sample_entropy"),
    ],
)
def test_a_recipe_that_cannot_work_is_refused(steps, message):
    with pytest.raises(ValueError, match=message):
        Recipe(**steps)


@pytest.mark.parametrize(
    ("decomposition", "message"),
    [
        ({"groups": 7}, "fewer components"),
        ({"groups": 2, "without": [2]}, "groups and again leave 1"),
        ({"again": "memd"}, "again must be one of"),
        ({"group_by": "size"}, "group_by must be one of"),
        ({"wavelet": "db99"}, "wavelet must be"),
    ],
)
def test_so_are_such_settings(decomposition, message):
    with pytest.raises(InputError, match=message):
        Forecaster(decomposition=decomposition)


def test_words_may_come_in_any_letter_case():
    given = Forecaster(decomposition={"again": "VMD", "wavelet": "Haar", "spline": "CUBIC"}).settings.decomposition
    assert (given.again, given.wavelet, given.spline) == ("vmd", "haar", "cubic")


def test_groups_may_be_stated_by_rows():
    signals = np.random.default_rng(0).normal(size=(3, 90))
    parts = EMD(4)(signals)
    groups = regroup(parts, [[0, 2], [1, 3, 4]])
    np.testing.assert_allclose(groups, np.stack([parts[:, 0] + parts[:, 2], parts[:, [1, 3, 4]].sum(axis=1)], axis=1))
    np.testing.assert_allclose(Recipe(EMD(4), groups=[[0, 2], [1, 3, 4]])(signals), groups, atol=1e-12)


@pytest.mark.parametrize("groups", [[[0], [1]], [[0, 1], [1, 2]], [[0, 1, 2], []], [[0], [1, 3]], [0, 1, 2], "ab"])
def test_stated_groups_must_name_every_row_once(groups):
    with pytest.raises(ValueError, match="each row from 0 to 2 once"):
        regroup(np.ones((3, 10)), groups)
