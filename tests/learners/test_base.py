import numpy as np
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

from decomp_ensemble.features.constants import Constants
from decomp_ensemble.features.windows import Track
from decomp_ensemble.learners.base import LinearBase
from decomp_ensemble.learners.neighbours import NeighbourScreen


def test_the_base_is_a_weighted_ridge_on_standardised_features():
    rng = np.random.default_rng(0)
    inputs, weights = rng.normal(5, [1, 10, 100], (200, 3)), rng.random(200)
    targets = inputs @ rng.normal(size=(3, 2)) + rng.normal(0, 30, (200, 2))
    base = LinearBase().fit(inputs[:150], targets[:150], weights[:150], (inputs[150:], targets[150:], weights[150:]))
    scaled = StandardScaler().fit(inputs[:150], sample_weight=weights[:150]).transform(inputs)
    peer = Ridge(base.penalty_ * weights[:150].sum()).fit(scaled[:150], targets[:150], weights[:150])
    assert_allclose(base.predict(inputs), peer.predict(scaled))


def test_the_upstream_site_is_found_among_three_hundred_and_its_copy_is_not_taken_too():
    values = np.random.default_rng(0).poisson(20, (300, 5000)).astype(float)
    values[0, 4:] += values[123, :-4]
    values[200] = values[123]
    usual = np.full((2, 5005), 20.0)
    screen = NeighbourScreen({str(n): Track(row, usual, 20.0, 30, 5, Constants()) for n, row in enumerate(values)})
    assert screen.best("0", 4) in (["123"], ["200"])
    assert screen.best("0", 0) == []


def test_with_features_unknown_it_is_the_ridge_regression_without_them():
    rng = np.random.default_rng(0)
    inputs, weights = rng.normal(5, 1, (300, 4)) @ rng.normal(size=(4, 4)), rng.uniform(1, 2, 300)
    targets = inputs @ rng.normal(size=(4, 2)) + rng.normal(size=(300, 2))
    base = LinearBase().fit(inputs, targets, weights, (inputs, targets, weights))
    share = weights / weights.sum()
    scaled = StandardScaler().fit(inputs[:, :2], sample_weight=share).transform(inputs[:, :2])
    expected = Ridge(base.penalty_).fit(scaled, targets, sample_weight=share).predict(scaled)
    assert_allclose(base.predict(np.where([1, 1, 0, 0], inputs, np.nan)), expected, rtol=1e-8)
