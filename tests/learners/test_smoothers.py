import numpy as np
import pytest
from numpy.testing import assert_allclose

from decomp_ensemble import InputError, learners

WINDOW = [[8.0, 16, 12, 24]]


@pytest.mark.parametrize(
    ("smoother", "expected"),
    [
        (learners.MovingAverage(2), [18, 18]),
        (learners.DoubleMovingAverage(2), [24, 28]),  # means of 14 and 18: a level of 20 and a slope of 4
        (learners.ExponentialSmoothing(0.5), [18, 18]),  # 8, 12, 12, 18
        (learners.DoubleExponentialSmoothing(0.5, 0.5), [23.125, 27]),  # (12, 2), (13, 1.5), (19.25, 3.875)
        (learners.KalmanFilter(1), [412 / 21] * 2),  # gains of 2/3, 5/8 and 13/21: 40/3, 12.5, then 412/21
        (learners.DoubleMovingAverage(2, spacing=2), [23, 25]),  # the steps are 3/4 and 5/4 of a sample ahead
    ],
    ids=repr,
)
def test_a_case_worked_on_paper(smoother, expected):
    assert_allclose(smoother.fit(WINDOW, [[0, 0]]).predict(WINDOW), [expected])


def test_fitting_finds_the_parameters_of_a_wandering_level():
    rng = np.random.default_rng(0)
    series = rng.normal(0, 0.1**0.5, 20_000).cumsum() + rng.normal(size=20_000)
    rows = np.lib.stride_tricks.sliding_window_view(series, 31)
    assert learners.KalmanFilter().fit(rows[:, :-1], rows[:, -1]).parameters_["ratio"] == pytest.approx(0.1)
    # The steady gain for that ratio is 0.27.
    assert learners.ExponentialSmoothing().fit(rows[:, :-1], rows[:, -1]).parameters_["alpha"] == 0.25


def test_wrong_parameters_are_refused():
    with pytest.raises(InputError, match="alpha must be a number, from 0 to 1"):
        learners.ExponentialSmoothing(2)
    with pytest.raises(InputError, match="4 samples allow 2 at most"):
        learners.DoubleMovingAverage(3).fit(WINDOW, [0])
