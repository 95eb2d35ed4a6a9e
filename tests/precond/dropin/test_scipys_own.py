"""SciPy's tests of its own functions, from the installed package, with ours in their place."""

import pytest

import precond
from tests.precond.dropin.routes import route

theirs = pytest.importorskip("scipy.sparse.linalg._dsolve.tests.test_linsolve")


@pytest.fixture(autouse=True, params=["small", "auto"])
def ours(request, monkeypatch):
    monkeypatch.setattr(theirs, "spsolve", precond.spsolve)
    monkeypatch.setattr(theirs, "factorized", precond.factorized)
    monkeypatch.setattr(theirs, "use_solver", lambda **options: None)  # It would change SciPy for later tests.
    with route(request.param):
        yield


def without_umfpack(suite):
    """And without SuperLU's internals."""
    for name, test in vars(suite).items():
        needs_umfpack = any("umfpack" in mark.kwargs.get("reason", "") for mark in getattr(test, "pytestmark", []))
        if needs_umfpack or "gssv" in name:
            yield name, None


TestSpsolve = type("TestSpsolve", (theirs.TestLinsolve,), dict(without_umfpack(theirs.TestLinsolve)))
TestFactorized = type("TestFactorized", (theirs.TestFactorized,), dict(without_umfpack(theirs.TestFactorized)))


def test_shapes():
    """SciPy skips it without UMFPACK, though it does not need that."""
    theirs.TestLinsolve().test_shape_compatibility()
