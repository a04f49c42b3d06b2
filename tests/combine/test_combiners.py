import numpy as np
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble.combine.mlp import MlpCombiner
from decomp_ensemble.combine.weighted import Linear, Plain
from decomp_ensemble.training.settings import Hardware
from decomp_ensemble.uncertainty.intervals import ForecastRecord, Intervals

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


@pytest.mark.parametrize("coverage", [0.8, 0.9])
def test_intervals_cover_at_every_level_and_volatility_alike(coverage):
    rng = np.random.default_rng(0)
    level, volatility = rng.choice([30.0, 120, 600], (30_000, 1)), rng.choice([1.0, 3.0], 30_000)
    actual = level + rng.normal(0, level**0.5 * volatility[:, None])
    intervals = Intervals(coverage, rising=True).fit(
        ForecastRecord(level[:10_000], actual[:10_000], volatility[:10_000])
    )
    covered = (np.abs(actual - level) <= intervals.half_widths(level, volatility))[:, 0]
    shares = [
        covered[(level[:, 0] == mean) & (volatility == swing)].mean() for mean in (30, 120, 600) for swing in (1, 3)
    ]
    assert_allclose(shares, coverage, atol=0.03)


def test_a_longer_history_corrects_an_unusually_calm_calibration_period():
    level, noise, volatility = np.full((2000, 1), 100.0), NOISE[:, None], np.ones(2000)
    calm = ForecastRecord(level[:200], level[:200] + 0.3 * noise[:200], volatility[:200])
    alone = Intervals(0.9, True).fit(calm)
    pooled = Intervals(0.9, True).fit(calm, (ForecastRecord(level, level + noise, volatility), level[:200]))
    assert alone.half_widths(level[:1], volatility[:1]) < 0.6
    assert pooled.half_widths(level[:1], volatility[:1]).item() == pytest.approx(1.645, abs=0.12)
