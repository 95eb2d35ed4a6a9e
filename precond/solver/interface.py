"""`solve`."""

from typing import Any

import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..errors import InputError
from ..inputs import check_choice, check_matrix, check_max_memory, check_near_null, check_real, check_workers, to_csr
from ..operators.base import MatrixOperator
from ..operators.direct import Graph
from ..operators.multilevel import node_size
from .plan import CHOOSING, Plan
from .request import Callback, Request
from .result import SolveResult
from .shortcut import Shortcut, suits_shortcut
from .stages import METHODS, new_plan
from .system import System


def _as_operator(M: Any) -> LinearOperator:
    try:
        operator = aslinearoperator(M := to_csr(M, "M") if sp.issparse(M) else M)
    except TypeError:
        raise TypeError(
            f"M must be a LinearOperator or a matrix that approximates A⁻¹, not {type(M).__name__}"
        ) from None
    return MatrixOperator(operator.A) if operator is not M and hasattr(operator, "A") else operator


def prepare(
    A: Any,
    B: Any,
    method: Any,
    max_memory: Any,
    workers: Any,
    M: Any = None,
    graph: Graph | None = None,
    without: tuple[type, ...] = (),
) -> tuple[System, Plan]:
    """Check the arguments that front ends share, and return the system and its plan.

    `graph` is A's, if known. The plan leaves out the kinds of stage in `without`.
    """
    matrix = (graph := graph or Graph(check_matrix(A, workers=workers))).matrix
    near_null = check_near_null(B, matrix.n)
    system = System(matrix, near_null, node_size(A, near_null), check_workers(workers), graph)
    max_memory = check_max_memory(max_memory)
    method = check_choice(method, "method", METHODS)
    if M is not None and method not in CHOOSING:
        raise InputError(f"method={method!r} builds its own preconditioner; leave out either it or M")
    if M is not None and M.shape != matrix.csr.shape:
        raise InputError(f"M has shape {M.shape}, but A has shape {matrix.csr.shape}")
    return system, new_plan(system, method, max_memory, M, without)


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

    It chooses among Jacobi, a submatrix factor, incomplete Cholesky, multigrid and a factorisation, each as the
    preconditioner of conjugate gradients, from probes of A and from the convergence that it observes. It counts work
    and reads no clock, so the result is the same on every run and for any number of threads. For a sequence of solves,
    see `Solver`.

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
    method : {"auto", "iterative", "jacobi", "factor", "ic0", "multilevel", "direct"}
        "iterative" chooses too, but never factorises A. The last five each force one stage.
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
    M, graph = None if M is None else _as_operator(M), Graph(check_matrix(A, workers=workers))
    options = M, x0, maxiter, callback, max_memory, B
    has_defaults = method == "auto" and not progress and all(option is None for option in options)
    shortcut = None
    if has_defaults and suits_shortcut(b, graph.matrix.n) and (b[0] or b.any()):  # A b of zeros needs no factors.
        rtol, atol = check_real(rtol, "rtol", 0), check_real(atol, "atol", 0)
        shortcut = Shortcut.if_small(graph, None if workers is None else check_workers(workers))
        if shortcut and (result := shortcut.result(b, rtol, atol)):
            return result
    system, plan = prepare(A, B, method, max_memory, workers, M, graph)
    if shortcut:
        shortcut.hand_on(plan)
    return Request(system, b, x0, rtol, atol, maxiter, callback, M).answer(plan, progress)
