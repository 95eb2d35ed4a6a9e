import pytest


@pytest.fixture(autouse=True)
def own_applications(tmp_path, monkeypatch):
    monkeypatch.setenv("PRECOND_APPLICATIONS", str(tmp_path / "applications"))
