"""Between SciPy's arrays and PETSc's matrices."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..distributed.block import Block
from ..errors import InputError
from ..inputs.sparse import OperatorError, compressed
from ..kernels import distributed as kernels
from ..kernels.layout import Rows
from ..parallel.collectives import agreed


def own_rows(P: Any, comm: Any) -> sp.csr_array:
    """A copy of this rank's rows. Collective."""
    from petsc4py import PETSc

    kind, converted = P.getType(), None
    if kind in ("shell", "python", "mffd"):
        raise OperatorError(
            f"the preconditioning matrix is of type {kind}, but its entries are needed; "
            "pass an assembled matrix as the second one to setOperators"
        )
    with agreed(comm):
        if not P.isAssembled():
            raise InputError("the preconditioning matrix is not assembled; call its assemble() first")
    if kind not in ("seqaij", "mpiaij"):  # Some types store one triangle, or cannot give a row.
        P = converted = P.convert("aij", PETSc.Mat())
    try:
        with agreed(comm):
            return compressed(sp.csr_array, (P.getLocalSize()[0], P.getSize()[1]), *P.getValuesCSR())
    finally:
        if converted is not None:
            converted.destroy()


def aij_matrix(rows: Block, comm: Any, node: int = 1, overwrite: bool = False) -> Any:
    """The ranks' rows in the two parts that PETSc stores. If overwrite, it takes over their arrays. Collective."""
    from petsc4py import PETSc

    size, n = rows.csr.shape
    with agreed(comm):
        starts, moved = rows.csr.indptr.astype(PETSc.IntType, copy=False), len(rows.outside)
        indices = rows.csr.indices.astype(PETSc.IntType, copy=False)
        values = rows.csr.data.astype(PETSc.ScalarType, copy=False)
        kept = len(values) - moved

        def room(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            return np.empty(size + 1, indices.dtype), np.empty(count, indices.dtype), np.empty(count, values.dtype)

        inside, outside = (room(0)[0], indices[:kept], values[:kept]) if overwrite else room(kept), room(moved)
        kernels.split_columns(Rows(starts, indices, values), rows.first, Rows(*inside), Rows(*outside))
    parts = inside if comm.size == 1 else (inside, outside)
    return PETSc.Mat().createAIJWithArrays(((size, n), (size, n)), parts, bsize=node, comm=comm)
