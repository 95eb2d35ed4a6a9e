"""What each rank of the distributed benchmark runs."""

import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.answers import RTOL
from experiments.benchmarks.race.attempt import resident, settled_memory
from experiments.benchmarks.race.petsc import BLOCK_JACOBI, new_solver, petsc_matrix
from experiments.harness.timing import timed
from precond.distributed import local_columns

_OURS = {"pc_type": "python", "pc_python_type": "precond.petsc.SubmatrixPC", "pc_submatrix_workers": 1}
_ADAPTIVE = _OURS | {"pc_submatrix_method": "cholesky", "pc_submatrix_pattern": "adaptive"}
SOLVERS: dict[str, dict[str, Any]] = {
    "submatrix": _OURS,
    "submatrix cholesky": _OURS | {"pc_submatrix_method": "cholesky"},
    "block Jacobi ICC": BLOCK_JACOBI,
    "Jacobi": {"pc_type": "jacobi"},
    "ParaSails": {"pc_type": "hypre", "pc_hypre_type": "parasails", "pc_hypre_parasails_sym": "SPD"},
}


def poisson_rows(side: int, boxes: Sequence[int], rank: int) -> sp.csr_array:
    """One box's rows of the 7-point Poisson matrix on a cube. Unknowns are numbered box by box, as in PETSc's DMDA."""
    edges = [np.arange(count + 1) * side // count for count in boxes]
    sizes = np.einsum("i,j,k->ijk", *map(np.diff, edges))
    firsts = (sizes.cumsum() - sizes.ravel()).reshape(sizes.shape)
    owners, within, outside = [], np.zeros((1, 1, 1), np.int64), np.zeros((1, 1, 1), bool)
    for axis, (cuts, box) in enumerate(zip(edges, np.unravel_index(rank, sizes.shape), strict=True)):
        # The box with a halo of one point.
        points = np.arange(cuts[box] - 1, cuts[box + 1] + 1).reshape([-1 if k == axis else 1 for k in range(3)])
        owners.append(cuts.searchsorted(points.clip(0, side - 1), side="right") - 1)
        within = within * np.diff(cuts)[owners[-1]] + points - cuts[owners[-1]]
        outside = outside | (points < 0) | (points >= side)
    numbers = np.where(outside, -1, firsts[tuple(owners)] + within).astype(np.int32)
    shifted = [numbers] + [np.roll(numbers, step, axis) for axis in range(3) for step in (-1, 1)]
    columns = np.stack([each[1:-1, 1:-1, 1:-1].ravel() for each in shifted], axis=1)
    own = columns[:, :1].copy()
    columns.sort(axis=1)
    stored = columns >= 0
    starts = np.concatenate([[0], stored.sum(axis=1).cumsum()]).astype(np.int32)
    return sp.csr_array((np.where((columns == own)[stored], 6.0, -1.0), columns[stored], starts), (len(own), side**3))


def _seconds(comm: Any, work: Callable[[], Any]) -> float:
    """The slowest rank's time, from a common start."""
    comm.Barrier()
    return float(comm.allreduce(timed(work)[1], max))


def _set_up(ksp: Any) -> None:
    ksp.setUp()
    ksp.setUpOnBlocks()  # Block Jacobi would otherwise factor inside the solve.


def measure_solver(A: Any, options: dict[str, Any], repeats: int, comm: Any) -> dict[str, Any]:
    """CG with b = 1, for at most 2n iterations."""
    x, b = A.createVecs()
    b.set(1)
    setups, solves = [], []
    for _ in range(repeats):
        ksp = new_solver(A, options, 2 * A.getSize()[0])
        setups.append(_seconds(comm, partial(_set_up, ksp)))
        solves.append(_seconds(comm, partial(ksp.solve, b, x)))
        iterations, reason = ksp.getIterationNumber(), ksp.getConvergedReason()
        ksp.destroy()
        if reason < 0:  # Its times are not compared.
            break
    residual = (b - A * x).norm() / b.norm()
    return {
        "iterations": iterations,
        "converged": bool(reason > 0 and residual <= 2 * RTOL),
        "residual": residual,
        "setup": statistics.median(setups),
        "solve": statistics.median(solves),
    }


def measure_setup(work: Callable[[], Any], idle: int, repeats: int, comm: Any) -> dict[str, float]:
    """The largest peak of resident memory above the idle process, which includes A, and the median time."""
    settled_memory()
    work()
    peak = comm.allreduce(resident("VmHWM") - idle, max)
    return {"memory": peak, "seconds": statistics.median(_seconds(comm, work) for _ in range(repeats))}


def traffic(rows: sp.csr_array, comm: Any) -> dict[str, int]:
    """The messages of the rank that receives most."""
    infos = comm.allgather(local_columns(rows, comm, workers=1, return_info=True)[1])
    info = max(infos, key=lambda each: each.bytes_received)
    fields = "ghosts", "neighbours", "bytes_sent", "bytes_received", "rounds"
    return {"rows": len(info.columns)} | {field: getattr(info, field) for field in fields}


def _set_up_and_free(A: Any) -> None:
    ksp = new_solver(A, SOLVERS["submatrix"])
    _set_up(ksp)
    ksp.destroy()


def adaptive_iterations(A: Any, comm: Any) -> int:
    """CG's count with an adaptive K of the default strength, or 0 if it does not converge."""
    run = measure_solver(A, _ADAPTIVE, 1, comm)
    return int(run["iterations"] * run["converged"])


def scaling(comm: Any, side: int, repeats: int, solvers: list[str], files: dict[str, str]) -> dict[str, Any]:
    """Set-ups, traffic and solves for the cube in slabs, and solves for each file's matrix in even blocks."""
    slabs = comm.size, 1, 1
    small = petsc_matrix(poisson_rows(max(8, comm.size), slabs, comm.rank), comm)
    for name in dict.fromkeys(["submatrix", *solvers]):  # Loads every kernel and library.
        measure_solver(small, SOLVERS[name], 1, comm)
    idle, setup_repeats = settled_memory(), 2 * repeats + 1

    rows = poisson_rows(side, slabs, comm.rank)
    setups = {"local_columns": measure_setup(partial(local_columns, rows, comm, workers=1), idle, setup_repeats, comm)}
    messages, A = traffic(rows, comm), petsc_matrix(rows, comm)
    del rows
    setups["SubmatrixPC"] = measure_setup(partial(_set_up_and_free, A), idle, setup_repeats, comm)
    solves = [
        {"matrix": "Poisson", "solver": name} | measure_solver(A, SOLVERS[name], repeats, comm) for name in solvers
    ]
    adaptive = {"Poisson": adaptive_iterations(A, comm)}
    A.destroy()

    for matrix, path in files.items():
        whole = sp.load_npz(path)
        first, stop = (whole.shape[0] * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        A = petsc_matrix(whole[first:stop], comm)
        solves += [
            {"matrix": matrix, "solver": name} | measure_solver(A, SOLVERS[name], repeats, comm) for name in solvers
        ]
        adaptive[matrix] = adaptive_iterations(A, comm)
        A.destroy()
    return {"setups": setups, "adaptive": adaptive, "traffic": messages, "solves": solves}


def box_traffic(comm: Any, side: int, boxes: list[int]) -> dict[str, int]:
    return traffic(poisson_rows(side, boxes, comm.rank), comm)
