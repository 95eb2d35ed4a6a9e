"""The example and the benchmark, as a user starts them."""

import json
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from experiments.benchmarks import distributed, distributed_solve
from experiments.benchmarks.launcher import mpiexec_command
from experiments.benchmarks.race.attempt import Task
from experiments.benchmarks.race.processes import processes_for
from experiments.benchmarks.race.results import Results
from experiments.benchmarks.report import Settings
from experiments.benchmarks.systems import files
from experiments.benchmarks.systems.parts import System
from tests.cases import poisson
from tests.support import ROOT, matrix_folder, mpiexec


def example(ranks, options):
    command = [*mpiexec_command(ranks), "docs/examples/petsc_poisson.py", "-side", "16", *options.split()]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120, check=False)


def test_the_example_takes_the_same_iterations_on_any_ranks():
    counts = set()
    for ranks in 1, 2, 4:
        result = example(ranks, "-pc_submatrix_method cholesky -ksp_view")
        assert result.returncode == 0, result.stderr
        assert "method=cholesky" in result.stdout
        count, residual = re.search(r"(\d+) iterations, relative residual (\S+)", result.stdout).groups()
        assert float(residual) <= 1e-8
        counts.add(count)
    assert len(counts) == 1


def test_the_slurm_script_with_mpiexec_in_place_of_srun():
    script = ROOT / "docs/examples/petsc.slurm"
    assert "(examples/petsc.slurm)" in (ROOT / "docs/distributed.md").read_text()
    launcher = shlex.join(mpiexec_command(2)[:-1])
    srun = f'srun() {{ while [[ $1 == --* ]]; do shift; done; {launcher} "$@"; }}'
    result = subprocess.run(
        ["bash", "-c", f"{srun}; source {shlex.quote(str(script))}"],
        cwd=ROOT,
        env=os.environ | {"VENV": sys.prefix, "SIDE": "12"},
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )
    assert result.returncode == 0, result.stderr
    assert f"K: {12**3} columns" in result.stdout


ABANDONED = """
from petsc4py import PETSc
A = PETSc.Mat().createAIJ(8, nnz=1)
for i in range(*A.getOwnershipRange()):
    A[i, i] = 2.0
A.assemble()
for _ in range(2):
    ksp = PETSc.KSP().create()
    ksp.setOperators(A)
    ksp.setFromOptions()
    ksp.setUp()
assert ksp.getPC().getPythonContext().info.nnz == 8
"""


def test_a_program_that_destroys_nothing_ends_cleanly():
    """It selects the preconditioner by options alone, and leaves one solver dropped and one alive."""
    environment = os.environ | {"PETSC_OPTIONS": "-pc_type python -pc_python_type precond.petsc.SubmatrixPC"}
    command = [*mpiexec_command(2), "-c", ABANDONED]
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=120, check=False)
    assert result.returncode == 0, result.stderr


def test_a_bad_option_ends_every_rank():
    result = example(2, "-pc_submatrix_method lu")
    assert result.returncode != 0
    assert "method must be one of" in result.stderr


@pytest.mark.parametrize("matrices", [[], ["bcsstk09"]], ids=["cube", "collection"])
def test_the_benchmark_at_a_small_size(tmp_path, capsys, matrices):
    if matrices:
        matrix_folder()
    arguments = f"--side 12 --ranks 1 2 --repeats 1 --boxes 2 {1 if matrices else 2} 1 --matrices".split()
    distributed.main([*arguments, *matrices, "--output", str(tmp_path)])
    assert "projection, not measured" in capsys.readouterr().out
    one, two = json.loads((tmp_path / "measured.json").read_text())["ranks"].values()
    assert (one["traffic"]["bytes_received"], two["traffic"]["ghosts"]) == (0, 12**2)
    assert len(one["solves"]) == 5 * (1 + len(matrices))
    for alone, shared in zip(one["solves"], two["solves"], strict=True):
        assert alone["converged"]
        assert shared["converged"]
        if alone["solver"].startswith("submatrix"):
            assert alone["iterations"] == shared["iterations"]


def test_the_race_on_a_small_system_and_with_no_patience(tmp_path, monkeypatch):
    A = poisson(60, 60)
    files.save(System(A, np.ones(3600), None), tmp_path / "heat3d")
    monkeypatch.setenv("PRECOND_APPLICATIONS", str(tmp_path))
    assert distributed_solve.main(["--systems", "heat3d", "--output", str(tmp_path)]) == 0
    standings = Results(distributed_solve.CONTEST, ["heat3d"], Settings(output=tmp_path)).standings["heat3d"]
    assert standings["petsc.solve"].solved
    assert [bool(each.solved or each.stopped) for each in standings.values()] == [True] * 5
    processes, stem = processes_for(2, False), str(tmp_path / "heat3d")
    assert processes.run("block Jacobi", Task(stem, 1e-6, 2))["outcome"] == "stopped"
    assert processes.run("MUMPS", Task(stem, -1.0, 2))["outcome"] == "stopped"  # The alarm ends the ranks.
    assert processes.run("MUMPS", Task(stem, 9, 2))["iterations"] == 1
    processes.close()


DYNAMIC = """
import time
import numpy as np
from mpi4py import MPI
from precond.parallel.schedules import shares
costs, mine = np.where(np.arange(400) < 20, 50.0, 1.0), []
with shares(MPI.COMM_WORLD, "dynamic", np.arange(400), costs.copy) as packages:
    for package in packages:
        time.sleep(costs[package].sum() / costs.sum())
        mine += package.tolist()
first, second = MPI.COMM_WORLD.allgather(mine)
assert sorted(first + second) == list(range(400))
assert 0.35 < costs[first].sum() / costs.sum() < 0.65
"""


def test_the_dynamic_schedule_balances_on_an_open_mpi_without_windows():
    run = mpiexec(2, "-m", "mpi4py", "-c", DYNAMIC, env=os.environ | {"OMPI_MCA_osc": "^sm,rdma,pt2pt,ucx"})
    assert run.returncode == 0, run.stderr
