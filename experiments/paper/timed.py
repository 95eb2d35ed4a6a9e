"""The time of the approximate inverse on threads and on real ranks, and of the exact one by LAPACK."""

import statistics
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from experiments.harness.launcher import launch
from experiments.harness.timing import timed
from experiments.matrices.generators import KINDS
from precond import SubmatrixPreconditioner, inverse_root
from precond.errors import NotPositiveDefiniteError
from precond.toolkit import require_memory

PHASES = ("communication", "gather", "dense")
JOBS: dict[str, Callable[..., Any]] = {
    "inverse": lambda A, **options: inverse_root(A, 1, return_info=True, **options)[1],
    "preconditioner": lambda A, **options: SubmatrixPreconditioner(A, **options).info,
}


@cache
def warm_up() -> None:
    """Load the dense and the sparse path, so that no timing includes that."""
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
        info, seconds = timed(JOBS[job], A, workers=threads, comm=comm)
        mine = [seconds, *(getattr(info, f"{phase}_time") for phase in PHASES)]
        times = np.array([mine] if comm is None else comm.allgather(mine))
        runs.append([times[:, 0].max(), *times[:, 1:].mean(axis=0)])
    return dict(zip(("seconds", *PHASES), map(float, sorted(runs)[repeats // 2]), strict=True))


def on_ranks(A: sp.csr_array, ranks: int, repeats: int, job: str = "inverse") -> dict[str, float]:
    """As `on_threads`, under mpiexec with one thread a rank. A starts on rank 0; starting and loading are not timed."""
    with tempfile.TemporaryDirectory() as folder:
        sp.save_npz(Path(folder, "A.npz"), A, compressed=False)
        return launch(ranks, _on_a_rank, path=f"{folder}/A.npz", repeats=repeats, job=job)


def _on_a_rank(comm: Any, path: str, repeats: int, job: str) -> dict[str, float]:
    return on_threads(sp.load_npz(path) if comm.rank == 0 else None, 1, repeats, comm, job)


def lapack_inverse(B: np.ndarray, repeats: int) -> tuple[np.ndarray, float]:
    """The inverse by dgetrf and dgetri with its optimal workspace, and their median seconds without any copying."""
    workspace, times = int(lapack.dgetri_lwork(len(B))[0]), []
    for _ in range(repeats):
        (factors, pivots, _), factoring = timed(lapack.dgetrf, np.array(B, order="F"), overwrite_a=True)
        (inverse, singular), inverting = timed(lapack.dgetri, factors, pivots, lwork=workspace, overwrite_lu=True)
        times.append(factoring + inverting)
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
