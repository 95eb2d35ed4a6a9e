"""The solver's `System` for a matrix that is divided by rows, with its PETSc objects."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..distributed.block import Block
from ..errors import InputError
from ..inputs import CheckedMatrix, check_matrix, check_vectors
from ..inputs.sparse import diagonal_positions, numeric_array
from ..kernels.residual import BACKWARD, LENGTH
from ..operators.direct import Graph
from ..operators.residual import column_norms
from ..solver import System
from .matrices import aij_matrix
from .ranks import Ranks

_NODE_SIZES = {3: 2, 6: 3}  # unknowns of a node, by the number of rigid-body modes


def check_scalars(values: Any) -> None:
    from petsc4py import PETSc

    if np.dtype(PETSc.ScalarType).kind != "c" and values.dtype.kind == "c":
        raise InputError("the system is complex, but this PETSc is built for real numbers; use its complex build")


def check_own_vectors(vectors: Any, rows: int, name: str) -> np.ndarray:
    shape = vectors.shape if hasattr(vectors, "toarray") else numeric_array(vectors, name).shape
    if len(shape) not in (1, 2) or shape[0] != rows or shape[1:] == (0,):
        raise InputError(f"{name} has shape {shape}, but this rank has {rows} rows; pass only those")
    check_scalars(checked := check_vectors(vectors, rows, name) if rows else np.empty((0, math.prod(shape[1:]))))
    return checked


@dataclass(frozen=True, kw_only=True)
class OwnRows(CheckedMatrix):
    """A rank's rows in its own numbering. These properties are the whole matrix's, and collective."""

    partition: Ranks

    @cached_property
    def constant_energy(self) -> float:
        return float(self.partition.sum(self.csr.data.real.sum()) / self.partition.sum(self.diagonal().sum()))

    @cached_property
    def is_rounded_to_single(self) -> bool:
        values = self.csr.data.view(np.uint64)
        is_double = bool(np.bitwise_or.reduce(values) & np.uint64((1 << 29) - 1))
        return bool(self.partition.max(super().is_rounded_to_single) and not self.partition.max(is_double))


class DividedSystem(System):
    """Every method is collective. PETSc's objects are destroyed with the stack, in the same order on all ranks."""

    partition: Ranks

    def __init__(
        self, given: Block, block: Block, rounding: float, B: Any, workers: int, ranks: Ranks, stack: ExitStack
    ) -> None:
        """block is the given one, made Hermitian and with its empty rows filled."""
        from petsc4py import PETSc

        csr = ranks.renumbered(block)
        upper = diagonal_positions(csr, np.arange(ranks.own.start, ranks.own.stop))
        matrix = OwnRows(csr, csr if block is given else ranks.renumbered(given), upper, rounding, partition=ranks)
        node = 1 if B is None else _NODE_SIZES.get(B.shape[1], 1)
        super().__init__(matrix, B, 1 if ranks.max(block.size % node) else node, workers)
        self.block, self.comm, self.stack = block, ranks.comm, stack
        has_empty_rows = ranks.max(len(matrix.empty_rows))
        self.A = self.own(aij_matrix(given, self.comm, self.blocksize))
        self.P = self.own(aij_matrix(block, self.comm, self.blocksize)) if has_empty_rows else self.A  # to build M from
        # To PETSc, SPD means symmetric even if the entries are complex.
        self.P.setOption(PETSc.Mat.Option.HERMITIAN if matrix.is_complex else PETSc.Mat.Option.SPD, True)

    def own(self, thing: Any) -> Any:
        self.stack.callback(thing.destroy)
        return thing

    def vector(self) -> Any:
        return self.own(self.A.createVecLeft())

    @cached_property
    def graph(self) -> Graph:
        """Of this rank's diagonal block, which the probes look at. A rank without rows makes do with one unknown."""
        return Graph(check_matrix(self.matrix.csr[:, self.partition.own] if self.matrix.n else np.eye(1)))

    @property
    def condition(self) -> float:
        return self.n  # about a plane mesh's

    def checked_vectors(self, vectors: Any, name: str) -> np.ndarray:
        return check_own_vectors(vectors, self.matrix.n, "b_rows" if name == "b" else name)

    def _residual(self, b: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, sizes = super()._residual(b, self.partition.with_ghosts(x))
        sizes[LENGTH], backward = column_norms(self.diagonal, x)[0], self.partition.max(sizes[BACKWARD].copy())
        sizes = self.partition.sum(sizes)
        sizes[BACKWARD] = backward
        return r, sizes
