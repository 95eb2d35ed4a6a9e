"""`inverse_factor`, `sample`, `logdet` and `selected_inverse`."""

import math
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..inputs import (
    CheckedMatrix,
    check_integer,
    check_matrix,
    check_real,
    check_vectors,
)
from ..kernels.lanes import WIDTH
from ..operators.residual import accurate_residual
from .request import requested
from .root import InverseFactor
from .route import find_entries, find_factor, find_log_determinant
from .selection import SelectedInverse, Selection, real_matrix
from .trace import LogDeterminant, Tolerance

_COLUMNS_EXPECTED = 32  # for which `inverse_factor` chooses its route
_SEED = 0x10D37  # one that callers are unlikely to have used for their data


def _generator(rng: Any, method: str) -> np.random.Generator:
    """Make an estimate's generator. A caller who has not asked for a random method gets the same seed each time."""
    return np.random.default_rng(_SEED if rng is None and method == "auto" else rng)


def _checked_rtol(rtol: Any) -> float:
    if not 0 < check_real(rtol, "rtol") < 1:
        raise InputError(f"rtol must lie between 0 and 1, not {rtol}")
    return float(rtol)


def inverse_factor(
    A: Any,
    rtol: float = 1e-6,
    *,
    method: str = "auto",
    max_memory: float | None = None,
    workers: int | None = None,
    progress: bool = False,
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
    progress : bool
        Show a progress bar.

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
    with requested(check_matrix(A).owned(), method, max_memory, workers, progress) as request:
        return find_factor(request, _checked_rtol(rtol), _COLUMNS_EXPECTED)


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
    progress: bool = False,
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
    with requested(matrix, method, max_memory, workers, progress) as request:
        W = find_factor(request, _checked_rtol(rtol), size + WIDTH * (b is not None))
        request.bar.begin("drawing", "draws", size)
        X = np.empty((size, matrix.n), W.dtype if b is None else np.result_type(W.dtype, b))
        mean, shift = (0.0, 0.0) if b is None else _mean(matrix, W, np.ascontiguousarray(b, X.dtype))
        for rows in (X[first : first + WIDTH] for first in range(0, size, WIDTH)):
            rng.standard_normal(out=rows.view(float))
            rows *= math.sqrt(0.5) if X.dtype.kind == "c" else 1
            rows += shift
            np.add((W @ rows.T).T, mean, out=rows)
            request.bar.advance(len(rows))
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
    progress: bool = False,
) -> LogDeterminant:
    """log det A, with its `value`, its standard `error`, the `method` and the number of `probes`.

    The default is exact unless iterating is several times cheaper, and always gives one value for one A, so that a
    likelihood can be optimised. With one seed, an iterative value is a continuous function of A's values on a fixed
    pattern, if no row has over 96 entries. The other arguments and the errors are those of `inverse_factor`.

    Parameters
    ----------
    atol : float, optional
        The largest `error` allowed. If given, it takes the place of rtol.
    rtol : float
        The same, as a share of |value|, or of 1 if that is larger.
    rng : numpy.random.Generator, seed or None
        Whatever `numpy.random.default_rng` takes. With method="auto", None stands for one fixed seed. With
        method="iterative" it gives new probes in each call, and a warning of that.

    Examples
    --------
    >>> d = logdet([[4.0, 1.0], [1.0, 3.0]])
    >>> round(math.exp(d), 9), d.error < 1e-12
    (11.0, True)
    """
    tolerance = Tolerance(None if atol is None else check_real(atol, "atol", 0), check_real(rtol, "rtol", 0))
    if not tolerance.at(0):
        raise InputError("atol or rtol must be positive: even a factorisation leaves rounding errors")
    with requested(check_matrix(A), method, max_memory, workers, progress) as request:
        result = find_log_determinant(request, tolerance, _generator(rng, method))
    if rng is None and method == "iterative":
        warn(
            "logdet with method='iterative' and no rng has new noise in each call, which an optimiser cannot follow; "
            "pass a seed such as rng=0, or rng=numpy.random.default_rng() for independent estimates"
        )
    return result


def selected_inverse(
    A: Any,
    rtol: float = 0.02,
    rng: Any = None,
    *,
    pattern: Any = None,
    method: str = "auto",
    max_memory: float | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> SelectedInverse:
    """Compute the entries of A⁻¹ on A's pattern: the marginal variances of N(0, A⁻¹), and the gradient of log det A.

    The other arguments and the errors are those of `inverse_factor`, except that `max_memory` counts the result too.

    Parameters
    ----------
    rtol : float
        The largest root mean square of `error / diagonal` allowed.
    rng : numpy.random.Generator, seed or None
        Whatever `numpy.random.default_rng` takes. With method="auto", None stands for one fixed seed.
    pattern : sparse matrix or int, optional
        The entries to compute beside the diagonal: the non-zeros of this matrix, or of this power of A. The default is
        all that A stores, zeros included.
    method : {"auto", "iterative", "direct"}
        The submatrix inverse corrected by draws, or Takahashi's exact recurrence on a Cholesky factor. The default is
        exact unless iterating halves the work and saves a few seconds.

    Returns
    -------
    SelectedInverse
        The entries as `matrix`, its `diagonal`, the standard `error` of each variance, and the `method`.

    Examples
    --------
    >>> S = selected_inverse([[2.0, -1.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 2.0]])
    >>> S.diagonal.round(9).tolist(), S.matrix.nnz
    ([0.75, 1.0, 0.75], 7)
    """
    matrix, rtol = check_matrix(A), _checked_rtol(rtol)
    with requested(real_matrix(matrix), method, max_memory, workers, progress) as request:
        selection = Selection(matrix, pattern)
        return selection.result(find_entries(request, selection, rtol, _generator(rng, method)))
