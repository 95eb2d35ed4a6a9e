"""The two ways in which `cg` iterates: compiled, or by SciPy's own function."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..inputs import check_matrix, check_workers
from ..operators import CompiledOperator
from ..operators.budget import Budget
from ..operators.product import Product
from ..solver import CG, Checkpoint, Correction, Iterate, Iteration, LinearSystem, Stage, Status, Update, Watch
from ..system import scipy_solvers
from .system import as_returned


class Compiled(Stage):
    """Our CG with the caller's M. Its inner products are real, so it takes SciPy's steps with any real A."""

    name = "the given M"

    def __init__(self, A: sp.csr_array, M: LinearOperator) -> None:
        """A complex A must be Hermitian, and M must take vectors in double precision."""
        self.A, self.M = A, M

    def build(self, budget: Budget) -> Correction:
        workers = self.M.workers if isinstance(self.M, CompiledOperator) else check_workers(None)
        return Iteration(self.name, self.M, CG(Product.of(self.A, workers), self.M))


class ByScipy(Stage):
    """SciPy's CG. It takes an A that is only an operator, and goes on where ours has broken down."""

    name = "SciPy's cg"

    def __init__(self, A: Any, M: LinearOperator | None, dtype: np.dtype) -> None:
        """dtype is the one that SciPy gives x."""
        self.A, self.M, self.dtype = A, M, dtype

    def can_mend(self, failure: Status, failed: Correction | None) -> bool:
        """Raises the error that names the entry, if CG has overflowed since A is not finite."""
        if failure is Status.OVERFLOWED and sp.issparse(self.A) and not np.isfinite(self.A.tocsr().data).all():
            check_matrix(self.A)
        return failure is not Status.STAGNATED

    def build(self, budget: Budget) -> Correction:
        return _ScipyIteration(self.A, self.M, self.dtype)


class _ScipyIteration(Correction):
    """SciPy's CG on A d = r. It cannot pause, so it runs to its target or to maxiter."""

    is_factorisation = False

    def __init__(self, A: Any, M: LinearOperator | None, dtype: np.dtype) -> None:
        super().__init__(ByScipy.name, M, 1)
        self.A, self.dtype = A, dtype

    def improve(self, system: LinearSystem, state: Iterate, steps: float, watch: Watch | None, stride: float) -> Update:
        (column,), taken = state.columns, 0

        def count(d: np.ndarray) -> None:
            nonlocal taken
            taken += 1
            if watch:
                watch(1, lambda: (state.x, d[:, None]))

        r, left = as_returned(state.r[:, 0], self.dtype), column.criterion.maxiter - column.iterations
        d, info = scipy_solvers.cg(
            self.A, r, rtol=0, atol=column.verdict.target.norm, maxiter=left, M=self.M, callback=count
        )
        # SciPy does not tell its residuals, so the history has none.
        return Update(state.x, d[:, None], taken, {0: Checkpoint(has_stopped=not info)}, {0: np.full(taken, np.nan)})
