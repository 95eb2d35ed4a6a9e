"""`split_cg`: the paper's form of the system, KᴴAK y = Kᴴb."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..inputs import check_choice, check_matrix, check_workers
from ..kernels.spectrum import norm
from ..operators.budget import Budget
from ..operators.product import Product
from ..operators.submatrix import SubmatrixPreconditioner
from ..submatrix.factor import check_recipe
from ..submatrix.sparse_product import multiply
from .cg import CG
from .correction import Correction, Iteration
from .criteria import Goal, Norms, PlainResidual
from .plan import Plan
from .request import Callback, Request
from .result import SolveResult, combine
from .stages import Given
from .status import Status
from .system import System

_FIRST_CHECKPOINT = 8  # iterations: the product must be formed before rounding has slowed the run
_LONG_RUN = 100  # iterations still to come
_MOST_ENTRIES = 3e7  # of KᴴAK


class _SplitSystem(System):
    """The system whose residual is Kᴴ(b - A x). As in the paper, no null vectors are sought."""

    def __init__(self, system: System, K: sp.csc_array) -> None:
        vars(self).update(vars(system))
        self.adjoint, self.null = K.conj(copy=False).T, None

    def measure(self, b: np.ndarray, x: np.ndarray | None, null: Any) -> tuple[np.ndarray, list[Norms]]:
        r = self.adjoint @ (b if x is None else b - self.matrix.given @ x)
        (true,), size = super().measure(b, x, None)[1], norm(r[:, 0])
        return r, [Norms(size, size, 0.0, true.x, 0.0, 0.0, true.backward_error)]

    def examine(self, v: np.ndarray, b: np.ndarray, tolerance: float, null: Any) -> Status:
        return Status.INDEFINITE_MATRIX


class _SplitRequest(Request):
    """A request that the norm of the split residual alone decides."""

    def criterion(self, goal: Goal) -> PlainResidual:
        return PlainResidual(goal)


class _SplitCG(CG):
    """Applies K, A and Kᴴ in turn. A long run goes on with their product, as the paper has it, unless that is large.

    Three products round differently at each step, which costs the stiffest systems a few percent more iterations.
    """

    def __init__(self, A: sp.csr_array, M: SubmatrixPreconditioner) -> None:
        super().__init__(Product(M.split_steps(A), A.shape[0], M.workers), None)
        self.A, self.K, self._checkpoint = A, M.K, float(_FIRST_CHECKPOINT)
        self._taken = 0

    def vector(self, name: str) -> np.ndarray:
        return self.K @ super().vector(name) if name == "x" else super().vector(name)

    def advance(self, steps: int) -> int:
        if self._taken == self._checkpoint:
            self._checkpoint *= math.inf if self.expected_steps() > _LONG_RUN else 2
            if self._checkpoint == math.inf and self._product_entries() <= _MOST_ENTRIES:
                self.operator = Product.of(self._product(), self.workers)
                self.operator.make_copy()
                self.lay_out_again()
        self._taken += (taken := super().advance(int(min(steps, self._checkpoint - self._taken))))
        return taken

    def _product_entries(self) -> float:
        """An upper bound on the entries of KᴴAK."""
        A, n = self.A, self.A.shape[0]
        reach = np.bincount(self.K.indices, minlength=n).astype(float)
        return float(min((np.repeat(reach, np.diff(A.indptr)) * reach[A.indices]).sum(), n * n))

    def _product(self) -> sp.csr_array:
        K = self.K.astype(np.result_type(self.K.dtype, self.A.dtype), copy=False)
        product = multiply(K.conj(copy=False).T, multiply(self.A, K.tocsr(), self.workers), self.workers)
        return product.sorted_indices()


class _Submatrix(Given):
    """The given K. For stop="true" it runs as CG with M = K Kᴴ, which has the same iterates and carries b - A x."""

    name = "submatrix"

    def build(self, budget: Budget) -> Correction:
        if not isinstance(self.system, _SplitSystem):
            return self.correction(self.M)
        return Iteration(self.name, self.M, _SplitCG(self.system.matrix.given, self.M))


def split_cg(
    A: Any,
    b: Any,
    M: SubmatrixPreconditioner | None = None,
    rtol: float = 1e-5,
    atol: float = 0.0,
    maxiter: int | None = None,
    x0: Any = None,
    callback: Callback | None = None,
    stop: str = "true",
) -> SolveResult:
    """Solve A x = b as the paper does: CG on KᴴAK y = Kᴴb, and x = K y.

    The parameters that are not listed here are those of `solve`.

    Parameters
    ----------
    M : SubmatrixPreconditioner, optional
        Gives K and the number of threads. The default is the paper's K.
    stop : {"true", "split"}
        Which recomputed residual must meet the tolerance: ‖b - A x‖ beside ‖b‖, or, as in the paper,
        ‖Kᴴ(b - A x)‖ beside ‖Kᴴb‖. The second can leave a far larger true residual; see `result.residual`.
    """
    check_choice(stop, "stop", ("true", "split"))
    if M is not None and not isinstance(M, SubmatrixPreconditioner):
        raise TypeError(f"split_cg needs the K of a SubmatrixPreconditioner, not {type(M).__name__}; solve takes any M")
    system = System(check_matrix(A), None, 1, check_workers(None) if M is None else M.workers)
    b = Request(system, b, x0, rtol, atol, maxiter, callback).b  # Bad arguments are refused before K is built.
    if M is None:
        M = SubmatrixPreconditioner.from_checked(system.matrix, check_recipe(system.n), np.dtype(float), system.workers)
    if M.shape != system.matrix.csr.shape:
        raise InputError(f"M has shape {M.shape}, but A has shape {system.matrix.csr.shape}")
    system, kind = (_SplitSystem(system, M.K), _SplitRequest) if stop == "split" else (system, Request)
    request = kind(system, b, x0, rtol, atol, maxiter, callback, M, in_blocks=stop == "true")
    result = request.answer(Plan([_Submatrix(system, M)], system.n, system.entries))
    if stop == "true":
        return result
    columns = [
        replace(column, residual=norm(own - system.matrix.given @ column.x) / (norm(own.copy()) or 1))
        for column, own in zip(result.columns or [result], b.T, strict=True)
    ]
    return combine(columns, result.x)
