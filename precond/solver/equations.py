"""A matrix with what is known of it, and the equations that CG runs on. Vectors are the columns of (n, k) arrays."""

from functools import cached_property
from typing import Any

import numpy as np

from ..inputs import CheckedMatrix
from ..kernels.lanes import WIDTH
from ..kernels.residual import accurate_residual
from ..operators.direct import Graph
from ..operators.nullspace import NullSpace, plain_null_space
from ..operators.packing import Packed
from ..operators.program import STEP_WORK, Program, Step, work_of
from ..operators.rates import RATES
from ..submatrix.columns.adaptive import real_form
from .clusters import Clusters


def vector_work(n: int) -> float:
    """Of CG's own operations in one iteration."""
    return 5 * n + 3 * STEP_WORK


class System:
    """A matrix, its near-null space if the user knows it, and its probes."""

    def __init__(self, matrix: CheckedMatrix, B: np.ndarray | None, blocksize: int, workers: int) -> None:
        self.matrix, self.B, self.blocksize, self.workers = matrix, B, blocksize, workers
        self.n, self.nnz, self.diagonal = matrix.n, len(matrix.csr.data), matrix.diagonal()
        self.product = [Step("out", Packed.of(matrix.given), "in")]
        self.entries = work_of(self.product) + vector_work(self.n)  # that an iteration reads, beside those of M
        self.plain_iteration = self.iteration_work(self.n)
        self.largest = float(self.diagonal.max())
        self.spread = self.largest / float(self.diagonal.min())
        total, trace = float(matrix.csr.data.real.sum()), float(self.diagonal.sum())
        self.smoothest = total / trace  # a constant's Rayleigh quotient: D⁻¹A has an eigenvalue this small
        # Where only some components float, the search for them waits until the iteration shows a null vector.
        self.null = plain_null_space(matrix, self.smoothest)

    @cached_property
    def graph(self) -> Graph:
        graph = Graph(self.matrix)
        if not self.matrix.is_complex:
            graph.diagonal = self.diagonal
        return graph

    @cached_property
    def clusters(self) -> Clusters:
        return Clusters(self.matrix)

    def iteration_work(self, entries_of_M: float) -> float:
        return RATES["iteration"](self.entries + entries_of_M)

    def owned(self) -> CheckedMatrix:
        """The matrix, for an M that may outlive the caller's arrays."""
        self.matrix = self.matrix.owned()
        return self.matrix

    def updated(self, matrix: CheckedMatrix) -> "System":
        system = System(matrix, self.B, self.blocksize, self.workers)
        if "graph" in vars(self):
            system.graph.take_probes(self.graph)
        return system

    def learn_null_vector(self, v: np.ndarray) -> bool:
        """Returns whether the known null space has grown."""
        known = 0 if self.null is None else len(self.null)
        if self.null is None:
            self.null = NullSpace(self.matrix)
        if len(self.null) == known:
            self.null = self.null.with_vector(v)
        return len(self.null) > known

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "graph"}


class Equation:
    """A x = b."""

    is_plain = True  # Its unknown is x, so the tests of x and the null space apply.

    def __init__(self, system: System, b: np.ndarray, x0: np.ndarray | None) -> None:
        self.system, self.b, self.start = system, b, x0
        self.rhs, self.diagonal = b, system.diagonal

    def solution(self, unknown: np.ndarray) -> np.ndarray:
        return unknown

    def residual(self, x: np.ndarray) -> np.ndarray:
        """As a user would compute it, but for the order of the sums in a block."""
        if x.shape[1] == WIDTH and x.dtype.kind != "c":
            r, system = np.empty_like(x), self.system
            Program(system.product, system.n, False, columns=WIDTH).run(
                np.empty(0), x.ravel(), r.ravel(), system.workers
            )
            return np.subtract(self.b, r, out=r)
        product = self.system.matrix.given @ x
        return np.subtract(self.b, product, out=product)

    def exact_residual(self, x: np.ndarray, k: int) -> np.ndarray:
        """Of one column, free of the product's rounding."""
        A, r = self.system.matrix.given, self.b[:, k].copy()
        A = real_form(A) if r.dtype.kind == "c" else A
        accurate_residual(A.indptr, A.indices, A.data, x[:, k].copy().view(np.float64), r.view(np.float64))
        return r
