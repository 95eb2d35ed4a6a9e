"""`inverse_factor`, `sample` and `logdet`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs import (
    CheckedMatrix,
    check_choice,
    check_integer,
    check_matrix,
    check_max_memory,
    check_real,
    check_vectors,
    check_workers,
)
from ..kernels.lanes import WIDTH
from ..operators.budget import Budget
from ..operators.residual import accurate_residual
from ..solver import System
from .root import InverseFactor
from .route import find_factor, find_log_determinant
from .trace import LogDeterminant, Tolerance

_COLUMNS_EXPECTED = 32  # for which `inverse_factor` chooses its route


def _checked(matrix: CheckedMatrix, method: Any, max_memory: Any, workers: Any) -> tuple[System, str, Budget]:
    """The matrix is not copied: only `inverse_factor` keeps it, and that passes its own."""
    method = check_choice(method, "method", ("auto", "iterative", "direct"))
    memory = check_max_memory(max_memory)
    return System(replace(matrix, borrowed=False), None, 1, check_workers(workers)), method, Budget(memory=memory)


def _checked_rtol(rtol: Any) -> float:
    if not 0 < check_real(rtol, "rtol") < 1:
        raise InputError(f"rtol must lie between 0 and 1, not {rtol}")
    return float(rtol)


def inverse_factor(
    A: Any, rtol: float = 1e-6, *, method: str = "auto", max_memory: float | None = None, workers: int | None = None
) -> InverseFactor:
    """A LinearOperator W with W Wᴴ = A⁻¹, so that W @ z is a draw from N(0, A⁻¹) for a standard normal z.

    W is square, fixed and linear, has an adjoint, and can be pickled. It is not Hermitian. `W.method` tells its route.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite. It is never changed, and W does not follow later changes.
    rtol : float
        A bound on ‖WᴴAW - I‖₂, which is the relative error in the variance of any linear combination of the unknowns.
    method : {"auto", "iterative", "direct"}
        A polynomial in the preconditioned A, a Cholesky factor, or whichever takes less work.
    max_memory : float, optional
        Bytes for the factor and its set-up. The default is 60% of what is free.
    workers : int, optional
        Threads. The default is the cores that this process may use. No result depends on it.

    Raises
    ------
    NotPositiveDefiniteError
        If A is indefinite, or singular to working precision.
    NotConvergedError
        If the tolerance cannot be met.

    Examples
    --------
    >>> from scipy.sparse import diags_array
    >>> A = diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    >>> W = inverse_factor(A)
    >>> np.allclose(W.H @ (A @ (W @ np.eye(50))), np.eye(50), atol=1e-6)
    True
    """
    arguments = _checked(check_matrix(A).owned(), method, max_memory, workers)
    return find_factor(*arguments, _checked_rtol(rtol), _COLUMNS_EXPECTED)


def sample(
    A: Any,
    size: int,
    b: Any = None,
    rng: Any = None,
    *,
    rtol: float = 1e-6,
    method: str = "auto",
    max_memory: float | None = None,
    workers: int | None = None,
) -> np.ndarray:
    """Draws from N(A⁻¹b, A⁻¹), as the rows of an array of shape (size, n).

    If A or b is complex, they are circular: E[(x - μ)(x - μ)ᴴ] = A⁻¹. The other arguments and the errors are those of
    `inverse_factor`.

    Parameters
    ----------
    size : int
        The number of draws.
    b : array_like, shape (n,), optional
        A times the mean, which is zero by default.
    rng : numpy.random.Generator, seed or None
        Whatever `numpy.random.default_rng` takes.

    Examples
    --------
    >>> sample([[4.0, 1.0], [1.0, 3.0]], 1000, b=[50.0, 40.0], rng=0).mean(axis=0).round().tolist()
    [10.0, 10.0]
    """
    matrix, size, rng = check_matrix(A), check_integer(size, "size", 0), np.random.default_rng(rng)
    if b is not None and (b := check_vectors(b, matrix.n, "b")).shape[1] != 1:
        raise InputError(f"b has shape {b.shape}, but the draws have one mean; it must be ({matrix.n},)")
    W = find_factor(*_checked(matrix, method, max_memory, workers), _checked_rtol(rtol), size + WIDTH * (b is not None))
    X = np.empty((size, matrix.n), W.dtype if b is None else np.result_type(W.dtype, b))
    mean, shift = (0.0, 0.0) if b is None else _mean(matrix, W, np.ascontiguousarray(b, X.dtype))
    for rows in (X[first : first + WIDTH] for first in range(0, size, WIDTH)):
        rng.standard_normal(out=rows.view(float))
        rows *= math.sqrt(0.5) if X.dtype.kind == "c" else 1
        rows += shift
        np.add((W @ rows.T).T, mean, out=rows)
    return X


def _mean(matrix: CheckedMatrix, W: InverseFactor, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A⁻¹b = x + W s, to rtol². A mean may lie many deviations from zero, so it gets this step of refinement."""
    x = W @ W.rmatmat(b)
    return x.T, W.rmatmat(accurate_residual(matrix.csr, matrix.diagonal(), b, x)[0]).T


def logdet(
    A: Any,
    atol: float | None = None,
    rtol: float = 1e-4,
    rng: Any = None,
    *,
    method: str = "auto",
    max_memory: float | None = None,
    workers: int | None = None,
) -> LogDeterminant:
    """log det A, with its `value`, its standard `error`, the `method` and the number of `probes`.

    With one seed and method="iterative", the value is a continuous function of A's values on a fixed pattern, if no
    row has over 96 entries. The other arguments and the errors are those of `inverse_factor`.

    Parameters
    ----------
    atol : float, optional
        The largest `error` allowed. If given, it takes the place of rtol.
    rtol : float
        The same, as a share of |value|, or of 1 if that is larger.
    rng : numpy.random.Generator, seed or None
        Whatever `numpy.random.default_rng` takes.

    Examples
    --------
    >>> d = logdet([[4.0, 1.0], [1.0, 3.0]])
    >>> round(math.exp(d), 9), d.error < 1e-12
    (11.0, True)
    """
    tolerance = Tolerance(None if atol is None else check_real(atol, "atol", 0), check_real(rtol, "rtol", 0))
    if not tolerance.at(0):
        raise InputError("atol or rtol must be positive: even a factorisation leaves rounding errors")
    arguments = _checked(check_matrix(A), method, max_memory, workers)
    return find_log_determinant(*arguments, tolerance, np.random.default_rng(rng))
