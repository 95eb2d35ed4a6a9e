"""The coarse matrix PᴴAP."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix
from ...inputs.sparse import compressed
from ...kernels.layout import Pattern
from ...kernels.multigrid import galerkin
from ...kernels.multigrid.rows import Band
from ...parallel.threads import Queue, serially
from ...system import pages
from .bands import Filler, accumulator, arrays, collect, shares

_SAMPLES, _SAMPLED = 16, 1 / 50


def mirrored(lower: sp.csr_array, pool: Queue) -> CheckedMatrix:
    """The Hermitian matrix with this lower triangle."""
    n = lower.shape[0]
    starts, upper, lowest = np.empty(n + 1, np.int32), np.zeros(n, np.int32), np.empty(n, np.int32)
    galerkin.lay_out_mirror(Pattern(lower.indptr, lower.indices), starts, upper, lowest)
    room = starts[-1]
    A = compressed(sp.csr_array, lower.shape, starts, pages.empty(room, np.int32), pages.empty(room, lower.dtype))
    whole, parts = (arrays(A, upper), np.empty(n, np.uint32)), shares(starts, pool)

    def mirror() -> None:
        pool.run(lambda: lambda part: galerkin.mirror_upwards(arrays(lower), lowest, *whole, *part), parts)
        pool.run(lambda: lambda part: galerkin.mirror_downwards(*whole, *part), parts)

    serially(room, mirror)
    return CheckedMatrix(A, A, upper)


def _fillers(R: sp.csr_array, A: sp.csr_array, P: sp.csr_array, width: int, pool: Queue) -> Callable[[], Filler]:
    (n, m), operands = P.shape, (arrays(R), arrays(A), arrays(P), width)

    def new_filler() -> Filler:
        fine, coarse = accumulator(pool, n, width, A.dtype, slot=1), accumulator(pool, m, width, A.dtype)
        work = fine, coarse, np.empty(width, A.dtype)
        return lambda first, stop, out: galerkin.lower_rows(*operands, *work, first, stop, out)

    return new_filler


def expected_entries(R: sp.csr_array, A: sp.csr_array, P: sp.csr_array, width: int, pool: Queue) -> float:
    """The entries of R A P, from a sample of its rows."""
    m, fill = P.shape[1], _fillers(R, A, P, width, pool)()
    nodes = m // width
    length = int(nodes * _SAMPLED / _SAMPLES) + 1
    counting = Band(np.zeros(m, np.int32), np.empty(0, np.uint32), np.empty(0, A.dtype))
    firsts = np.unique((np.arange(_SAMPLES) + 0.5) * (nodes - length) // _SAMPLES).astype(int).tolist()
    entries = sum(-fill(first, first + length, counting) for first in firsts)
    return 2.0 * entries * nodes / (len(firsts) * length)


def product(
    R: sp.csr_array, A: sp.csr_array, P: sp.csr_array, width: int, entries: float, pool: Queue
) -> CheckedMatrix:
    """R A P, for R = Pᴴ, with about this many entries. P's columns come in nodes of this width."""
    m, starts = P.shape[1], R.indptr[::width]

    def room(first: int, stop: int) -> int:
        share = max((stop - first) * width / m, int(starts[stop] - starts[first]) / max(int(starts[-1]), 1))
        return int(share * entries) + 1000  # twice what the lower triangle should need

    return mirrored(collect(_fillers(R, A, P, width, pool), starts, room, (m, m), A.dtype, pool), pool)


def coarse_masses(P: sp.csr_array, width: int, masses: np.ndarray) -> np.ndarray:
    """For each coarse unknown, xᴴDx of the vector x that it stands for on the finest level."""
    coarse = np.zeros(P.shape[1])
    galerkin.coarse_masses(arrays(P), width == 1, masses, coarse)
    return coarse
