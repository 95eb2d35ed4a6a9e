import os
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from experiments.harness import launcher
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
        MPI = SimpleNamespace(COMM_WORLD=SimpleNamespace(size=size), Is_initialized=lambda: True)
        library = size and SimpleNamespace(MPI=MPI, rc=SimpleNamespace())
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
        {"PMI_PORT": "localhost:1", "PMI_ID": 3},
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


JOINS = "from precond.parallel.launch import world; assert world().size == 2"
RANK_WITH_CHILD = """
import subprocess, sys
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    options = {"capture_output": True, "text": True, "timeout": 60, "close_fds": sys.argv[1] == "close"}
    for arguments in ["info", "K.mtx"], ["--version"]:
        run = subprocess.run([sys.executable, "-m", "precond", *arguments], **options)
        print(run.returncode, run.stderr or run.stdout)
"""


def under_hydra(*arguments):
    path = launcher.find_mpiexec()
    if path is None or "HYDRA" not in subprocess.getoutput(f"'{path}' --version"):
        pytest.skip("mpiexec is not MPICH's")
    return subprocess.run([path, *arguments], stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=120)


def test_under_a_real_launcher():
    run = mpiexec(2, "-c", JOINS)
    assert run.returncode == 0, run.stderr


def test_through_hydras_port_and_a_shell():
    run = under_hydra("-pmi-port", "-n", "2", "sh", "-c", '"$@" || exit 1', "sh", sys.executable, "-c", JOINS)
    assert run.returncode == 0, run.stderr


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what a parent has loaded")
@pytest.mark.parametrize(("flags", "descriptors"), [([], "close"), ([], "keep"), (["-pmi-port"], "close")])
def test_a_ranks_subprocess_gets_the_remedy_and_the_version(flags, descriptors):
    run = under_hydra(*flags, "-n", "2", sys.executable, "-c", RANK_WITH_CHILD, descriptors)
    assert "cannot take; set PRECOND_MPI=0" in run.stdout, run.stderr
    assert "0 precond 0." in run.stdout


def test_open_mpis_launcher_over_mpich_gets_the_remedy(monkeypatch):
    pytest.importorskip("mpi4py")
    if not shutil.which("mpiexec.openmpi") or under_hydra("--version").returncode:
        pytest.skip("needs Open MPI beside MPICH")
    monkeypatch.setattr(launcher, "find_mpiexec", lambda: shutil.which("mpiexec.openmpi"))
    assert "use the launcher of the MPI that mpi4py loads" in mpiexec(2, "-m", "precond", "info", "K.mtx").stderr
    assert mpiexec(2, "-m", "precond", "--version").returncode == 0
