import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("DECOMP_ENSEMBLE_DATA")
    if not folder:
        pytest.skip("DECOMP_ENSEMBLE_DATA does not name a folder of real counts")
    return Path(folder)
