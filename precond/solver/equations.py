"""The two forms of a system that CG can run on, each able to recompute its residual."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..blocks import Block
from ..columns.adaptive import real_form
from ..inputs import CheckedMatrix
from ..kernels.residual import accurate_residual
from ..preconditioner import SubmatrixPreconditioner
from ..program import Step
from ..sparse_product import multiply
from ..spectrum import norm

_EPS = float(np.finfo(float).eps)
_EXPLICIT_ENTRIES = 3e7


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
        return _EPS * norm(self.matrix.diagonal() * x)

    def exact_residual(self, x: np.ndarray) -> np.ndarray:
        A, r = self.matrix.given, self.b.copy()
        A = real_form(A) if r.dtype.kind == "c" else A
        accurate_residual(A.indptr, A.indices, A.data, x.view(np.float64), r.view(np.float64))
        return r


def split_operator(A: sp.csr_array, M: SubmatrixPreconditioner) -> list[Step]:
    """KᴴAK multiplied out, as the paper has it, unless that may be large.

    Three products in turn round differently at each step, which costs stiff systems a few percent more iterations.
    """
    K, n = M.K.astype(np.result_type(M.K.dtype, A.dtype), copy=False), A.shape[0]
    reach = np.bincount(K.indices, minlength=n).astype(float)
    paths = np.repeat(reach, np.diff(A.indptr)) * reach[A.indices]
    if min(paths.sum(), n * n) > _EXPLICIT_ENTRIES:
        return M.split_steps(A)
    product = multiply(K.conj(copy=False).T, multiply(A, K.tocsr(), M.workers), M.workers)
    return [Step("out", Block.of(product.sorted_indices()), "in")]


class SplitEquation(Equation):
    """KᴴAK y = Kᴴ(b - A x₀), with x = x₀ + K y."""

    def __init__(self, matrix: CheckedMatrix, b: np.ndarray, x0: np.ndarray | None, K: Any) -> None:
        super().__init__(matrix, b, None if x0 is None else np.zeros_like(b))
        self.K, self.adjoint, self.offset = K, K.conj(copy=False).T, 0 if x0 is None else x0
        self.rhs = self.adjoint @ b

    def solution(self, unknown: np.ndarray) -> np.ndarray:
        return self.offset + self.K @ unknown

    def residual(self, y: np.ndarray) -> np.ndarray:
        return self.adjoint @ super().residual(self.solution(y))

    def noise(self, y: np.ndarray) -> float:
        return _EPS * norm(y)

    def exact_residual(self, y: np.ndarray) -> np.ndarray:
        return self.residual(y)
