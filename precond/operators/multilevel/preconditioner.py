"""One cycle of algebraic multigrid as a preconditioner."""

import time
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...inputs import CheckedMatrix, check_integer, check_matrix, check_near_null, check_real, check_workers
from ...parallel.threads import Queue
from ...submatrix.strengths import STRENGTHS
from ..archive import Archive, Contents, matrix_arrays
from ..base import CompiledOperator, Preconditioner
from ..budget import Budget
from ..footprint import stored_bytes
from ..packing import Matrix
from . import cycle, hierarchy, numbering, singular
from .cycle import Hierarchy, Level, StoredLevel
from .nodes import node_size


@dataclass(frozen=True)
class MultilevelInfo:
    sizes: tuple[int, ...]  # unknowns on each level
    complexity: float  # a cycle's entries over A's
    nbytes: int
    setup_time: float


def _check_strength(strength: Any) -> int | None:
    return None if strength is None else check_integer(strength, "strength", 1, len(STRENGTHS))


def _comes_in_runs(P: sp.csr_array, width: int) -> bool:
    """Whether P is what the Galerkin kernel takes: sorted rows, made of whole nodes of this width."""
    if P.shape[1] % width or (P.indptr % width).any() or not P.has_sorted_indices:
        return False
    runs = P.indices.reshape(-1, width)
    return bool((runs == runs[:, :1] // width * width + np.arange(width)).all())


def _renewable(old: Hierarchy) -> Hierarchy:
    """A hierarchy from a file or an earlier release, with nothing assumed that its arrays do not bear out."""
    unpacked = (level.unpacked() for level in old.levels)
    levels = [level if level.P is None else level._replace(P=level.P.sorted_indices()) for level in unpacked]
    nodes = [1 if level.A.shape[0] % size else size for level, size in zip(levels, old.nodes, strict=True)]
    pairs = zip(levels, old.widths, strict=True)
    widths = [width if level.P is not None and _comes_in_runs(level.P, width) else 1 for level, width in pairs]
    return old._replace(levels=[StoredLevel.of(level) for level in levels], nodes=nodes, widths=widths)


class MultilevelPreconditioner(Preconditioner):
    """One cycle of algebraic multigrid: Hermitian, positive definite, and best on large elliptic problems.

    Each level is smoothed by a damped K Kᴴ. How it is coarsened depends on its couplings and on B.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite or semidefinite.
    B : array_like, shape (n, k), optional
        Near-null-space vectors, such as rigid-body modes. By default, a constant for each component is sought in A.
    blocksize : int, optional
        Unknowns at each node, numbered together. By default it is found from A or B.
    strength : int, optional
        From 1 to 5 for smoothers on adaptive patterns. The default uses A's strongest couplings.
    workers : int, optional
        Threads. The default is the cores that this process may use.

    Attributes
    ----------
    levels : list of Level
        Their matrices are in single precision where that is safe.
    info : MultilevelInfo
        The figures of the set-up.

    Examples
    --------
    >>> import numpy as np, scipy.sparse as sp
    >>> from scipy.sparse.linalg import cg
    >>> T = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    >>> A = sp.kronsum(T, T)
    >>> cg(A, np.ones(2500), M=MultilevelPreconditioner(A), maxiter=15)[1]
    0
    """

    kind, is_local = "multilevel", False
    _options: tuple[np.ndarray | None, int | None, int | None] = None, None, None  # B, blocksize, strength
    _built_here = False

    def __init__(
        self,
        A: Any,
        B: Any = None,
        *,
        blocksize: int | None = None,
        strength: int | None = None,
        workers: int | None = None,
    ) -> None:
        matrix = check_matrix(A, workers=workers)
        near_null = check_near_null(B, matrix.n)
        size = None if blocksize is None else check_integer(blocksize, "blocksize", 1)
        if size is None and (stored := node_size(A, None)) > 1:
            size = stored
        if matrix.n % (size or 1):
            raise InputError(f"blocksize={size} does not divide the {matrix.n} unknowns")
        self._set_up(matrix, near_null, size, _check_strength(strength), check_workers(workers), Budget())

    @classmethod
    def from_checked(
        cls,
        matrix: CheckedMatrix,
        B: np.ndarray | None,
        blocksize: int | None,
        workers: int,
        budget: Budget | None = None,
    ) -> Self:
        """A blocksize of 1 counts as not given."""
        M = cls.__new__(cls)
        M._set_up(matrix, B, None if blocksize == 1 else blocksize, None, workers, budget or Budget())
        return M

    def _set_up(
        self,
        matrix: CheckedMatrix,
        B: np.ndarray | None,
        size: int | None,
        strength: int | None,
        workers: int,
        budget: Budget,
    ) -> None:
        began = time.perf_counter()
        with closing(Queue(workers)) as pool:
            built = hierarchy.build(matrix, B, size, strength, pool, budget)
        self._install(built, workers, time.perf_counter() - began)
        self._options, self._built_here = (None if B is None else B.copy(), size, strength), True

    def _install(self, built: Hierarchy, workers: int, seconds: float) -> None:
        A, steps = built.levels[0].A, cycle.steps(built)
        used = [step.matrix for step in steps if isinstance(step.matrix, Matrix)]
        sizes = tuple(level.A.shape[0] for level in built.levels)
        sizes += () if built.inverse is None else (len(built.inverse),)
        super().__init__(steps, A.shape[0], np.result_type(A.values.dtype, float), workers)
        self.single_norm = built.single_norm
        self._hierarchy, self._cycle = built, CompiledOperator(steps, A.shape[0], self.dtype, workers)
        complexity = sum(block.entries for block in used) / A.entries
        self.info = MultilevelInfo(sizes, complexity, stored_bytes(steps), seconds)
        for derived in "levels", "_projection", "_block_projection":
            self.__dict__.pop(derived, None)

    @cached_property
    def _projection(self) -> singular.Projection | None:
        """`solve` runs the steps alone and keeps to the range itself, so this waits for another user."""
        return singular.projection(self._hierarchy, self._run_steps, self._options[0] is None)

    def _run_steps(self, X: np.ndarray) -> np.ndarray:
        return self._cycle._apply(X) if X.ndim == 1 else self._cycle.apply_to_columns(X)

    @cached_property
    def _block_projection(self) -> singular.Projection | None:
        """No one size of M on the null space serves all callers.

        CG, which passes vectors, diverges on a b slightly outside the range unless it is small. An eigensolver, which
        passes blocks, overlooks the zero eigenvalue unless it is large.
        """
        return self._projection and singular.Projection.matching(self._projection.Z, self._run_steps)

    def _apply(self, x: np.ndarray) -> np.ndarray:
        self._cycle.workers, projection = self.workers, self._projection if x.ndim == 1 else self._block_projection
        return self._run_steps(x) if projection is None else projection.around(self._run_steps, x)

    def _matvec(self, x: Any) -> np.ndarray:
        x = np.asarray(x)
        return (
            self._apply(x.reshape(-1, 1)).reshape(x.shape)
            if x.ndim == 2 and x.size == self.shape[0]
            else super()._matvec(x)
        )

    def _apply_to_columns(self, X: np.ndarray) -> np.ndarray:
        return self._apply(X)

    @cached_property
    def levels(self) -> list[Level]:
        """The levels as SciPy's matrices. They are copies, which are made when first asked for."""
        return self._unpacked_levels()

    def _unpacked_levels(self) -> list[Level]:
        (finest, *coarser), order = (level.unpacked() for level in self._hierarchy.levels), self._hierarchy.order
        return [finest if order is None else cycle.reordered(finest, numbering.inverse(order)), *coarser]

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_hierarchy" not in state:  # Earlier releases pickled the levels alone.
            ones = [1] * len(state["levels"])
            state = state | {"_hierarchy": Hierarchy(state["levels"], state["_inverse"], ones, ones, None, (), [])}
        restore: Any = getattr(super(), "__setstate__", self.__dict__.update)  # SciPy has one from 1.18
        restore(state)
        if isinstance(self._hierarchy.levels[0], Level):  # And they kept them by rows.
            stored = [StoredLevel.of(level) for level in state["_hierarchy"].levels]
            self._hierarchy = self._hierarchy._replace(levels=stored)
            self.steps = cycle.steps(self._hierarchy)
        self._cycle = CompiledOperator(self.steps, self.shape[0], self.dtype, self.workers)

    def update(self, A: Any, budget: Budget | None = None) -> Self:
        """Take new values of A. Returns self. If it fails, M is unchanged.

        The interpolations stay, and the coarse matrices and smoothers are computed anew. That serves while the
        coefficients change by modest factors. If the pattern has changed, the whole hierarchy is built again.
        """
        matrix = check_matrix(A, workers=self.workers)
        self._check_shape(matrix.csr.shape)
        return self._update(matrix, hierarchy.on_same_pattern(self._hierarchy, matrix), budget or Budget())

    def renew(self, matrix: CheckedMatrix, budget: Budget) -> Self:
        """`update` for a caller that watches the convergence: the interpolations outlast small changes of pattern."""
        self._check_shape(matrix.csr.shape)
        return self._update(matrix, hierarchy.on_like_pattern(self._hierarchy, matrix), budget)

    def _update(self, matrix: CheckedMatrix, ordered: CheckedMatrix | None, budget: Budget) -> Self:
        began, old, (B, size, strength) = time.perf_counter(), self._hierarchy, self._options
        if ordered is None:
            self._set_up(matrix, B, size, strength, self.workers, budget)
            return self
        with closing(Queue(self.workers)) as pool:
            built = hierarchy.renew(old if self._built_here else _renewable(old), ordered, strength, pool, budget)
        self._install(built, self.workers, time.perf_counter() - began)
        self._built_here = True
        return self

    def contents(self) -> Contents:
        built, (B, size, strength) = self._hierarchy, self._options
        optional = {"inverse": built.inverse, "order": built.order, "B": B}
        arrays = {name: array for name, array in optional.items() if array is not None}
        if built.order is not None:
            arrays["order"] = built.order.astype(np.int64)
        for k, level in enumerate(self._unpacked_levels()):
            for name, part in ("A", level.A), ("K", level.K), ("P", level.P):
                arrays |= {} if part is None else matrix_arrays(f"{name}{k}", part)
        weights = [level.weight for level in built.levels]
        header = {"sizes": self.info.sizes, "weights": weights, "setup_time": self.info.setup_time}
        if self._projection is not None:
            arrays |= matrix_arrays("null", self._projection.Z)
            header["null_scale"] = self._projection.scale
        return header | {
            "nodes": built.nodes,
            "widths": built.widths,
            "twice": built.twice,
            "blocksize": size,
            "strength": strength,
            "single_norm": built.single_norm,
        }, arrays

    @classmethod
    def restore(cls, file: Archive, n: int, workers: int) -> Self:
        header = file.header
        sizes, weights = [check_integer(size, "a size", 1) for size in header["sizes"]], header["weights"]
        nodes, widths = (
            [check_integer(size, "a node's size", 1, n) for size in header.get(key, [1] * len(weights))]
            for key in ("nodes", "widths")
        )
        if sizes[0] != n or not len(sizes) - file.has("inverse") == len(weights) == len(nodes) == len(widths):
            raise ValueError("its levels do not fit together")
        levels = [
            Level(
                file.rows(f"A{k}", (size, size)),
                file.rows(f"K{k}", (size, size)).T,
                check_real(weight, "a weight", 0),
                file.rows(f"P{k}", (size, sizes[k + 1])) if k + 1 < len(sizes) else None,
            )
            for k, (size, weight) in enumerate(zip(sizes, weights, strict=False))
        ]
        inverse = file.dense("inverse", (sizes[-1], sizes[-1])) if file.has("inverse") else None
        parts = [inverse, *(part for level in levels for part in (level.A, level.K, level.P))]
        if levels[0].A.dtype.kind != "c" and any(part is not None and part.dtype.kind == "c" for part in parts):
            raise ValueError("it mixes real and complex levels")
        order = file.dense("order", (n,)) if file.has("order") else None
        if order is not None:
            if not np.array_equal(np.sort(order), np.arange(n)):
                raise ValueError("its order is not a permutation")
            order = order.astype(np.int32)
            levels[0] = cycle.reordered(levels[0], order)
        B = check_near_null(file.arrays["B"], n) if file.has("B") else None
        size = None if header.get("blocksize") is None else check_integer(header["blocksize"], "blocksize", 1)
        if n % (size or 1):
            raise ValueError("its blocksize does not divide its unknowns")
        twice = tuple(check_integer(k, "a repeated level", 1, len(levels) - 1) for k in header.get("twice", ()))
        if len(twice) > cycle.MOST_REPEATED:
            raise ValueError("it repeats too many levels")
        single_norm = None if header.get("single_norm") is None else check_real(header["single_norm"], "single_norm", 0)
        M, stored = cls.__new__(cls), [StoredLevel.of(level, workers) for level in levels]
        M._install(
            Hierarchy(stored, inverse, nodes, widths, order, twice, [], single_norm), workers, header["setup_time"]
        )
        M._options = B, size, _check_strength(header.get("strength"))
        if file.has("null"):
            Z = file.rows("null", (len(file.arrays["null_indptr"]) - 1, n))
            if Z.dtype.kind == "c" and M.dtype.kind != "c":
                raise ValueError("its null vectors are complex, and its levels real")
            M._projection = singular.Projection(Z, check_real(header["null_scale"], "null_scale", 0))
        return M
