"""A checked Hermitian matrix, with what is known of it."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..constants import DEVIATIONS, DOUBLE, ILL_SCALED, MOST_NULL_VECTORS
from ..inputs import CheckedMatrix, check_vectors
from ..operators import nullspace
from ..operators.direct import Graph
from ..operators.nullspace import Energy, Kind, NullSpace, Rounding, classify, in_range
from ..operators.partition import partition_of
from ..operators.product import Product
from ..operators.residual import accurate_residual, column_norms
from .cg import iteration_work
from .criteria import Norms
from .error_probes import ClusterProbes, ModeProbes
from .linear_system import LinearSystem
from .status import Status


def norms_from(
    plain: float, exact: float, step: float, length: float, m: float, step_m: float, backward: float, rhs: float
) -> Norms:
    """The norms from the sums that `kernels.residual` lists."""
    return Norms(plain**0.5, exact**0.5, step**0.5, length**0.5, DOUBLE * m**0.5, DOUBLE * step_m**0.5, backward)


class System(LinearSystem):
    """A, its diagonal, its graph and its near-null space B: what the stages are built from, and x is measured against.

    Among ranks, each method is collective and gives all ranks the same numbers.
    """

    def __init__(
        self, matrix: CheckedMatrix, B: np.ndarray | None, blocksize: int, workers: int, graph: Graph | None = None
    ) -> None:
        self.matrix, self.B, self.blocksize, self.workers = matrix, B, blocksize, workers
        self.partition, self.diagonal = (partition := partition_of(matrix)), matrix.diagonal()
        self.n, self.nnz = partition.sum(matrix.n), partition.sum(len(matrix.csr.data))
        self.largest_diagonal = float(partition.max(self.diagonal.max(initial=0)))
        least_diagonal = float(self.diagonal.min(initial=np.inf))
        self.is_ill_scaled = bool(partition.max(self.largest_diagonal > ILL_SCALED * least_diagonal))
        self._graph = graph or Graph(matrix)
        # Where only some components float, the search for them waits until the iteration shows a null vector.
        self.null = self._graph.null

    @cached_property
    def graph(self) -> Graph:
        return self._graph

    def checked_vectors(self, vectors: Any, name: str) -> np.ndarray:
        """A caller's b or x0, as columns."""
        return check_vectors(vectors, self.n, name)

    @cached_property
    def product(self) -> Product:
        """The product with A, as the compiled CG takes it."""
        return Product.of(self.matrix.given, self.workers)

    @property
    def entries(self) -> int:
        """The entries that one product with A reads or writes: those of A, and of two vectors."""
        return int(self.nnz + 2 * self.n)

    def iteration_work(self, entries_of_M: float) -> float:
        """The work of a step of CG, with an M that reads this many entries."""
        return iteration_work(self.entries + entries_of_M, self.n)

    # Residuals.

    def norms(self, X: np.ndarray) -> list[tuple[float, float]]:
        squares = self.partition.sum(column_norms(self.diagonal, X)[:2])
        return [(math.sqrt(plain), math.sqrt(step)) for plain, step in squares.T.tolist()]

    def _residual(self, b: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return accurate_residual(self.matrix.given, self.diagonal, b, x, self.workers)

    def measure(self, b: np.ndarray, x: np.ndarray | None, null: NullSpace | None) -> tuple[np.ndarray, list[Norms]]:
        """The residual is as if computed in twice the precision, and has no part in the null space."""
        if x is None:
            r = b
            norms = [Norms(size, size, step, 0, DOUBLE * size, 0, float(size > 0)) for size, step in self.norms(b)]
        else:
            r, sums = self._residual(b, x)
            norms = [norms_from(*own) for own in sums.T.tolist()]
        if null is None:
            return r, norms
        r = r - (part := null.part(r))
        return r, [
            own._replace(in_range=inside, jacobi_step=step, outside_range=outside)
            for own, (inside, step), (outside, _) in zip(norms, self.norms(r), self.norms(part), strict=True)
        ]

    # Errors.

    @property
    def condition(self) -> float:
        """A pessimistic guess at the condition number of D⁻¹A, for an x on which CG has not run."""
        return max(self.n, self.graph.depth**2)

    @cached_property
    def _precision(self) -> float:
        """The energy of a probe, relative to the diagonal, under which it is only rounding."""
        return max(nullspace.stated_precision(self.matrix), DOUBLE if self.null is None else self.null.precision)

    @cached_property
    def _clusters(self) -> ClusterProbes:
        return ClusterProbes(self.graph.matrix, self._precision, self.workers)

    @cached_property
    def _modes(self) -> ModeProbes | None:
        return None if self.B is None else ModeProbes(self.matrix, self.B, self._precision)

    def probed_error(self, r: np.ndarray, null: NullSpace | None, is_local: bool) -> float:
        """Estimate the error of x from its residual r, by Galerkin steps along a few vectors (see `error_probes`).

        The constant vector is always tried. With `is_local`, M has no coarse levels, and so weakly coupled clusters
        of unknowns and the columns of B are tried too.
        """
        errors, energy = [0.0], self.matrix.constant_energy
        if energy > DEVIATIONS * self._precision:
            total, trace = self.partition.sum(r.sum()), self.partition.sum(self.diagonal.sum())
            errors.append(abs(total) * math.sqrt(self.n) / (energy * trace))
        if is_local:
            errors.append(self.partition.norm(np.array([self._clusters.error(r)])))
        if is_local and self._modes is not None:
            errors.append(self._modes.error(r))
        return float(max(errors))

    # Null vectors.

    def examine(
        self, v: np.ndarray, b: np.ndarray, tolerance: float, null: NullSpace | None
    ) -> NullSpace | Status | None:
        v = in_range(v, null)
        if not 0 < (length := self.partition.norm(v)) < math.inf:
            return None
        # CG can resolve any eigenvalue that shows in double precision. A b orthogonal to v is evidence that v is null.
        is_orthogonal = abs(self.partition.sum(np.einsum("i,i", v.conj(), b))) <= tolerance * length
        rounding = Rounding.of(self.matrix)._replace(uniform=DOUBLE * is_orthogonal)
        energy = Energy.of(self.matrix, v)
        if classify(energy, rounding._replace(certain=DOUBLE, possible=DOUBLE)) is Kind.DEFINITE:
            return None
        if (kind := classify(energy, rounding)) is Kind.INDEFINITE:
            return Status.INDEFINITE_MATRIX
        if null is None and (constants := nullspace.floating_constants(self.matrix)) is not None:
            return constants
        if null is not None and null.found >= MOST_NULL_VECTORS:
            return Status.UNBOUNDED
        return nullspace.extended(null, v, kind is Kind.DOUBTFUL, self.partition)

    def null_correction(self, b: np.ndarray, x: np.ndarray, null: NullSpace, is_needed: bool) -> np.ndarray | None:
        """Galerkin's correction along vectors whose eigenvalue is tiny, but not zero.

        Rounding may have made that eigenvalue, so x gets no part along them that is much larger than x itself. Only a
        b outside the range shows that a doubtful vector's eigenvalue was meant, and then any amount is right.
        """
        if null.precision == DOUBLE or not (is_needed or null.is_doubtful.any()):
            return None
        r = self._residual(b[:, None].copy(), x[:, None].copy())[0][:, 0]
        amounts = null.galerkin_amounts(self.matrix, r)
        is_modest = abs(amounts) <= DEVIATIONS * self.partition.norm(x)
        amounts = amounts * (is_modest | null.is_doubtful.any() if is_needed else is_modest.all())
        return null.Z.T @ amounts if amounts.any() else None
