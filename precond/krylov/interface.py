"""`cg`, with SciPy's arguments, shapes and types."""

import math
import operator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..errors import InputError, NotPositiveDefiniteError, NotSymmetricError
from ..inputs import check_matrix, check_vectors, to_csr
from ..inputs.sparse import working_type
from ..kernels.spectrum import norm
from ..operators import CompiledOperator
from ..solver import Callback, Goal, Observer, PlainResidual, Plan, Stage, Status, refine, solve, start
from ..system import scipy_solvers
from .shortcut import first_steps
from .stages import ByScipy, Compiled
from .system import UncheckedSystem, as_returned


class _Call(NamedTuple):
    """The checked arguments of `cg`. Vectors have shape (n,), and are in double precision."""

    A: Any
    b: np.ndarray
    x0: np.ndarray | None
    rtol: float
    tolerance: float  # of ‖b - A x‖: the larger of rtol ‖b‖ and atol
    maxiter: int
    callback: Callback | None
    dtype: np.dtype  # that SciPy gives x


class _Outcome(NamedTuple):
    x: np.ndarray  # in double precision
    iterations: int
    converged: bool  # by the recomputed residual of x in the type that is returned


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

    With M it takes SciPy's steps, on M's threads. Without M it chooses one, as `solve` does, unless a few plain
    steps finish an easy system first.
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
    limit = 10 * n if maxiter is None else max(operator.index(maxiter), 0)
    rhs, rtol = _vector(b if is_ours else given, n, "b", is_ours), max(0.0, float(rtol))
    tolerance = max(_checked_atol(atol), rtol * norm(rhs))
    call = _Call(A, rhs, _first_guess(x0, rhs, M, dtype, is_ours), rtol, tolerance, limit, callback, dtype)
    if not rhs.any():
        x, iterations, converged = np.zeros(n, dtype), 0, True
    elif not is_ours or tolerance == math.inf:
        x, iterations, converged = _refined(call, ByScipy(A, M, dtype))
    elif M is not None:
        x, iterations, converged = _with_m(call, M)
    else:
        x, iterations, converged = _without_m(call)
    return as_returned(x, dtype), 0 if converged else max(iterations, 1)


def _with_m(call: _Call, M: LinearOperator) -> _Outcome:
    """Our CG with this M. SciPy's takes over at a breakdown, or from the start if a complex A is not Hermitian."""
    by_scipy = ByScipy(call.A, M, call.dtype)
    try:
        A = check_matrix(call.A, definite=False).given if call.A.dtype.kind == "c" else to_csr(call.A)
    except NotSymmetricError:
        return _refined(call, by_scipy)
    M = _taking_doubles(M, call.dtype)
    b = call.b.astype(complex, copy=False) if M.dtype.kind == "c" else call.b
    return _refined(call._replace(A=A, b=b), Compiled(A, M), by_scipy)


def _without_m(call: _Call) -> _Outcome:
    """The shortcut, and then `solve`. SciPy's CG takes over if A is not Hermitian and positive definite."""
    x, taken, converged = call.x0, 0, False
    if call.callback is None and call.dtype.char in "dD":
        x, taken, converged = first_steps(call.A, call.b, call.x0, call.tolerance, call.maxiter)
    if converged:
        assert x is not None
        return _Outcome(x, taken, True)
    try:
        outcome = _by_solve(call._replace(x0=x, maxiter=call.maxiter - taken))
    except (NotSymmetricError, NotPositiveDefiniteError):
        return _refined(call, ByScipy(call.A, None, call.dtype))
    return outcome._replace(iterations=taken + outcome.iterations)


def _by_solve(call: _Call) -> _Outcome:
    """`solve`, with the M that it chooses."""
    A, b, x0, rtol, tolerance, maxiter, callback, dtype = call
    atol, by_scipy = tolerance if tolerance > rtol * norm(b) else 0.0, ByScipy(A, None, dtype)
    limit = None if maxiter == 10 * len(b) else maxiter  # Its own default lets `solve` take its shortcut.
    result = solve(A, b, None, rtol, atol, limit, x0, callback and (lambda x: callback(as_returned(x, dtype))))
    outcome, rest = (
        _Outcome(result.x, 0, result.converged),
        call._replace(x0=result.x, maxiter=maxiter - result.iterations),
    )
    if result.status in (Status.INDEFINITE_MATRIX, Status.INDEFINITE_PRECONDITIONER):
        outcome = _refined(rest, by_scipy)
    elif (
        result.converged and dtype.char in "fF" and not UncheckedSystem(A, len(b), dtype).meets(b, result.x, tolerance)
    ):
        outcome = _refined(rest, Compiled(to_csr(A), result.M))  # Rounding x has taken it past the tolerance.
    return outcome._replace(iterations=result.iterations + outcome.iterations)


def _refined(call: _Call, stage: Stage, *fallbacks: Stage) -> _Outcome:
    """Run the solver's loop with this stage, to SciPy's criterion."""
    A, b, x0, rtol, tolerance, maxiter, callback, dtype = call
    kind = complex if dtype.kind == "c" or b.dtype.kind == "c" or (x0 is not None and x0.dtype.kind == "c") else float
    b, x0 = b.astype(kind, copy=False)[:, None], None if x0 is None else x0.astype(kind)[:, None]
    system, plan = UncheckedSystem(A, len(b), dtype), Plan([stage], len(b), 0, fallbacks=fallbacks)
    observer = None if callback is None else Observer(lambda _, x: callback(as_returned(x()[:, 0], dtype)), 1)
    with np.errstate(all="ignore"):
        state = start(system, b, x0, None, lambda _, size: PlainResidual(Goal(size, tolerance, rtol, 0.0, maxiter)))
        state = refine(system, plan, state, observer=observer)
    return _Outcome(state.x[:, 0], state.columns[0].iterations, state.columns[0].status is Status.CONVERGED)


def _checked_atol(atol: Any) -> float:
    if atol is None or isinstance(atol, str) or not atol >= 0:
        raise InputError(f"atol must be a real number of at least 0, not {atol!r}")
    return float(atol)


def _vector(values: Any, n: int, name: str, must_be_finite: bool) -> np.ndarray:
    if np.shape(values) not in ((n,), (n, 1)):
        raise InputError(f"{name} has shape {np.shape(values)}, but A is {n} × {n}; it must be ({n},) or ({n}, 1)")
    if must_be_finite:
        return np.ascontiguousarray(check_vectors(values, n, name)[:, 0])
    return (values := np.asarray(values)).astype(working_type(values.dtype)).ravel()


def _first_guess(
    x0: Any, b: np.ndarray, M: LinearOperator | None, dtype: np.dtype, must_be_finite: bool
) -> np.ndarray | None:
    if isinstance(x0, str) and x0 == "Mb":
        x0 = b if M is None else M.matvec(as_returned(b, dtype).copy())
    return None if x0 is None else _vector(x0, len(b), "x0", must_be_finite)


def _taking_doubles(M: LinearOperator, dtype: np.dtype) -> LinearOperator:
    """Wrap another library's M so that our double-precision iteration can call it.

    M gets each vector in SciPy's type for this system, since a float32 SuperLU factorisation refuses float64.
    """
    if isinstance(M, CompiledOperator) or (dtype.char in "dD" and M.dtype is not None):
        return M
    declared = dtype if M.dtype is None else M.dtype
    return LinearOperator(M.shape, lambda r: M.matvec(as_returned(r, dtype)), dtype=declared)
