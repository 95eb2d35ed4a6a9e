"""A system that is divided by rows: its checks, its PETSc objects, and the sizes of its residuals."""

import math
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..distributed.block import Block
from ..distributed.exchange import Exchange
from ..distributed.ghosts import distinct
from ..distributed.symmetry import fill_empty_rows, hermitian_block
from ..inputs import check_matrix
from ..inputs.sparse import compressed
from ..kernels.residual import accurate_residual
from ..operators.nullspace import DOUBLE
from ..parallel.collectives import agreed
from ..solver.clusters import Clusters
from ..solver.stopping import NOISE_MARGIN, Column, Sizes
from .matrices import aij_matrix


class System:
    """Every method is collective. PETSc's objects are destroyed with the stack, in the same order on all ranks."""

    def __init__(self, given: Block, rounding: float, node: int, exchange: Exchange, stack: ExitStack) -> None:
        from petsc4py import PETSc

        self.given, self.rounding, self.exchange, self.stack = given, rounding, exchange, stack
        self.comm = comm = exchange.comm
        filled, empty = fill_empty_rows(given, exchange)
        self.block, self.diagonal = hermitian_block(filled, rounding, exchange)
        self.empty = np.flatnonzero(np.diff(given.csr.indptr) == 0)
        self.n, self.entries = given.csr.shape[1], comm.allreduce(given.csr.nnz)
        self.largest = comm.allreduce(float(self.diagonal.max(initial=0)), max)
        self.spread = self.largest / comm.allreduce(float(self.diagonal.min(initial=math.inf)), min)
        self.A = self.own(aij_matrix(given, comm, node))
        has_empty_rows = bool(comm.allreduce(empty))
        self.P = self.own(aij_matrix(self.block, comm, node)) if has_empty_rows else self.A  # for the preconditioners
        self.P.setOption(PETSc.Mat.Option.SPD, True)
        self._source, self._product = self.vector(), self.vector()
        self.row_sums = self.times(np.ones(given.size)).copy()
        self.is_singular = not has_empty_rows and not comm.allreduce(
            int((abs(self.row_sums) > NOISE_MARGIN * DOUBLE * self.diagonal).any())
        )
        if self.is_singular:
            self.A.setNullSpace(self.own(PETSc.NullSpace().create(constant=True, comm=comm)))

    def own(self, thing: Any) -> Any:
        self.stack.callback(thing.destroy)
        return thing

    def vector(self) -> Any:
        return self.own(self.A.createVecLeft())

    def times(self, x: np.ndarray) -> np.ndarray:
        """A x, until the next call."""
        self._source.array_w[:] = x
        self.A.mult(self._source, self._product)
        return np.asarray(self._product.array_r)

    def norms(self, *vectors: np.ndarray) -> list[float]:
        squares = np.array([np.einsum("i,i->", flat, flat) for flat in (v.view(v.real.dtype) for v in vectors)])
        return list(map(math.sqrt, self.comm.allreduce(squares)))

    def peak(self, vector: np.ndarray) -> float:
        return float(self.comm.allreduce(float(abs(vector).max(initial=0)), max))

    def measure(self, b: np.ndarray, x: np.ndarray, gauge: float, column: Column) -> tuple[np.ndarray, Sizes]:
        """The part of the residual that CG is to remove, and the sizes that the serial `Verifier` gives."""
        r = b - self.times(x)
        plain, length, weighted = self.norms(r, gauge * x, self.diagonal * x)
        residual, noise = plain, DOUBLE * weighted
        if abs(plain - column.tolerance) < NOISE_MARGIN * noise and r.dtype == np.float64:
            # Rounding could decide either way: a claim must hold without it too.
            r = self._exact_residual(b, x)
            residual = max(plain, *self.norms(r))
        part = r[self.empty]
        r[self.empty] = 0
        if self.is_singular:
            r -= (part := np.full_like(r, self.comm.allreduce(r.sum()) / self.n))
        inside, outside, scaled = self.norms(r, part, gauge * r / self.diagonal)
        room = math.sqrt(column.tolerance**2 - outside**2) if outside < column.tolerance else column.tolerance
        return r, Sizes(plain, residual, inside if outside else residual, outside, room, scaled, length, noise)

    def _exact_residual(self, b: np.ndarray, x: np.ndarray) -> np.ndarray:
        (starts, columns, values), exchange = self.given.arrays, self.exchange
        with exchange.together():
            wanted = distinct(columns[self.given.outside])
        asked, counts = exchange.send(wanted, exchange.counts(wanted))
        ghosts = exchange.send(x[asked - self.given.first], counts)[0]
        with exchange.together():
            places, r = (columns - self.given.first).astype(np.int32), b.copy()
            places[self.given.outside] = len(x) + wanted.searchsorted(columns[self.given.outside])
            accurate_residual(starts.astype(np.int32), places, values, np.concatenate([x, ghosts]), r)
        return r

    @cached_property
    def _clusters(self) -> Clusters:
        starts, columns, values = self.block.arrays
        inside, size = np.ones(len(columns), bool), self.block.size
        inside[self.block.outside] = False
        starts = starts - self.block.outside.searchsorted(starts)
        arrays = starts, columns[inside] - self.block.first, values[inside]
        return Clusters(check_matrix(compressed(sp.csr_array, (size, size), *arrays)))

    def hidden_step(self, r: np.ndarray, x: np.ndarray) -> float:
        """The Jacobi step of barely coupled clusters, as far as each lies on one rank."""
        with agreed(self.comm):
            step = self._clusters.step(r, x) if len(r) else 0.0
        return math.hypot(*self.comm.allgather(step))
