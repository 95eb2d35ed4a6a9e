"""Smoothed aggregation (Vaněk, Mandel and Brezina 1996) with submatrix factors as its smoothers."""

import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...inputs import CheckedMatrix, check_integer, check_matrix, check_near_null, check_real, check_workers
from ...inputs.sparse import compressed
from ...kernels.spectrum import largest_eigenvalue
from ...submatrix.columns.runner import Runner
from ...submatrix.factor import Recipe, build_factor, check_recipe, thrifty_type, to_csc
from ..archive import Archive, Contents, matrix_arrays
from ..base import Preconditioner
from ..packing import Packed
from ..program import Program, Step
from ..submatrix import packed_factor
from .coarsening import coarsen, coarsest_inverse

_COARSEST = 120  # unknowns: a dense inverse of this size costs nothing
_MAX_LEVELS = 25
_LANCZOS_STEPS = 8
# ω λ, where λ estimates KᴴAK's largest eigenvalue. M is positive definite as long as the true product is under 2.
_DAMPING = 1.45
_COARSE_SHIFT = 1e-6


class Level(NamedTuple):
    """The smoother is x += weight · K Kᴴ (b - A x). P leads up from the next level, if there is one."""

    A: sp.csr_array
    K: sp.csc_array
    weight: float
    P: sp.csr_array | None


@dataclass(frozen=True)
class MultilevelInfo:
    sizes: tuple[int, ...]  # unknowns on each level
    complexity: float  # a cycle's entries over A's
    nbytes: int
    setup_time: float


def _shifted(matrix: CheckedMatrix) -> CheckedMatrix:
    """A singular part that has shrunk to a few unknowns is definite by rounding, and must not be inverted."""
    A = matrix.csr
    A = compressed(sp.csr_array, A.shape, A.indptr, A.indices, A.data.copy())
    A.data[matrix.upper] *= 1 + _COARSE_SHIFT
    return replace(matrix, csr=A, given=A)


def _smoother(
    matrix: CheckedMatrix, is_coarse: bool, recipe: Recipe, workers: int
) -> tuple[sp.csc_array, float, tuple[Packed, Packed]]:
    factor = build_factor(_shifted(matrix) if is_coarse else matrix, recipe, Runner(workers), quiet=True)
    K = to_csc(factor.pattern, factor.values, thrifty_type(matrix))
    forward, adjoint = packed_factor(K)
    steps = [Step("x", forward, "in"), Step("b", Packed.of(matrix.csr), "x"), Step("out", adjoint, "b")]
    split = Program(steps, matrix.n, matrix.is_complex)
    top = largest_eigenvalue(lambda v: split.apply(v, workers), matrix.n, matrix.csr.dtype, _LANCZOS_STEPS)
    return K, _DAMPING / max(top, 1), (forward, adjoint)


def _cycle(
    levels: list[Level], blocks: list[tuple[Packed, Packed]], inverse: np.ndarray | None, k: int = 0
) -> list[Step]:
    """The steps of a V-cycle from level k down. Equal smoothers before and after make it Hermitian."""
    b, x = ("in", "out") if k == 0 else (f"b{k}", f"x{k}")
    if k == len(levels):
        return [Step(x, Packed.of(sp.csr_array(inverse)), b)]
    (A, _, weight, P), (forward, adjoint), r, y = levels[k], blocks[k], f"r{k}", f"y{k}"
    residual = Step(r, Packed.of(A), x, base=b, weight=-1.0)
    before = [Step(y, adjoint, b), Step(x, forward, y, weight=weight)]
    after = [residual, Step(y, adjoint, r), Step(x, forward, y, base=x, weight=weight)]
    if P is None:
        return before + after
    down, up = Step(f"b{k + 1}", Packed.of(P.conj().T.tocsr()), r), Step(x, Packed.of(P), f"x{k + 1}", base=x)
    return [*before, residual, down, *_cycle(levels, blocks, inverse, k + 1), up, *after]


class MultilevelPreconditioner(Preconditioner):
    """One V-cycle of algebraic multigrid: Hermitian, positive definite, and best on large elliptic problems.

    pyamg aggregates the unknowns and fits the near-null space. Each level is smoothed by a damped K Kᴴ.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite or semidefinite.
    B : array_like, shape (n, k), optional
        Near-null-space vectors, such as rigid-body modes. The default is a constant for each component.
    blocksize : int, optional
        Unknowns at each node, numbered together. The default is that of a BSR matrix or of translations in B, else 1.
    strength : int, optional
        From 1 to 5 for smoothers on adaptive patterns. The default uses A's lower pattern.
    workers : int, optional

    Attributes
    ----------
    levels : list of Level
    info : MultilevelInfo

    Examples
    --------
    >>> import numpy as np, pyamg
    >>> from scipy.sparse.linalg import cg
    >>> A = pyamg.gallery.poisson((50, 50), format="csr")
    >>> cg(A, np.ones(2500), M=MultilevelPreconditioner(A), maxiter=15)[1]
    0
    """

    kind = "multilevel"

    def __init__(
        self,
        A: Any,
        B: Any = None,
        *,
        blocksize: int | None = None,
        strength: int | None = None,
        workers: int | None = None,
    ) -> None:
        matrix = check_matrix(A)
        near_null = check_near_null(B, matrix.n)
        size = node_size(A, near_null) if blocksize is None else check_integer(blocksize, "blocksize", 1)
        if matrix.n % size:
            raise InputError(f"blocksize={size} does not divide the {matrix.n} unknowns")
        self._set_up(matrix, near_null, size, strength, check_workers(workers))

    @classmethod
    def from_checked(cls, matrix: CheckedMatrix, B: np.ndarray | None, blocksize: int, workers: int) -> Self:
        M = cls.__new__(cls)
        M._set_up(matrix, B, blocksize, None, workers)
        return M

    def _set_up(
        self, matrix: CheckedMatrix, B: np.ndarray | None, blocksize: int, strength: int | None, workers: int
    ) -> None:
        began, matrix = time.perf_counter(), matrix.owned()
        self._options = B, blocksize, strength
        options = {} if strength is None else {"pattern": "adaptive", "strength": strength}
        recipe = check_recipe(matrix.n, "cholesky", max_size=64, **options)
        if B is None:
            B = np.tile(np.eye(blocksize), (matrix.n // blocksize, 1))
        elif B.dtype.kind == "c" and not matrix.is_complex:
            B = np.hstack([B.real, B.imag])  # A real matrix has both parts near its null space.
        levels: list[Level] = []
        blocks, inverse, mass = [], None, None
        while inverse is None:
            K, weight, factors = _smoother(matrix, bool(levels), recipe, workers)
            coarser = coarsen(matrix, B, blocksize, mass, workers) if len(levels) < _MAX_LEVELS else None
            levels.append(Level(matrix.csr, K, weight, None if coarser is None else coarser.P))
            blocks.append(factors)
            if coarser is None:
                break
            _, matrix, B, blocksize, mass = coarser
            inverse = coarsest_inverse(matrix, mass) if matrix.n <= _COARSEST else None
        self._install(levels, blocks, inverse, workers, time.perf_counter() - began)

    def _install(
        self,
        levels: list[Level],
        blocks: list[tuple[Packed, Packed]],
        inverse: np.ndarray | None,
        workers: int,
        seconds: float,
    ) -> None:
        A, steps = levels[0].A, _cycle(levels, blocks, inverse)
        super().__init__(steps, A.shape[0], A.dtype, workers)
        self.levels, self._inverse = levels, inverse
        used = [step.matrix for step in steps if isinstance(step.matrix, Packed)]
        sizes = tuple(level.A.shape[0] for level in levels) + (() if inverse is None else (len(inverse),))
        nbytes = sum({id(array): array.nbytes for block in used for array in block[1:4]}.values())
        self.info = MultilevelInfo(sizes, sum(len(block.indices) for block in used) / A.nnz, nbytes, seconds)

    def update(self, A: Any) -> Self:
        """Build the hierarchy for new values of A. Returns self. If it fails, M is unchanged."""
        matrix = check_matrix(A)
        self._check_shape(matrix.csr.shape)
        self._set_up(matrix, *getattr(self, "_options", (None, 1, None)), self.workers)
        return self

    def contents(self) -> Contents:
        arrays = {} if self._inverse is None else {"inverse": self._inverse}
        for k, level in enumerate(self.levels):
            for name, part in ("A", level.A), ("K", level.K), ("P", level.P):
                arrays |= {} if part is None else matrix_arrays(f"{name}{k}", part)
        weights = [level.weight for level in self.levels]
        return {"sizes": self.info.sizes, "weights": weights, "setup_time": self.info.setup_time}, arrays

    @classmethod
    def restore(cls, file: Archive, n: int, workers: int) -> Self:
        sizes, weights = [check_integer(size, "a size", 1) for size in file.header["sizes"]], file.header["weights"]
        if sizes[0] != n or len(sizes) != len(weights) + file.has("inverse"):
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
        if len({part.dtype.kind for part in parts if part is not None}) > 1:
            raise ValueError("it mixes real and complex levels")
        M = cls.__new__(cls)
        M._install(levels, [packed_factor(level.K) for level in levels], inverse, workers, file.header["setup_time"])
        return M


def node_size(A: Any, B: np.ndarray | None) -> int:
    """The unknowns at each node, if A's format says, or if B holds a translation: one component of every node."""
    if sp.issparse(A) and A.format == "bsr" and 1 < A.blocksize[0] == A.blocksize[1] <= 6:
        return int(A.blocksize[0])
    for vector in () if B is None else B.T:
        gaps = np.diff(vector.nonzero()[0])
        if len(gaps) and 1 < gaps[0] <= 6 and (gaps == gaps[0]).all() and (len(gaps) + 1) * gaps[0] == len(vector):
            return int(gaps[0])
    return 1
