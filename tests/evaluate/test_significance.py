import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble.evaluate.significance import diebold_mariano, holm, ranking, statistically_best


def overlapping_losses(rng, scale=1.0):
    return (scale * np.convolve(rng.normal(size=3000), np.ones(10), "valid")) ** 2


def test_equal_forecasters_are_rarely_told_apart_although_their_horizons_overlap():
    rng = np.random.default_rng(0)
    rejected = [diebold_mariano(overlapping_losses(rng), overlapping_losses(rng), 10) < 0.05 for _ in range(500)]
    assert 0.03 <= np.mean(rejected) <= 0.08


def test_the_best_are_the_lowest_and_its_equals():
    rng = np.random.default_rng(1)
    losses = pd.DataFrame({name: overlapping_losses(rng, scale) for name, scale in {"a": 1, "b": 1, "c": 1.4}.items()})
    assert sorted(statistically_best(losses.assign(twin=losses["a"]), 10)) == ["a", "b", "twin"]


def test_holm_matches_a_case_worked_on_paper():
    assert_allclose(holm(pd.Series([0.04, 0.01, 0.03])), [0.06, 0.03, 0.06])


def test_ranks_match_a_case_worked_on_paper():
    found = ranking(pd.DataFrame({"c": 3 + np.arange(8) * 1.5, "a": 1 + np.arange(8.0), "b": 2 + np.arange(8) * 1.2}))
    assert found.ranks.to_dict() == {"a": 1, "b": 2, "c": 3}
    assert found.friedman == pytest.approx(np.exp(-16 / 2))  # chi-squared of 16, with two degrees of freedom
    assert_allclose(found.wilcoxon, 2 * 2 / 2**8)  # eight wins of eight, two-sided, and two tests
    assert found.nemenyi.at["a", "c"] < 0.05 < found.nemenyi.at["a", "b"]  # the critical difference is 1.17
