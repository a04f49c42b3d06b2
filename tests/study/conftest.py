import pytest
import yaml

from tests import quick


@pytest.fixture
def study(cli, data, tmp_path):
    """Runs a small study of one site in this process, and returns what it printed."""

    def run(*arguments, out="study", code=0, **config):
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(quick.SETTINGS | {"training": "apart"} | config))
        sites = [] if "sites" in config else ["--site", "sim_2"]
        command = ["study", tmp_path / "study.yaml", "--data", data, "--out", tmp_path / out, *sites]
        return cli(*command, "--jobs", 1, *arguments, code=code)

    return run
