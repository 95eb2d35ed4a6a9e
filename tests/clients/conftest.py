"""These tests need the packages that call `spsolve`. `make test-clients` installs them."""

import os

import pytest

from precond.dropin import interface
from tests.precond.dropin.routes import route

collect_ignore_glob = [] if "FIPY_SOURCE" in os.environ else ["test_*.py"]


@pytest.fixture(params=["small", "auto"])
def tried(request, monkeypatch):
    """Takes each test down two routes. A test that never reaches precond fails."""
    made, solver = [], interface.GeneralSolver
    monkeypatch.setattr(interface, "GeneralSolver", lambda *given: made.append(None) or solver(*given))
    with route(request.param):
        yield
    assert made
