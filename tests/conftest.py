import os
from pathlib import Path

import pytest

from tests import quick


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("DECOMP_ENSEMBLE_DATA")
    if not folder:
        pytest.skip("DECOMP_ENSEMBLE_DATA does not name a folder of real counts")
    return Path(folder)


@pytest.fixture(scope="session")
def table():
    """Shared: copy it before changing it."""
    return quick.corridor()


@pytest.fixture(scope="session")
def model(table):
    return quick.active(quick.forecaster().fit(table))
