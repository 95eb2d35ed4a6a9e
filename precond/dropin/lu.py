"""LU factorisations from libraries, for matrices that are small, or not definite."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from ..inputs import check_matrix
from ..operators.budget import Budget
from ..operators.direct import Graph, rslab_calls
from ..system.scipy_solvers import splu
from .refinement import Method, Options
from .square import Square

_WIDEST_BAND = 32  # diagonals on either side. Past it, LAPACK's calls to BLAS start threads.
_BAND_STORAGE = 24  # times A's entries
_FEW_ENTRIES = 20_000  # SuperLU has finished before rslab has started
# Operations for each entry of A, from which rslab's longer analysis pays, and from which nested dissection does.
_SUPERNODAL, _DISSECTED = 200, 20_000


class SingularError(Exception):
    """A pivot is exactly zero."""


def is_banded(A: Square) -> bool:
    return A.bandwidth <= _WIDEST_BAND and A.n * (3 * A.bandwidth + 1) <= _BAND_STORAGE * A.nnz


class BandLU(Method):
    """LAPACK's, of the transpose if A came by rows."""

    is_trusted = True

    def __init__(self, A: Square) -> None:
        (starts, rows, values), width, self._trans = A.stored[:3], A.bandwidth, not A.is_by_columns
        factorise, solve = (lapack.dgbtrf, lapack.dgbtrs) if A.dtype is np.float64 else (lapack.zgbtrf, lapack.zgbtrs)
        band, origins = np.zeros((A.n, 3 * width + 1), A.dtype), np.arange(A.n) * (3 * width) + 2 * width
        band.ravel()[origins.repeat(starts[1:] - starts[:-1]) + rows] = values
        band, self._pivots, failed = factorise(band.T, width, width, overwrite_ab=1)
        if failed:
            raise SingularError
        self._solve = partial(solve, band, width, width)

    def solve(self, r: np.ndarray, rtol: float, to_come: float) -> np.ndarray:
        return self._solve(r, self._pivots, self._trans)[0]


class SuperLU(Method):
    """Like SciPy's `spsolve`, it factorises the transpose of a matrix that came by rows."""

    is_trusted = True  # It is what the caller had.

    def __init__(self, A: Square, permc_spec: str | None) -> None:
        self._trans = "N" if A.is_by_columns else "T"
        try:
            self._factors = splu(A.stored_as(sp.csc_array), permc_spec)
        except RuntimeError as error:
            # Its other failures are those of its allocations.
            is_singular = "singular" in str(error) or "failed to factorize" in str(error)
            raise SingularError if is_singular else MemoryError(str(error)) from error

    def solve(self, r: np.ndarray, rtol: float, to_come: float) -> np.ndarray:
        return self._factors.solve(r, self._trans)


class Supernodal(Method):
    """rslab's LU, or its pivoted LDLᵀ if A is symmetric."""

    def __init__(self, A: Square, work: float, budget: Budget, workers: int) -> None:
        is_symmetric = not (A.csr != A.csr.T).nnz
        matrix = sp.csc_matrix(sp.tril(A.csr) if is_symmetric else A.csr)
        rslab, threads = rslab_calls.load(), rslab_calls.affordable_threads(workers)
        ordering = "metis" if work > _DISSECTED * A.nnz else "amd"

        def analyse(threads: int) -> tuple[Any, float]:
            symbolic = rslab.analyze(matrix, path="ldlt" if is_symmetric else "lu", ordering=ordering, threads=threads)
            return symbolic, rslab_calls.peak_bytes(symbolic.estimate_memory(matrix.dtype.name), A.nnz)

        budget.hold(nbytes := 250.0 * A.n + 60 * A.nnz)
        symbolic, nbytes = rslab_calls.call(analyse, threads, work, A.n, nbytes)
        budget.hold(nbytes)
        self._factors = rslab_calls.factorise(symbolic, matrix.data, threads, work, nbytes)

    def solve(self, r: np.ndarray, rtol: float, to_come: float) -> np.ndarray:
        return rslab_calls.substitute(self._factors, np.ascontiguousarray(r))


def _mesh_factor(A: Square) -> tuple[float, float]:
    """The entries and the operations of a Cholesky factor on the pattern of A + Aᵀ, by a breadth-first search."""
    ones = sp.csr_array((np.ones(A.nnz), A.stored.indices, A.stored.starts), (A.n, A.n))
    return Graph(check_matrix(ones + ones.T + sp.eye_array(A.n))).mesh_factor()[1:]


def factorisations(A: Square, options: Options) -> Iterator[Callable[[], Method]]:
    """The fastest first. Each raises SingularError, LibraryError, or OverMemoryError if it does not fit."""
    permc_spec, _, max_memory, workers = options
    if is_banded(A):
        Budget(memory=max_memory).hold(A.stored.values.itemsize * A.n * (3 * A.bandwidth + 1))
        yield partial(BandLU, A)
    elif A.nnz > _FEW_ENTRIES and (max_memory is not None or A.nnz > 3.5 * A.n):  # Anything thinner is like a tree.
        fill, flops = _mesh_factor(A)
        budget, nbytes = Budget(memory=max_memory), 2 * (A.stored.values.itemsize + 4) * fill
        if flops > _SUPERNODAL * A.nnz or not budget.fits(nbytes):  # Its analysis tells the memory exactly.
            yield partial(Supernodal, A, flops, budget, workers)
        if max_memory is not None:  # Without one, it is tried as SciPy would.
            budget.hold(nbytes)
    yield partial(SuperLU, A, permc_spec)
