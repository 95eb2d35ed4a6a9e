"""The peers that a referee asks for: IC(0), algebraic multigrid and a sparse direct solver."""

from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import SuperLU, splu

from ..constants import DOUBLE
from ..errors import NotPositiveDefiniteError
from ..kernels.comparison import Array, csr_parts
from ..operators.incomplete import IncompleteFactor, Triangle

_NODE_SIZES = {3: 2, 6: 3}  # by the number of rigid-body modes


class IncompleteCholesky:
    """IC(0): L keeps to A's lower triangle, and L Lᴴ = A + shift · diag(A) on it.

    The shift is 0 if all pivots are then positive, and else the first of 0.001, 0.002, 0.004, ... for which they are.
    """

    def __init__(self, A: sp.csr_array) -> None:
        lower = sp.tril(A, format="csr")
        lower.sum_duplicates()
        lower.eliminate_zeros()
        if not (lower.diagonal().real > 0).all():
            raise np.linalg.LinAlgError("IC(0) needs a positive diagonal")
        starts, columns, values = csr_parts(lower)
        try:
            self._factor = IncompleteFactor.of(lambda: Triangle(starts, columns, values.copy()), DOUBLE)
        except NotPositiveDefiniteError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self.shift, self.nnz, self.shape = self._factor.shift, lower.nnz, lower.shape

    @property
    def L(self) -> sp.csr_array:
        starts, columns, values = self._factor.L
        L = sp.csr_array((values.copy(), columns.astype(np.int64), starts.astype(np.int64)), shape=self.shape)
        L.setdiag(1 / L.diagonal())
        return L

    def solve(self, r: Array) -> Array:
        return self._factor.solve(np.reshape(r, self.shape[0]))


def smoothed_aggregation(A: sp.csr_array, B: Array | None = None) -> Any:
    """pyamg's hierarchy with its defaults. Given rigid-body modes, it aggregates whole nodes."""
    import pyamg

    A = sp.csr_array((A.data, A.indices.astype(np.int32, copy=False), A.indptr.astype(np.int32, copy=False)), A.shape)
    size = 1 if B is None else _NODE_SIZES.get(B.shape[1], 1)
    # pyamg estimates spectral radii from NumPy's global generator, so its counts would change from run to run.
    state = np.random.get_state()  # noqa: NPY002
    try:
        np.random.seed(0)  # noqa: NPY002
        return pyamg.smoothed_aggregation_solver(A if size == 1 or A.shape[0] % size else A.tobsr((size, size)), B)
    finally:
        np.random.set_state(state)  # noqa: NPY002


def direct(A: sp.csr_array, threads: int = 1) -> Any:
    """rslab's supernodal LDLᵀ; or SuperLU in its symmetric mode, for a complex A and where rslab is missing."""
    try:
        if A.dtype.kind == "c" or find_spec("rslab") is None:
            return splu(A.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        import rslab

        return rslab.ldlt(A, threads=threads)
    except RuntimeError as error:  # Both report a zero pivot so.
        raise np.linalg.LinAlgError(str(error)) from error


def library_of(factors: Any) -> str:
    """Name the library from which `direct` took these factors."""
    return "SuperLU" if isinstance(factors, SuperLU) else "rslab"
