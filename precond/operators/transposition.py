"""Converting K from CSC to CSR in parallel. The rows are divided among threads and among the ranks of a node."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..kernels import structure
from ..kernels.layout import Pattern
from ..parallel.threads import run_tasks, serially
from ..parallel.windows import window
from ..submatrix.columns.runner import Runner
from .packing import Packed

_WORTH_A_THREAD = 1 << 17  # entries


def by_rows(K: sp.csc_array, symmetric_pattern: bool, runner: Runner) -> Packed:
    """K in CSR form. All ranks must call this. With a symmetric pattern, it reuses K's index arrays."""
    pattern, n, entries = Pattern(K.indptr, K.indices), K.shape[0], len(K.data)
    with window(runner.comm, entries, K.dtype) as values:
        if symmetric_pattern:

            def mirror(first: int, stop: int) -> None:
                structure.mirror_values(pattern, K.data, first, stop, np.empty(n, np.int32), values.array)

            with runner.together():
                _in_parts(mirror, K.indptr, values.part, runner.workers)
            return Packed(K.shape, K.indptr, K.indices, values.result)

        # If either of the two is not shared, this rank has to fill both.
        with window(runner.comm, entries, np.int32) as indices, runner.together():
            structure.count_rows(K.indices, starts := np.zeros(n + 1, np.int32))

            def transpose(first: int, stop: int) -> None:
                rows = Pattern(starts[first:stop].copy(), indices.array)
                structure.transpose_rows(pattern, K.data, first, rows, values.array)

            _in_parts(transpose, starts, min(values.part, indices.part, key=lambda part: part[1]), runner.workers)
    return Packed(K.shape, starts, indices.result, values.result)


def _in_parts(fill: Callable[[int, int], None], starts: np.ndarray, part: tuple[int, int], workers: int) -> None:
    """Call fill(first, stop) for this rank's rows. Every call passes over all columns, so none gets too few entries."""
    (rank, ranks), n, entries = part, len(starts) - 1, int(starts[-1])
    threads = min(workers, entries // ranks // max(_WORTH_A_THREAD, n) + 1)
    pieces = range(rank * threads, (rank + 1) * threads + 1)
    edges = starts.searchsorted([entries * piece // (ranks * threads) for piece in pieces]).tolist()
    serially(entries, lambda: run_tasks(lambda: lambda k: fill(edges[k], edges[k + 1]), range(threads), threads))
