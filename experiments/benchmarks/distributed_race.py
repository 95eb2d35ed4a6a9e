"""What each rank runs when `precond.petsc.solve` races PETSc's own preconditioners on one system."""

import itertools
import json
import signal
import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import precond.petsc
from experiments.benchmarks.systems import files
from experiments.harness.timing import timed
from experiments.matrices.problems import poisson

RTOL, ACCEPTED = 1e-6, 3e-6
OURS = "precond"
PEERS: dict[str, dict[str, str]] = {
    "BoomerAMG": {"pc_type": "hypre"},
    "block Jacobi": {"pc_type": "bjacobi", "sub_pc_type": "icc"},
    "GAMG": {"pc_type": "gamg"},
}
FACTOR, REPEATS, BUDGET = 3, 3, 3.0  # a peer's limit over the best time; most runs; seconds within which they start
_GRACE = 1.0  # seconds past its limit, after which a set-up that cannot be interrupted ends the process
_SMOOTHER = {"pc_type": "python", "pc_python_type": "precond.petsc.SubmatrixSmoother"}
_prefixes = (f"race{number}_" for number in itertools.count())

Outcome = tuple[np.ndarray, int, str]  # x, iterations, and the method


class _Rows:
    """A rank's even share of a system, in SciPy's form and in PETSc's. No node is parted."""

    def __init__(self, A: sp.csr_array, b: np.ndarray, B: np.ndarray | None, comm: Any) -> None:
        from petsc4py import PETSc

        node = 1 if B is None else {3: 2, 6: 3}.get(B.shape[1], 1)
        own = slice(*(A.shape[0] // node * rank // comm.size * node for rank in (comm.rank, comm.rank + 1)))
        self.comm, self.A, self.b, self.B = comm, A[own].sorted_indices(), b[own], None if B is None else B[own]
        arrays = self.A.indptr.astype(PETSc.IntType), self.A.indices.astype(PETSc.IntType), self.A.data
        self.matrix = PETSc.Mat().createAIJ((self.A.shape, self.A.shape), node, csr=arrays, comm=comm)
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        if B is not None:
            modes = [self.vector(mode[own]) for mode in np.linalg.qr(B)[0].T]
            self.matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=comm))

    def vector(self, values: np.ndarray) -> Any:
        vector = self.matrix.createVecLeft()
        vector.setArray(values)
        return vector

    def residual(self, x: np.ndarray) -> float:
        b = self.vector(self.b)
        return float((b - self.matrix * self.vector(x)).norm() / b.norm())

    def by_us(self, limit: float, rtol: float = RTOL) -> Outcome:
        result = precond.petsc.solve(self.A, self.b, self.comm, rtol, self.B, workers=1)
        return result.x, result.iterations, result.method

    def by_peer(self, options: dict[str, str], limit: float) -> Outcome:
        from mpi4py import MPI
        from petsc4py import PETSc

        deadline, ksp = MPI.Wtime() + limit, PETSc.KSP().create(self.comm)
        ksp.setOptionsPrefix(next(_prefixes))
        for name, value in (options | {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"}).items():
            PETSc.Options(ksp)[name] = value
        x, b = self.vector(0 * self.b), self.vector(self.b)
        target = RTOL * b.norm()

        def test(_: Any, step: int, norm: float) -> int:
            if norm <= target:
                return int(PETSc.KSP.ConvergedReason.CONVERGED_RTOL)
            is_late = step % 4 == 0 and self.comm.bcast(MPI.Wtime() > deadline)
            return int(PETSc.KSP.ConvergedReason.DIVERGED_DTOL) if is_late else 0

        ksp.setOperators(self.matrix)
        ksp.setTolerances(max_it=10**7)
        ksp.setFromOptions()
        ksp.setConvergenceTest(test)
        ksp.solve(b, x)
        iterations = ksp.getIterationNumber()
        ksp.destroy()
        return x.getArray().copy(), iterations, ""


def _warm_up(comm: Any) -> None:
    """Load every library and kernel."""
    A = sp.csr_array(poisson(40, 40) + sp.diags_array(1e9 * (np.arange(1600) < 40)))
    rows = _Rows(A, np.ones(1600), None, comm)
    for options in *PEERS.values(), _SMOOTHER:
        rows.by_peer(options, 60)
    for rtol in RTOL, 1e-14:
        rows.by_us(60, rtol)


def _measure(rows: _Rows, solve: Callable[[float], Outcome], limit: float, best: float) -> dict[str, Any]:
    times: list[float] = []
    while True:
        rows.comm.Barrier()
        signal.setitimer(signal.ITIMER_REAL, limit + _GRACE)
        (x, iterations, method), seconds = timed(solve, limit)
        signal.setitimer(signal.ITIMER_REAL, 0)
        times.append(rows.comm.allreduce(seconds, max))
        is_solved = rows.residual(x) < ACCEPTED
        if not is_solved or len(times) == REPEATS or sum(times) > BUDGET or min(times) > 1.25 * best:
            state = "solved" if is_solved else "stopped" if times[-1] >= limit else "failed"
            return {"state": state, "seconds": statistics.median(times), "iterations": iterations, "method": method}


def race(comm: Any, stem: str, log: str, patience: float) -> None:
    """Run the solvers that the log lacks. Each is logged as stopped before it starts, in case the alarm ends it."""
    runs: dict[str, dict[str, Any]] = comm.bcast(json.loads(Path(log).read_text()) if comm.rank == 0 else None)

    def save(name: str, run: dict[str, Any]) -> None:
        runs[name] = run
        if comm.rank == 0:
            Path(log).write_text(json.dumps(runs))

    _warm_up(comm)
    rows = _Rows(*files.load(Path(stem)), comm)
    solvers = {OURS: rows.by_us} | {name: partial(rows.by_peer, options) for name, options in PEERS.items()}
    for name in [name for name in solvers if name not in runs]:
        solved = {other: run["seconds"] for other, run in runs.items() if run["state"] == "solved"}
        limit = min([patience, *(FACTOR * seconds for seconds in solved.values())])
        best_peer = min([np.inf, *(seconds for other, seconds in solved.items() if other != OURS)])
        save(name, {"state": "stopped", "seconds": limit, "iterations": 0, "method": ""})
        save(name, _measure(rows, solvers[name], limit, best_peer))
