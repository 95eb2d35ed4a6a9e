"""The fast path: the solver's plan for the Hermitian matrix that A is, or that A hides."""

import math

import numpy as np
import scipy.sparse as sp

from ..constants import AIM
from ..errors import NotPositiveDefiniteError
from ..inputs import CheckedMatrix, check_matrix
from ..inputs.disguise import Disguise, see_through
from ..inputs.matrix import SINGLE_ROUNDING
from ..kernels import structure
from ..operators.direct import Graph
from ..operators.nullspace import NullSpace, likely_precision
from ..solver import Request, Status, Substitution, prepare, solve
from .refinement import Errors, Method, Options
from .square import Square

_FAILURES = Status.INDEFINITE_MATRIX, Status.INDEFINITE_PRECONDITIONER, Status.OVERFLOWED


def hermitian_form(A: Square) -> tuple[CheckedMatrix, Disguise | None] | None:
    """None unless A may be definite."""
    csr, disguise, upper = A.csr, None, np.empty(A.n, np.int32)
    if not csr.data.all():
        (csr := csr.copy()).eliminate_zeros()
    if structure.inspect(csr.indptr, csr.indices, csr.data, upper) == structure.CLEAN:
        matrix = CheckedMatrix(csr, csr, upper, A.rounding)
    elif disguise := see_through(csr, A.rounding):
        matrix = check_matrix(disguise.hermitian, rounding=A.rounding)
    else:
        return None
    return None if _is_indefinite(matrix) else (matrix, disguise)


def _is_indefinite(matrix: CheckedMatrix) -> bool:
    """By a cheap proof. Where most rows sum to less than zero, as in Helmholtz's equation, CG soon finds one."""
    diagonal = matrix.diagonal()
    if matrix.constant_energy < -matrix.rounding:
        return True
    if np.mean((matrix.csr @ np.ones(matrix.n)).real < -SINGLE_ROUNDING * diagonal) < 2 / 3:
        return False
    trial = solve(matrix, diagonal, sp.diags_array(1 / diagonal), rtol=AIM, maxiter=math.isqrt(matrix.n), workers=1)
    return trial.status is Status.INDEFINITE_MATRIX


class Definite(Method):
    """Its solves raise NotPositiveDefiniteError if A turns out not to be."""

    def __init__(
        self, A: Square, matrix: CheckedMatrix, disguise: Disguise | None, options: Options, method: str
    ) -> None:
        """Raises OverMemoryError if the method is "direct", and that does not fit."""
        self.A, self.disguise, self.scales = A, disguise, 1 if disguise is None else disguise.scales[:, None]
        _, B, max_memory, workers = options
        self.system, self.plan = prepare(A.given, B, method, max_memory, workers, None, Graph(matrix))
        self.has_broken_down = False
        if method == "direct":
            self.plan.in_use()

    @property
    def is_factorisation(self) -> bool:  # type: ignore[override]
        return isinstance(self.plan.correction, Substitution)

    @property
    def null(self) -> NullSpace | None:
        return (self.plan.correction and self.plan.correction.null) or self.system.null

    def solve(self, r: np.ndarray, rtol: float, to_come: float) -> np.ndarray:
        if self.disguise is None:
            return self._solve_hermitian(r, rtol, to_come)
        # Fixed unknowns are solved apart, so that their rows' units do not bear on the others' tolerance.
        r, known, fixed = self.scales * r, np.zeros_like(r), self.disguise.fixed
        known[fixed], r[fixed] = r[fixed] / self.system.diagonal[fixed, None], 0
        if self.disguise.boundary is not None:
            r -= self.scales * (self.disguise.boundary @ known)
        x = self._solve_hermitian(r, rtol, to_come)
        x[fixed] = known[fixed]
        return x

    def _solve_hermitian(self, r: np.ndarray, rtol: float, to_come: float) -> np.ndarray:
        plan = self.plan
        if self.is_factorisation and self.null is None:
            return plan.correction.solve(r)  # type: ignore[misc, union-attr]
        self.has_broken_down = True  # unless it returns
        if not np.isfinite(r).all():
            raise NotPositiveDefiniteError("the scaling of the rows overflows")
        plan.expect(to_come * r.shape[1])
        result = Request(self.system, r, None, rtol, 0.0, None, None).answer(plan)
        if any(column.status in _FAILURES for column in result.columns or [result]):
            raise NotPositiveDefiniteError(result.reason)
        self.has_broken_down = False
        return result.x.reshape(r.shape)

    def within_range(self, b: np.ndarray, x: np.ndarray, r: np.ndarray) -> np.ndarray:
        """Each row bears a share in proportion to its size. An even one may be too much where x is small."""
        if self.null is None or self.null.found:
            return r
        Z, weights = self.null.Z, abs(self.scales) * self.A.check(b, x)[0]
        return r - weights / self.scales * (Z.T @ ((Z @ (self.scales * r)) / (Z.power(2) @ weights)))

    def is_outside_range(self, b: np.ndarray, x: np.ndarray, goal: Errors) -> bool:
        """Whether no x can pass, since b has a part along vectors that are null beyond doubt."""
        null = self.null
        if null is None or null.is_doubtful.any() or likely_precision(self.system.matrix) > goal.backward:
            return False
        r, m = self.scales * (b - self.A.csr @ x), abs(self.scales) * self.A.check(b, x)[0]
        return bool((abs(null.Z.conj() @ r) > goal.backward / 2 * (abs(null.Z) @ m)).any())
