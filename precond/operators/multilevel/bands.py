"""Running the multigrid kernels on bands of rows. No result depends on the bands or on the threads."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import TooLargeError
from ...inputs.sparse import MAX_INDEX, band_edges, compressed
from ...kernels.layout import NOT_LOCATED, Rows
from ...kernels.multigrid.rows import Accumulator, Band
from ...parallel.threads import Queue
from ..packing import Packed
from ..program import Program, Step

_SHORTEST = 40_000  # entries read: far above the cost of handing a band out
_LONGEST = 2_000_000  # Ctrl-C waits for one band
_BANDS_PER_WORKER = 15
_NEARLY_FULL = 0.7
_MOST_SPARE = 4  # times its size: scratch memory from a far larger level would raise the peak

# It writes a band of rows, and returns their entries; or, negated, the room that it needs.
Filler = Callable[[int, int, Band], int]


def arrays(A: Any, upper: np.ndarray = NOT_LOCATED) -> Rows:
    return Rows(A.indptr.view(np.uint32), A.indices.view(np.uint32), A.data, upper)


def with_values(A: Any, values: np.ndarray) -> Any:
    return compressed(type(A), A.shape, A.indptr, A.indices, values)


def adjoint(A: sp.csr_array) -> sp.csr_array:
    values = A.data.conj() if A.dtype.kind == "c" else A.data
    return compressed(sp.csc_array, A.shape[::-1], A.indptr, A.indices, values).tocsr()


def accumulator(pool: Queue, columns: int, width: int = 1, dtype: Any = float, slot: int = 0) -> Accumulator:
    """The calling thread's scratch arrays for summing a sparse row. Different slots give separate arrays.

    Kernels leave them zeroed, so they are reused: fresh pages are slow.
    """
    rows, doubles = columns + 2, (columns + 2) * width * np.dtype(dtype).itemsize // 8
    kept: Accumulator | None = pool.scratch.get(slot)
    if kept is None or not rows <= len(kept.marks) <= _MOST_SPARE * rows or len(kept.sums) < doubles:
        kept = pool.scratch[slot] = Accumulator(np.zeros(rows, np.uint8), np.empty(rows, np.uint32), np.zeros(doubles))
    return Accumulator(kept.marks[:rows], kept.indices[:rows], kept.sums[:doubles].view(dtype))


def cut(starts: np.ndarray, pool: Queue) -> list[tuple[int, int]]:
    """Bands with about equal numbers of entries."""
    entries = int(starts[-1])
    count = max(min(entries // _SHORTEST, _BANDS_PER_WORKER * (pool.size - 1) + 1), entries // _LONGEST + 1)
    return list(pairwise(sorted(set(band_edges(starts, count)))))


def each_band(run: Callable[[int, int], Any], starts: np.ndarray, pool: Queue) -> None:
    pool.run(lambda: lambda band: run(*band), cut(starts, pool))


def _joined(pieces: Sequence[np.ndarray], whole: np.ndarray) -> np.ndarray:
    """The pieces end to end: within the array that they lie in, if they nearly fill it. Fresh pages are slow."""
    if sum(map(len, pieces)) < _NEARLY_FULL * len(whole) or any(piece.base is not whole for piece in pieces):
        return np.concatenate(pieces)
    end = 0
    for piece in pieces:
        whole[end : end + len(piece)] = piece
        end += len(piece)
    return whole[:end]


def collect(
    new_filler: Callable[[], Filler],
    starts: np.ndarray,
    room: Callable[[int, int], int],
    shape: tuple[int, int],
    dtype: Any,
    pool: Queue,
) -> sp.csr_array:
    """The matrix whose rows a kernel writes. A band gets room(first, stop) entries, and more if it asks."""
    bands = cut(starts, pool)
    offsets = np.cumsum([0, *(room(*band) for band in bands)])
    pointers = np.zeros(shape[0] + 1, np.int32)
    # One allocation gets huge pages, and so far fewer page faults than one for each band.
    whole = Band(pointers[1:], np.empty(offsets[-1], np.uint32), np.empty(offsets[-1], dtype))

    def new_worker() -> Callable[[int], tuple[np.ndarray, np.ndarray]]:
        fill = new_filler()

        def run(k: int) -> tuple[np.ndarray, np.ndarray]:
            span = slice(offsets[k], offsets[k + 1])
            out = Band(whole.lengths, whole.indices[span], whole.values[span])
            while (stored := fill(*bands[k], out)) < 0:
                out = Band(whole.lengths, np.empty(-stored, np.uint32), np.empty(-stored, dtype))
            return out.indices[:stored], out.values[:stored]

        return run

    indices, values = zip(*pool.run(new_worker, range(len(bands))), strict=True)
    if sum(map(len, indices)) > MAX_INDEX // 2:
        raise TooLargeError("a level of the hierarchy would have more than 2³⁰ entries; use a submatrix factor")
    np.cumsum(pointers, out=pointers)
    return compressed(
        sp.csr_array, shape, pointers, _joined(indices, whole.indices).view(np.int32), _joined(values, whole.values)
    )


def multiplier(A: sp.csr_array, pool: Queue) -> Callable[[np.ndarray], np.ndarray]:
    """x ↦ A x on threads, for a square A."""
    program = Program([Step("out", Packed.of(A), "in")], A.shape[0], A.dtype.kind == "c")
    return lambda x: program.apply(np.ascontiguousarray(x, np.result_type(A.dtype, float)), pool.size)


def storage_type(diagonal: np.ndarray, is_complex: bool) -> np.dtype:
    """Single precision, if it can hold a level with this diagonal."""
    single = diagonal.min() > 1e-28 and diagonal.max() < 1e34
    return np.dtype(("F" if single else "D") if is_complex else ("f" if single else "d"))
