import pytest

from tests.unit.evidence.cases import listed
from tests.unit.standalone.specimens import IDS


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed(tmp_path, IDS, "ids.csv")
    return tmp_path
