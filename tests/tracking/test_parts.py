import numpy as np
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble.tracking.detection import network_adjusted
from decomp_ensemble.tracking.shifts import Shift, Shifts


@pytest.mark.parametrize("columns", [1, 2, 5, 6])
def test_the_network_is_the_median_of_the_other_sites(columns):
    rng = np.random.default_rng(columns)
    profile = rng.integers(0, 4, (50, columns)) * 1.0
    actual, pooled = profile * rng.choice([0.5, 0.8, 1, 1.3, 2], profile.shape), np.arange(columns) != 3
    expected = profile.copy()
    for row, column in np.ndindex(profile.shape):
        if (others := pooled & (profile[row] > 0) & (np.arange(columns) != column)).any():
            expected[row, column] *= np.median(actual[row, others] / profile[row, others])
    assert_allclose(network_adjusted(actual, profile, pooled), expected)


def changes(*rows):
    noticed, starts, gains, before = map(np.array, zip(*rows, strict=True))
    return Shifts(np.zeros(len(rows), int), noticed, starts, gains, before, np.ones(len(rows), bool))


def test_gains_hold_from_when_they_are_known():
    shifts, rows = changes((10, 4, 0.5, 1), (20, 4, 1, 1)), np.array([3, 7, 9, 10, 19, 20])
    assert shifts.gain(0, rows).tolist() == [1, 1, 1, 0.5, 0.5, 1]
    assert shifts.gain(0, rows, hindsight=3).tolist() == [1, 0.5, 0.5, 0.5, 0.5, 1]
    assert_allclose(shifts.eased_gain(0, rows, 2), [1, 1, 1, 0.5**0.5, 0.5, 0.5**0.5])


def test_only_shifts_that_last_are_named_and_by_their_latest_size():
    brief, refined = [(10, 4, 0.5, 1), (12, 4, 1, 1)], [(30, 25, 0.6, 1), (33, 25, 0.5, 1)]
    shifts = changes(*brief, *refined, (50, 45, 0.25, 1), (200, 190, 0.5, 0.25))
    assert shifts.lasting(0, 32, 10) == []
    assert shifts.lasting(0, 40, 10) == [Shift(25, None, -0.5)]
    assert shifts.lasting(0, 300, 10) == [Shift(25, 45, -0.5), Shift(45, None, -0.75), Shift(190, None, 1)]
