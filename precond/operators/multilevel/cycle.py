"""A hierarchy of levels, and its cycle as a list of products."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..packing import Packed
from ..program import STEP_WORK, Step
from ..submatrix import packed_factor
from . import numbering
from .bands import adjoint

# Two visits to a level are weighted so that their error polynomial is Chebyshev's on [0.3, 1] (Axelsson and
# Vassilevski 1989). It lifts eigenvalues to at most 1.17, and keeps all under 1.3 positive, so it can be nested.
_FIRST_VISIT, _SECOND_VISIT = 1.114, 2.484
MOST_REPEATED = 4


class Level(NamedTuple):
    """The smoother is x += weight · K Kᴴ (b - A x). P leads up from the next level, if there is one."""

    A: sp.csr_array
    K: sp.csc_array
    weight: float
    P: sp.csr_array | None


class Products(NamedTuple):
    """A level's matrices that are not stored by rows."""

    forward: Packed  # K
    backward: Packed  # Kᴴ
    restriction: Packed | None  # Pᴴ


class Hierarchy(NamedTuple):
    levels: list[Level]
    inverse: np.ndarray | None  # of the coarsest matrix, if that is small
    nodes: list[int]  # unknowns at each node, on each level
    widths: list[int]  # each P's entries come in runs of this many columns
    order: np.ndarray | None  # the finest level is A[order][:, order]
    twice: tuple[int, ...]  # levels that the one above visits twice
    null: list[sp.csr_array]  # for each level under the finest, the null vectors first met there, as columns


def levels_to_repeat(levels: list[Level], share: float) -> tuple[int, ...]:
    """From the top, each level that is small enough to be visited twice for this share of a V-cycle's work."""
    own = [
        2 * (A.nnz + 2 * K.nnz + (0 if P is None else P.nnz)) + 8 * (2 * A.shape[0] + STEP_WORK)
        for A, K, _, P in levels
    ]
    twice, spare = list[int](), share * sum(own)
    for k in range(1, len(levels)):
        extra = 2 ** len(twice) * (sum(own[k:]) + levels[k].A.nnz)
        if extra <= spare and len(twice) < MOST_REPEATED and levels[k].P is not None:
            twice.append(k)
            spare -= extra
    return tuple(twice)


def products_of(level: Level) -> Products:
    return Products(*packed_factor(level.K), None if level.P is None else Packed.of(adjoint(level.P)))


def reordered(level: Level, order: np.ndarray) -> Level:
    """The level of A[order][:, order]."""
    P = None if level.P is None else numbering.taken(level.P, order, False)
    return Level(numbering.taken(level.A, order, True), numbering.taken(level.K.T, order, True).T, level.weight, P)


def _taking(order: np.ndarray) -> Packed:
    """x ↦ x[order]."""
    n = len(order)
    return Packed((n, n), np.arange(n + 1, dtype=np.int32), order, np.ones(n, np.float32))


def _cycle(hierarchy: Hierarchy, products: list[Products], k: int, b: str, x: str) -> list[Step]:
    """From level k down. Equal smoothers before and after make the cycle Hermitian."""
    if k == len(hierarchy.levels):
        return [Step(x, Packed.of(sp.csr_array(hierarchy.inverse)), b)]
    (A, K, weight, P), (forward, backward, restriction), r, y = hierarchy.levels[k], products[k], f"r{k}", f"y{k}"
    residual = Step(r, Packed.of(A), x, base=b, weight=-1.0)
    if len(K.data) == K.shape[0] and (K.indices == np.arange(K.shape[0])).all():
        diagonal = forward._replace(values=forward.values * backward.values)
        before, after = [Step(x, diagonal, b, weight=weight)], [Step(x, diagonal, r, base=x, weight=weight)]
    else:
        before = [Step(y, backward, b), Step(x, forward, y, weight=weight)]
        after = [Step(y, backward, r), Step(x, forward, y, base=x, weight=weight)]
    if P is None or restriction is None:
        return [*before, residual, *after]
    coarse_b, coarse_x = f"b{k + 1}", f"x{k + 1}"
    coarse = _cycle(hierarchy, products, k + 1, coarse_b, coarse_x)
    down, up = Step(coarse_b, restriction, r), Step(x, Packed.of(P), coarse_x, base=x)
    if k + 1 not in hierarchy.twice:
        return [*before, residual, down, *coarse, up, residual, *after]
    left, second = f"s{k + 1}", f"z{k + 1}"
    between = Step(left, Packed.of(hierarchy.levels[k + 1].A), coarse_x, base=coarse_b, weight=-_FIRST_VISIT)
    again = _cycle(hierarchy, products, k + 1, left, second)
    both = Step(
        coarse_x,
        _taking(np.arange(P.shape[1], dtype=np.int32)),
        second,
        base=coarse_x,
        weight=_SECOND_VISIT / _FIRST_VISIT,
    )
    return [*before, residual, down, *coarse, between, *again, both, up._replace(weight=_FIRST_VISIT), residual, *after]


def _renumbered_cycle(hierarchy: Hierarchy, products: list[Products]) -> list[Step]:
    order = hierarchy.order
    if order is None:
        return _cycle(hierarchy, products, 0, "in", "out")
    there, back = _taking(order), _taking(numbering.inverse(order))
    return [Step("b0", there, "in"), *_cycle(hierarchy, products, 0, "b0", "x0"), Step("out", back, "x0")]


def steps(hierarchy: Hierarchy, products: list[Products]) -> list[Step]:
    cycle = _renumbered_cycle(hierarchy, products)
    if hierarchy.levels[0].A.dtype.kind != "c":
        return cycle
    # A real matrix could be repacked into tiles, which a complex program cannot run.
    return [s._replace(matrix=s.matrix.as_complex()) if isinstance(s.matrix, Packed) else s for s in cycle]
