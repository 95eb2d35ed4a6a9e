"""These tests need the packages that call `spsolve`. `make test-clients` installs them."""

import os

import pytest

from tests.precond.dropin.routes import route

collect_ignore_glob = [] if "FIPY_SOURCE" in os.environ else ["test_*.py"]


@pytest.fixture(params=["small", "auto"])
def tried(request):
    """The methods that precond has used. A test that never reaches it fails."""
    with route(request.param) as methods:
        yield methods
    assert methods
