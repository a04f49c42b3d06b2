import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from decomp_ensemble.tracking.intervals import ForecastRecord, Intervals, ReferenceHistory
from tests.quick import all_origins, one_site


def record(forecasts, actual, volatility):
    return ForecastRecord(
        *map(one_site, (forecasts, actual, volatility, np.ones(len(actual)), np.zeros(len(actual), int)))
    )


@pytest.mark.parametrize("coverage", [0.8, 0.9])
def test_intervals_cover_at_every_level_and_volatility_alike(coverage):
    rng = np.random.default_rng(0)
    level, volatility = rng.choice([30.0, 120, 600], 30_000), rng.choice([1.0, 3.0], 30_000)
    actual = level + rng.normal(0, level**0.5 * volatility)
    intervals = Intervals(coverage, rising=True).fit(
        record(level[:10_000], actual[:10_000], volatility[:10_000]), all_origins(10_000)
    )
    covered = np.abs(actual - level) <= intervals.half_widths(record(level, actual, volatility)).numpy().ravel()
    shares = [covered[(level == mean) & (volatility == swing)].mean() for mean in (30, 120, 600) for swing in (1, 3)]
    assert_allclose(shares, coverage, atol=0.03)


def test_a_longer_history_corrects_an_unusually_calm_calibration_period():
    level, noise, volatility = np.full(2000, 100.0), np.random.default_rng(0).normal(size=2000), np.ones(2000)
    calm = record(level[:200], level[:200] + 0.3 * noise[:200], volatility[:200])
    alone = Intervals(0.9, True).fit(calm, all_origins(200))
    earlier = ReferenceHistory(record(level, level + noise, volatility), all_origins(2000), calm.forecasts)
    pooled = Intervals(0.9, True).fit(calm, all_origins(200), earlier)
    assert alone.half_widths(calm).max() < 0.6
    assert pooled.half_widths(calm).max() == pytest.approx(1.645, abs=0.12)


@pytest.mark.parametrize("powers", [(0.6, 0.4), (-1, 0.5), (1.5, -0.5), (0.1, 2), (2, 2)])
def test_the_powers_are_the_likeliest_within_their_bounds(powers):
    rng = np.random.default_rng(0)
    level = rng.lognormal(4, 1, 3000)
    volatility = rng.lognormal(0, 0.5, 3000) * level**-0.3
    errors = rng.exponential(level ** powers[0] * volatility ** powers[1])
    intervals = Intervals(0.9, rising=True).fit(record(level, level + errors, volatility), all_origins(3000))
    logs = np.log([level + float(intervals.offset_), volatility])
    logs -= logs.mean(axis=1, keepdims=True)
    best = minimize(
        lambda exponents: np.log(errors @ np.exp(-exponents @ logs)), [0.5, 0], bounds=[(0.25, 1), (0, 1)], tol=1e-14
    )
    assert_allclose(intervals.powers_[0, 0], best.x, atol=1e-5)
