"""A few fixed fits, through the public API. A change that is meant to leave forecasts alone must leave these.

After a change that is meant to move them, write them again with `python -m tests.test_pinned`.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests import quick

pytestmark = pytest.mark.slow

PINNED = Path(__file__).parent / "fixtures" / "pinned_fits.csv"
DESIGNS = {
    "shared": {},
    "seasonal": {"quantity": "other", "horizon": "3h", "lookback": "6h", "method": "multires"},
    "joint": {"training": "joint", "method": "emd"},
    "online": {"method": "multires", "combiner": "ml_poly", "learners": ["ridge"]},
}
COLUMNS = ["forecast", "lower", "upper", "q0.9"]


def forecasts(design):
    """Through a gap, a stuck detector and a level that halves."""
    table = quick.corridor(days=10)
    table.iloc[2350:2370, 0], table.iloc[2500:2560, 0], table.iloc[2400:, 1] = np.nan, 0, table.iloc[2400:, 1] // 2
    model = quick.forecaster(**DESIGNS[design], precision="64-true").fit(table)
    return model.backtest(table, quantiles=0.9)[COLUMNS][::29]


@pytest.mark.parametrize("design", DESIGNS)
def test_a_fixed_fit_gives_its_forecasts(design):
    assert_allclose(forecasts(design), pd.read_csv(PINNED, index_col=0).loc[design], rtol=1e-3, atol=0.01)


if __name__ == "__main__":
    rows = pd.concat({design: forecasts(design) for design in DESIGNS}).droplevel(1)
    rows.to_csv(PINNED, index_label="design", float_format="%.6g")
