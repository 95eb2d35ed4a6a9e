"""Running the multigrid kernels on bands of rows. No result depends on the bands or on the threads."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...inputs.sparse import band_edges, compressed
from ...kernels import structure
from ...kernels.layout import NOT_LOCATED, Pattern, Rows
from ...kernels.multigrid.rows import Accumulator, Band
from ...parallel.threads import Queue
from ...system import pages
from ..packing import Packed
from ..program import Program, Step
from .assembly import Assembly

_SHORTEST = 40_000  # entries read: far above the cost of handing a band out
_LONGEST = 2_000_000  # Ctrl-C waits for one band
_BANDS_PER_WORKER = 15
_MOST_SPARE = 4  # times its size: scratch memory from a far larger level would raise the peak

# It writes a band of rows, and returns their entries; or, negated, the room that it needs.
Filler = Callable[[int, int, Band], int]


def arrays(A: Any, upper: np.ndarray = NOT_LOCATED) -> Rows:
    return Rows(A.indptr.view(np.uint32), A.indices.view(np.uint32), A.data, upper)


def with_values(A: Any, values: np.ndarray) -> Any:
    return compressed(type(A), A.shape, A.indptr, A.indices, values)


def shares(starts: np.ndarray, pool: Queue | None) -> list[tuple[int, int]]:
    """One range of rows for each thread. This is for kernels that look at every row, however few they write."""
    count = 1 if pool is None else min(pool.size, int(starts[-1]) // (2 * _SHORTEST) + 1)
    return list(pairwise(band_edges(starts, count)))


def adjoint(A: sp.csr_array, pool: Queue | None = None) -> sp.csr_array:
    """Aᴴ by rows. With a pool, threads share the work, and A's rows must be sorted."""
    _, own_starts, own_indices, own_values, _ = Packed.of(A)
    operands = Pattern(own_starts, own_indices), own_values.conj()
    structure.count_rows(own_indices, starts := np.zeros(A.shape[1] + 1, np.int32))
    indices, values = pages.empty(len(A.data), np.int32), pages.empty(len(A.data), A.dtype)

    def fill(share: tuple[int, int]) -> None:
        structure.transpose_rows(*operands, share[0], Pattern(starts[slice(*share)].copy(), indices), values)

    (pool or Queue(1)).run(lambda: fill, shares(starts, pool))
    return compressed(sp.csr_array, A.shape[::-1], starts, indices, values)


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
    assembly = Assembly(shape[0], [room(*band) for band in bands], dtype)

    def new_worker() -> Callable[[int], None]:
        fill = new_filler()
        return lambda k: assembly.write(k, partial(fill, *bands[k]))

    pool.run(new_worker, range(len(bands)))
    return assembly.matrix(shape)


def multiplier(A: sp.csr_array, pool: Queue) -> Callable[[np.ndarray], np.ndarray]:
    """x ↦ A x on threads, for a square A."""
    program = Program([Step("out", Packed.of(A), "in")], A.shape[0], A.dtype.kind == "c")
    return lambda x: program.apply(np.ascontiguousarray(x, np.result_type(A.dtype, float)), pool.size)


def storage_type(diagonal: np.ndarray, is_complex: bool) -> np.dtype:
    """Single precision, if it can hold a level with this diagonal."""
    single = diagonal.min() > 1e-28 and diagonal.max() < 1e34
    return np.dtype(("F" if single else "D") if is_complex else ("f" if single else "d"))
