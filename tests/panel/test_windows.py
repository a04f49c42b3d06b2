import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from decomp_ensemble.arrays import thin
from decomp_ensemble.panel.constants import Constants
from decomp_ensemble.panel.daily_profiles import BY_DAY_TYPE, BY_WEEKDAY, Profiler
from decomp_ensemble.panel.windows import DevicePanel, Windows
from tests.quick import panel

HOUR = pd.Timedelta("1h")


def past(series, origins):
    origins = np.array(origins)
    return Windows(DevicePanel(series, ["0"], 1, origins[[0, -1]]), origins).past[0].T


def profiles(by_day, both_ways=False):
    """Profiles (kind, day) at noon, for hourly values that are constant within each day from a Monday."""
    times = pd.date_range("2025-01-06", periods=24 * len(by_day), freq="h")
    return Profiler(Constants(), times, HOUR, 1, None, both_ways)(np.repeat(by_day, 24)[:, None], np.empty((0, 1)))[
        0, :, 12::24
    ]


def test_a_window_ends_on_its_origin_and_the_target_follows_it():
    counting, origins = panel(range(10)), np.array([3, 8])
    assert_array_equal(past(counting, origins), [[0, 1, 2, 3], [5, 6, 7, 8]])
    assert_array_equal(counting["0"].targets(origins), [[4, 5], [9, np.nan]])


def test_no_target_crosses_a_split_or_holds_a_gap():
    values = np.arange(20.0)
    values[15] = np.nan
    assert panel(values)["0"].examples(0, 10).tolist() == [3, 4, 5, 6, 7]
    assert panel(values)["0"].examples(10, 20).tolist() == [9, 10, 11, 12, 15, 16, 17]


def test_a_gap_follows_the_profile_at_todays_distance_from_it():
    profile = np.arange(10.0, 80, 10)
    filled = past(panel([15, 25, np.nan, np.nan, 999], profile), [3])
    assert_allclose(filled, [[15, 25, 35, 45]], atol=0.05)


def test_thinning_keeps_every_time_of_day():
    kept = thin(np.arange(1440 * 100), 14_400)
    assert len(kept) == 14_400
    assert len(set(kept % 1440)) == 1440


def test_a_profile_averages_earlier_days_of_the_same_type():
    found = profiles([10, 20, 30, 40, 50, 1, 2, 60, 999.0])[BY_DAY_TYPE]
    assert_allclose(found[[0, 1, 2, 7, 8]], [np.nan, 10, 15, 30, 35], rtol=1e-3)


def test_in_training_a_profile_uses_every_day_but_its_own():
    assert_allclose(profiles([10, 20, np.nan, 60.0], both_ways=True)[BY_DAY_TYPE], [40, 35, 30, 15])


def test_the_weekday_profile_leans_to_its_own_weekday():
    found = profiles(np.tile([10, 10, 10, 10, 40, 5, 5.0], 5))
    # Before the fifth Friday lie 4 Fridays and 20 other working days, which count a fifth for the weekday.
    assert_allclose(found[[BY_DAY_TYPE, BY_WEEKDAY], -3], [(160 + 200) / 24, (160 + 40) / 8], rtol=1e-3)
