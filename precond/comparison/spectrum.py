"""Condition numbers, and eigenvalues before and after preconditioning."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu
from threadpoolctl import threadpool_limits

from ..constants import DOUBLE
from ..errors import InputError, NotConvergedError, NotPositiveDefiniteError
from ..gaussian import sample
from ..kernels.comparison import Array
from ..solver import solve
from .density import PROBES, IndefiniteError, estimate_eigenvalues
from .pcg import as_function, asymmetry

DENSE_CONDITION_ORDER = 200
DENSE_SPECTRUM_ORDER = 2500  # Up to here, all eigenvalues take a few seconds.
LAST_RESORT_ORDER = 6000  # Up to here, LAPACK takes over where CG fails, in under a minute and two gigabytes.
FACTORISATION_WORK = 2e10  # multiply-adds of a band factorisation: a sparse one then takes seconds at most
INVERSE_WORK = 2e9  # non-zeros of A times CG iterations, over all solves
SECONDS = 30.0  # for one spectrum
ROUNDING = 1e-15  # LAPACK's error in an eigenvalue, relative to the largest

# Why a spectrum has no condition, in the words of the legend.
SINGULAR, UNCONVERGED, INDEFINITE, UNSYMMETRIC = "singular to rounding", "not converged", "indefinite", "unsymmetric"
NOT_DEFINITE = "A singular or indefinite"


def condition_number(A: sp.csr_array) -> float:
    """Give κ₂ = max|λ| / min|λ| of a Hermitian A, to three digits, by Lanczos on A and on A⁻¹.

    A⁻¹ is a sparse LU factorisation, or `precond.solve` where that could be costly. The result is NaN if
    the solves pass their budget. Past 1e16, A is singular to rounding and the digits mean nothing.
    """
    A = A / np.abs(A.data).max()
    if A.shape[0] <= DENSE_CONDITION_ORDER:
        sizes = np.abs(np.linalg.eigvalsh(A.toarray()))
        return float(sizes.max() / sizes.min()) if sizes.min() > 0 else np.inf
    if _band_work(A) > FACTORISATION_WORK:
        inverse, restarts = _iterative_inverse(A), 5
    else:
        try:
            factor = splu(A.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True})
        except RuntimeError:  # exactly singular
            return np.inf
        inverse, restarts = factor.solve, 300
    with threadpool_limits(1, "blas"):  # Its threads would only spin between short vector operations.
        return _radius(A, 300) * _radius(LinearOperator(A.shape, inverse, dtype=A.dtype), restarts)


def _band_work(A: sp.csr_array) -> float:
    position = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True))
    entries = A.tocoo()
    first = position.copy()
    np.minimum.at(first, entries.row, position[entries.col])
    return float(np.sum((position - first) ** 2.0))


def _iterative_inverse(A: sp.csr_array) -> Callable[[Array], Array]:
    M, budget = None, max(1000, int(INVERSE_WORK / A.nnz))

    def inverse(b: Array) -> Array:
        nonlocal M, budget
        result = solve(A, b, M=M, rtol=1e-5, maxiter=budget, method="iterative")
        if not result.converged:
            raise np.linalg.LinAlgError(result.reason)
        M, budget = result.M, budget - result.iterations
        return result.x

    return inverse


def _radius(operator: Any, restarts: int) -> float:
    start = np.random.default_rng(0).standard_normal(operator.shape[0]).astype(operator.dtype)
    try:
        (value,) = eigsh(operator, k=1, v0=start, tol=1e-3, maxiter=restarts, return_eigenvectors=False)
    except (ArpackError, np.linalg.LinAlgError, InputError):
        return np.nan
    return float(abs(value))


@dataclass(frozen=True)
class Spectrum:
    """The n eigenvalues of M A, in the order of their real parts. Those that could not be found are NaN.

    If they are `estimated`, only the smallest and the largest are converged. `obstacle` is empty, or else the reason
    why no condition number can be given, such as "not converged". `known_condition` is one computed elsewhere.
    """

    values: Array
    estimated: bool = False
    obstacle: str = ""
    known_condition: float | None = None

    @property
    def condition(self) -> float:
        """The largest |λ| over the smallest, or NaN if there is an `obstacle`."""
        sizes = abs(self.values)
        return math.nan if self.obstacle else self.known_condition or float(sizes.max() / sizes.min())

    @property
    def negatives(self) -> int:
        """The number of negative eigenvalues. It is 0 if no condition can be given, as the signs are then in doubt."""
        return 0 if self.obstacle else int(np.count_nonzero(self.values.real < 0))

    def with_condition(self, condition: float) -> "Spectrum":
        """Give this spectrum with its smallest magnitude set by a condition that is known from elsewhere."""
        values, sizes = self.values.copy(), abs(self.values)
        if np.isnan(sizes).all():
            return self
        smallest = sizes.argmin()  # or the first NaN
        values[smallest] = np.nanmax(sizes) / condition * (-1 if values[smallest] < 0 else 1)
        return Spectrum(values, self.estimated, known_condition=condition)


class Spectra:
    """Finds the spectrum of M A for several M, doing the work that depends on A alone only once.

    A small matrix is treated as dense. For a larger one, `density` estimates each spectrum within the `seconds`.
    """

    def __init__(self, A: sp.csr_array, seconds: float = SECONDS) -> None:
        self.A, self.n, self.seconds = A, A.shape[0], seconds

    def of(self, M: Any = None, is_hermitian: bool = True) -> Spectrum:
        """Give the spectrum of M A, or without M that of A."""
        with threadpool_limits(1, "blas"):  # On a busy machine, its spinning threads cost a factor of ten.
            if self.n <= DENSE_SPECTRUM_ORDER:
                return self._dense(M, is_hermitian)
            if not is_hermitian:
                return self._unknown(UNSYMMETRIC)
            if self.n > LAST_RESORT_ORDER:
                return self._estimated(M, math.inf)
            found = self._estimated(M, self.n)  # More steps would take longer than LAPACK does.
            with suppress(MemoryError):
                return self._dense(M, is_hermitian) if found.obstacle else found
            return found

    def _unknown(self, obstacle: str) -> Spectrum:
        return Spectrum(np.full(self.n, np.nan), obstacle=obstacle)

    def _estimated(self, M: Any, most_steps: float) -> Spectrum:
        if isinstance(self._draws, str):
            return self._unknown(self._draws)
        try:
            values = estimate_eigenvalues(self.A, as_function(M), self._draws, self.seconds, most_steps)
        except IndefiniteError:
            return self._unknown(INDEFINITE)
        if values[0] < ROUNDING * values[-1]:
            return Spectrum(values, True, SINGULAR)
        return Spectrum(values, True, UNCONVERGED if np.isnan(values).any() else "")

    @cached_property
    def _draws(self) -> Array | str:
        """Random vectors from N(0, A⁻¹) for `density`, or the legend's words for why they could not be drawn."""
        try:
            return sample(self.A, PROBES, rng=0, rtol=1e-3)
        except NotPositiveDefiniteError:
            return NOT_DEFINITE
        except (NotConvergedError, MemoryError):
            return UNCONVERGED

    def _dense(self, M: Any, is_hermitian: bool) -> Spectrum:
        if M is None:
            H, is_regular = self.A.toarray(), True
        elif self._square_root is None:
            return self._unknown(NOT_DEFINITE)
        else:
            # With A = R Rᴴ, the matrix Rᴴ M R has the eigenvalues of M A and is Hermitian if M is.
            precondition, (R, is_regular) = as_function(M), self._square_root
            H = R.conj().T @ np.array([precondition(column) for column in R.T]).T
        if not np.isfinite(H).all():
            return self._unknown("not finite")
        if not is_hermitian:
            return Spectrum(np.sort(np.linalg.eigvals(H)), obstacle=UNSYMMETRIC)
        values = np.linalg.eigvalsh((H + H.conj().T) / 2)
        is_regular &= abs(values).min() > ROUNDING * abs(values).max()
        return Spectrum(values, obstacle="" if is_regular else SINGULAR)

    @cached_property
    def _square_root(self) -> tuple[Array, bool] | None:
        """A dense R with A = R Rᴴ, and whether A is safely non-singular. The result is None if A is indefinite.

        A is judged with its diagonal scaled to ones, so that badly chosen units do not make it look singular.
        """
        scales = np.sqrt(self.A.diagonal().real)[:, None]
        scaled = self.A.toarray() / scales / scales.T
        try:
            R = scipy.linalg.cholesky(scaled, lower=True)
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(scaled)
            if values[0] < -self.n * ROUNDING * values[-1]:
                return None
            return np.asfortranarray(scales * vectors * np.sqrt(values.clip(0))), False
        estimate_condition = scipy.linalg.get_lapack_funcs("pocon", (R,))
        reciprocal, _ = estimate_condition(R, np.linalg.norm(scaled, 1), uplo="L")
        return np.asfortranarray(scales * R), reciprocal > DOUBLE


def eigenvalues(A: sp.csr_array, M: Any = None) -> Array:
    """Give the real parts of the eigenvalues of M A, ascending. `Spectra` tells which of them are estimates or NaN."""
    return Spectra(A).of(M, M is None or not asymmetry(A, M)).values.real
