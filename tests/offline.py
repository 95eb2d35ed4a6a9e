"""Fixtures by which no test reaches the collection's server, or the user's cache."""

import socket

import pytest

from tests.mirror import Mirror


@pytest.fixture(scope="session")
def empty_mirror():
    with Mirror() as server:
        yield server


@pytest.fixture(autouse=True)
def no_internet(empty_mirror, tmp_path_factory, monkeypatch):
    """Child processes inherit a mirror of our own; in this process, only loopback resolves."""
    monkeypatch.setenv("PRECOND_MIRROR", empty_mirror.url)
    monkeypatch.setenv("PRECOND_CACHE", str(tmp_path_factory.mktemp("cache")))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    resolve = socket.getaddrinfo

    def loopback_only(host, *arguments, **options):
        if host not in (None, "127.0.0.1", "::1", "localhost"):
            pytest.fail(f"a test tried to reach {host}")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)


@pytest.fixture
def mirror():
    with Mirror() as server:
        yield server


@pytest.fixture
def no_matrix_folder(monkeypatch):
    monkeypatch.delenv("PRECOND_MATRICES", raising=False)
