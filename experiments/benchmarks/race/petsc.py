"""PETSc's CG with one of its preconditioners, on one rank or on several, and `precond.petsc.solve` beside it."""

import itertools
import time
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from experiments.benchmarks.race.answers import MAXITER, RTOL, Answer, Modes, SetUp, Solve, relative_residual
from experiments.benchmarks.race.attempt import Contender, Run, Task, stored, within
from experiments.benchmarks.race.ours import answer
from experiments.benchmarks.race.peers import node_size

Options = dict[str, Any]
BLOCK_JACOBI = {"pc_type": "bjacobi", "sub_pc_type": "icc"}
_GRACE = 1.0  # seconds past its limit, after which a set-up that cannot be interrupted ends the ranks
_prefixes = (f"race{number}_" for number in itertools.count())


def petsc_matrix(rows: sp.csr_array, comm: Any, node: int = 1) -> Any:
    from petsc4py import PETSc

    arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ((rows.shape, rows.shape), node, csr=arrays, comm=comm)


def new_solver(matrix: Any, options: Options, maxiter: int = MAXITER) -> Any:
    """CG that stops on the unpreconditioned residual."""
    from petsc4py import PETSc

    ksp = PETSc.KSP().create(matrix.getComm())
    ksp.setOptionsPrefix(next(_prefixes))
    for name, value in options.items():
        PETSc.Options(ksp)[name] = value
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setOperators(matrix)
    ksp.setTolerances(rtol=RTOL, atol=0, divtol=1e300, max_it=maxiter)
    ksp.setFromOptions()
    return ksp


def _vector(matrix: Any, values: np.ndarray) -> Any:
    from petsc4py import PETSc

    return PETSc.Vec().createWithArray(np.ascontiguousarray(values), comm=matrix.getComm())


def _with_modes(A: sp.csr_array, B: Modes, own: slice, comm: Any) -> Any:
    """Some rows of A, with all that PETSc can use of what the application knows."""
    from petsc4py import PETSc

    matrix = petsc_matrix(A[own].sorted_indices(), comm, node_size(B))
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    if B is not None:
        modes = [_vector(matrix, mode[own].copy()) for mode in np.linalg.qr(B)[0].T]
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=comm))
    return matrix


def _solve(matrix: Any, ksp: Any, b: np.ndarray) -> Answer:
    ksp.solve(_vector(matrix, b), _vector(matrix, x := np.zeros(len(b))))
    return Answer(x, ksp.getIterationNumber())


def alone(kind: str, A: sp.csr_array, B: Modes, threads: int) -> SetUp:
    """On one rank. The kind "hypre" is BoomerAMG."""
    from petsc4py import PETSc

    matrix = _with_modes(A, B, slice(None), PETSc.COMM_SELF)

    def set_up() -> Solve:
        (ksp := new_solver(matrix, {"pc_type": kind})).setUp()
        return partial(_solve, matrix, ksp)

    return set_up


def _by_peer(options: Options, matrix: Any, b: np.ndarray, comm: Any, limit: float) -> Answer:
    """It gives up at the limit by itself, which spares the ranks a new start."""
    from petsc4py import PETSc

    deadline, ksp, reasons = time.perf_counter() + limit, new_solver(matrix, options), PETSc.KSP.ConvergedReason
    target = RTOL * _vector(matrix, b).norm()

    def test(_: Any, step: int, norm: float) -> int:
        if norm <= target:
            return int(reasons.CONVERGED_RTOL)
        return int(reasons.DIVERGED_DTOL) if step % 4 == 0 and comm.bcast(time.perf_counter() > deadline) else 0

    ksp.setConvergenceTest(test)
    try:
        return _solve(matrix, ksp, b)
    finally:
        ksp.destroy()


def own_unknowns(n: int, B: Modes, comm: Any) -> slice:
    """Each rank has an even share of the rows, and no node is parted."""
    size = node_size(B)
    return slice(*(n // size * rank // comm.size * size for rank in (comm.rank, comm.rank + 1)))


def on_ranks(contender: Contender, task: Task, limit: float) -> Run:
    """A peer's `prepare` gives PETSc's options."""
    from mpi4py.MPI import COMM_WORLD as comm

    A, b, B = stored(task.source)
    own = own_unknowns(len(b), B, comm)
    matrix = _with_modes(A, B, own, comm)
    if options := contender.prepare():
        call = partial(_by_peer, options, matrix, b[own], comm, limit)
    else:
        call = partial(_by_us, A[own].sorted_indices(), b[own], None if B is None else B[own], comm)
    comm.Barrier()
    result, seconds = within(limit + _GRACE, call)
    matrix.destroy()
    seconds, x = comm.allreduce(seconds, max), np.concatenate(comm.allgather(result.x))
    outcome = "solved" if contender.accepts(A, x, b) else "stopped" if seconds >= limit else "wrong"
    run = {"outcome": outcome, "seconds": seconds, "residual": relative_residual(A, x, b), "unknowns": len(b)}
    return run | {"iterations": result.iterations, "stage": result.stage, "converged": result.converged}


def _by_us(rows: sp.csr_array, b: np.ndarray, B: Modes, comm: Any) -> Answer:
    import precond.petsc

    return answer(precond.petsc.solve(rows, b, comm, RTOL, B, workers=1))
