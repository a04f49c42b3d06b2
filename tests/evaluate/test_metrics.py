import numpy as np
import pandas as pd
import pytest

from decomp_ensemble.evaluate.metrics import score


def test_measures_match_a_case_worked_on_paper():
    rows = pd.DataFrame(
        {
            "origin": pd.to_datetime(["2024-01-01 " + hour for hour in ("05:59", "06:00", "21:59", "22:00", "23:00")]),
            "actual": [0, 10, 20, np.nan, 7],
            "forecast": [1, 12, 18, 5, np.nan],
            "lower": [0, 11, 15, 0, np.nan],
            "upper": [2, 13, 21, 9, np.nan],
        }
    )
    errors = {"rmse": 3**0.5, "mae": 5 / 3, "mape": 15, "mpe": -5, "r2": 1 - 9 / 200}
    coverage = {"coverage": 2 / 3, "coverage_day": 0.5, "coverage_night": 1}
    assert score(rows) == pytest.approx(errors | coverage | {"origins": 3})
