"""A job of which one rank is killed ends soon, and leaves nothing half written."""

import subprocess
import time

import pytest

from tests.support import ROOT, matrix_folder

# The victim is killed at its first call of a function. The others are then computing, or waiting for it.
_KILLING = """
import os, pkgutil, runpy, signal, sys
from mpi4py import MPI

def die(*_, **__):
    open(__file__ + ".killed", "w").close()
    os.kill(os.getpid(), signal.SIGKILL)

victim, owner, name, module, *arguments = sys.argv[1:]
if MPI.COMM_WORLD.rank == int(victim):
    setattr(pkgutil.resolve_name(owner), name, die)
sys.argv[1:] = arguments
runpy.run_module(module, run_name="__main__")
"""
_SAVING = """
import sys, precond
from mpi4py import MPI
from tests.cases import poisson

comm, (schedule, path) = MPI.COMM_WORLD, sys.argv[1:]
M = precond.SubmatrixPreconditioner(poisson(40, 40, 40) if comm.rank == 0 else None, comm=comm, schedule=schedule)
if comm.rank == 0:
    M.save(path)
comm.Barrier()
"""
COMPUTING = "precond.submatrix.columns.fixed:_KernelColumns", "__call__"
MAPPING = "precond.system.shared_memory", "mapped"
WRITING = "os", "fsync"


def run_and_kill(network, folder, victim, place, module, *arguments):
    (folder / "killing.py").write_text(_KILLING)
    (folder / "saving.py").write_text(_SAVING)
    command = [*network.mpiexec(), folder / "killing.py", str(victim), *place, module, *arguments]
    run = subprocess.run(command, cwd=ROOT, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60)
    assert run.returncode != 0
    assert (folder / "killing.py.killed").exists(), run.stderr
    deadline = time.monotonic() + 20
    while network.processes() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert network.processes() == []


@pytest.mark.parametrize(
    ("victim", "place", "schedule"),
    [(3, COMPUTING, "cost"), (2, COMPUTING, "dynamic"), (1, MAPPING, "cost"), (0, WRITING, "cost")],
    ids=["a host's only rank", "one that asks for work", "the maker of a window", "the writer"],
)
def test_a_script_ends_and_leaves_no_file(network, tmp_path, victim, place, schedule):
    (output := tmp_path / "output").mkdir()
    run_and_kill(network, tmp_path, victim, place, "saving", schedule, output / "M.npz")
    assert list(output.iterdir()) == []


@pytest.mark.parametrize(("victim", "place"), [(3, COMPUTING), (0, WRITING)], ids=["a helper", "the writer"])
def test_the_table_ends_and_leaves_no_file(network, tmp_path, victim, place):
    options = "--offline", "--matrices", matrix_folder(), "--no-kappa", "--output", tmp_path / "output"
    run_and_kill(network, tmp_path, victim, place, "experiments.suitesparse_table", "bcsstk09", *options)
    assert list((tmp_path / "output").iterdir()) == []
