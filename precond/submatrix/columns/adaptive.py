"""The triangular factor on a pattern that each column grows for itself."""

import time
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix, check_matrix
from ...inputs.real_form import real_form
from ...kernels import adaptive
from ...kernels.layout import Pattern
from ..patterns import require_entries
from ..strengths import Growth
from .pieces import join_columns
from .runner import Runner

Piece = tuple[np.ndarray, np.ndarray, np.ndarray, int]  # lengths, rows, values, multiply-adds


def column_cost(growth: Growth, mean_length: float) -> float:
    """Rough nanoseconds for a column that grows to its full length, in a matrix with rows of this length."""
    return 60 + growth.entries * (40 + mean_length + 0.05 * growth.entries**2)


def _grow(
    matrix: CheckedMatrix, columns: np.ndarray, growth: Growth, runner: Runner
) -> tuple[Pattern, np.ndarray, int]:
    A, busy, each = matrix.rows, [], column_cost(growth, matrix.csr.nnz / matrix.n)

    def cut(mine: np.ndarray) -> list[np.ndarray]:
        length = int(min(max(len(mine) / (16 * runner.workers), 2e5 / each), 2e7 / each)) + 1
        return [mine[first : first + length] for first in range(0, len(mine), length)]

    def new_worker() -> Callable[[np.ndarray], Piece]:
        work = adaptive.new_candidates(matrix.n, growth.entries)

        def grow(task: np.ndarray) -> Piece:
            began, room = time.perf_counter(), len(task) * (growth.entries + 1)
            lengths, rows, values = np.empty(len(task), np.int32), np.empty(room, np.int32), np.empty(room)
            stored, spent = adaptive.adaptive_columns(A, task, growth.min_gain, work, lengths, rows, values)
            busy.append(time.perf_counter() - began)
            return lengths, rows[:stored], values[:stored], spent

        return grow

    tasks, pieces = runner.run(columns, lambda: np.diff(A.starts)[columns] + 8.0 * growth.entries, cut, new_worker)
    runner.add_work(0.0, sum(busy))
    order = np.concatenate([columns[:0], *tasks])
    lengths, rows, values = (
        np.concatenate([np.empty(0, kind)] + [piece[k] for piece in pieces])
        for k, kind in enumerate((np.int32, np.int32, np.float64))
    )
    spent = sum(piece[3] for piece in pieces)
    del pieces
    if runner.ranks == 1:
        starts = np.zeros(matrix.n + 1, np.int32)
        starts[1:][order] = lengths
        return Pattern(starts.cumsum(out=starts), rows), values, spent
    with runner.communicating():
        starts, (rows, values) = join_columns(runner.comm, matrix.n, order, lengths, rows, values)
    return Pattern(starts, rows), values, spent


def adaptive_factor(
    matrix: CheckedMatrix, growth: Growth, runner: Runner, owned: slice | None = None
) -> tuple[Pattern, np.ndarray | None, int]:
    """The pattern, its values unless they must be computed on it anew, and this rank's multiply-adds.

    Columns outside the owned range stay empty.
    """
    n, parts = matrix.n, 1 + matrix.is_complex
    growth = growth._replace(entries=min(growth.entries, parts * n - 1))
    columns = np.arange(0, parts * n, parts, dtype=np.int32)[owned or slice(None)]
    with runner.together():
        require_entries(len(columns) * (growth.entries + 1.0), "the adaptive pattern")
        # Part of a larger matrix may be Hermitian only to rounding, and has been judged already.
        real = check_matrix(real_form(matrix.csr), rounding=np.inf) if matrix.is_complex else matrix
    pattern, values, spent = _grow(real, columns, growth, runner)
    if not matrix.is_complex:
        return pattern, values if np.isfinite(values).all() else None, spent
    # A complex entry is wanted if its real or its imaginary part is.
    wanted = sp.csr_array((np.ones(len(values)), pattern.rows // 2, pattern.starts[::2].copy()), shape=(n, n))
    wanted.sum_duplicates()
    return Pattern(wanted.indptr, wanted.indices), None, spent
