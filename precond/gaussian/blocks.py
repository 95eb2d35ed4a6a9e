"""The submatrix inverse X ≈ A⁻¹, with each submatrix shared by a block of neighbouring columns.

A is real, and has a unit diagonal. A block's submatrix is A[R, R] for a ball R around its centre (`kernels.balls`).
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..inputs import CheckedMatrix
from ..kernels import balls, covariance
from ..kernels.lanes import WIDTH
from ..kernels.layout import Pattern, aligned_zeros
from ..operators.direct import Tally, no_tally
from ..parallel.threads import run_tasks, serially
from ..submatrix.columns.fixed import fixed_values
from ..submatrix.columns.plan import Plan, Rule, make_plan
from ..submatrix.columns.runner import Runner
from ..submatrix.patterns import spans
from .draws import VectorBlock

_INVERSE = Rule(exponent=-1)
_CORE = 1 / 3  # of a ball: the innermost share, in which its block lies. Columns near the edge would explain little.
_HUB = 16  # times the mean length of a row
_READ_PER_CALL = 10**7  # entries of A or X, under 0.1 s: then Python gets to see Ctrl-C
_ENTRY_WORK, _ROW_ENTRY_WORK = 20, 1  # for an entry of X: to handle it, and for each entry of its row of A in XᵀAX


def _frontier(matrix: CheckedMatrix) -> balls.Frontier:
    return balls.new_frontier(matrix.n, _HUB * matrix.csr.nnz // matrix.n)


def find_centres(matrix: CheckedMatrix, size: int) -> np.ndarray:
    """Divide the unknowns into blocks for submatrices of this size. Returns the centre of each unknown's block."""
    ball = np.empty(size if size >= matrix.n else math.ceil(_CORE * size), np.int32)
    ranks, centres = np.full(matrix.n, len(ball), np.int32), np.empty(matrix.n, np.int32)
    frontier, first = _frontier(matrix), 0
    while first < matrix.n:
        first = balls.cover(matrix.rows, frontier, ball, ranks, centres, first, _READ_PER_CALL)
    return centres


def _pieces(items: np.ndarray, each: float, most: float) -> list[np.ndarray]:
    """Cut items into even runs, each of which costs up to about `most` if an item costs `each`."""
    return np.array_split(items, min(math.ceil(len(items) * each / most), len(items)))


def _entries_at_once(n: int, size: int) -> float:
    """Count the entries of X that are computed together. Their rows are written out, which takes ten times the memory.

    So they are a small share of X, but enough to outweigh the passes over all unknowns that each batch makes.
    """
    return max(n * size / 64, 4 * n, 128 * size)


class BlockInverse:
    """Columns of X, in single precision. Rounding them does no harm, since the draws correct any X."""

    def __init__(
        self,
        matrix: CheckedMatrix,
        size: int,
        centres: np.ndarray,
        columns: np.ndarray,
        workers: int,
        tally: Tally = no_tally,
    ) -> None:
        """Compute the given columns, and count the work of that and of `explained` in `setup_work`.

        `centres` is what `find_centres` returned for this size.
        """
        self.matrix, self.size, self.workers = matrix, size, workers
        self.columns = columns[centres[columns].argsort(kind="stable")].astype(np.int32)
        groups, offsets = np.zeros(matrix.n, np.int32), np.zeros(matrix.n, np.int64)
        own_centres, groups[columns] = np.unique(centres[columns], return_inverse=True)
        rows = self._balls(own_centres)
        entries = int(np.diff(rows.starts)[groups[columns]].sum())
        self.X, stored = covariance.SharedColumns(rows, groups, offsets, np.empty(entries, np.float32)), 0
        self.setup_work = entries * (_ENTRY_WORK + _ROW_ENTRY_WORK * matrix.csr.nnz / matrix.n)
        for some in _pieces(self.columns, size, _entries_at_once(matrix.n, size)):
            stored = self._append(np.sort(some), stored)
            tally(len(some))

    @staticmethod
    def peak_bytes(matrix: CheckedMatrix, size: int, blocks: int, workers: int) -> float:
        """Bound the memory that all columns take while they are computed and used."""
        scratch = workers * (100 * matrix.n + 64 * size**2)
        return 4 * size * (matrix.n + 3 * blocks) + 40 * _entries_at_once(matrix.n, size) + 60 * matrix.n + scratch

    def _in_pieces(
        self, items: np.ndarray, reads: float, new_worker: Callable[[], Callable[[np.ndarray], None]]
    ) -> None:
        """Process items on threads, in pieces short enough for Ctrl-C. `reads` is the entries that one item reads."""
        most = min(_READ_PER_CALL, max(len(items) * reads / (4 * self.workers), _READ_PER_CALL / 100))
        run_tasks(new_worker, _pieces(items, reads, most), self.workers)

    def _balls(self, centres: np.ndarray) -> Pattern:
        """Find the sorted rows of each centre's submatrix."""
        matrix, n = self.matrix, self.matrix.n
        grown = np.full((len(centres), self.size), n, np.int32)

        def grow(frontier: balls.Frontier, places: np.ndarray) -> None:
            some = slice(places[0], places[-1] + 1)
            balls.grow_balls(matrix.rows, frontier, centres[some], grown[some])
            grown[some].sort()

        self._in_pieces(
            np.arange(len(centres)), self.size * matrix.csr.nnz / n, lambda: partial(grow, _frontier(matrix))
        )
        is_row = grown < n
        return Pattern(np.append(0, is_row.sum(axis=1).cumsum()).astype(np.int32), grown[is_row])

    def _plan(self, columns: np.ndarray) -> Plan:
        """Write out the rows of these sorted columns, as the column kernels take them. All others stay empty."""
        (ball_starts, rows), groups = self.X.balls, self.X.groups[columns]
        begins, ends, starts = ball_starts[groups], ball_starts[groups + 1], np.zeros(self.matrix.n + 1, np.int32)
        starts[columns + 1] = ends - begins
        return make_plan(Pattern(starts.cumsum(out=starts), rows[spans(begins, ends)]), triangular=False)

    def _append(self, columns: np.ndarray, stored: int) -> int:
        """Compute these sorted columns, and store them in `X.values` from index `stored`. Returns the next index."""
        plan = self._plan(columns)
        values, _ = fixed_values(self.matrix, plan, _INVERSE, Runner(self.workers))
        self.X.offsets[columns] = stored + plan.pattern.starts[columns].astype(np.int64)
        self.X.values[stored : stored + len(values)] = values
        self.setup_work += float(plan.costs(plan.leaders, _INVERSE).sum())
        return stored + len(values)

    def explained(self, lower: Pattern, tally: Tally) -> np.ndarray:
        """Compute X + Xᵀ - XᵀAX, the part of A⁻¹ that needs no draws, on the pattern of a lower triangle."""
        matrix, values = self.matrix, np.zeros(len(lower.rows))

        def compute(own: np.ndarray, residuals: np.ndarray, columns: np.ndarray) -> None:
            covariance.explained(matrix.rows, self.X, columns, lower, own, residuals, values)
            tally(len(columns))

        self._in_pieces(
            self.columns,
            self.size * (matrix.csr.nnz / WIDTH + len(lower.rows)) / matrix.n,
            lambda: partial(compute, aligned_zeros(WIDTH * self.size), aligned_zeros(WIDTH * matrix.n)),
        )
        return values

    def unexplained(self, block: VectorBlock) -> np.ndarray:
        """Compute κ = x - XᵀA x for a block. Only the rows that match X's columns are valid."""
        kappa = block.x.copy()

        def subtract(columns: np.ndarray) -> None:
            covariance.subtract_explained(self.X, columns, block.products.ravel(), kappa.ravel())

        self._in_pieces(self.columns, self.size, lambda: subtract)
        return kappa

    def add_unexplained(self, block: VectorBlock, lower: Pattern, sums: np.ndarray) -> None:
        """Compute κ for eight vectors, and add each κᵢ κⱼ to `sums`, for the entries (i, j) of the pattern `lower`."""
        serially(len(sums), partial(covariance.add_products, lower, self.unexplained(block).ravel(), sums))
