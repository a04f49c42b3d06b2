import os
from pathlib import Path

import pytest

from decomp_ensemble.cli import main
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


@pytest.fixture
def cli(capsys):
    """Runs a command, checks its exit code, and returns what it printed."""

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert stop.value.code == code, printed.err
        return printed

    return run


@pytest.fixture
def data(table, tmp_path):
    table.to_csv(tmp_path / "counts.csv")
    return tmp_path / "counts.csv"


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left to finish one alone."""
    longest = {"test_writers", "test_notebooks", "test_running", "test_options", "test_parallel", "test_causality"}
    items.sort(key=lambda item: item.path.stem not in longest)
