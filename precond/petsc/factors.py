"""Two ways to hold a rank's columns of K and to apply M = K Kᴴ to PETSc's vectors. All methods are collective."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..distributed.block import Block
from ..distributed.ghosts import distinct
from ..inputs.sparse import compressed
from ..kernels import distributed as kernels
from ..kernels.layout import Rows
from ..parallel.collectives import agreed
from .matrices import aij_matrix


def _as_rows(K: sp.csc_array, first: int) -> Block:
    return Block(compressed(sp.csr_array, K.shape[::-1], K.indptr, K.indices, K.data), first)


class MatrixFactor:
    """Kᴴ as one of PETSc's matrices, which a program can use itself. It takes over K's arrays."""

    def __init__(self, K: sp.csc_array, first: int, comm: Any) -> None:
        from petsc4py import PETSc

        is_complex = K.dtype.kind == "c"
        if is_complex:
            np.conjugate(K.data, out=K.data)
        self.KH = aij_matrix(_as_rows(K, first), comm, overwrite=True)
        self.K = (PETSc.Mat().createHermitianTranspose if is_complex else PETSc.Mat().createTranspose)(self.KH)
        self._between = self.KH.createVecLeft()

    def apply(self, x: Any, y: Any) -> None:
        self.KH.mult(x, self._between)
        self.KH.multHermitian(self._between, y)

    def destroy(self) -> None:
        for held in self.K, self.KH, self._between:
            held.destroy()


class CompactFactor:
    """K in single precision if its values allow, applied in one pass: a third of the memory traffic of the other."""

    K = KH = None

    def __init__(self, K: sp.csc_array, first: int, comm: Any) -> None:
        from petsc4py import PETSc

        n, size = K.shape
        with agreed(comm):
            outside = _as_rows(K, first).outside
            ghosts = distinct(reached := K.indices[outside])
            rows = (K.indices - first).astype(np.uint32)
            rows[outside] = size + ghosts.searchsorted(reached)
            peaks = np.maximum.reduceat(abs(K.data), K.indptr[:-1]) if size else np.ones(1)
            single = np.complex64 if K.dtype.kind == "c" else np.float32
            values = K.data.astype(single) if peaks.min() > 1e-25 and peaks.max() < 1e25 else K.data
            self._columns: Rows = Rows(K.indptr.astype(np.uint32), rows, values)
            self._x, self._y = (np.zeros(size + len(ghosts), PETSc.ScalarType) for _ in range(2))
        self._size, self._scatter = size, None
        if comm.allreduce(len(ghosts)):
            self._ghosts = [PETSc.Vec().createWithArray(v[size:], comm=PETSc.COMM_SELF) for v in (self._x, self._y)]
            layout = PETSc.Vec().createWithArray(self._x[:size], (size, n), comm=comm)
            wanted = PETSc.IS().createGeneral(ghosts.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
            self._scatter = PETSc.Scatter().create(layout, wanted, self._ghosts[0], None)
            layout.destroy()
            wanted.destroy()

    def apply(self, x: Any, y: Any) -> None:
        if self._scatter is not None:
            self._scatter.scatter(x, self._ghosts[0])
        self._x[: self._size] = x.array_r
        kernels.outer_products(self._columns, self._x, self._y)
        y.array_w[:] = self._y[: self._size]
        if self._scatter is not None:
            self._scatter.scatter(self._ghosts[1], y, addv=True, mode=True)

    def destroy(self) -> None:
        for held in [] if self._scatter is None else [self._scatter, *self._ghosts]:
            held.destroy()
