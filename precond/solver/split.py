"""The paper's form of the system, KᴴAK y = Kᴴb."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..operators.packing import Packed
from ..operators.program import Step
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.sparse_product import multiply
from .batch import Batch
from .equations import Equation, System
from .iteration import Iteration

_FIRST_LOOK = 8  # iterations; after some more, the rounding has done its harm
_LONG_RUN = 100  # iterations still to come
_MOST_ENTRIES = 3e7  # of KᴴAK


class SplitEquation(Equation):
    """KᴴAK y = Kᴴ(b - A x₀), with x = x₀ + K y."""

    is_plain = False

    def __init__(self, system: System, b: np.ndarray, x0: np.ndarray | None, K: Any) -> None:
        super().__init__(system, b, None if x0 is None else np.zeros_like(b))
        self.K, self.adjoint, self.offset = K, K.conj(copy=False).T, 0 if x0 is None else x0
        self.rhs, self.diagonal = self.adjoint @ b, np.ones(system.n)

    def solution(self, unknown: np.ndarray) -> np.ndarray:
        return self.offset + self.K @ unknown

    def residual(self, y: np.ndarray) -> np.ndarray:
        return self.adjoint @ super().residual(self.solution(y))

    def exact_residual(self, y: np.ndarray, k: int) -> np.ndarray:
        return self.residual(y)[:, k].copy()


class SplitIteration(Iteration):
    """Applies K, A and Kᴴ in turn. A long run goes on with their product, as the paper has it, unless that is large.

    Three products round differently at each step, which costs the stiffest systems a few percent more iterations.
    """

    def __init__(self, A: sp.csr_array, M: SubmatrixPreconditioner) -> None:
        super().__init__(M.split_steps(A), None, A.shape[0], M.workers)
        self.A, self.K, self.is_long = A, M.K, False

    def finish(self, batch: Batch) -> None:
        while batch.unfinished and not self.is_long:
            batch.advance(self, max(_FIRST_LOOK, batch.iterations))
            self.is_long = bool(batch.unfinished) and batch.projected(batch.iterations) > _LONG_RUN
            if self.is_long and self._product_entries() <= _MOST_ENTRIES:
                batch.run.use_tiles([Step("out", Packed.of(self._product()), "in")])
        batch.advance(self, batch.maxiter)

    def _product_entries(self) -> float:
        """An upper bound."""
        A, n = self.A, self.A.shape[0]
        reach = np.bincount(self.K.indices, minlength=n).astype(float)
        return float(min((np.repeat(reach, np.diff(A.indptr)) * reach[A.indices]).sum(), n * n))

    def _product(self) -> sp.csr_array:
        K = self.K.astype(np.result_type(self.K.dtype, self.A.dtype), copy=False)
        product = multiply(K.conj(copy=False).T, multiply(self.A, K.tocsr(), self.workers), self.workers)
        return product.sorted_indices()
