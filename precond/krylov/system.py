"""A matrix or an operator that has not been checked, since SciPy's `cg` takes any."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from ..inputs.sparse import working_type
from ..kernels.spectrum import norm
from ..operators.nullspace import NullSpace
from ..solver import Defect, Iterate, LinearSystem, Norms

_MatrixOperator = type(aslinearoperator(np.eye(1)))


def as_returned(x: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round x to the precision of dtype. A complex x stays complex, even if dtype is real."""
    if x.dtype == dtype:
        return x
    with np.errstate(over="ignore"):
        return x.astype(np.result_type(dtype, np.complex64 if x.dtype.kind == "c" else np.float32), copy=False)


class UncheckedSystem(LinearSystem):
    """Its residual is the plain product's, for one column. `Norms.plain` is that of x as the caller will get it."""

    def __init__(self, A: Any, n: int, dtype: np.dtype) -> None:
        """dtype is the one that SciPy gives x."""
        self.A, self.n, self.dtype = A.A if type(A) is _MatrixOperator else A, n, dtype
        self._is_stored = sp.issparse(self.A) or type(self.A) is np.ndarray

    def _residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        """A matrix multiplies in double precision. An operator may refuse that, and gets x in its returned type."""
        if self._is_stored:
            r = b - self.A @ x.astype(working_type(x.dtype), copy=False)
        else:
            r = b - np.reshape(aslinearoperator(self.A).matvec(as_returned(x, self.dtype).copy()), b.shape)
        return np.asarray(r, working_type(r.dtype))

    def measure(self, b: np.ndarray, x: np.ndarray | None, null: NullSpace | None) -> tuple[np.ndarray, list[Norms]]:
        r = b[:, 0] if x is None else self._residual(b[:, 0], x[:, 0])
        size = as_the_caller_finds = norm(r)
        if x is not None and self._is_stored and self.dtype.char in "fF":
            as_the_caller_finds = norm(self._residual(b[:, 0], as_returned(x[:, 0], self.dtype)))
        return r[:, None], [Norms(as_the_caller_finds, size, size)]

    def meets(self, b: np.ndarray, x: np.ndarray, tolerance: float) -> bool:
        """Whether the residual of this vector x, in the type that is returned, is within the tolerance."""
        return norm(self._residual(b, as_returned(x, self.dtype))) <= tolerance

    def norms(self, X: np.ndarray) -> list[tuple[float, float]]:
        """The diagonal is not known, and is taken to be 1."""
        return [(size := norm(np.ascontiguousarray(X[:, 0])), size)]

    def defect(self, state: Iterate, from_zero: bool = False) -> Defect:
        """r is brought near 1 by a power of two, if CG's squares could otherwise overflow or underflow."""
        size = state.columns[0].norms.in_range
        if 1e-20 < size < 1e20:
            return Defect(state.r, [size])
        unit = math.ldexp(0.5, math.frexp(size)[1])
        return Defect(state.r / unit, [size / unit], units=np.array([unit]))
