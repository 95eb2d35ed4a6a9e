"""A hierarchy of levels, and its V-cycle as a list of products."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..packing import Packed
from ..program import Step
from . import numbering
from .bands import adjoint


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
    order: np.ndarray | None = None  # the finest level is A[order][:, order]


def packed_factor(K: sp.csc_array) -> tuple[Packed, Packed]:
    """K and Kᴴ by rows."""
    backward = Packed(K.shape, K.indptr, K.indices, K.data.conj() if K.dtype.kind == "c" else K.data)
    return Packed.of(K.tocsr()), backward


def products_of(level: Level) -> Products:
    return Products(*packed_factor(level.K), None if level.P is None else Packed.of(adjoint(level.P)))


def reordered(level: Level, order: np.ndarray) -> Level:
    """The level of A[order][:, order]."""
    P = None if level.P is None else numbering.taken(level.P, order, False)
    return Level(numbering.taken(level.A, order, True), numbering.taken(level.K.T, order, True).T, level.weight, P)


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
    return [*before, residual, down, *coarse, up, residual, *after]


def steps(hierarchy: Hierarchy, products: list[Products]) -> list[Step]:
    order = hierarchy.order
    if order is None:
        return _cycle(hierarchy, products, 0, "in", "out")
    n = len(order)
    starts = np.arange(n + 1, dtype=np.int32)
    there, back = (Packed((n, n), starts, taken, np.ones(n, np.float32)) for taken in (order, numbering.inverse(order)))
    return [Step("b0", there, "in"), *_cycle(hierarchy, products, 0, "b0", "x0"), Step("out", back, "x0")]
