"""`cg`: SciPy's function, on the compiled iteration."""

import math
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse import linalg

from .constants import AIM, DOUBLE, FRUITLESS, GAIN
from .errors import InputError, NotPositiveDefiniteError, NotSymmetricError
from .inputs import check_integer, check_matrix, check_real, check_vectors, check_workers, to_csr
from .kernels.cg import OVERFLOWED, REACHED, RUNNING
from .kernels.spectrum import norm
from .operators import CompiledOperator
from .operators.packing import Packed
from .operators.program import Step
from .solver import solve
from .solver.cg import CG
from .solver.request import Callback
from .solver.verifier import Status


class _Task(NamedTuple):
    b: np.ndarray
    x0: np.ndarray | None
    rtol: float
    atol: float
    maxiter: int
    callback: Callback | None


class _Verdict(Enum):
    MET = auto()
    MISSED = auto()
    BROKEN_DOWN = auto()


_Outcome = tuple[np.ndarray, int, _Verdict]  # x, and the iterations


def cg(
    A: Any,
    b: Any,
    x0: Any = None,
    *,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    M: Any = None,
    callback: Callback | None = None,
) -> tuple[np.ndarray, int]:
    """Solve A x = b by conjugate gradients: `scipy.sparse.linalg.cg`, fused and on threads.

    With M it takes SciPy's steps, on M's threads. Without M it chooses one, as `solve` does.
    SciPy itself gets an A that is only an operator, or is dense and comes with M. It also takes over if A or M proves
    not to be Hermitian and positive definite.

    Parameters
    ----------
    A : sparse matrix, array or LinearOperator
    b : array_like, shape (n,) or (n, 1)
    x0 : array_like or "Mb", optional
        The first guess, by default zero.
    rtol, atol : float
        The aim is ‖b - A x‖ ≤ max(rtol ‖b‖, atol).
    maxiter : int, optional
        The default is 10 n.
    M : LinearOperator or matrix, optional
        Approximates A⁻¹.
    callback : callable, optional
        Called with x after each iteration.

    Returns
    -------
    x : ndarray, shape (n,)
        Of the type that SciPy gives it. The arithmetic is in double precision.
    info : int
        0 if the aim is met, and otherwise the number of iterations. Unlike SciPy, this recomputes the residual
        before it says 0, so a tolerance that rounding puts out of reach is reported.

    Examples
    --------
    >>> from precond import SubmatrixPreconditioner
    >>> A = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> x, info = cg(A, np.ones(100), M=SubmatrixPreconditioner(A))
    >>> info
    0
    """

    def by_scipy(x0: Any, maxiter: int | None) -> tuple[np.ndarray, int]:
        return linalg.cg(A, b, x0, rtol=rtol, atol=atol, maxiter=maxiter, M=M, callback=callback)

    is_stored = sp.issparse(A) or (M is None and isinstance(A, np.ndarray))  # BLAS is the faster with a dense A.
    if not is_stored or A.ndim != 2 or not 0 < A.shape[0] == A.shape[1] or hasattr(A, "psolve"):
        return by_scipy(x0, maxiter)
    n, tolerances = A.shape[0], (check_real(rtol, "rtol", 0), check_real(atol, "atol", 0))
    limit, rhs = 10 * n if maxiter is None else check_integer(maxiter, "maxiter", 0), _vector(b, n, "b")
    if M is not None and (M := linalg.aslinearoperator(M)).shape != A.shape:
        raise InputError(f"M has shape {M.shape}, but A has shape {A.shape}")
    if isinstance(x0, str) and x0 == "Mb":
        x0 = rhs if M is None else M.matvec(rhs.copy())
    task = _Task(rhs, None if x0 is None else _vector(x0, n, "x0"), *tolerances, limit, callback)
    try:
        x, iterations, verdict = _choosing(A, task) if M is None else _preconditioned(A, M, task)
    except (NotSymmetricError, NotPositiveDefiniteError):
        return by_scipy(x0, maxiter)
    if verdict is _Verdict.BROKEN_DOWN and iterations < limit:
        x, info = by_scipy(x, limit - iterations)
        return x, info and info + iterations
    if A.dtype.char in "fF" and np.asarray(b).dtype.char in "fF":
        x = x.astype(np.complex64 if x.dtype.kind == "c" else np.float32)
    return x, 0 if verdict is _Verdict.MET else max(iterations, 1)


def _vector(values: Any, n: int, name: str) -> np.ndarray:
    if np.shape(values) not in ((n,), (n, 1)):
        raise InputError(f"{name} has shape {np.shape(values)}, but A is {n} × {n}; it must be ({n},) or ({n}, 1)")
    return check_vectors(values, n, name)[:, 0]


def _choosing(A: Any, task: _Task) -> _Outcome:
    b, x0, rtol, atol, maxiter, callback = task
    result = solve(A, b, None, rtol, atol, maxiter, x0, callback)
    if result.status in (Status.INDEFINITE_MATRIX, Status.INDEFINITE_PRECONDITIONER):
        return result.x, result.iterations, _Verdict.BROKEN_DOWN
    return result.x, result.iterations, _Verdict.MET if result.converged else _Verdict.MISSED


def _preconditioned(A: Any, M: linalg.LinearOperator, task: _Task) -> _Outcome:
    """CG, started again from the true residual for as long as that gains."""
    # The compiled inner products are real. They take SciPy's steps with any real A, so only a complex one is checked.
    A = check_matrix(A, definite=False).given if A.dtype.kind == "c" else to_csr(A)
    dtype = complex if any(part is not None and part.dtype.kind == "c" for part in (A, M, task.b, task.x0)) else float
    b = task.b.astype(dtype)
    if not (size := norm(b)):
        return b, 0, _Verdict.MET
    tolerance = max(task.rtol * size, task.atol)
    x = np.zeros_like(b) if task.x0 is None else task.x0.astype(dtype)
    r = b if task.x0 is None else b - A @ x
    workers = M.workers if isinstance(M, CompiledOperator) else check_workers(None)
    iteration = CG([Step("out", Packed.of(A), "in")], M, len(b), workers, {})
    taken, fruitless, least = 0, 0, math.inf
    while not (size := norm(r)) <= tolerance:
        fruitless, least = 0 if size < GAIN * least else fruitless + 1, min(least, size)
        if taken == task.maxiter or fruitless == FRUITLESS:
            return x, taken, _Verdict.MISSED
        unit = math.ldexp(0.5, math.frexp(size)[1])  # a power of two, so that no square overflows and nothing rounds
        iteration.start((r / unit)[:, None])
        iteration.aim({0: (max(tolerance / unit * (AIM if taken else 1), DOUBLE**2), math.inf)}, task.maxiter - taken)
        while iteration.stops[0] == RUNNING and (left := task.maxiter - taken):
            taken += (steps := iteration.advance(left if task.callback is None else 1))
            if task.callback is not None and steps:
                task.callback(x + unit * iteration.vector("x")[:, 0])
        x += unit * iteration.vector("x")[:, 0]
        if iteration.stops[0] == OVERFLOWED and not np.isfinite(A.data).all():
            check_matrix(A)  # Its error names the entry.
        if iteration.stops[0] not in (RUNNING, REACHED):
            return x, taken, _Verdict.BROKEN_DOWN
        r = b - A @ x
    return x, taken, _Verdict.MET
