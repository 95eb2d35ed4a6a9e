"""`cg`: SciPy's function, on the compiled iteration."""

import math
import operator
from collections.abc import Callable
from enum import Enum, auto
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .constants import AIM, DOUBLE, FRUITLESS, GAIN
from .errors import InputError, NotPositiveDefiniteError, NotSymmetricError
from .inputs import check_matrix, check_vectors, check_workers, to_csr
from .inputs.sparse import working_type
from .kernels.cg import OVERFLOWED, REACHED, RUNNING
from .kernels.spectrum import norm
from .operators import CompiledOperator
from .operators.packing import Packed
from .operators.program import Step
from .solver import solve
from .solver.cg import CG
from .solver.request import Callback
from .solver.verifier import Status
from .system import scipy_solvers


class _Task(NamedTuple):
    b: np.ndarray  # of shape (n,), in double precision
    x0: Any
    rtol: float
    tolerance: float  # of ‖b - A x‖: the larger of rtol ‖b‖ and atol
    maxiter: int
    callback: Callback | None
    dtype: np.dtype  # that SciPy gives x


class _Verdict(Enum):
    MET = auto()  # by the recomputed residual of an x in double precision
    CLAIMED = auto()  # by the recurrence's residual alone
    MISSED = auto()
    BROKEN_DOWN = auto()


_Outcome = tuple[np.ndarray, int, _Verdict]  # x, and the iterations
_MatrixOperator = type(aslinearoperator(np.eye(1)))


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
        Of the type that SciPy gives it. Our own arithmetic is in double precision.
    info : int
        0 if the returned x meets the aim, and otherwise the number of iterations. Unlike SciPy, this recomputes the
        residual before it says 0, so a tolerance that rounding, or single precision, puts out of reach is reported.

    Examples
    --------
    >>> from precond import SubmatrixPreconditioner
    >>> A = sp.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> x, info = cg(A, np.ones(100), M=SubmatrixPreconditioner(A))
    >>> info
    0
    """
    is_stored = sp.issparse(A) or (M is None and isinstance(A, np.ndarray))  # BLAS is the faster with a dense A.
    described = A if is_stored and A.ndim == 2 else aslinearoperator(A)
    if len(described.shape) != 2 or not 0 < described.shape[0] == described.shape[1]:
        return scipy_solvers.cg(A, b, x0, rtol=rtol, atol=atol, maxiter=maxiter, M=M, callback=callback)
    n = described.shape[0]
    if M is not None and (M := aslinearoperator(M)).shape != described.shape:
        raise InputError(f"M has shape {M.shape}, but A has shape {described.shape}")
    is_ours, given = described is A and is_stored and not hasattr(A, "psolve"), np.asarray(b)
    dtype = np.result_type(
        *(kind if kind.char in "fdFD" else float for kind in (np.dtype(described.dtype), given.dtype))
    )
    rhs = _vector(b, n, "b") if is_ours else _check_length(given, n, "b").astype(working_type(dtype)).ravel()
    limit = 10 * n if maxiter is None else max(operator.index(maxiter), 0)
    rtol = max(0.0, float(rtol))
    task = _Task(rhs, x0, rtol, max(_checked_atol(atol), rtol * norm(rhs)), limit, callback, dtype)
    return _until_x_passes(partial(_compiled if is_ours else _by_scipy, A, M), A, task)


def _checked_atol(atol: Any) -> float:
    if atol is None or isinstance(atol, str) or not atol >= 0:
        raise InputError(f"atol must be a real number of at least 0, not {atol!r}")
    return float(atol)


def _until_x_passes(run: Callable[[_Task], _Outcome], A: Any, task: _Task) -> tuple[np.ndarray, int]:
    """Run CG and return (x, info), with info 0 only if the true residual of that x meets the tolerance.

    CG's recurrence can drift from the true residual, and rounding x to float32 raises it. If x fails for either
    reason, CG is restarted from x with a tighter tolerance, a few times at most.
    """
    x, taken, verdict = run(task)
    for attempt in range(1, FRUITLESS + 1):
        answer = _as_returned(x, task.dtype)
        if verdict is _Verdict.MET and answer.dtype == x.dtype:
            return answer, 0
        if (verdict is not _Verdict.MISSED or attempt > 1) and _residual(A, answer, task.b) <= task.tolerance:
            return answer, 0
        if verdict is _Verdict.MISSED or taken >= task.maxiter or attempt == FRUITLESS:
            break
        lower = task._replace(rtol=task.rtol * AIM**attempt, tolerance=task.tolerance * AIM**attempt)
        x, steps, verdict = run(lower._replace(x0=x, maxiter=task.maxiter - taken))
        taken += steps
    return answer, max(taken, 1)


def _as_returned(x: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round x to the precision of dtype. A complex x stays complex, even if dtype is real."""
    with np.errstate(over="ignore"):
        return x.astype(np.result_type(dtype, np.complex64 if x.dtype.kind == "c" else np.float32), copy=False)


def _residual(A: Any, x: np.ndarray, b: np.ndarray) -> float:
    """‖b - A x‖. A matrix multiplies in double precision. A LinearOperator may refuse that, and gets x as it is."""
    A = A.A if type(A) is _MatrixOperator else A
    x = x.astype(working_type(x.dtype)) if sp.issparse(A) or isinstance(A, np.ndarray) else x.copy()
    with np.errstate(all="ignore"):
        r = b - aslinearoperator(A).matvec(x)
        return norm(r.astype(working_type(r.dtype)))


def _check_length(values: Any, n: int, name: str) -> Any:
    if np.shape(values) not in ((n,), (n, 1)):
        raise InputError(f"{name} has shape {np.shape(values)}, but A is {n} × {n}; it must be ({n},) or ({n}, 1)")
    return values


def _vector(values: Any, n: int, name: str) -> np.ndarray:
    _check_length(values, n, name)
    return np.ascontiguousarray(check_vectors(values, n, name)[:, 0])


def _by_scipy(A: Any, M: LinearOperator | None, task: _Task) -> _Outcome:
    taken = 0

    def count(x: np.ndarray) -> None:
        nonlocal taken
        taken += 1
        if task.callback:
            task.callback(x)

    b = _as_returned(task.b, task.dtype)
    x, info = scipy_solvers.cg(A, b, task.x0, rtol=0, atol=task.tolerance, maxiter=task.maxiter, M=M, callback=count)
    return x, taken, _Verdict.MISSED if info else _Verdict.CLAIMED


def _compiled(A: Any, M: LinearOperator | None, task: _Task) -> _Outcome:
    """Solve by our compiled CG. SciPy's takes over if A or M proves not Hermitian or not positive definite."""
    own_M, x0 = None if M is None else _taking_doubles(M, task.dtype), task.x0
    if isinstance(x0, str) and x0 == "Mb":
        x0 = task.b if own_M is None else own_M.matvec(task.b.copy())
    own = task._replace(x0=None if x0 is None else _vector(x0, len(task.b), "x0"))
    if callback := task.callback:
        own = own._replace(callback=lambda x: callback(_as_returned(x, task.dtype)))
    if math.inf in (task.rtol, task.tolerance):
        return np.zeros_like(task.b) if own.x0 is None else own.x0.copy(), 0, _Verdict.MET
    try:
        x, taken, verdict = _choosing(A, own) if own_M is None else _preconditioned(A, own_M, own)
    except (NotSymmetricError, NotPositiveDefiniteError):
        return _by_scipy(A, M, task)
    if verdict is not _Verdict.BROKEN_DOWN or taken >= task.maxiter:
        return x, taken, verdict
    x, steps, verdict = _by_scipy(A, M, task._replace(x0=x, maxiter=task.maxiter - taken))
    return x, taken + steps, verdict


def _taking_doubles(M: LinearOperator, dtype: np.dtype) -> LinearOperator:
    """Wrap another library's M so that our double-precision iteration can call it.

    M gets each vector in SciPy's type for this system, since a float32 SuperLU factorisation refuses float64.
    """
    if isinstance(M, CompiledOperator) or (dtype.char in "dD" and M.dtype is not None):
        return M
    declared = dtype if M.dtype is None else M.dtype
    return LinearOperator(M.shape, lambda r: M.matvec(_as_returned(r, dtype)), dtype=declared)


def _choosing(A: Any, task: _Task) -> _Outcome:
    atol = task.tolerance if task.tolerance > task.rtol * norm(task.b) else 0.0
    result = solve(A, task.b, None, task.rtol, atol, task.maxiter, task.x0, task.callback)
    if result.status in (Status.INDEFINITE_MATRIX, Status.INDEFINITE_PRECONDITIONER):
        return result.x, result.iterations, _Verdict.BROKEN_DOWN
    return result.x, result.iterations, _Verdict.MET if result.converged else _Verdict.MISSED


def _preconditioned(A: Any, M: LinearOperator, task: _Task) -> _Outcome:
    """CG, started again from the true residual for as long as that gains."""
    # The compiled inner products are real. They take SciPy's steps with any real A, so only a complex one is checked.
    A = check_matrix(A, definite=False).given if A.dtype.kind == "c" else to_csr(A)
    dtype = complex if any(part is not None and part.dtype.kind == "c" for part in (A, M, task.b, task.x0)) else float
    b = task.b.astype(dtype)
    if not b.any():
        return b, 0, _Verdict.MET
    x = np.zeros_like(b) if task.x0 is None else task.x0.astype(dtype)
    r = b if task.x0 is None else b - A @ x
    workers = M.workers if isinstance(M, CompiledOperator) else check_workers(None)
    iteration = CG([Step("out", Packed.of(A), "in")], M, len(b), workers, {})
    taken, fruitless, least = 0, 0, math.inf
    while not (size := norm(r)) <= task.tolerance:
        fruitless, least = 0 if size < GAIN * least else fruitless + 1, min(least, size)
        if taken == task.maxiter or fruitless == FRUITLESS:
            return x, taken, _Verdict.MISSED
        unit = math.ldexp(0.5, math.frexp(size)[1])  # a power of two, so that no square overflows and nothing rounds
        iteration.start((r / unit)[:, None])
        iteration.aim(
            {0: (max(task.tolerance / unit * (AIM if taken else 1), DOUBLE**2), math.inf)}, task.maxiter - taken
        )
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
