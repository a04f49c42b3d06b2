import shutil

import pytest

from decomp_ensemble import Forecaster
from tests import quick

DESIGNS = {
    "shared": {},
    "joint": {"training": "joint", "method": "emd"},
    "apart": {"training": "apart", "method": "multires", "adapt": False},
    "online": {"method": "multires", "combiner": "ml_poly", "learners": ["ridge"]},
}


@pytest.fixture(scope="session")
def feed():
    """Models are trained on the first three sites' first ten days, which end with 15 March."""
    return quick.corridor(days=14, sites=4).interpolate().round()


@pytest.fixture(scope="session")
def trained(feed, tmp_path_factory):
    """Gives the folder of a design's model. Do not change it."""

    def folder_of(design):
        if not (folder := tmp_path_factory.getbasetemp() / f"serving-{design}").exists():
            quick.active(quick.forecaster(**DESIGNS[design], split={"test": 0}).fit(feed.iloc[:2880, :3])).save(folder)
        return folder

    return folder_of


@pytest.fixture(params=DESIGNS)
def folder(request, trained, tmp_path):
    return shutil.copytree(trained(request.param), tmp_path / "model")


@pytest.fixture
def shared_folder(trained, tmp_path):
    return shutil.copytree(trained("shared"), tmp_path / "model")


@pytest.fixture
def served(folder):
    return Forecaster.load(folder)
