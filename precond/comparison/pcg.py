"""CG with the stopping rule of MATLAB's `pcg`, which the paper used."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ..constants import DOUBLE
from ..kernels.comparison import Array, advance, csr_parts, multiply, redirect

EPSILON = DOUBLE
STAGNANT_STEPS = 3
RECHECKS = 5
ASYMMETRY = 1e-5  # A smaller ‖M − Mᴴ‖ / ‖M‖ is taken for rounding, which allows for single precision.


class BreakdownError(ArithmeticError):
    """CG cannot take another step."""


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
    product, precondition = partial(multiply, *parts), as_function(M)
    size = scipy.linalg.norm(b)
    if size == 0:
        return Solution(np.zeros_like(b), True, 0, np.zeros(1), "b is zero")
    scale = 2.0 ** np.frexp(size)[1]  # A power of two changes no rounding.
    b, size = (b / scale).astype(np.result_type(parts[2], b)), size / scale
    x, r = np.zeros_like(b), b.copy()
    history, stagnant, rechecks = [1.0], 0, 0

    def finish(reason: str) -> Solution:
        return Solution(scale * x, reason == "converged", len(history) - 1, np.array(history), reason)

    steps = cg_steps(product, precondition, x, r, float(np.abs(parts[2]).max()))
    try:
        for _, _, residual, change in islice(steps, maxiter):
            history.append(residual / size)
            if callback is not None:
                callback(scale * x)
            stagnant = stagnant + 1 if change < EPSILON else 0
            if residual <= rtol * size or stagnant == STAGNANT_STEPS or rechecks:
                product(x, r)
                np.subtract(b, r, out=r)
                if scipy.linalg.norm(r, check_finite=False) <= rtol * size:
                    return finish("converged")
                rechecks += 1
                if rechecks == RECHECKS or stagnant == STAGNANT_STEPS:
                    return finish("stagnated: rounding keeps the recomputed residual above the tolerance")
    except BreakdownError as error:
        return finish(f"breakdown: {error}")
    return finish("reached the iteration limit")


def cg_steps(
    product: Callable[[Array, Array], float], precondition: Callable[[Array], Array], x: Array, r: Array, unit: float
) -> Iterator[tuple[float, float, float, float]]:
    """Take steps of preconditioned CG without end, changing x and its residual r in place.

    `product(p, q)` writes A p into q and gives pᴴq, and `unit` is the size of A's entries. Each step yields rᴴMr and
    pᴴAp, and then the new ‖r‖ and the relative change of x.
    """
    p, q, rho = np.zeros_like(r), np.empty_like(r), 1.0
    while True:
        rho = redirect(p, precondition(r), r, rho)
        if not 0 < abs(rho) < np.inf:
            raise BreakdownError("the preconditioner is singular or not finite")
        curvature = product(p, q)
        if not 0 < curvature < np.inf:
            raise BreakdownError("A is not positive definite to working precision")
        residual, change = advance(x, r, p, q, rho / curvature, unit)
        yield rho, curvature, residual, change


def asymmetry(A: sp.csr_array, M: Any) -> float:
    """Estimate ‖M − Mᴴ‖ / ‖M‖ in the Frobenius norm, in the units that give A a diagonal of ones.

    For independent normal vectors u and v, the mean square of uᴴXv is ‖X‖². An M that is not linear shows up too.
    The result is 0 if rounding can explain it.
    """
    precondition, scales = as_function(M), np.sqrt(A.diagonal().real)
    U = np.random.default_rng(0).standard_normal((6, A.shape[0]))
    MU = np.array([scales * precondition((scales * u).astype(A.dtype)) for u in U])
    with np.errstate(all="ignore"):
        products = U @ MU.T
        differences = (products - products.conj().T)[np.triu_indices(len(U), 1)]
        size = float(np.sqrt(np.mean(abs(differences) ** 2) / np.mean(np.sum(abs(MU) ** 2, axis=1))))
    return size if size > ASYMMETRY else 0.0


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
