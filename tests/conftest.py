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


@pytest.fixture(scope="session")
def chronos_folder(tmp_path_factory):
    """A tiny Chronos-2 with random weights."""
    import torch
    from chronos.chronos2 import Chronos2CoreConfig, Chronos2Model

    patches = dict.fromkeys(["input_patch_size", "input_patch_stride", "output_patch_size"], 16)
    task = {
        "context_length": 2048,
        "quantiles": [level / 10 for level in range(1, 10)],
        "use_reg_token": True,
        "max_output_patches": 4,
    }
    sizes = {"d_model": 8, "d_kv": 4, "d_ff": 8, "num_layers": 1, "num_heads": 2, "initializer_factor": 0.7}
    config = Chronos2CoreConfig(**sizes, chronos_config=task | patches, chronos_pipeline_class="Chronos2Pipeline")
    with torch.random.fork_rng():
        torch.manual_seed(0)
        Chronos2Model(config).save_pretrained(folder := tmp_path_factory.mktemp("chronos"))
    return str(folder)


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
