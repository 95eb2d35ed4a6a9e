import contextlib
import importlib.util
import os

import pytest

from tests.ranks import Ranks


@pytest.fixture(scope="session", autouse=True)
def petsc4py_is_there():
    if importlib.util.find_spec("petsc4py") is None:
        stop = pytest.fail if os.environ.get("PRECOND_REQUIRE_PETSC") else pytest.skip
        stop("petsc4py is missing; `make test-petsc` installs it")


@pytest.fixture(scope="module")
def ranks(tmp_path_factory):
    with contextlib.closing(Ranks(tmp_path_factory.mktemp("ranks"), "petsc4py.PETSc")) as started:
        yield started
