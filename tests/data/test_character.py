import numpy as np
import pandas as pd

from decomp_ensemble.data.character import character


def test_trend_seasons_and_stationarity_of_known_series():
    times = pd.date_range("2025-01-06", periods=24 * 56, freq="h")
    hours, noise = np.arange(len(times)), np.random.default_rng(0).normal(size=len(times))
    series = {
        "daily": 100 + 2**0.5 * np.sin(hours * np.pi / 12) + noise,  # half of its variance
        "rising": 100 + (hours - hours.mean()) * 5 / 168,
        "wandering": 100 + noise.cumsum(),
        "flat": np.zeros(len(times)),
        "empty": np.nan,
    }
    found = character(pd.DataFrame(series, times)).set_index("site")
    assert abs(int(found.at["daily", "daily"][:-1]) - 50) <= 3
    assert found.at["rising", "trend"] == "+5.0%"
    assert found.loc[["daily", "wandering"], "stationary"].tolist() == ["yes", "no"]
    assert (found.loc[["flat", "empty"]] == "").all(axis=None)
