"""Smoothed aggregation (Vaněk, Mandel and Brezina 1996) for several near-null vectors, or complex ones."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ...inputs.sparse import compressed
from ...kernels.multigrid import nodes
from ...kernels.spectrum import largest_eigenvalue
from .bands import Filler, arrays, collect, each_band, multiplier, storage_type
from .couplings import Couplings, row_sums
from .interpolation import Graph, Splitting, aggregates, smoothed

_STRONG = 0.24, 0.08, 1e-3  # of a node's strongest coupling: tried in turn, until the coarse level is small enough
_SMALL_ENOUGH = 0.4
_REACHES = 4, 3, 1  # aggregates that a node interpolates from: four span the linear functions in space
_LANCZOS_STEPS = 5
_DAMPING = 1.4  # 4/3, and a little for an estimate from below


def _node_graph(couplings: Couplings, B: np.ndarray) -> sp.csr_array:
    """A graph Laplacian without its diagonal, whose weights are the energies that B's couplings carry."""
    roots = np.sqrt(couplings.diagonal)
    weighted = (roots / roots.max())[:, None] * B
    sizes = weighted.view(float).reshape(couplings.nodes.n, -1)
    W = couplings.nodes.scaled(np.sqrt(np.einsum("ij,ij->i", sizes, sizes))).csr
    np.negative(W.data, out=W.data)
    W.data[couplings.nodes.upper] = 0
    return W


def _fit(couplings: Couplings, B: np.ndarray, owners: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """R and its inverse, where B = Q R on each aggregate and QᴴDQ = I."""
    n, width = B.shape
    lists = np.arange(n + 1, dtype=np.int32), owners, np.sqrt(couplings.diagonal)
    members = compressed(sp.csc_array, (count + 1, n), *lists).tocsr()
    starts = members.indptr[1:]
    R, inverse = np.zeros((2, count, width, width), B.dtype)
    operands = arrays(members)._replace(starts=starts.view(np.uint32)), B

    def run(first: int, stop: int) -> None:
        Q = np.empty((width, np.diff(starts[first : stop + 1]).max()), B.dtype)
        nodes.fit_aggregates(*operands, Q, first, stop, R, inverse)

    each_band(run, starts - starts[0], couplings.pool)
    return R, inverse


def interpolations(couplings: Couplings, B: np.ndarray) -> Iterator[tuple[sp.csr_array, np.ndarray]]:
    """Ever sparser P = (I - ω D⁻¹A) T, where T fits B on each aggregate, each with the coarse level's B."""
    A, size, pool, (n, width) = couplings.matrix.csr, couplings.size, couplings.pool, B.shape
    W = _node_graph(couplings, B)
    sums, groups = row_sums(W, pool), Splitting(np.empty(0), 0)
    for strong in _STRONG:
        groups = aggregates(Graph.of(W, sums, strong))
        if groups.coarse * width <= _SMALL_ENOUGH * n:
            break
    if groups.coarse == 0:
        return
    owners = np.repeat(groups.labels + 1, size)
    R, inverse = _fit(couplings, B, owners, groups.coarse)
    coarse_B = R.reshape(-1, width)
    scales, multiply = 1 / np.sqrt(couplings.diagonal), multiplier(A, pool)
    top = largest_eigenvalue(lambda v: scales * multiply(scales * v), n, A.dtype, _LANCZOS_STEPS)
    steps = _DAMPING / max(top, _DAMPING) / couplings.diagonal
    own = arrays(A), steps, B.ravel(), owners.view(np.uint32)
    dtype = storage_type(couplings.diagonal, couplings.matrix.is_complex)

    def smooth(reach: sp.csr_array, most: int) -> sp.csr_array:
        operands = *own, arrays(reach), size, inverse.ravel(), width

        def new_filler() -> Filler:
            work = np.zeros(groups.coarse + 1, np.uint32), np.zeros((most + 2) * width, A.dtype)
            return lambda first, stop, out: nodes.smoothed_rows(*operands, *work, first, stop, out)

        def room(first: int, stop: int) -> int:
            return size * width * int(reach.indptr[stop] - reach.indptr[first])

        return collect(new_filler, A.indptr[::size], room, (n, len(coarse_B)), dtype, pool)

    for most in _REACHES:
        yield smooth(smoothed(Graph.of(W, sums, _STRONG[-1]), groups, most, pool, 0.0), most), coarse_B
