import pytest

from tests.unit.validation.matter import export


@pytest.fixture
def matter(tmp_path, monkeypatch):
    """Works in a folder that holds the population and the review."""
    monkeypatch.chdir(tmp_path)
    export()
    return tmp_path
