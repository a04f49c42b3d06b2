import numpy as np
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble.combine.intervals import Intervals
from decomp_ensemble.combine.mlp import MlpCombiner
from decomp_ensemble.combine.weighted import Linear, Plain
from decomp_ensemble.config import Settings

FORECASTS = np.random.default_rng(0).normal(size=(2000, 3))
NOISE = np.random.default_rng(1).normal(size=2000)


def test_parts_are_summed_and_whole_forecasts_averaged():
    members = np.array([[1.0, 2, 6]])
    assert Plain(additive=True).fit(members, np.zeros(1)).predict(members) == 9
    assert Plain(additive=False).fit(members, np.zeros(1)).predict(members) == 3


def test_linear_finds_weights_that_the_data_supports():
    linear = Linear(additive=True).fit(FORECASTS, FORECASTS @ [2, 0, -1] + 5 + 0.1 * NOISE)
    assert_allclose([*linear.weights_, linear.intercept_], [2, 0, -1, 5], atol=0.02)


def test_linear_stays_at_the_sum_when_the_data_supports_nothing_else():
    faint = FORECASTS * [1, 1e-4, 0]
    assert_allclose(Linear(additive=True).fit(faint, faint.sum(axis=1) + NOISE).weights_, 1, atol=0.02)


def test_the_mlp_learns_what_no_weights_can():
    actual = FORECASTS.max(axis=1)
    combiners = (
        Linear(False),
        MlpCombiner(False, Settings(accelerator="cpu", mlp={"learning_rate": 0.01, "epochs": 30})),
    )
    errors = [
        np.std(one.fit(FORECASTS[:1500], actual[:1500]).predict(FORECASTS[1500:]) - actual[1500:]) for one in combiners
    ]
    assert errors[1] < 0.5 * errors[0]


@pytest.mark.parametrize("coverage", [0.8, 0.9])
def test_intervals_cover_quiet_and_busy_times_alike(coverage):
    rng = np.random.default_rng(0)
    level = rng.choice([30.0, 120, 600], (30_000, 1))
    actual = rng.poisson(level)
    intervals = Intervals(coverage, rising=True).fit(level[:10_000], actual[:10_000])
    covered = np.abs(actual - level) <= intervals.half_widths(level)
    assert_allclose([covered[level == mean].mean() for mean in (30, 120, 600)], coverage, atol=0.04)


def test_a_longer_history_corrects_an_unusually_calm_calibration_period():
    level, noise = np.full((2000, 1), 100.0), NOISE[:, None]
    calm = level[:200], level[:200] + 0.3 * noise[:200]
    alone = Intervals(0.9, True).fit(*calm)
    pooled = Intervals(0.9, True).fit(*calm, earlier=(level, level + noise, level[:200]))
    assert alone.half_widths(level[:1]) < 0.6
    assert pooled.half_widths(level[:1]).item() == pytest.approx(1.645, abs=0.12)
