import pytest

from decomp_ensemble.cli import main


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
