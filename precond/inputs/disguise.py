"""Matrices that are Hermitian with a positive diagonal, but for their sign, boundary rows or row scales."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..kernels import disguise
from ..kernels.layout import Rows
from ..parallel.threads import serially
from .sparse import compressed, hermitian_part

# Convection can be made symmetric too, by scales that grow exponentially along the flow. No iteration resolves those.
_WIDEST_SPREAD = 1e12


class Disguise(NamedTuple):
    """A = diag(scales)⁻¹ hermitian + boundary, to rounding."""

    hermitian: sp.csr_array  # with a positive diagonal
    scales: np.ndarray
    fixed: np.ndarray  # the rows that hold only their diagonal entry
    boundary: sp.csr_array | None  # the rest of their columns

    def causes(self, name: str) -> list[str]:
        """What stands between A and the Hermitian matrix, each with its remedy."""
        causes, is_free = [], np.ones(len(self.scales), bool)
        is_free[self.fixed] = False
        scales = self.scales[is_free] if is_free.any() else self.scales
        if self.boundary is not None:
            rows = np.unique(self.boundary.indices)
            causes.append(
                f"{len(rows)} boundary row(s), first row {rows[0]}, hold only their diagonal entry while their columns "
                "were kept (use symmetric elimination: zero those columns too, and move their terms to b)"
            )
        if (scales.real < 0).all():
            causes.append(f"its sign is negative (pass -{name} and -b)")
        elif (wrong := np.flatnonzero(self.scales.real < 0)).size:
            causes.append(f"{len(wrong)} row(s), first row {wrong[0]}, have a negative sign (negate them, and b there)")
        if (abs(scales.real) != 1).any():
            causes.append("its rows were scaled, as by an inverse mass (multiply them and b by the mass again)")
        return causes


def _without_columns(A: sp.csr_array, fixed: np.ndarray) -> tuple[sp.csr_array, sp.csr_array | None]:
    """A without the off-diagonal entries of these columns, and those entries."""
    if not len(fixed):
        return A, None
    is_fixed = np.zeros(A.shape[0], bool)
    is_fixed[fixed] = True
    moves = is_fixed.take(A.indices)
    moves[A.indptr[fixed]] = False
    if not len(moved := np.flatnonzero(moves)):
        return A, None
    starts, stays = moved.searchsorted(A.indptr).astype(np.int32), ~moves
    rest = compressed(sp.csr_array, A.shape, A.indptr - starts, A.indices[stays], A.data[stays])
    return rest, compressed(sp.csr_array, A.shape, starts, A.indices[moved], A.data[moved])


def see_through(A: sp.csr_array, rounding: float) -> Disguise | None:
    """In linear time, for finite, sorted rows without zeros. Whether the result is definite is not known."""
    diagonal, n = A.diagonal(), A.shape[0]
    if not diagonal.all():
        return None
    fixed = np.flatnonzero(np.diff(A.indptr) == 1)
    A, boundary = _without_columns(A, fixed)
    sizes, scales, work = abs(diagonal), np.empty(n), np.empty((disguise.GRADES + 1, n + 2), np.int32)
    rows = Rows(A.indptr, A.indices, abs(A.data) if A.dtype.kind == "c" else A.data)
    spread = serially(A.nnz, lambda: disguise.symmetrising_scales(rows, sizes, rounding / 10, scales, work))
    if not spread < _WIDEST_SPREAD:
        return None
    with np.errstate(all="ignore"):
        weights, scales = scales * sizes, scales * (diagonal.conj() / sizes)
        if (scales != 1).any():
            A = compressed(sp.csr_array, A.shape, A.indptr, A.indices, A.data * scales.repeat(np.diff(A.indptr)))
            if not (np.isfinite(A.data).all() and weights.all()):
                return None
    hermitian, worst, _, _ = hermitian_part(A, np.sqrt(weights))
    return Disguise(hermitian, scales, fixed, boundary) if worst <= rounding else None
