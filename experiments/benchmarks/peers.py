"""Other solvers. Each takes A and b to its own format, untimed, and gives a function of (rtol, watch) to time."""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

Watch = Callable[[np.ndarray], None] | None
Run = Callable[[float, Watch], np.ndarray]
Peer = Callable[[sp.csr_array, np.ndarray, np.ndarray | None], Run]


def _jacobi(A: sp.csr_matrix, B: np.ndarray | None) -> Any:
    return LinearOperator(A.shape, partial(np.multiply, 1 / A.diagonal()), dtype=float)


def _incomplete_cholesky(A: sp.csr_matrix, B: np.ndarray | None) -> Any:
    import ilupp

    return ilupp.IChol0Preconditioner(A)


def _smoothed_aggregation(A: sp.csr_matrix, B: np.ndarray | None) -> Any:
    import pyamg

    # A new object, since pyamg keeps what it has computed on the matrix.
    return pyamg.smoothed_aggregation_solver(sp.csr_matrix(A) if B is None else A.tobsr((3, 3)), B).aspreconditioner()


def _with_scipy(precondition: Callable[..., Any], A: sp.csr_array, b: np.ndarray, B: np.ndarray | None) -> Run:
    own = sp.csr_matrix((A.data.copy(), A.indices.astype(np.int32), A.indptr.astype(np.int32)), A.shape)
    return lambda rtol, watch: cg(own, b, M=precondition(own, B), rtol=rtol, maxiter=2 * len(b), callback=watch)[0]


def _with_petsc(options: dict[str, str], A: sp.csr_array, b: np.ndarray, B: np.ndarray | None) -> Run:
    from petsc4py import PETSc

    arrays = A.indptr.astype(PETSc.IntType), A.indices.astype(PETSc.IntType), A.data
    matrix = PETSc.Mat().createAIJ(A.shape, bsize=1 if B is None else 3, csr=arrays, comm=PETSc.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    if B is not None and options["pc_type"] == "gamg":
        modes = [PETSc.Vec().createWithArray(mode.copy(), comm=PETSc.COMM_SELF) for mode in np.linalg.qr(B)[0].T]
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=modes, comm=PETSc.COMM_SELF))
    rhs, prefix = PETSc.Vec().createWithArray(b, comm=PETSc.COMM_SELF), "_".join(options.values()) + "_"
    # PETSc's CG otherwise stops on the preconditioned norm.
    for name, value in ({"ksp_type": "cg", "ksp_norm_type": "unpreconditioned"} | options).items():
        if not (name == "ksp_norm_type" and options.get("ksp_type") == "preonly"):
            PETSc.Options(prefix)[name] = value

    def run(rtol: float, watch: Watch) -> np.ndarray:
        solver, x = PETSc.KSP().create(PETSc.COMM_SELF), rhs.duplicate()
        solver.setOptionsPrefix(prefix)
        solver.setOperators(matrix)
        solver.setTolerances(rtol=rtol, atol=0, divtol=1e300, max_it=2 * len(b))
        solver.setFromOptions()
        if watch is not None:
            solver.setMonitor(lambda _, step, norm: watch(np.array([norm])))
        solver.solve(rhs, x)
        solver.destroy()
        return np.array(x.array)

    return run


PYTHON_PEERS: dict[str, Peer] = {
    "Jacobi": partial(_with_scipy, _jacobi),
    "IC(0)": partial(_with_scipy, _incomplete_cholesky),
    "pyamg": partial(_with_scipy, _smoothed_aggregation),
}
_PETSC_OPTIONS = {
    "ICC": {"pc_type": "icc"},
    "GAMG": {"pc_type": "gamg"},
    "BoomerAMG": {"pc_type": "hypre", "pc_hypre_type": "boomeramg"},
    "ParaSails": {"pc_type": "hypre", "pc_hypre_type": "parasails", "pc_hypre_parasails_sym": "SPD"},
    "CHOLMOD": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "cholmod"},
}


def petsc_peers() -> dict[str, Peer]:
    """None, where petsc4py is not installed."""
    if find_spec("petsc4py") is None:
        return {}
    return {name: partial(_with_petsc, options) for name, options in _PETSC_OPTIONS.items()}
