"""One step down pyamg's smoothed-aggregation hierarchy.

pyamg's own driver draws on NumPy's global random state and multiplies on one thread, so its parts are called here.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import NotPositiveDefiniteError
from ...inputs import CheckedMatrix, check_matrix, to_csr
from ...inputs.sparse import compressed
from ...kernels.spectrum import largest_eigenvalue
from ...parallel.threads import serial_blas
from ...submatrix.factor import thrifty_type
from ...submatrix.sparse_product import multiply
from ..packing import Packed
from ..program import Program, Step

_WEAK = 0.02  # a connection under this, at unit diagonal, does not join an aggregate
_MOST_MOVED = 0.1  # of a diagonal entry: weak connections that add up to more are kept
_LEAST_SHRINKAGE = 0.85
_RELAXATIONS = 4
_LANCZOS_STEPS = 6
_HUB = 50  # a row this many times the mean length would fill every level under it
_CANCELLED = 1e-13  # xᴴAx under this share of xᴴDx, on the finest level, is rounding: x lies in the null space


class Coarser(NamedTuple):
    P: sp.csr_array
    matrix: CheckedMatrix
    B: np.ndarray
    blocksize: int
    mass: np.ndarray  # for each unknown, xᴴDx of what it stands for on the finest level


def _aggregates(unit: sp.csr_array, blocksize: int) -> sp.csr_array:
    from pyamg.aggregation.aggregate import standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    if blocksize > 1:
        graph = symmetric_strength_of_connection(unit.tobsr((blocksize, blocksize)), _WEAK)
    elif (weak := abs(unit.data) < _WEAK).any():
        graph = compressed(sp.csr_array, unit.shape, unit.indptr.copy(), unit.indices.copy(), ~weak)
        graph.eliminate_zeros()
    else:
        graph = unit
    return standard_aggregation(graph)[0]


def _without_hubs(unit: sp.csr_array) -> sp.csr_array:
    """Dense rows are left to the smoother."""
    hubs = np.diff(unit.indptr) > _HUB * unit.nnz / unit.shape[0]
    if not hubs.any():
        return unit
    others = sp.diags_array(1.0 * ~hubs)
    return to_csr(others @ unit @ others + sp.diags_array(1.0 * hubs))


def _without_weak(unit: sp.csr_array, candidates: np.ndarray) -> sp.csr_array:
    """Weak connections moved to the diagonal, so that the product with the one candidate stays.

    Smoothing P along them would fill the coarse levels of an anisotropic problem.
    """
    if len(candidates) > 1 or not (weak := abs(unit.data) < _WEAK).any():
        return unit
    vector = candidates[0]
    dropped = compressed(sp.csr_array, unit.shape, unit.indptr, unit.indices, unit.data * weak)
    moved = dropped @ vector
    small = abs(moved) < _MOST_MOVED * abs(vector)
    kept = compressed(sp.csr_array, unit.shape, unit.indptr, unit.indices, unit.data.copy())
    kept.data[weak & np.repeat(small, np.diff(unit.indptr))] = 0
    return kept + sp.diags_array(np.divide(moved, vector, out=np.zeros_like(moved), where=small), format="csr")


def coarsen(
    matrix: CheckedMatrix, B: np.ndarray, blocksize: int, mass: np.ndarray | None, workers: int
) -> Coarser | None:
    """P = (I - ω D⁻¹A) T, where T fits B on each aggregate, and PᴴAP. None if that would not be much smaller.

    The work is done at unit diagonal, so no level depends on A's units. mass is None on the finest level.
    """
    from pyamg.aggregation.tentative import fit_candidates

    roots = np.sqrt(matrix.diagonal())
    unit = _without_hubs(matrix.scaled(1 / roots).csr)
    aggregates = _aggregates(unit, blocksize)
    if aggregates.nnz == 0 or aggregates.shape[1] * B.shape[1] > _LEAST_SHRINKAGE * matrix.n:
        return None
    product = Program([Step("out", Packed.of(unit), "in")], matrix.n, matrix.is_complex)
    weight = 4 / 3 / largest_eigenvalue(lambda v: product.apply(v, workers), matrix.n, unit.dtype, _LANCZOS_STEPS)
    candidates = np.array(B.T * (roots / roots.max()), unit.dtype, order="C")
    for vector in candidates:
        vector /= abs(vector).max() or 1
        for _ in range(_RELAXATIONS * (mass is None)):  # so that they respect the boundary conditions
            vector -= 0.75 * weight * product.apply(vector, workers)
    T, coarse_B = fit_candidates(aggregates, np.ascontiguousarray(candidates.T))
    T = to_csr(T)
    P = T - weight * multiply(_without_weak(unit, candidates), T, workers)
    P.data /= np.repeat(roots, np.diff(P.indptr))
    P.data = P.data.astype(thrifty_type(matrix)).astype(unit.dtype)
    coarse = multiply(P.conj(copy=False).T.tocsr(), multiply(matrix.csr, P, workers), workers)
    coarse = coarse.conj(copy=False).T.tocsr()  # Transposing is the fastest way to sort.
    coarse = 0.5 * (coarse + coarse.conj(copy=False).T.tocsr())
    diagonal = coarse.diagonal().real
    if diagonal.min() < -matrix.rounding:
        raise NotPositiveDefiniteError("A is not positive definite: a smooth vector x has xᴴAx < 0")
    mass = np.ones(len(diagonal)) if mass is None else (abs(T) ** 2).T @ (mass / roots**2)
    if (dead := diagonal <= _CANCELLED * mass).any():
        alive = sp.diags_array(1.0 * ~dead)
        P, coarse = P @ alive, alive @ coarse @ alive + sp.diags_array(1.0 * dead)
    checked = replace(check_matrix(coarse), borrowed=False, rounding=max(matrix.rounding, 1e-6))
    return Coarser(to_csr(P).astype(thrifty_type(matrix)), checked, coarse_B, B.shape[1], np.where(dead, 1, mass))


def coarsest_inverse(matrix: CheckedMatrix, mass: np.ndarray) -> np.ndarray:
    """The pseudo-inverse: a null vector gets no coarse correction."""
    with serial_blas():
        eigenvalues, V = np.linalg.eigh(matrix.csr.toarray())
        if eigenvalues[0] < -matrix.rounding:
            raise NotPositiveDefiniteError("A is not positive definite: a smooth vector x has xᴴAx < 0")
        alive = eigenvalues > _CANCELLED * (mass @ abs(V) ** 2)
        V = V[:, alive] / np.sqrt(eigenvalues[alive])
        return V @ V.conj().T
