"""Factorises a positive definite matrix by SciPy's SuperLU, where rslab is missing or fails.

The pivots are taken from the diagonal. For other matrices, `pivoting.py` calls SuperLU with partial pivoting.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.linalg.blas import dgemm, dtrsv

from ...inputs import CheckedMatrix
from ...inputs.sparse import diagonal_positions
from ...kernels.elimination import count_fill, substitute
from ...parallel.threads import interruptible, serial_blas
from ...system.scipy_solvers import spilu, splu
from ..budget import Budget, OverMemoryError, require_address_space
from .analysis import Factors, Tally, exact_scales, no_tally
from .costs import Graph, sparse_cost, superlu_bytes

Result = TypeVar("Result")

# SuperLU counts in 32 bits, and first allocates 30 times the entries of A.
MOST_FILL = 2**31 - 1
_MOST_ENTRIES = MOST_FILL // 30
_SAFETY_FACTOR = 10  # on the probes' estimate of the fill
_OPTIONS = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True, "Equil": False}}


def _call(function: Callable[[], Result]) -> Result:
    """On a thread that Ctrl-C can abandon. No object of SuperLU's may leave it: SciPy frees them only there."""

    def run() -> Result:
        # BLAS ends the process if it cannot map its buffer, and SuperLU may take all the address space that is left.
        dtrsv(dgemm(1.0, np.eye(2), np.eye(2)), np.ones(2))
        return function()

    try:
        with serial_blas():
            return interruptible(run)
    except (RuntimeError, SystemError, MemoryError) as error:
        raise OverMemoryError("SuperLU ran out of memory") from error


def _triangles(unit: sp.csc_array) -> tuple[sp.csc_array, sp.csc_array, np.ndarray] | None:
    """L, U and each unknown's place in them, if the pivots could be taken from the diagonal."""
    try:
        lu = splu(unit, **_OPTIONS)
    except RuntimeError as error:
        if "singular" in str(error):
            return None
        raise
    return (lu.L, lu.U, lu.perm_c.copy()) if np.array_equal(lu.perm_r, lu.perm_c) else None


def column_places(A: sp.csc_array | sp.csr_array, **keywords: Any) -> np.ndarray:
    """Return the column permutation `perm_c` that `splu` would choose with these keywords. A must store its diagonal.

    SciPy does not offer the ordering alone. It depends only on the pattern, so it is taken from a cheap incomplete
    factorisation of an identity matrix that is stored with A's pattern.
    """
    identity = sp.csc_array((np.zeros(len(A.indices)), A.indices, A.indptr), A.shape)
    identity.data[diagonal_positions(A, np.arange(A.shape[0]))] = 1
    return spilu(identity, 1.0, 1, "basic", relax=1, panel_size=1, **keywords).perm_c.astype(np.int32)


def column_counts(matrix: CheckedMatrix, place: np.ndarray, most: int) -> np.ndarray:
    """Count the entries in each column of the Cholesky factor, if unknown i is eliminated at step `place[i]`.

    The counting stops early once the total exceeds `most`.
    """
    parent, seen, counts = np.empty((3, matrix.n), np.int32)
    count_fill(matrix.rows, place.argsort().astype(np.int32), place, parent, seen, counts, most)
    return counts


def _count(matrix: CheckedMatrix, most: int) -> tuple[float, float]:
    """Return the number of entries in L and the operations to compute it, for SuperLU's ordering of this matrix."""
    counts = column_counts(matrix, column_places(matrix.csr, **_OPTIONS), most)
    return float(counts.sum(dtype=float)), float(np.square(counts, dtype=float).sum())


class SuperLUAnalysis:
    """SuperLU orders as it factorises, so the cost stays the probes' estimate unless memory may run short."""

    name, ordering = "SuperLU", "amf"
    nbytes, entries = 0.0, None

    def __init__(self, graph: Graph, budget: Budget) -> None:
        n, nnz = graph.n, graph.nnz
        if nnz > _MOST_ENTRIES:
            raise OverMemoryError(f"A has {nnz:,} entries, and SuperLU takes {_MOST_ENTRIES:,} at most")
        fill = graph.mesh_factor()[1]
        self.cost, safe = graph.sparse, min(_SAFETY_FACTOR * fill, n * (n + 1) / 2)
        if safe > MOST_FILL or not budget.fits(superlu_bytes(n, nnz, safe)):
            budget.hold(superlu_bytes(n, nnz, nnz / 2))
            budget.spend(self.cost.analysis)
            require_address_space(superlu_bytes(n, nnz, nnz / 2))
            fill, flops = _call(partial(_count, graph.real, MOST_FILL))
            if fill > MOST_FILL:
                raise OverMemoryError(f"its factor has over {MOST_FILL:,} entries, which SuperLU cannot count")
            self.cost = sparse_cost(n, nnz, fill, flops, by_superlu=True)
        self.cost = self.cost._replace(nbytes=superlu_bytes(n, nnz, fill))

    def factorise(self, matrix: CheckedMatrix, shift: float | np.ndarray, tally: Tally = no_tally) -> Factors | None:
        require_address_space(superlu_bytes(matrix.n, len(matrix.csr.data), len(matrix.csr.data) / 2))
        unit = matrix.scaled(scales := exact_scales(matrix)).csr
        unit.data[matrix.upper] *= 1 + shift
        if (triangles := _call(partial(_triangles, sp.csc_array(unit.T)))) is None:
            return None
        tally(matrix.n)
        L, U, place = triangles
        ones, pivots = np.ones(matrix.n), U.diagonal()

        def solve(b: np.ndarray) -> np.ndarray:
            x = np.empty(b.shape)
            x[place] = scales[:, None] * b
            substitute(L.indptr, L.indices, L.data, ones, False, x.ravel())
            substitute(U.indptr, U.indices, U.data, pivots, True, x.ravel())
            return scales[:, None] * x[place]

        def log_det() -> float:
            return float(np.log(pivots).sum() - 2 * np.log(scales).sum())

        return Factors(solve, float(pivots.min()), log_det) if pivots.min() > 0 else None
