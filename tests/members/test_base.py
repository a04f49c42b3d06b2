import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from decomp_ensemble.members.base.forecasts import Features, LinearBase, base_states
from decomp_ensemble.members.base.neighbours import best_neighbours
from decomp_ensemble.members.base.ridge import Regression, fit_ridge
from decomp_ensemble.members.sites import Layout
from decomp_ensemble.panel.tensors import CPU
from tests import quick
from tests.quick import one_site


def fitted(inputs, targets, weights, held_out=slice(None), used=slice(None)):
    training, validation = (
        Regression(*(one_site(array[rows]) for array in (inputs, targets, weights))) for rows in (used, held_out)
    )
    layout = Layout(np.arange(inputs.shape[1]), np.ones((1, inputs.shape[1]), bool))
    fit = fit_ridge(training, training.weights[0].numpy() > 0, validation, torch.tensor(layout.present))
    return fit, LinearBase(base_states(fit, torch.ones(1), layout), layout, CPU)


def peer(fit, inputs, targets, weights):
    model, share = make_pipeline(StandardScaler(), Ridge(float(fit.penalty))), weights / weights.sum()
    return model.fit(inputs, targets, standardscaler__sample_weight=share, ridge__sample_weight=share)


@pytest.fixture
def examples():
    rng = np.random.default_rng(0)
    inputs = rng.normal(5, 1, (600, 4)) @ rng.normal(size=(4, 4)) * [1, 10, 100, 1]
    return inputs, inputs @ rng.normal(size=(4, 2)) + rng.normal(0, 30, (600, 2)), rng.uniform(1, 2, 600)


def test_the_base_is_a_weighted_ridge_on_standardised_features(examples):
    fit, base = fitted(*examples, held_out=slice(500, None), used=slice(500))
    forecasts = base.predict(Features(one_site(examples[0]), torch.zeros(1, 4, 600, dtype=torch.bool), [0] * 4))
    assert_allclose(forecasts[0].T, peer(fit, *(array[:500] for array in examples)).predict(examples[0]))


def test_each_fifth_of_the_used_origins_is_forecast_from_the_others(examples):
    inputs, targets, weights = examples
    weights[:100] = 0
    fit = fitted(inputs, targets, weights)[0]
    for block in np.split(np.arange(100, 600), 5):
        rest = np.setdiff1d(np.arange(100, 600), block)
        expected = peer(fit, inputs[rest], targets[rest], weights[rest]).predict(inputs[block])
        assert_allclose(fit.out_of_fold[0].T[block], expected)


def test_with_features_unknown_it_is_the_ridge_regression_without_them(examples):
    (fit, base), (inputs, *rest) = fitted(*examples), examples
    unknown = np.random.default_rng(1).random(inputs.shape) < [0, 0.3, 0.5, 0.5]
    forecasts = base.predict(Features(one_site(inputs), one_site(unknown), [0] * 4))[0].T
    for pattern in np.unique(unknown, axis=0):
        rows = (unknown == pattern).all(axis=1)
        assert_allclose(forecasts[rows], peer(fit, inputs[:, ~pattern], *rest).predict(inputs[rows][:, ~pattern]))


@pytest.mark.slow
@pytest.mark.parametrize("others", [0, 299])
def test_the_upstream_site_is_found_among_three_hundred_and_its_copy_is_not_taken_too(others):
    values = np.random.default_rng(0).poisson(20, (300, 5000)).astype(float)
    values[0, 4:] += values[123, :-4]
    values[200] = values[123]
    panel = quick.panel(values, 20.0, 30, 5, 20.0)
    sites = list(panel)[: 1 + others]
    assert best_neighbours(panel, sites, 4, CPU)["0"] in (["123"], ["200"])
    assert best_neighbours(panel, sites, 0, CPU)["0"] == []
