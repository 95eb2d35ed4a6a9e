"""A sparse factorisation without supernodes. It has next to no overheads, and so wins until its columns grow long."""

import math

import numpy as np

from ...constants import COST_MODELS
from ...inputs import CheckedMatrix
from ...kernels import simplicial
from ...kernels.degree import minimum_degree, new_quotient
from ...kernels.lanes import WIDTH
from ...kernels.layout import aligned_zeros
from ...parallel.threads import serially
from ..budget import Budget
from .analysis import OPERATIONS_PER_CALL, Factors, OwnTriangle, raised_diagonal
from .costs import Graph, longest_row, simplicial_cost

_SCAN = 3  # work for each entry of a list that the ordering scans
_ELEMENTS = 24  # entries for each unknown, beside twice A's own: a graph that needs more has long columns


class SimplicialAnalysis:
    """Its cost is infinite if the ordering was given up."""

    name, ordering = "sparse Cholesky", "amd"

    def __init__(self, matrix: CheckedMatrix, budget: Budget, work: float = math.inf) -> None:
        """Order A by minimum degree, giving up once the factorisation is seen to need more than `work`.

        Raises OverBudgetError if the ordering itself takes more than the budget has left.
        """
        n, A, nnz = matrix.n, matrix.csr, len(matrix.csr.data)
        room = min(2 * nnz + _ELEMENTS * n, 2**31 - 1)
        budget.hold(4.0 * room + 64 * n)
        budget.spend(simplicial_cost(n, nnz, nnz, 0).analysis)
        self.found = np.empty((3, n), np.int32)
        most = work / COST_MODELS["simplicial_factor"].coefficients[-1]
        patience = (budget.work - budget.spent) / _SCAN
        operands = A.indptr, A.indices, longest_row(n), most, patience, new_quotient(n, room), self.found
        self.fill, self.flops = serially(nnz, lambda: minimum_degree(*operands))
        if math.isnan(self.fill):
            budget.spend(math.inf)
        self.cost, self.nbytes = simplicial_cost(n, nnz, self.fill, self.flops), float(self.found.nbytes)

    def extend_to_real_form(self, graph: Graph) -> None:
        """Turn the ordering of a complex matrix into one of its real form, with each unknown's two parts together."""
        self.found = 2 * self.found.repeat(2, axis=1)  # the order, its inverse, and room for each column
        self.found[:2, 1::2] += 1
        self.found[2, ::2] += 1
        self.fill = 4 * self.fill + graph.matrix.n
        self.cost = simplicial_cost(graph.n, graph.nnz, self.fill, 8 * self.flops)

    @property
    def entries(self) -> int:
        return int(self.fill) + self.found.shape[1]  # with the diagonal

    def factorise(self, matrix: CheckedMatrix, shift: float | np.ndarray) -> Factors | None:
        n, fill, row, least, diagonal = matrix.n, int(self.fill), 0, 1.0, raised_diagonal(matrix, shift)
        starts, ends = np.empty((2, n), np.int64)
        L = simplicial.Columns(starts, ends, np.empty(fill, np.int32), np.empty(fill), np.empty(n))
        panel = simplicial.Panel(aligned_zeros(WIDTH * n), np.zeros(n, np.uint8), np.empty(n, np.int32))
        while row < n:
            row, pivot = simplicial.factorise(
                matrix.rows, diagonal, self.found, L, panel, row, OPERATIONS_PER_CALL // (2 * WIDTH)
            )
            if not (least := min(least, pivot)):
                return None
        return OwnTriangle(simplicial.solve, L, self.found[0]).factors(least)
