import pytest

from tests.fixtures import servers, splitter


@pytest.fixture
def case(tmp_path):
    return splitter.write_case(tmp_path)


@pytest.fixture(scope="session")
def _cluster():
    with servers.running_postgres() as server:
        yield server


@pytest.fixture
def postgres(_cluster, monkeypatch):
    for role in ("STORE", "SOURCE"):
        monkeypatch.setenv(f"PLANTREC_{role}_PASSWORD", servers.PASSWORD)
    return _cluster
