"""`solve` and `split_cg`."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..errors import InputError
from ..inputs import check_choice, check_matrix, check_workers, to_csr
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.factor import check_recipe
from .equations import Equation, System
from .iteration import Iteration
from .request import Callback, Request
from .result import SolveResult
from .solver import answer, new_choice
from .split import SplitEquation, SplitIteration


def _as_operator(M: Any) -> LinearOperator:
    try:
        return aslinearoperator(to_csr(M, "M") if sp.issparse(M) else M)
    except TypeError:
        raise TypeError(
            f"M must be a LinearOperator or a matrix that approximates A⁻¹, not {type(M).__name__}"
        ) from None


def solve(
    A: Any,
    b: Any,
    M: Any = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
    workers: int | None = None,
    *,
    B: Any = None,
    method: str = "auto",
    max_memory: float | None = None,
    progress: bool = False,
) -> SolveResult:
    """Solve A x = b, until the recomputed ‖b - A x‖ ≤ max(rtol ‖b‖, atol) and no scaling of the rows hides an error.

    It chooses among Jacobi, a submatrix factor, multigrid and a factorisation, each as the preconditioner of conjugate
    gradients, from probes of A and from the convergence that it observes. It counts work and reads no clock, so the
    result is the same on every run and for any number of threads. For a sequence of solves, see `Solver`.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite, or semidefinite with b in its range.
    b : array_like, shape (n,), (n, 1) or (n, k)
        Several right-hand sides share one set-up, and iterate eight at a time.
    M : LinearOperator or matrix, optional
        A preconditioner to use as it is. The `M` that an earlier call chose is only where this one starts.
    rtol, atol : float
        The tolerances of the residual, relative to b and absolute.
    maxiter : int, optional
        For each right-hand side, over all stages. The default is 10 n.
    x0 : array_like, optional
        The first guess, by default zero.
    callback : callable, optional
        Called with x after each iteration.
    workers : int, optional
        Threads. The default is the cores that this process may use.
    B : array_like, shape (n, k), optional
        Near-null-space vectors, such as rigid-body modes, for the multilevel stage.
    method : {"auto", "iterative", "jacobi", "factor", "multilevel", "direct"}
        "iterative" chooses too, but never factorises A. The last four each force one stage.
    max_memory : float, optional
        Bytes for the preconditioner and its set-up. The default is 60% of what is free.
    progress : bool
        Show the stage and count the iterations.

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> A = diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> result = solve(A, [1.0] * 100, rtol=1e-8)
    >>> result.converged, result.residual <= 1e-8
    (True, True)
    """
    M = None if M is None else _as_operator(M)
    choice = new_choice(A, B, method, max_memory, workers, M)
    return answer(choice, Request(choice.system, b, x0, rtol, atol, maxiter, callback), progress, M)


def split_cg(
    A: Any,
    b: Any,
    M: SubmatrixPreconditioner | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
    stop: str = "true",
) -> SolveResult:
    """Solve A x = b as the paper does: CG on KᴴAK y = Kᴴb, and x = K y.

    The parameters that are not listed here are those of `solve`.

    Parameters
    ----------
    M : SubmatrixPreconditioner, optional
        Gives K and the number of threads. The default is the paper's K.
    stop : {"true", "split"}
        Which recomputed residual must meet the tolerance: ‖b - A x‖ beside ‖b‖, or, as in the paper,
        ‖Kᴴ(b - A x)‖ beside ‖Kᴴb‖. The second can leave a far larger true residual; see `result.residual`.
    """
    check_choice(stop, "stop", ("true", "split"))
    if M is not None and not isinstance(M, SubmatrixPreconditioner):
        raise TypeError(f"split_cg needs the K of a SubmatrixPreconditioner, not {type(M).__name__}; solve takes any M")
    system = System(check_matrix(A), None, 1, check_workers(None) if M is None else M.workers)
    request = Request(system, b, x0, rtol, atol, maxiter, callback)
    if M is None:
        M = SubmatrixPreconditioner.from_checked(system.matrix, check_recipe(system.n), np.dtype(float), system.workers)
    if M.shape != system.matrix.csr.shape:
        raise InputError(f"M has shape {M.shape}, but A has shape {system.matrix.csr.shape}")
    # For the true residual, the same iterates are written in x, so that the recurrence carries it.
    plain = Iteration(system.product, M, system.n, M.workers)
    split = SplitIteration(system.matrix.given, M) if stop == "split" else None
    with np.errstate(over="ignore", invalid="ignore"):
        while request.left:
            batch = request.next_batch(M, split is None, Equation if split is None else partial(SplitEquation, K=M.K))
            batch.advance(plain, request.maxiter) if split is None else split.finish(batch)
            request.collect(batch, "submatrix", M, ("submatrix: it was asked for",))
    return request.result()
