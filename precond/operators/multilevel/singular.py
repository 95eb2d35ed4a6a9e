"""The null space that a hierarchy has met, and the projection that keeps M from amplifying it.

The coarsest level ignores a null vector, but the levels above still answer it as they would any smooth vector.
That is enough to derail CG on a right-hand side that is slightly outside the range.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ...parallel.threads import serial_blas
from ...system.scipy_solvers import cg
from ..nullspace import Apply, Energy, Kind, Projection, Rounding, classify
from . import numbering
from .cycle import Hierarchy

_ROUNDED = 1e-5  # what single precision leaves of zero, after a few levels
_IN_SINGLE = Rounding(uniform=2e-7, negative=2e-7)  # The cycle holds A in single precision.
_LARGEST_GROUP = 64  # null vectors that overlap
_SEARCH_STEPS = 200


def _orthonormal(Z: sp.csr_array) -> sp.csr_array:
    """Rows with the same span. Only those on one component overlap."""
    gram = sp.csr_array(Z.conj() @ Z.T)
    labels = sp.csgraph.connected_components(abs(gram), directed=False)[1]
    sizes, order = np.bincount(labels), labels.argsort(kind="stable")
    alone = sizes[labels] == 1
    parts = [sp.diags_array(gram.diagonal().real[alone] ** -0.5) @ Z[alone]]
    for end, size in zip(sizes.cumsum()[sizes > 1], sizes[sizes > 1], strict=True):
        if size <= _LARGEST_GROUP:
            group = order[end - size : end]
            eigenvalues, V = np.linalg.eigh(gram[group][:, group].toarray())
            kept = eigenvalues > _ROUNDED**2 * eigenvalues[-1]
            parts.append(sp.csr_array((V[:, kept] / np.sqrt(eigenvalues[kept])).T) @ Z[group])
    return sp.vstack(parts, format="csr")


def _prolonged(hierarchy: Hierarchy) -> sp.csr_array:
    """The null vectors of all coarse levels, on the finest, as rows with a largest entry of 1."""
    Z = None
    for level, found in zip(hierarchy.levels[: len(hierarchy.null)][::-1], hierarchy.null[::-1], strict=True):
        Z = level.P @ (found if Z is None else sp.hstack([found, Z], format="csr"))
    Z = sp.csr_array(sp.csr_array(Z).T)
    Z.eliminate_zeros()
    Z = Z[np.diff(Z.indptr) > 0]
    lengths, firsts = np.diff(Z.indptr), Z.indptr[:-1]
    Z.data /= np.repeat(np.maximum.reduceat(abs(Z.data), firsts), lengths)
    # Most are constants, and rounding in them would leak from heavy rows into faint ones.
    spread = np.maximum.reduceat(abs(Z.data - np.repeat(Z.data[firsts], lengths)), firsts)
    Z.data[np.repeat(spread < _ROUNDED, lengths)] = 1
    return Z


def _confirmed(Z: sp.csr_array, A: sp.csr_array) -> sp.csr_array:
    """The candidates that A annihilates in every row. One that a faint coupling holds is null only on average."""
    z = Z.T @ np.random.default_rng(0).uniform(1, 2, Z.shape[0])
    wrong = abs(A @ z) > 10 * _ROUNDED * (abs(A) @ (abs(Z).T @ np.ones(Z.shape[0])))
    return Z[abs(Z) @ wrong == 0]


def _with_rotations(known: Projection, A: sp.csr_array, apply: Apply, count: int) -> Projection:
    """A body that is free to move is mostly free to turn. What CG leaves of a random vector shows how."""
    roots, rng = np.sqrt(A.diagonal().real.astype(float)), np.random.default_rng(0)
    labels = sp.csgraph.connected_components(abs(A), directed=False)[1]
    floating = np.isin(labels, labels[known.Z.indices])
    for _ in range(count):
        M = LinearOperator(A.shape, lambda r, known=known: known.around(apply, r), dtype=known.Z.dtype)
        z = rng.standard_normal(len(roots)) / roots * floating
        z = z - cg(A, A @ z, M=M, rtol=_ROUNDED / 10, maxiter=_SEARCH_STEPS)[0]
        z = z - known.Z.T @ (known.Z.conj() @ z)
        energies, masses = np.bincount(labels, (z.conj() * (A @ z)).real), np.bincount(labels, abs(roots * z) ** 2)
        kinds = classify(Energy(energies / np.maximum(masses, _ROUNDED)), _IN_SINGLE)
        found = np.isin(kinds, (Kind.NULL, Kind.DOUBTFUL)) & (masses > _ROUNDED)
        if not found.any():
            break
        rows = np.flatnonzero(found[labels])
        new = sp.csr_array((z[rows] / abs(z).max(), (labels[rows], rows)), (len(found), len(z)))[found]
        known = known._replace(Z=sp.vstack([known.Z, _orthonormal(new)], format="csr"))
    return known


def projection(hierarchy: Hierarchy, apply: Apply, lacks_rotations: bool) -> Projection | None:
    """For the cycle that `apply` runs, if its A is singular."""
    if not any(found.shape[1] for found in hierarchy.null):
        return None
    A, order, size = hierarchy.levels[0].A.rows(), hierarchy.order, hierarchy.nodes[0]
    Z = _confirmed(_prolonged(hierarchy), A)
    if Z.shape[0] == 0:
        return None
    if order is not None:
        Z = sp.csr_array((Z.data, order[Z.indices], Z.indptr), Z.shape)
    with serial_blas():
        known = Projection(_orthonormal(Z), 1 / float(A.diagonal().real.max()))
        if lacks_rotations and size > 1:
            A = A if order is None else numbering.taken(A, numbering.inverse(order), True)
            known = _with_rotations(known, A.astype(known.Z.dtype), apply, 1 if size == 2 else 3)
    known.Z.sort_indices()
    return known if known.Z.shape[0] else None
