import pandas as pd
import pytest

from tests import quick


@pytest.fixture(scope="package")
def weeks():
    """Simulated. The models see the first two of its three weeks."""
    return quick.corridor(days=22, sites=5, seed=3)


@pytest.fixture(scope="package")
def known(weeks):
    return weeks[: pd.Timestamp("2025-03-19 23:55")]


@pytest.fixture(scope="package")
def adapting(known):
    return quick.forecaster(method="single", horizon="30min").fit(known)
