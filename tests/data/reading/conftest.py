import pytest

from decomp_ensemble import read_series


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file whose name says nothing about its kind."""

    def run(content, **options):
        (tmp_path / "export").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_series(tmp_path / "export", **options)

    return run
