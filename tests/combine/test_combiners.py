import numpy as np
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble.combine.mlp import MlpCombiner
from decomp_ensemble.combine.weighted import Linear, Plain
from decomp_ensemble.training.settings import Hardware

FORECASTS = np.random.default_rng(0).normal(size=(2000, 3))
NOISE = np.random.default_rng(1).normal(size=2000)


def test_parts_are_summed_and_whole_forecasts_averaged():
    members = np.array([[1.0, 2, 6]])
    assert Plain(additive=True).fit(members, np.zeros(1)).predict(members) == 9
    assert Plain(additive=False).fit(members, np.zeros(1)).predict(members) == 3


@pytest.mark.parametrize("cautious", [False, True])
def test_linear_finds_weights_that_the_data_supports(cautious):
    linear = Linear(True, cautious).fit(FORECASTS, FORECASTS @ [2, 0, -1] + 5 + 0.1 * NOISE)
    assert_allclose([*linear.weights_, linear.intercept_], [2, 0, -1, 5], atol=0.02)


def test_cautious_linear_stays_at_the_sum_when_the_data_supports_nothing_else():
    faint = FORECASTS * [1, 1e-4, 0]
    assert_allclose(Linear(True, cautious=True).fit(faint, faint.sum(axis=1) + NOISE).weights_, 1, atol=0.02)


def test_the_mlp_learns_what_no_weights_can():
    actual = FORECASTS.max(axis=1)
    combiners = (
        Linear(False),
        MlpCombiner(False, {"mlp": {"learning_rate": 0.01, "epochs": 30}}, Hardware("cpu")),
    )
    errors = [
        np.std(one.fit(FORECASTS[:1500], actual[:1500]).predict(FORECASTS[1500:]) - actual[1500:]) for one in combiners
    ]
    assert errors[1] < 0.5 * errors[0]
