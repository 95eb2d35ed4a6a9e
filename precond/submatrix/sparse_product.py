"""Sparse times sparse on threads: SciPy's product releases the GIL, so bands of rows run side by side."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..inputs.sparse import check_size, compressed
from ..parallel.threads import run_tasks

_BANDS = 8
_SHORTEST_BAND = 300_000  # multiply-adds
_LONGEST_BAND = 20_000_000  # bounds the memory in flight, and the wait after Ctrl-C


def multiply(
    A: sp.csr_array, B: sp.csr_array, workers: int, finish: Callable[[sp.csr_array, int], sp.csr_array] | None = None
) -> sp.csr_array:
    """A B. finish(band, its first row) may thin each band before the next is formed."""
    work = A.nnz * (B.nnz / B.shape[0])
    # The bands do not depend on the threads, so neither does what finish makes of them.
    count = int(max(min(work / _SHORTEST_BAND, _BANDS), work / _LONGEST_BAND, 1))
    cuts = np.unique([0, *np.searchsorted(A.indptr, np.linspace(0, A.nnz, count + 1)[1:-1]), A.shape[0]]).tolist()

    def band(k: int) -> sp.csr_array:
        first, stop = cuts[k : k + 2]
        entries, starts = slice(A.indptr[first], A.indptr[stop]), A.indptr[first : stop + 1] - A.indptr[first]
        product = compressed(sp.csr_array, (stop - first, A.shape[1]), starts, A.indices[entries], A.data[entries]) @ B
        return product if finish is None else finish(product, first)

    bands = run_tasks(lambda: band, range(len(cuts) - 1), workers)
    check_size(sum(band.nnz for band in bands), "the product", "lower max_fill or the pattern")
    return bands[0] if len(bands) == 1 else sp.vstack(bands, format="csr")
