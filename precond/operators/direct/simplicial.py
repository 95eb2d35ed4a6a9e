"""A sparse factorisation without supernodes. It has next to no overheads, and so wins until its columns grow long."""

import math
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from ...constants import COST_MODELS
from ...inputs import CheckedMatrix
from ...inputs.sparse import MAX_INDEX
from ...kernels import degree, simplicial
from ...kernels.lanes import WIDTH
from ...kernels.layout import aligned_zeros
from ...parallel.threads import run_tasks, serially
from ..budget import Budget, OverMemoryError
from .analysis import OPERATIONS_PER_CALL, Factors, OwnTriangle, Tally, no_tally, raised_diagonal
from .costs import Graph, longest_row, simplicial_cost
from .takahashi import invert

_SCAN = 3  # work for each entry of a list that the ordering scans
_SCANNED_PER_CALL = 2 * 10**6  # of those entries, up to 0.1 s: then Python gets to see Ctrl-C
_ELEMENTS = 24  # entries for each unknown, beside twice A's own: a graph that needs more has long columns
_ROW = 16  # entries of L: about what a row costs before it has any
_SHARED_FROM = 150_000  # entries of L and rows: about a millisecond, in which another thread has long woken
# Shares of the whole. Smaller subtrees would serve more threads, but leave more rows above them to a single one.
_LARGEST_SUBTREE, _SMALLEST_SUBTREE = 0.45, 1 / 64


class SimplicialAnalysis:
    """Its cost is infinite if the ordering was given up."""

    name, ordering = "sparse Cholesky", "amd"

    def __init__(
        self, matrix: CheckedMatrix, budget: Budget, work: float = math.inf, workers: int = 1, elements: int = _ELEMENTS
    ) -> None:
        """Order A by minimum degree, giving up once the factorisation is seen to need more than `work`.

        `elements` is the room for the ordering's cliques, in entries for each unknown.
        Raises OverBudgetError if the ordering itself takes more than the budget has left.
        """
        n, nnz = matrix.n, len(matrix.csr.data)
        self.found, self.workers = np.empty((4, n), np.int32), workers
        most_flops = work / COST_MODELS["simplicial_factor"].coefficients[-1]
        self.fill, self.flops = self._order(matrix, budget, most_flops, min(2 * nnz + elements * n, MAX_INDEX))
        self.cost, self.nbytes = simplicial_cost(n, nnz, self.fill, self.flops), float(self.found.nbytes)

    @classmethod
    def at_any_cost(cls, matrix: CheckedMatrix, budget: Budget, workers: int) -> Self:
        """Order A however long the columns grow, by starting again with more room whenever that runs out."""
        elements = _ELEMENTS
        while (analysis := cls(matrix, budget, math.inf, workers, elements)).fill == math.inf:
            if elements * matrix.n >= MAX_INDEX:
                raise OverMemoryError("its ordering needs more than 2³¹ entries")
            elements *= 4
        return analysis

    def _order(self, matrix: CheckedMatrix, budget: Budget, most_flops: float, room: int) -> tuple[float, float]:
        """Compute the minimum degree ordering into `self.found`, in calls short enough for Ctrl-C.

        Returns the number of entries in L and the operations to compute it. Both are infinite if the ordering was
        abandoned, because L would take more than `most_flops` or the quotient graph needed more entries than `room`.
        """
        n, A, nnz = matrix.n, matrix.csr, len(matrix.csr.data)
        if 1.1 * nnz > room:
            return math.inf, math.inf
        budget.hold(4.0 * room + 72 * n)
        budget.spend(simplicial_cost(n, nnz, nnz, 0).analysis)
        quotient, most_scanned = degree.new_quotient(n, room), (budget.work - budget.spent) / _SCAN
        progress = degree.Progress(*serially(nnz, lambda: degree.begin(A.indptr, A.indices, longest_row(n), quotient)))
        while progress.left:
            until = int(min(progress.scanned + _SCANNED_PER_CALL, most_scanned + 1))
            progress = degree.Progress(*degree.eliminate(quotient, progress, most_flops, until))
            if progress.scanned > most_scanned:
                budget.spend(math.inf)
            if progress.operations == math.inf:
                return math.inf, math.inf
        return serially(nnz, lambda: degree.postorder(quotient, progress.pivots, progress.dense, self.found))

    def extend_to_real_form(self, graph: Graph) -> None:
        """Turn the ordering of a complex matrix into one of its real form, with each unknown's two parts together."""
        self.found = 2 * self.found.repeat(2, axis=1)  # the order, its inverse, the columns' room and the subtrees
        self.found[:2, 1::2] += 1
        self.found[2, ::2] += 1
        self.fill = 4 * self.fill + graph.matrix.n
        self.cost = simplicial_cost(graph.n, graph.nnz, self.fill, 8 * self.flops)

    @property
    def entries(self) -> int:
        return int(self.fill) + self.found.shape[1]  # with the diagonal

    def _subtrees(self, starts: np.ndarray) -> list[tuple[int, int]]:
        """Ranges of rows that depend on no others, the largest first. They are the same for any number of threads."""
        n = len(starts) - 1
        if (size := starts[n] + _ROW * n) < _SHARED_FROM:
            return []
        sizes, spans = starts + _ROW * np.arange(n + 1), np.empty((int(1 / _SMALLEST_SUBTREE) + 1, 2), np.int32)
        limits = int(_LARGEST_SUBTREE * size), math.ceil(_SMALLEST_SUBTREE * size)
        count = simplicial.find_subtrees(self.found[3], sizes, *limits, spans)
        return sorted(map(tuple, spans[:count].tolist()), key=lambda span: sizes[span[0]] - sizes[span[1]])

    def factorise(self, matrix: CheckedMatrix, shift: float | np.ndarray, tally: Tally = no_tally) -> Factors | None:
        """Threads take the subtrees, and then this one takes the rows between and above them."""
        n, fill, diagonal = matrix.n, int(self.fill), raised_diagonal(matrix, shift)
        np.cumsum(self.found[2], out=(starts := np.zeros(n + 1, np.int64))[1:])
        L = simplicial.Columns(starts, np.empty(n, np.int64), np.empty(fill, np.int32), np.empty(fill), np.empty(n))
        panel = simplicial.Panel(aligned_zeros(WIDTH * n), np.zeros(n, np.uint8), np.empty(n, np.int32))
        operands = matrix.rows, diagonal, self.found, L

        def least_pivot(row: int, end: int, stack: np.ndarray) -> float:
            """Factorise these rows. Returns their least pivot, or 0 if one is not positive."""
            least, own = 1.0, panel._replace(stack=stack)
            while row < end and least:
                reached, pivot = simplicial.factorise(*operands, own, row, end, OPERATIONS_PER_CALL // (2 * WIDTH))
                tally(reached - row)
                row, least = reached, min(least, pivot)
            return least

        subtrees, least = self._subtrees(starts), 1.0
        if subtrees:
            least = min(
                run_tasks(lambda: lambda own: least_pivot(*own, panel.stack[slice(*own)]), subtrees, self.workers)
            )
        above = [(row, end) for (_, row), (end, _) in pairwise([(0, 0), *sorted(subtrees), (n, n)])]
        for row, end in above:
            least = least and min(least, least_pivot(row, end, panel.stack))
        if not least:
            return None
        factors = OwnTriangle(simplicial.solve, L, self.found[0]).factors(least)
        return factors._replace(invert=partial(invert, L, self.found[1], subtrees, above, self.workers))
