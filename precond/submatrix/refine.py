"""Newton-type steps towards A^(-1/p), kept sparse.

With R = I - X^a A X^b and a + b = p, a step adds X R / p (Bini, Higham and Meini 2005). For p = 1 that is
Newton and Schulz's. Otherwise the usual form needs an X that commutes with A, which a submatrix result does
not: with A in the middle and X and R made Hermitian, errors shrink up to a condition near 30, and not 2.4.

Products drop what lies well under the error that the step will leave, and keep at most `max_fill` times the entries.
Refinement ends when no step, halved twice, shrinks R by a tenth. R is only a guide, though: the result is the iterate
with the least ‖XᵖA - I‖₂, which is what `root_residual` reports.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..errors import warn
from ..kernels.spectrum import largest_eigenvalue, norm
from ..parallel.threads import serial_blas
from .sparse_product import multiply

_ROUNDING = 1e-14
_NOISE = 1e3 * _ROUNDING  # Residuals under this are not told apart.
_DAMPINGS = (1.0, 0.5, 0.25)
_PROGRESS = 0.9  # a step must shrink the residual by this factor
_DENSE_FROM = 0.2  # the fraction of non-zeros from which BLAS is faster than a sparse product
_DENSE_UP_TO = 8000


class _Truncated:
    """Products that drop what is small beside its row's largest entry, and hold to a budget of entries."""

    def __init__(self, per_row: float, workers: int) -> None:
        self.per_row, self.workers, self.tolerance, self.starved = per_row, workers, 1e-6, False

    def thin(self, X: sp.csr_array, _: int = 0) -> sp.csr_array:
        sizes = np.diff(X.indptr)
        peaks = np.maximum.reduceat(abs(X.data), X.indptr[:-1][sizes > 0]) if X.nnz else np.empty(0)
        relative = abs(X.data) / np.repeat(np.maximum(peaks, 1e-300), sizes[sizes > 0])
        cut, budget = self.tolerance, int(self.per_row * X.shape[0])
        if np.count_nonzero(relative >= cut) > budget:
            cut, self.starved = np.partition(relative, -budget)[-budget], True
        X.data[relative < cut] = 0
        X.eliminate_zeros()
        return X

    def times(self, X: sp.csr_array, Y: sp.csr_array) -> sp.csr_array:
        n = X.shape[0]
        if n <= _DENSE_UP_TO and Y.nnz > _DENSE_FROM * n * n:
            left = X.toarray() if X.nnz > 0.1 * _DENSE_FROM * n * n else X
            with serial_blas():
                return self.thin(sp.csr_array(left @ Y.toarray()))
        return multiply(X, Y, self.workers, self.thin)


def _hermitian(X: sp.csr_array) -> sp.csr_array:
    return 0.5 * (X + X.conj().T.tocsr())


def _residual(A: sp.csr_array, X: sp.csr_array, p: int, products: _Truncated) -> tuple[sp.csr_array, float]:
    """R and the root mean square of its rows' norms."""
    product = A
    for k in range(p):
        product = products.times(product, X) if k % 2 or p == 1 else products.times(X, product)
    R = sp.eye_array(A.shape[0], format="csr") - (product if p == 1 else _hermitian(product))
    return R, norm(R.data) / np.sqrt(A.shape[0]) if R.nnz else 0.0


def residual_norm(A: sp.csr_array, X: sp.csr_array, p: int, rtol: float = 1e-4) -> float:
    """‖XᵖA - I‖₂ from below, by Lanczos steps that end when five of them change it by less than rtol."""
    adjoint_A, adjoint_X = A.conj().T, X.conj().T

    def normal_product(v: np.ndarray) -> np.ndarray:
        w = A @ v
        for _ in range(p):
            w = X @ w
        u = w = w - v
        for _ in range(p):
            u = adjoint_X @ u
        return adjoint_A @ u - w

    dtype = np.result_type(A.dtype, X.dtype)
    return float(max(largest_eigenvalue(normal_product, A.shape[0], dtype, 300, rtol), 0) ** 0.5)


def refine_root(A: sp.csr_array, X: sp.csr_array, p: int, steps: int, max_fill: float, workers: int) -> sp.csr_array:
    """The best of X and up to `steps` improvements of it, with a warning if that is not the last of them."""
    best, least, best_step = X, residual_norm(A, X, p), 0
    taken, last, stopped = 0, least, ""
    try:
        for taken, candidate in enumerate(_newton_steps(A, X, p, steps, max_fill, workers), 1):
            if (last := residual_norm(A, candidate, p)) <= max(least, _NOISE):
                best, least, best_step = candidate, last, taken
    except _StalledError as error:
        stopped = f"refinement stopped after {taken} of {steps} steps, since {error}"
    if best_step < taken and not stopped:
        stopped = (
            f"refinement diverges: the residual is {least:.3g} after {best_step} steps, and {last:.3g} after {taken}"
        )
    if stopped:
        warn(f"{stopped}. The best result is returned; a larger pattern starts closer")
    return best


class _StalledError(Exception):
    """No step shrinks R enough. Its text says why."""


def _newton_steps(
    A: sp.csr_array, X: sp.csr_array, p: int, steps: int, max_fill: float, workers: int
) -> Iterator[sp.csr_array]:
    """Each iterate in turn. They end early at the level of rounding, or raise _StalledError above it."""
    products = _Truncated(max_fill * max(A.nnz, X.nnz) / A.shape[0], workers)
    current = X if p == 1 else _hermitian(X)
    R, error = _residual(A, current, p, products)
    for _ in range(steps):
        # What a step drops must stay well under the error that it leaves.
        wanted = max(1e-3 * min(error, 0.1) * (error if p == 1 else 0.03), 1e-17)
        if wanted < products.tolerance:
            products.tolerance = wanted
            R, error = _residual(A, current, p, products)
        if error < _ROUNDING:
            return
        change, errors = products.times(current, R) / p, []
        for damping in _DAMPINGS:
            trial = current + damping * change
            trial = products.thin(trial) if p == 1 else _hermitian(products.thin(trial))
            trial_R, trial_error = _residual(A, trial, p, products)
            errors.append(trial_error)
            if trial_error < _PROGRESS * error:
                break
        else:
            if error <= _NOISE:
                return
            is_starved = error < 0.05 and products.starved
            cause = (
                "max_fill is too small" if is_starved else "the iteration diverges, or A is too ill-conditioned for it"
            )
            raise _StalledError(f"the next takes the residual from {error:.2g} to {errors[0]:.2g}: {cause}")
        yield (current := trial)
        R, error = trial_R, trial_error
