import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from decomp_ensemble import InputError
from decomp_ensemble.combine import Mean
from decomp_ensemble.combine.contest import overlaps_of, random_windows
from decomp_ensemble.evaluate import diebold_mariano
from decomp_ensemble.evaluate.significance import half_width, holm, in_blocks, ranking, rmse_ratio, statistically_best


def overlapping(rng, origins=3000, horizon=10):
    """The errors of forecasts whose horizons overlap."""
    return np.convolve(rng.normal(size=origins + horizon - 1), np.ones(horizon), "valid")


def overlapping_losses(rng, scale=1.0):
    return (scale * overlapping(rng)) ** 2


@pytest.mark.parametrize(
    ("origins", "horizon", "scale", "power"),
    [(24, 1, 2, 0.65), (168, 24, 3, 0.55), (500, 24, 2, 0.9), (3000, 10, 1.2, 0.9)],
)
def test_diebold_mariano_keeps_its_size_and_has_power_although_horizons_overlap(origins, horizon, scale, power):
    rng = np.random.default_rng(0)

    def rejected(scale):
        pairs = [[overlapping(rng, origins, horizon) for _ in range(2)] for _ in range(800)]
        return np.mean([diebold_mariano(ours, scale * theirs, horizon).p_value < 0.05 for ours, theirs in pairs])

    assert 0.025 <= rejected(1) <= 0.08
    assert rejected(scale) > power


def test_the_statistic_is_negative_for_the_better_forecaster_and_ignores_gaps():
    errors, others = np.random.default_rng(0).normal(0, [[1], [2]], (2, 300))
    found, swapped = diebold_mariano(errors, others), diebold_mariano(others, errors)
    assert found.statistic == -swapped.statistic < -3
    assert diebold_mariano([*errors, np.nan], [*others, 1]) == found
    assert diebold_mariano(errors, -errors) == (0, 1)
    for arguments, cause in [
        ((errors, others[1:]), "299"),
        (([1], [2]), "two origins"),
        ((errors, others, 0), "horizon"),
    ]:
        with pytest.raises(InputError, match=cause):
            diebold_mariano(*arguments)


def test_the_interval_of_random_windows_covers_and_tells_a_worse_combiner():
    rng, truth, hits, told = np.random.default_rng(0), (2 / np.pi / 3) ** 0.5, [], []
    for seed in range(100):
        members = pd.DataFrame(50 + rng.normal(size=(600, 3)))
        errors = random_windows(members, pd.Series(np.full(600, 50.0)), {"mean": Mean}, 1, 30, seed)
        width = half_width(errors, 0.99, overlaps_of(errors)).item()
        hits.append(abs(errors["mean"].mean() - truth) <= width)
        told.append(abs(errors["mean"].mean() - 1.3 * truth) > width)
    assert np.mean(hits) >= 0.96
    assert np.mean(told) > 0.85


def test_friedman_over_blocks_of_time_keeps_its_size_and_has_power():
    rng = np.random.default_rng(0)

    def rejected(scale):
        losses = pd.DataFrame({name: (size * overlapping(rng, 600)) ** 2 for name, size in enumerate((1, 1, scale))})
        return stats.friedmanchisquare(*in_blocks(losses, 10).to_numpy().T).pvalue < 0.05

    assert np.mean([rejected(1) for _ in range(300)]) < 0.08
    assert np.mean([rejected(1.8) for _ in range(50)]) > 0.8


def test_a_ratios_interval_covers_despite_the_luck_of_the_period_and_of_the_seeds():
    rng, columns = np.random.default_rng(0), pd.MultiIndex.from_product([["a", "b"], range(3)])

    def losses(scale):
        """Both sites and all seeds share the period's errors, and each seed has a size of its own."""
        sizes = np.tile(np.exp(rng.normal(0, 0.03, 3)), 2)
        return pd.DataFrame((scale * overlapping(rng, 2000, 4)[:, None] * sizes) ** 2, columns=columns)

    found = pd.DataFrame(rmse_ratio(losses(1.25), losses(1), 4) for _ in range(200))
    assert 0.91 < ((found["low"] < 1.25) & (found["high"] > 1.25)).mean() < 0.99
    assert (found["p_value"] < 0.05).mean() > 0.8
    assert_allclose(found["low"] * found["high"], found["ratio"] ** 2)  # it is even on the log scale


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
