"""The time of the approximate inverse on threads and on real ranks, and of the exact one by LAPACK.

Each rank runs this module as `python -m experiments.paper.timed FOLDER REPEATS JOB`.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from experiments.benchmarks.launcher import mpiexec_command
from experiments.generators import KINDS
from precond import SubmatrixPreconditioner, inverse_root
from precond.errors import NotPositiveDefiniteError
from precond.mpi.collectives import agreed
from precond.resources import require_memory

PHASES = ("communication", "gather", "dense")
JOBS: dict[str, Callable[..., Any]] = {
    "inverse": lambda A, **options: inverse_root(A, 1, return_info=True, **options)[1],
    "preconditioner": lambda A, **options: SubmatrixPreconditioner(A, **options).info,
}


@cache
def warm_up() -> None:
    """Load or compile the kernels of the dense and the sparse path, so that no timing includes that."""
    for generate in KINDS.values():
        inverse_root(generate(600, 0.2, 2), 1)


def on_threads(
    A: sp.csr_array | None, threads: int, repeats: int, comm: Any = None, job: str = "inverse"
) -> dict[str, float]:
    """The seconds of the median run of the job, by default `inverse_root(A, 1)`, in all and by phase.

    On ranks, the whole is the slowest rank's time, and a phase is the mean over them.
    """
    warm_up()
    JOBS[job](sp.eye_array(2), comm=comm)
    runs = []
    for _ in range(repeats):
        if comm is not None:
            comm.Barrier()
        began = time.perf_counter()
        info = JOBS[job](A, workers=threads, comm=comm)
        mine = [time.perf_counter() - began, *(getattr(info, f"{phase}_time") for phase in PHASES)]
        times = np.array([mine] if comm is None else comm.allgather(mine))
        runs.append([times[:, 0].max(), *times[:, 1:].mean(axis=0)])
    return dict(zip(("seconds", *PHASES), map(float, sorted(runs)[repeats // 2]), strict=True))


def on_ranks(A: sp.csr_array, ranks: int, repeats: int, job: str = "inverse") -> dict[str, float]:
    """As `on_threads`, under mpiexec with one thread a rank. A starts on rank 0; starting and loading are not timed."""
    command = mpiexec_command(ranks)
    with tempfile.TemporaryDirectory() as folder:
        sp.save_npz(Path(folder, "A.npz"), A, compressed=False)
        paths = [str(Path(__file__).resolve().parents[2]), os.environ.get("PYTHONPATH")]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))}
        # With -m mpi4py, an exception on one rank ends them all.
        program = ["-m", "mpi4py", "-m", "experiments.paper.timed", folder, str(repeats), job]
        run = subprocess.run(
            [*command, *program],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        if run.returncode:
            said = " ".join((run.stderr or run.stdout).split())[-400:]
            raise ChildProcessError(f"{command[0]} -n {ranks} ended with code {run.returncode}: {said}")
        joined, times = json.loads(Path(folder, "times.json").read_text())
    if joined != ranks:
        raise ChildProcessError(
            f"{command[0]} -n {ranks} gave a world of {joined}; use the mpiexec of the MPI that mpi4py loads"
        )
    return dict(times)


def lapack_inverse(B: np.ndarray, repeats: int) -> tuple[np.ndarray, float]:
    """The inverse by dgetrf and dgetri with its optimal workspace, and their median seconds without any copying."""
    workspace, times = int(lapack.dgetri_lwork(len(B))[0]), []
    for _ in range(repeats):
        copy = np.array(B, order="F")
        began = time.perf_counter()
        factors, pivots, _ = lapack.dgetrf(copy, overwrite_a=True)
        inverse, singular = lapack.dgetri(factors, pivots, lwork=workspace, overwrite_lu=True)
        times.append(time.perf_counter() - began)
        if singular:
            raise NotPositiveDefiniteError(f"dgetri found a zero pivot in row {singular - 1}")
    return inverse, statistics.median(times)


def exact_inversion(A: sp.csr_array, threads: int) -> float:
    """The seconds of one dense inversion of the whole of A."""
    n = A.shape[0]
    require_memory(16 * n * n, f"the dense inverse of order {n}", "lower --dense-up-to")
    with threadpool_limits(threads, "blas"):
        lapack_inverse(np.eye(256), 1)  # starts the threads
        return lapack_inverse(A.toarray(order="F"), 1)[1]


def _rank_main(folder: Path, repeats: int, job: str) -> None:
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    with agreed(comm):
        A = sp.load_npz(folder / "A.npz") if comm.rank == 0 else None
    times = on_threads(A, 1, repeats, comm, job)
    if comm.rank == 0:
        (folder / "times.json").write_text(json.dumps([comm.size, times]))


if __name__ == "__main__":
    _rank_main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
