"""CG with the stopping rule of MATLAB's `pcg`, which the paper used."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ..kernels.comparison import Array, advance, csr_parts, multiply, redirect

EPSILON = np.finfo(np.float64).eps
STAGNANT_STEPS = 3
RECHECKS = 5


@dataclass(frozen=True)
class Solution:
    """The fields that the comparison reads, which the library's results have too."""

    x: Array
    converged: bool
    iterations: int
    history: Array
    reason: str


def pcg(
    A: sp.csr_array,
    b: Array,
    M: Any = None,
    *,
    rtol: float,
    maxiter: int,
    callback: Callable[[Array], Any] | None = None,
) -> Solution:
    """Solve A x = b from x = 0, until ‖b − Ax‖ ≤ rtol ‖b‖.

    The residual is recomputed before convergence is claimed. M may be indefinite, as ILU(0) often is:
    only rᴴMr = 0 or pᴴAp ≤ 0 is a breakdown.

    Parameters
    ----------
    M : optional
        Applies an approximation of A⁻¹ to a vector; see `as_function`.
    callback : callable, optional
        Called with x after each iteration.
    """
    parts = csr_parts(A)
    precondition = as_function(M)
    size = scipy.linalg.norm(b)
    if size == 0:
        return Solution(np.zeros_like(b), True, 0, np.zeros(1), "b is zero")
    scale = 2.0 ** np.frexp(size)[1]  # A power of two changes no rounding.
    b, size = (b / scale).astype(np.result_type(parts[2], b)), size / scale
    x, p, q, r = np.zeros_like(b), np.zeros_like(b), np.empty_like(b), b.copy()
    unit = float(np.abs(parts[2]).max())
    history, rho, stagnant, rechecks = [1.0], 1.0, 0, 0

    def finish(reason: str) -> Solution:
        return Solution(scale * x, reason == "converged", len(history) - 1, np.array(history), reason)

    for _ in range(maxiter):
        rho = redirect(p, precondition(r), r, rho)
        if not 0 < abs(rho) < np.inf:
            return finish("breakdown: the preconditioner is singular or not finite")
        curvature = multiply(*parts, p, q)
        if not 0 < curvature < np.inf:
            return finish("breakdown: A is not positive definite to working precision")
        residual, step = advance(x, r, p, q, rho / curvature, unit)
        history.append(residual / size)
        if callback is not None:
            callback(scale * x)
        stagnant = stagnant + 1 if step < EPSILON else 0
        if residual <= rtol * size or stagnant == STAGNANT_STEPS or rechecks:
            multiply(*parts, x, q)
            r = b - q
            if scipy.linalg.norm(r, check_finite=False) <= rtol * size:
                return finish("converged")
            rechecks += 1
            if rechecks == RECHECKS or stagnant == STAGNANT_STEPS:
                return finish("stagnated: rounding keeps the recomputed residual above the tolerance")
    return finish("reached the iteration limit")


def as_function(M: Any) -> Callable[[Array], Array]:
    """Turn None, a LinearOperator, a matrix, a function or an object with `solve` into r ↦ M r, typed as r."""
    if M is None:
        return lambda r: r
    if hasattr(M, "aspreconditioner"):  # The `solve` of pyamg's hierarchies iterates, so it is not linear.
        M = M.aspreconditioner()
    if hasattr(M, "shape") and (sp.issparse(M) or isinstance(M, np.ndarray) or hasattr(M, "matvec")):
        function = aslinearoperator(M).matvec
    elif not callable(function := M if callable(M) else getattr(M, "solve", None)):
        kinds = "a LinearOperator, a matrix, a function or an object with solve"
        raise TypeError(f"a preconditioner is {kinds}, not {type(M).__name__}")

    def checked(r: Array) -> Array:
        # Someone else's code may write into its argument, and the kernels check no bounds.
        z = np.asarray(function(r.copy()))
        if z.size != r.size:
            raise ValueError(f"the preconditioner gave an array of shape {z.shape} for a vector of {r.size}")
        return np.ascontiguousarray(z.astype(r.dtype, casting="same_kind", copy=False).reshape(-1))

    return checked
