import contextlib
import importlib.util

import pytest

from tests.hosts.network import Network
from tests.ranks import Ranks


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    try:
        made = Network(tmp_path_factory.mktemp("network"))
    except (PermissionError, FileNotFoundError) as error:
        pytest.skip(f"this machine makes no network namespaces: {error}")
    with contextlib.closing(made):
        yield made


@pytest.fixture(scope="module")
def ranks(network, tmp_path_factory):
    modules = ["petsc4py.PETSc"] * bool(importlib.util.find_spec("petsc4py"))
    with contextlib.closing(Ranks(tmp_path_factory.mktemp("ranks"), *modules, launcher=network.mpiexec())) as started:
        yield started


@pytest.fixture(scope="module")
def one_host(tmp_path_factory):
    with contextlib.closing(Ranks(tmp_path_factory.mktemp("ranks"), "petsc4py.PETSc")) as started:
        yield started
