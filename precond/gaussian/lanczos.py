"""B = KᴴAK, the Lanczos process on it, and an interval that holds all its eigenvalues."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from ..constants import BLOCK_SHARE, DOUBLE, ROUNDINGS
from ..errors import NotConvergedError, NotPositiveDefiniteError
from ..inputs import CheckedMatrix
from ..kernels import cg
from ..kernels.lanes import WIDTH
from ..operators.nullspace import Energy, Kind, Rounding, classify, stated_precision
from ..operators.product import Product
from ..operators.submatrix import SubmatrixPreconditioner
from ..solver import CG, per_digit
from .request import Request

Spend = Callable[[float], None]  # It is told the work ahead, and raises if a factorisation would be less.

_MOST_STEPS = 20_000  # enough for a B whose condition is 1e7
_EXHAUSTED = 1e-100  # a residual that has shown all that its vector can, and has not yet underflowed
_WORK_AT_ONCE = 3e4  # at least, so that Python's share of a step stays small
_WEIGHT = 0.1  # χ² with eight degrees of freedom is under this once in four million times
_CANDIDATES = 2 ** np.arange(-56, 24, 1 / 8)  # for the bounds: B's diagonal is about 1


def normal_block(matrix: CheckedMatrix, rng: np.random.Generator | int = 0x5EED, columns: int = WIDTH) -> np.ndarray:
    """Vectors with standard normal real and imaginary parts."""
    parts = np.random.default_rng(rng).standard_normal((matrix.n, columns * (1 + matrix.is_complex)))
    return parts.view(matrix.csr.dtype)


def is_null(precision: float, eigenvalue: float) -> bool:
    """Whether rounding A's entries to this precision explains an eigenvalue of D⁻¹A.

    A draw's variance along its eigenvector, and log det A, would then be rounding too. So the benefit of the doubt goes
    to singularity here, and in double precision the rounding of our own arithmetic counts as well.
    """
    return classify(Energy(eigenvalue), Rounding(uniform=max(precision, ROUNDINGS * DOUBLE))) is not Kind.DEFINITE


def singular(evidence: str) -> NotPositiveDefiniteError:
    return NotPositiveDefiniteError(
        f"A is singular to working precision: {evidence}. It has no inverse and no finite log-determinant; "
        "add a proper prior to its diagonal, or remove one unknown for each null vector"
    )


def under_rounding(rtol: float, error: float) -> NotConvergedError:
    return NotConvergedError(f"rtol={rtol:g} cannot be met, since rounding leaves about {error:.0e} for this A")


def too_ill_conditioned(limit: str) -> NotConvergedError:
    return NotConvergedError(
        f"the tolerance cannot be met {limit}: A is singular, or too ill-conditioned for the iterative method; "
        "try method='direct'"
    )


def too_long(steps: int) -> NotConvergedError:
    return too_ill_conditioned(f"in {steps:,} steps")


class Shifted:
    """The lanes' Lanczos matrices plus each of many shifts t, factorised as they grow (the stationary qd form).

    Arrays have a row for each shift. `squares` holds ‖r‖² / ‖z‖² as CG would leave it on B + t I.
    """

    def __init__(self, shifts: np.ndarray) -> None:
        self.shifts = shifts[:, None]
        self.excess = self.shifts * np.ones(WIDTH)  # of the next pivot over the unshifted one
        self.squares = np.ones_like(self.excess)

    def take(self, pivot: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """Returns the step's pivots."""
        pivots = pivot + self.excess
        ratio = beta * pivot / pivots
        self.excess, self.squares = self.shifts + self.excess * ratio, self.squares * ratio * (pivot / pivots)
        return pivots


class Split:
    """B = KᴴAK for the request's A and the K of one preconditioner."""

    def __init__(self, request: Request, M: SubmatrixPreconditioner, name: str, spend: Spend) -> None:
        matrix = request.system.matrix
        self.nbytes = M.info.nbytes + 8 * WIDTH * matrix.n * matrix.csr.dtype.itemsize  # eight blocks at once
        request.budget.hold(self.nbytes)
        self.matrix, self.M, self.name, self.spend, self._bar = matrix, M, name, spend, request.bar
        self._bar.begin("Lanczos's process", "steps")
        # What rounding can do to an eigenvalue is ε ‖|K|ᴴ |A| |K|‖, and |A| is about twice its diagonal.
        K = abs(M.K)
        self._magnification = float((K.T @ (matrix.diagonal() * K.sum(axis=1))).max())
        self.rounding, self._precision = 2 * DOUBLE * self._magnification, stated_precision(matrix)
        self._cg = CG(Product(M.split_steps(matrix.csr), matrix.n, M.workers), None)

    def work_of(self, products: float) -> float:
        """Forecast the work of so many products of B with a block."""
        return products * WIDTH * BLOCK_SHARE * self._cg.work

    def afford(self, products: float) -> None:
        """Announce so many more products with a block."""
        self.spend(self.work_of(products))

    def lanczos(self, Z: np.ndarray, expected: int = 1) -> Iterator[np.ndarray]:
        """The steps of CG from eight vectors, of which the expected ones are taken at once.

        Each gives the lanes' pivots D and their β, the squared subdiagonal of L, in the Lanczos matrix L D Lᵀ.
        """
        solver, taken = self._cg, 0
        solver.start(Z)
        del Z
        solver.aim(dict.fromkeys(range(WIDTH), (_EXHAUSTED, math.inf)))
        while taken < _MOST_STEPS:
            count = solver.advance(max(expected - taken, taken // 16, math.ceil(_WORK_AT_ONCE / solver.work))) or 1
            if cg.INDEFINITE_MATRIX in solver.stops or cg.OVERFLOWED in solver.stops:
                raise NotPositiveDefiniteError("A is not positive definite: there is a vector x with xᴴAx ≤ 0")
            steps = np.tile([[1.0], [0.0]], (count, 1, WIDTH))  # A lane that has ended gains nodes of no weight.
            for lane, log in enumerate(solver.logs):
                alpha, norm, rho = (log[taken:, row] for row in (cg.ALPHA, cg.NORM, cg.RHO))
                steps[: len(alpha), :, lane].T[:] = 1 / alpha, (norm > _EXHAUSTED) * norm**2 / rho
            self._bar.advance(count)
            yield from steps
            taken += count
        raise too_long(taken)

    def enclose(self, steps: Iterator[np.ndarray], slack: float, digits: float) -> tuple[float, float]:
        """Bounds on the spectrum from a normal block's steps, the lower within a factor of slack.

        The job is given up once so many digits of CG are too dear.

        A margin around the Ritz values proves nothing. But the Lanczos polynomials pₖ of a vector bound its weight on
        the eigenvalues past any x beyond those, by 1 / Σ pₖ(x)² (Chebyshev and Markov). Normal vectors give every
        eigenvector some weight, so once the bound is small, no eigenvalue is there.
        """
        x, n = _CANDIDATES, self.matrix.n
        shifted, sums = Shifted(-x), np.ones((len(x), WIDTH))
        is_running, (is_below, is_above) = np.ones(WIDTH, bool), np.ones((2, len(x)), bool)
        while True:
            pivot, beta = next(steps)
            with np.errstate(all="ignore"):  # The polynomials overflow far outside the spectrum, and vanish inside.
                pivots = shifted.take(pivot, beta)[:, is_running]
                sums[:, is_running] += 1 / shifted.squares[:, is_running]
                is_empty = (n / sums).sum(axis=1) < _WEIGHT
            is_below &= (pivots > 0).all(axis=1)
            is_above &= (pivots < 0).all(axis=1)
            is_running &= beta > 0
            least, largest = x[is_below].max(initial=0), x[is_above].min(initial=np.inf)
            is_within_rounding = is_null(self._precision, least / self._magnification)
            if is_within_rounding and self._has_found_null_vector():
                raise singular("rounding explains its least eigenvalue")
            low, high = x[is_below & is_empty].max(initial=0), x[is_above & is_empty].min(initial=np.inf)
            if slack * low >= least and high <= 1.1 * largest:
                if is_within_rounding:
                    raise too_ill_conditioned("in double precision")
                return float(low), float(high)
            self.afford(digits * per_digit(largest / max(least, x[0])))

    def _has_found_null_vector(self) -> bool:
        """Tell whether K times CG's iterate is a null vector of A.

        B can have an eigenvalue within rounding although A has none, because K magnifies A's rounding errors.
        """
        return is_null(self._precision, Energy.of(self.matrix, self.M.K @ self._cg.vector("x")[:, 0]).value)
