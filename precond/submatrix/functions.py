"""Roots, powers and other functions of a sparse matrix, by the submatrix method. None caps a submatrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError, warn
from ..inputs import check_dtype, check_integer, check_matrix, check_real, to_csr
from ..kernels.layout import Pattern
from .admission import admit
from .columns.fixed import fixed_values
from .columns.plan import Rule, make_plan
from .columns.runner import Runner
from .factor import to_csc
from .info import record
from .patterns import build_pattern, check_shape
from .refine import refine_root, residual_norm

_MAX_FILL = 50.0

Finish = Callable[[sp.csr_array, sp.csr_array], sp.csr_array]


def _compute(
    A: Any,
    rule: Rule,
    pattern: Any,
    blocksize: Any,
    dtype: Any,
    runner: Runner,
    return_info: bool,
    finish: Finish | None = None,
) -> Any:
    definite = rule.function is None
    matrix, (shape, precision) = admit(
        A,
        runner,
        lambda n: (check_shape(n, pattern, blocksize, False, None), check_dtype(dtype, False)),
        {"exponent": rule.exponent},
        definite,
    )
    with runner.together():
        if definite:
            matrix.refuse_empty_rows()
        built, _ = build_pattern(matrix, shape, full_diagonal=definite)
        plan = make_plan(built, triangular=False)
    values, regularised = fixed_values(matrix, plan, rule, runner)
    with runner.together():
        if regularised:
            warn(f"{regularised} column(s) have a submatrix that is singular to rounding, and were regularised")
        if finish is not None:
            X = finish(matrix.csr, to_csc(built, values, values.dtype).tocsr()).tocsc()
            built, values = Pattern(X.indptr, X.indices), X.data
        elif matrix.borrowed:
            built = Pattern(built.starts.copy(), built.rows.copy())
        X = to_csc(built, values, check_dtype(precision, values.dtype.kind == "c"))
    nbytes = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    return (X, record(X.indptr, len(plan.leaders), 0, regularised, nbytes, runner)) if return_info else X


def inverse_root(
    A: Any,
    p: float,
    refine: int = 0,
    *,
    pattern: Any = None,
    blocksize: Any = 1,
    dtype: Any = None,
    workers: int | None = None,
    comm: Any = None,
    progress: bool = False,
    schedule: str = "cost",
    max_fill: float = _MAX_FILL,
    return_info: bool = False,
) -> Any:
    """X ≈ A^(-1/p) for a Hermitian positive definite A.

    Parameters
    ----------
    A : sparse or dense matrix
        It is never changed.
    p : float
        At least 1.
    refine : int
        Newton-type steps, for a whole p. They widen the pattern. If they stop helping, there is a warning
        and the best X is returned.
    max_fill : float
        Refinement keeps about this many times the entries of the unrefined X at most.
    pattern, blocksize, dtype, workers, comm, progress, schedule
        As for `SubmatrixPreconditioner`.
    return_info : bool
        Return `(X, info)`, with the sizes and the time by phase.

    Returns
    -------
    scipy.sparse.csc_array
        X.

    Examples
    --------
    >>> inverse_root([[4.0, 0.0], [0.0, 16.0]], 2).toarray()
    array([[0.5 , 0.  ],
           [0.  , 0.25]])
    """
    runner = Runner(workers, comm, schedule, progress)
    with runner.together():
        p, steps, max_fill = (
            check_real(p, "p", 1),
            check_integer(refine, "refine", 0),
            check_real(max_fill, "max_fill", 1),
        )
        if steps and p != int(p):
            raise InputError(
                f"refine multiplies p copies of X, so p must be whole, not {p}; use a larger pattern instead"
            )
        if not steps and max_fill != _MAX_FILL:
            warn(f"max_fill has no effect without refinement; call inverse_root(A, p, refine=1, max_fill={max_fill:g})")

    def finish(A: sp.csr_array, X: sp.csr_array) -> sp.csr_array:
        return refine_root(A, X, int(p), steps, max_fill, runner.workers)

    return _compute(A, Rule(exponent=-1 / p), pattern, blocksize, dtype, runner, return_info, finish if steps else None)


def matrix_power(
    A: Any,
    exponent: float,
    *,
    pattern: Any = None,
    blocksize: Any = 1,
    dtype: Any = None,
    workers: int | None = None,
    comm: Any = None,
    progress: bool = False,
    schedule: str = "cost",
    return_info: bool = False,
) -> Any:
    """X ≈ A^exponent for a Hermitian positive definite A and any real exponent. Options are `inverse_root`'s."""
    runner = Runner(workers, comm, schedule, progress)
    with runner.together():
        rule = Rule(exponent=check_real(exponent, "exponent"))
    return _compute(A, rule, pattern, blocksize, dtype, runner, return_info)


def matrix_function(
    A: Any,
    f: Callable[[np.ndarray], np.ndarray],
    *,
    pattern: Any = None,
    blocksize: Any = 1,
    dtype: Any = None,
    workers: int | None = None,
    comm: Any = None,
    progress: bool = False,
    schedule: str = "cost",
    return_info: bool = False,
) -> Any:
    """X ≈ f(A) for a Hermitian A, definite or not. Options are `inverse_root`'s.

    f maps a vector of eigenvalues to their values, elementwise, and may be called from several threads.
    X has A's pattern and a full diagonal.
    """
    runner = Runner(workers, comm, schedule, progress)
    with runner.together():
        if not callable(f):
            raise TypeError(f"f must be a function of the eigenvalues, such as numpy.exp, not {f!r}")
    return _compute(A, Rule(function=f), pattern, blocksize, dtype, runner, return_info)


def root_residual(A: Any, X: Any, p: int, *, rtol: float = 1e-4) -> float:
    """Estimate ‖XᵖA - I‖₂, from below, by Lanczos steps that only multiply vectors.

    The steps end when five of them change the estimate by less than rtol.
    """
    A, X = check_matrix(A).given, to_csr(X, "X")
    if check_real(p, "p", 1) != int(p):
        raise InputError(f"the residual multiplies p copies of X, so p must be whole, not {p}")
    if X.shape != A.shape or not np.isfinite(X.data).all():
        raise InputError(f"X must be finite and of A's shape {A.shape}; it has shape {X.shape}")
    return residual_norm(A, X, int(p), check_real(rtol, "rtol", 0))
