"""A system that CG can run on, able to recompute its residual."""

import numpy as np

from ..inputs import CheckedMatrix
from ..kernels.residual import accurate_residual
from ..kernels.spectrum import norm
from ..submatrix.columns.adaptive import real_form

EPS = float(np.finfo(float).eps)


class Equation:
    """A x = b."""

    def __init__(self, matrix: CheckedMatrix, b: np.ndarray, x0: np.ndarray | None) -> None:
        self.matrix, self.b, self.start = matrix, b, x0
        self.rhs = b

    def solution(self, unknown: np.ndarray) -> np.ndarray:
        return unknown

    def residual(self, x: np.ndarray) -> np.ndarray:
        """As a user would compute it."""
        return self.b - self.matrix.given @ x

    def noise(self, x: np.ndarray) -> float:
        """The size of the rounding errors in that."""
        return EPS * norm(self.matrix.diagonal() * x)

    def exact_residual(self, x: np.ndarray) -> np.ndarray:
        A, r = self.matrix.given, self.b.copy()
        A = real_form(A) if r.dtype.kind == "c" else A
        accurate_residual(A.indptr, A.indices, A.data, x.view(np.float64), r.view(np.float64))
        return r
