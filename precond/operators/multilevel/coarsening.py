"""The choice of a level's interpolation P.

- If the near-null vectors vanish on many nodes, the other nodes are the coarse level.
- Several near-null vectors, or a complex A: smoothed aggregation, from up to four aggregates a node. What is dropped
  moves to the nearest aggregate, so B is still reproduced.
- Nearly an M-matrix, and large: smoothed aggregation with up to four weights a row.
- Positive couplings, a tree with hubs, or a level far smaller than the finest: Ruge and Stüben's coarse points, and
  extended+i interpolation with up to four weights a row.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...inputs.sparse import compressed
from ...submatrix.sparse_product import multiply
from . import aggregation
from .bands import storage_type, with_values
from .couplings import Couplings, row_sums
from .cycle import Transfers
from .interpolation import STRONG, STRONG_BESIDE_POSITIVE, Graph, aggregates, classical, coarse_points, smoothed
from .near_null import Modes

_WEIGHTS = 4  # in a row of P
_SUPPORTED = 0.7  # of the nodes: if B vanishes on the rest, those are left out first
_ROUNDED_ZERO = 1e-9
_HUB = 5  # times the mean row's length
_TREE_LIKE = 4.5  # entries in the mean row; a tree has 3
_AS_WIDE = 0.9


class Interpolation(NamedTuple):
    P: sp.csr_array
    modes: Modes  # of the coarse level
    size: int = 1  # unknowns at each coarse node
    width: int = 1  # P's entries come in runs of this many columns
    kept: Transfers | None = None  # P and Pᴴ as an earlier hierarchy stores them


def _selection(kept: np.ndarray, values: np.ndarray) -> sp.csr_array:
    starts = np.zeros(len(kept) + 1, np.int32)
    np.cumsum(kept, out=starts[1:])
    return compressed(sp.csr_array, (len(kept), len(values)), starts, np.arange(len(values), dtype=np.int32), values)


def _support(couplings: Couplings, B: np.ndarray) -> np.ndarray:
    """The unknowns of the nodes where B is more than rounding."""
    weighted = (np.sqrt(couplings.diagonal / couplings.diagonal.max())[:, None] * B).view(float)
    plain, weighted = (part.reshape(len(B) // couplings.size, -1) for part in (B.view(float), weighted))
    sizes = (np.einsum("ij,ij->i", part, part) for part in (plain, weighted))
    return np.repeat(np.logical_or(*(size > _ROUNDED_ZERO**2 * size.max() for size in sizes)), couplings.size)


def _injections(
    couplings: Couplings, B: np.ndarray, components: np.ndarray | None, kept: np.ndarray
) -> Iterator[Interpolation]:
    """The unknowns that carry B are a coarse level already: linear elements among those of higher order, say."""
    A, size = couplings.matrix.csr, couplings.size
    P = _selection(kept, np.ones(np.count_nonzero(kept), np.float32))
    modes = Modes(B[kept])
    if B.shape[1] == 1 and not couplings.matrix.is_complex and (B[kept.argmax()] == modes.B).all():
        modes = Modes(components=None if components is None else components[kept])
    lengths = np.diff(A.indptr)
    if lengths[~kept].mean() > _AS_WIDE * lengths[kept].mean():
        # The others reach as far, so they are no local corrections but slopes. They follow by a Jacobi step.
        steps = sp.diags_array(-0.5 * ~kept / couplings.diagonal, format="csr")
        relaxed = P + steps @ multiply(A, P, couplings.pool.size)
        relaxed.sort_indices()
        values = relaxed.data.astype(storage_type(couplings.diagonal, couplings.matrix.is_complex))
        structure = relaxed.indptr.astype(np.int32), relaxed.indices.astype(np.int32)
        yield Interpolation(compressed(sp.csr_array, P.shape, *structure, values), modes, size)
    yield Interpolation(P, modes, size)


def _scalar(couplings: Couplings, modes: Modes, wants_points: bool) -> Iterator[Interpolation]:
    A, pool, (B, components) = couplings.matrix.csr, couplings.pool, modes
    if B is not None:
        A = couplings.matrix.scaled(B[:, 0]).csr
    if components is not None:
        A = with_values(A, A.data * (components.take(A.indices) == np.repeat(components, np.diff(A.indptr))))
    sums = couplings.rows if A is couplings.matrix.csr else row_sums(A, pool)
    graph = Graph.of(A, sums, STRONG if couplings.nearly_m_matrix else STRONG_BESIDE_POSITIVE)

    def finish(P: sp.csr_array, labels: np.ndarray) -> Interpolation:
        if B is not None:
            values = P.data * np.repeat(B[:, 0], np.diff(P.indptr))
            fits = abs(values[values != 0]).min(initial=1) > 1e-30
            P = with_values(P, values.astype(np.float32 if fits else float))
        if components is None:
            return Interpolation(P, Modes())
        coarse = np.empty(P.shape[1], components.dtype)
        coarse[labels[labels >= 0]] = components[labels >= 0]
        return Interpolation(P, Modes(components=coarse))

    # Aggregates coarsen faster. Coarse points interpolate better, which positive couplings need.
    if wants_points or not couplings.nearly_m_matrix:
        points = coarse_points(graph)
        yield finish(classical(graph, points, _WEIGHTS, pool), points.labels)
    groups = aggregates(graph)
    for most in _WEIGHTS, 2, 1:
        yield finish(smoothed(graph, groups, most, pool), groups.labels)


def is_tree_like(A: sp.csr_array) -> bool:
    """Whether A's graph is nearly a tree, with hubs. A single edge would join two of those in an aggregate."""
    mean = len(A.data) / A.shape[0]
    return bool(mean < _TREE_LIKE and np.diff(A.indptr).max() > _HUB * mean)


def interpolations(couplings: Couplings, modes: Modes, wants_points: bool) -> Iterator[Interpolation]:
    """Candidates, from the most accurate to the sparsest. The last one gives no more couplings than A has.

    An M-matrix is coarsened by aggregates, unless coarse points are wanted.
    """
    B = modes.B
    if B is not None and (kept := _support(couplings, B)).mean() < _SUPPORTED:
        yield from _injections(couplings, B, modes.components, kept) if kept.any() else ()
    elif B is not None and (B.shape[1] > 1 or couplings.matrix.is_complex):
        for P, coarse in aggregation.interpolations(couplings, B):
            yield Interpolation(P, Modes(coarse), B.shape[1], B.shape[1])
    else:
        yield from _scalar(couplings, modes, wants_points)
