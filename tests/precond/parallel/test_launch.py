import os
import sys
from types import SimpleNamespace

import pytest

from precond import InputError
from precond.parallel.launch import world
from tests.support import mpiexec


@pytest.fixture
def launched(monkeypatch):
    """Set a launcher's variables, and the size of the world that MPI then gives: None if it cannot be loaded."""

    def launch(size, **variables):
        for name in [name for name in os.environ if name.startswith(("PMI", "OMPI_", "MV2_", "SLURM_"))]:
            monkeypatch.delenv(name)
        for name, value in variables.items():
            monkeypatch.setenv(name, str(value))
        library = size and SimpleNamespace(MPI=SimpleNamespace(COMM_WORLD=SimpleNamespace(size=size)))
        monkeypatch.setitem(sys.modules, "mpi4py", library)

    return launch


@pytest.mark.parametrize(
    "variables",
    [
        {},
        {"SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 2},
        {"PMI_SIZE": 1, "SLURM_STEP_NUM_TASKS": 4},
        {"PMI_SIZE": ""},
        {"PMI_SIZE": 4, "PRECOND_MPI": 0},
    ],
    ids=str,
)
def test_mpi_is_not_loaded_without_proof_of_several_ranks(launched, variables):
    launched(None, **variables)
    assert world() is None


@pytest.mark.parametrize(
    "variables",
    [
        {"PMI_SIZE": 4},
        {"PMIX_RANK": 3},
        {"PMIX_RANK": 0, "SLURM_STEP_NUM_TASKS": 4},
        {"OMPI_COMM_WORLD_SIZE": 4, "PMIX_RANK": 0, "SLURM_STEP_NUM_TASKS": 1},
    ],
    ids=str,
)
def test_the_launchers_world_is_used(launched, variables):
    launched(4, **variables)
    assert world().size == 4


@pytest.mark.parametrize(
    ("size", "variables", "message"),
    [
        (1, {"OMPI_COMM_WORLD_SIZE": 4}, r"started 4 ranks \(OMPI_COMM_WORLD_SIZE\), but MPI's world has 1"),
        (2, {"PMIX_RANK": 0, "SLURM_STEP_NUM_TASKS": 4}, "started 4 ranks"),
        (1, {"PMIX_RANK": 2}, "this is rank 2"),
        (None, {"PMI_SIZE": 2}, "cannot be loaded.*PRECOND_MPI=0"),
    ],
)
def test_another_world_than_the_launchers_is_an_error(launched, size, variables, message):
    launched(size, **variables)
    with pytest.raises(InputError, match=message):
        world()


def test_under_a_real_launcher():
    run = mpiexec(2, "-c", "from precond.parallel.launch import world; assert world().size == 2")
    assert run.returncode == 0, run.stderr
