"""A as the caller gave it. x is judged against that, even where the corrections come from a Hermitian form of it."""

import math
from functools import cached_property

import numpy as np

from ..constants import DOUBLE, SINGLE
from ..inputs.disguise import Disguise
from ..inputs.square import Square
from ..kernels import residual
from ..kernels.spectrum import norm
from ..operators.nullspace import NullSpace, in_range
from ..operators.residual import accurate_residual, column_norms
from ..solver import Correction, Defect, Iterate, LinearSystem, Norms, Status, Substitution, System

_CANCELLED = 1e-3  # A correction that leaves this little of an entry shows that the entry was only noise.


class GeneralSystem(LinearSystem):
    """Any square matrix. Its residuals are as if in twice the precision, and lengths are in the maximum norm."""

    def __init__(self, A: Square, workers: int) -> None:
        self.A, self.n, self.workers = A, A.n, workers

    def first_guess(self, b: np.ndarray) -> np.ndarray | None:
        """What is known of x without a solve, or None."""
        return None

    @cached_property
    def _row_sizes(self) -> np.ndarray:
        """They stand in for the diagonal, which may be zero."""
        return self.A.row_sizes

    def measure(self, b: np.ndarray, x: np.ndarray | None, null: NullSpace | None) -> tuple[np.ndarray, list[Norms]]:
        """r keeps its part in the null space until a `defect` is formed."""
        if x is None:
            sizes = [norm(np.ascontiguousarray(column)) for column in b.T]
            return b, [Norms(size, size, size, backward_error=float(size > 0)) for size in sizes]
        r, sums = accurate_residual(self.A.csr, self._row_sizes, b, x, self.workers)
        sizes, roundings = np.sqrt(sums[residual.RESIDUAL]), DOUBLE * np.sqrt(sums[residual.MAGNITUDE])
        errors = np.where(np.isfinite(_largest(r)), sums[residual.BACKWARD], math.inf)
        outside = np.zeros(len(sizes)) if null is None else self._outside_range(b, x, r, null)
        columns = np.array([sizes, sizes, sizes, _largest(x), roundings, roundings, errors, outside]).T
        return r, [Norms(*own) for own in columns.tolist()]

    def _outside_range(self, b: np.ndarray, x: np.ndarray, r: np.ndarray, null: NullSpace) -> np.ndarray:
        """For each column, the backward error that r's part in the null space forces on any x of this size."""
        raise NotImplementedError  # Only the stages for a Hermitian form know of null vectors.

    def norms(self, X: np.ndarray) -> list[tuple[float, float]]:
        return [(size, size) for size in _largest(X).tolist()]

    def defect(self, state: Iterate, from_zero: bool = False) -> Defect:
        return Defect(state.b if from_zero else self._rows_that_matter(state, state.r), [])

    def _rows_that_matter(self, state: Iterate, r: np.ndarray) -> np.ndarray:
        """r with zeros in the rows that the criterion finds negligible."""
        negligible = np.array([column.verdict.target.negligible for column in state.columns])
        return np.where(abs(r) > negligible * self.A.magnitudes(state.b, state.x), r, 0) if negligible.any() else r

    def corrected(self, b: np.ndarray, x: np.ndarray, d: np.ndarray) -> np.ndarray:
        """x + d, with zeros for the entries that d has all but cancelled, if that makes x more stable.

        Where the solution is zero, each correction only leaves smaller noise, whose backward error stays near 1.
        """
        new = np.add(x, d, order="C")
        for k in np.flatnonzero((is_noise := abs(new) < _CANCELLED * abs(x)).any(axis=0)):
            flushed = np.where(is_noise[:, k], 0, new[:, k])
            if self.A.backward_error(b[:, k], flushed)[0] < _CANCELLED * self.A.backward_error(b[:, k], new[:, k])[0]:
                new[:, k] = flushed
        return new

    def probed_error(self, r: np.ndarray) -> float:
        """Estimate the error of x from its residual r alone. There is no such estimate for a general A, so it is 0."""
        return 0.0

    def solved_by(self, substitution: Substitution, b: np.ndarray) -> np.ndarray:
        """x from one substitution, with no refinement."""
        return substitution.solve(b)


class SymmetrisableSystem(GeneralSystem):
    """A matrix with a Hermitian form H = S (A - boundary), for a diagonal S. Usually H is A itself.

    `solve`'s stages are built for H, so their corrections are given S r. An LU factorisation is given r.
    """

    def __init__(self, A: Square, hermitian: System, disguise: Disguise | None) -> None:
        super().__init__(A, hermitian.workers)
        self.hermitian, self.disguise, self.null = hermitian, disguise, hermitian.null
        self._fixed = np.empty(0, int) if disguise is None else disguise.fixed
        # An eigensolver needs one linear operator. So once a b has been outside the range, all get a null correction.
        self.always_corrects_null = False

    @cached_property
    def _row_sizes(self) -> np.ndarray:
        diagonal = self.hermitian.diagonal
        return diagonal if self.disguise is None else diagonal / abs(self.disguise.scales)

    def _scaled(self, X: np.ndarray) -> np.ndarray:
        """S X."""
        return X if self.disguise is None else self.disguise.scales[:, None] * X

    def _fixed_values(self, b: np.ndarray) -> np.ndarray:
        """x in the rows that hold only their diagonal entry."""
        return b[self._fixed] / self.A.csr.data[self.A.csr.indptr[self._fixed], None]

    def first_guess(self, b: np.ndarray) -> np.ndarray | None:
        """The fixed unknowns. Solved apart, their rows' units do not bear on the tolerance of the others."""
        if not len(self._fixed):
            return None
        x = np.zeros_like(b)
        x[self._fixed] = self._fixed_values(b)
        return x

    def corrected(self, b: np.ndarray, x: np.ndarray, d: np.ndarray) -> np.ndarray:
        x = super().corrected(b, x, d)
        if len(self._fixed):
            x[self._fixed] = self._fixed_values(b)
        return x

    def _hermitian_rhs(self, b: np.ndarray, null: NullSpace | None) -> np.ndarray:
        """The right-hand side for which H has the same solution as A has for b."""
        if self.disguise is not None and self.disguise.boundary is not None:
            b = b - self.disguise.boundary @ self.first_guess(b)
        return in_range(self._scaled(b), null)

    def solved_by(self, substitution: Substitution, b: np.ndarray) -> np.ndarray:
        if not substitution.needs_definite:
            return substitution.solve(b)
        columns, null = b.reshape(self.n, -1), substitution.null
        return in_range(substitution.solve(self._hermitian_rhs(columns, null)), null).reshape(b.shape)

    def defect(self, state: Iterate, from_zero: bool = False) -> Defect:
        correction: Correction = state.run.correction
        if not correction.needs_definite:
            return super().defect(state, from_zero)
        if from_zero:
            return Defect(self._hermitian_rhs(state.b, state.null), [])
        r = self._scaled(self._rows_that_matter(state, self._absorbed(state)))
        if len(self._fixed):
            r[self._fixed] = 0
        r = in_range(r, state.null)
        return Defect(r, []) if isinstance(correction, Substitution) else self._in_units_for_cg(r)

    def probed_error(self, r: np.ndarray) -> float:
        """Estimate the error of x along the constant vector e, in the maximum norm, as |eᴴSr| / eᴴHe.

        If eᴴHe is tiny, that error leaves almost no residual, and CG may stop before it has removed it.
        """
        return self.hermitian.probed_error(self._scaled(r[:, None])[:, 0], None, is_local=False) / math.sqrt(self.n)

    def _in_units_for_cg(self, r: np.ndarray) -> Defect:
        """Late residuals can be near underflow. A power of two brings each D^(-1/2) r near 1, without rounding."""
        diagonal = self.hermitian.diagonal
        units = np.ldexp(1.0, np.frexp(column_norms(diagonal, r)[2].clip(max=1e300))[1].clip(-1000, 1000))
        squares = abs(r := r / units) ** 2
        return Defect(
            r, np.sqrt(squares.sum(axis=0)).tolist(), np.einsum("ik,i->k", squares, 1 / diagonal).tolist(), units
        )

    # A singular A. Its left null vectors are S times H's. Only constants are exact enough to be of use here.

    def _outside_range(self, b: np.ndarray, x: np.ndarray, r: np.ndarray, null: NullSpace) -> np.ndarray:
        if null.found:
            return np.zeros(b.shape[1])
        weights = abs(self._scaled(self.A.magnitudes(b, x)))
        return np.asarray((abs(null.Z @ self._scaled(r)) / (null.Z @ weights)).max(axis=0))

    def _absorbed(self, state: Iterate) -> np.ndarray:
        """r without a small part in the null space, which is left to the rows in proportion to their size.

        An orthogonal projection would leave each the same amount, which may be too much where x is small.
        """
        null, is_small = state.null, np.array([0 < own.norms.outside_range < SINGLE**0.5 for own in state.columns])
        if null is None or not is_small.any():
            return state.r
        weights, Z = abs(self._scaled(self.A.magnitudes(state.b, state.x))), null.Z
        shares = weights * (Z.T @ ((Z @ self._scaled(state.r)) / (Z.power(2) @ weights))) * is_small
        return state.r - (shares if self.disguise is None else shares / self.disguise.scales[:, None])

    def examine(
        self, v: np.ndarray, b: np.ndarray, tolerance: float, null: NullSpace | None
    ) -> NullSpace | Status | None:
        scaled = self._scaled(b[:, None])[:, 0].copy()
        return self.hermitian.examine(v, scaled, tolerance * norm(scaled) / (norm(b.copy()) or 1), null)

    def null_correction(self, b: np.ndarray, x: np.ndarray, null: NullSpace, is_needed: bool) -> np.ndarray | None:
        """The huge part along the constants that an LU would give, whose last pivot is the size of a rounding error."""
        if null.found or not (is_needed or self.always_corrects_null):
            return None
        self.always_corrects_null = True
        r = accurate_residual(self.A.csr, self._row_sizes, b[:, None].copy(), x[:, None].copy(), self.workers)[0]
        eigenvalues = null.precision * (null.Z.power(2) @ self.hermitian.diagonal)
        return np.asarray(null.Z.T @ (null.Z @ self._scaled(r)[:, 0] / eigenvalues))


def _largest(X: np.ndarray) -> np.ndarray:
    """The maximum norm of each column."""
    return np.asarray(abs(X).max(axis=0))
