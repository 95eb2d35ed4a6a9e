"""The submatrix preconditioner."""

from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from ..errors import InputError
from ..inputs import CheckedMatrix, check_dtype, check_matrix, check_real
from ..kernels.layout import Pattern
from ..submatrix.admission import admit
from ..submatrix.columns.runner import Runner
from ..submatrix.factor import Factor, Recipe, build_factor, check_recipe, to_csc, warn_of_idle_options
from ..submatrix.info import Info, record
from ..submatrix.strengths import Growth
from .archive import Archive, Contents, matrix_arrays, sparse_arrays
from .base import CompiledOperator, Preconditioner
from .footprint import distinct_bytes
from .packing import Packed
from .program import Step
from .transposition import by_rows


def packed_factor(
    K: sp.csc_array, symmetric_pattern: bool = False, runner: Runner | None = None
) -> tuple[Packed, Packed]:
    """K and Kᴴ by rows, so that threads never write to the same place. Collective, if the runner is."""
    runner = runner or Runner(1)
    with runner.together():
        adjoint = Packed(K.shape, K.indptr, K.indices, K.data.conj() if K.dtype.kind == "c" else K.data)
    return by_rows(K, symmetric_pattern, runner), adjoint


def _pattern(file: Archive, name: str, n: int, lower: bool) -> Pattern:
    """Kernels rely on sorted columns that hold their diagonal."""
    rows = file.rows(name, (n, n))
    structure = sp.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), (n, n))
    if not structure.has_canonical_format or not structure.diagonal().all() or (lower and sp.tril(structure, -1).nnz):
        raise ValueError(f"{name} is not the pattern of a factor")
    return Pattern(rows.indptr, rows.indices)


class SubmatrixPreconditioner(Preconditioner):
    """M = K Kᴴ ≈ A⁻¹, where each column of K comes from one small dense submatrix of A.

    With no options, K ≈ A^(-1/2) is that of Lass et al. [1]_: it has A's pattern, and is not symmetric.
    It does harm where A's eigenvalues are already clustered, as in a ridge regression with more features than samples.

    Parameters
    ----------
    A : sparse or dense matrix
        Symmetric (Hermitian) and positive definite or semidefinite. It is copied, never changed.
    method : {"sm", "fsai"}
        "sm" is the paper's K. "fsai", the factorised sparse approximate inverse, works on the lower pattern, and gives
        a lower triangular K at about half the cost. "root", the default, and "cholesky" are their aliases.
    pattern : None, int, sparse matrix or "adaptive"
        K's pattern: A's, that of a power of A, the given one, or (with "fsai") one that each column grows [2]_.
        The diagonal is always in it.
    blocksize : int or a label for each unknown
        The columns of a block share one submatrix, on the union of their rows. The last block may be shorter.
    scale : bool
        Work on A scaled to unit diagonal, and fold the scaling into K.
    drop_tol : float
        Drop the entries under this fraction of their column's diagonal, and compute the rest anew.
        With `scale`, they are compared at unit diagonal.
    max_size : int or None
        A longer column keeps its strongest entries, with a warning. None lifts the cap.
    dtype : dtype, optional
        float32 halves K's values. The arithmetic stays in double precision.
    workers : int, optional
        Threads. The default is the cores that this process may use, shared among a node's ranks.
    comm : mpi4py communicator, optional
        Makes the call collective. A is on rank 0 (None elsewhere) or on all ranks, and all get M.
    progress : bool
        Show a progress bar.
    strength : int
        For pattern="adaptive", 1 to 5 allow a column 6, 15, 30, 64 or 128 entries beside its diagonal.
        It stops sooner when more would not help.
    schedule : {"cost", "contiguous", "shuffled", "dynamic"}
        How ranks divide the columns. K is the same from each.

    Attributes
    ----------
    K : scipy.sparse.csc_array
        Treat it as read-only.
    info : Info
        The set-up's sizes, and its time by phase.

    References
    ----------
    .. [1] Lass, Mohr, Wiebeler, Kühne and Plessl, "A Massively Parallel Algorithm for the Approximate
       Calculation of Inverse p-th Roots of Large Sparse Matrices", PASC 2018.
    .. [2] Janna and Ferronato, SIAM J. Sci. Comput. 33(5), 2011.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.sparse import diags_array
    >>> from scipy.sparse.linalg import cg
    >>> A = diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(100, 100))
    >>> x, status = cg(A, np.ones(100), M=SubmatrixPreconditioner(A))
    >>> status
    0
    """

    kind = "submatrix"
    K: sp.csc_array
    info: Info

    def __init__(
        self,
        A: Any,
        method: str = "root",
        pattern: Any = None,
        blocksize: Any = 1,
        scale: bool = False,
        drop_tol: float = 0.0,
        max_size: int | None = 512,
        dtype: Any = None,
        workers: int | None = None,
        comm: Any = None,
        progress: bool = False,
        *,
        strength: int = 2,
        schedule: str = "cost",
    ) -> None:
        runner = Runner(workers, comm, schedule, progress)
        scalars = {"method": method, "scale": scale, "drop_tol": drop_tol, "max_size": max_size, "strength": strength}

        def check_options(n: int) -> tuple[Recipe, np.dtype]:
            recipe = check_recipe(n, pattern=pattern, blocksize=blocksize, **scalars)
            warn_of_idle_options(recipe, strength, "SubmatrixPreconditioner(A, {})")
            return recipe, check_dtype(dtype, False)

        matrix, (recipe, precision) = admit(A, runner, check_options, scalars)
        self._set_up(matrix, recipe, precision, runner)

    @classmethod
    def from_checked(
        cls, matrix: CheckedMatrix, recipe: Recipe, precision: np.dtype, workers: int | Runner, quiet: bool = False
    ) -> Self:
        """On so many threads, or collectively on a runner's ranks."""
        M = cls.__new__(cls)
        M._set_up(matrix, recipe, precision, workers if isinstance(workers, Runner) else Runner(workers), quiet)
        return M

    def _set_up(
        self, matrix: CheckedMatrix, recipe: Recipe, precision: np.dtype, runner: Runner, quiet: bool = False
    ) -> None:
        with runner.together():
            matrix = matrix.owned()
        self._install(matrix, recipe, precision, build_factor(matrix, recipe, runner, quiet=quiet), runner)
        self._structure = matrix.stored or Pattern(matrix.csr.indptr, matrix.csr.indices)

    def _install(
        self, matrix: CheckedMatrix, recipe: Recipe, precision: np.dtype, factor: Factor, runner: Runner
    ) -> None:
        """Whatever can fail comes before the first change to self."""
        with runner.together():
            K = to_csc(factor.pattern, factor.values, check_dtype(precision, matrix.is_complex))
        forward, adjoint = packed_factor(K, K.indices is matrix.csr.indices, runner)
        super().__init__([Step("y", adjoint, "in"), Step("out", forward, "y")], matrix.n, K.dtype, runner.workers)
        self.K, self._matrix, self._recipe, self._precision, self._analysis = (
            K,
            matrix,
            recipe,
            precision,
            factor.analysis,
        )
        self._comm, self._schedule = runner.comm, runner.schedule
        arrays = [
            *forward.arrays,
            *adjoint.arrays,
            K.data,
            *factor.analysis,
            *matrix.rows[:2],
            matrix.csr.data,
            matrix.upper,
        ]
        nbytes = distinct_bytes(arrays)
        self.info = record(K.indptr, factor.submatrices, factor.capped, factor.regularised, nbytes, runner)

    def split(self) -> CompiledOperator:
        """KᴴAK as a LinearOperator. If KᴴAK y = Kᴴb, then x = K y solves A x = b."""
        steps = self.split_steps(self._matrix.given)
        return CompiledOperator(steps, self.shape[0], np.result_type(self.dtype, np.float64), self.workers)

    def split_steps(self, A: sp.csr_array) -> list[Step]:
        self._check_shape(A.shape)
        adjoint, forward = (step.matrix for step in self.steps)
        return [Step("x", forward, "in"), Step("b", Packed.of(A), "x"), Step("out", adjoint, "b")]

    def update(self, A: Any) -> Self:
        """Take new values of A, within the entries that it stored, and keep the analysis. Returns self.

        An adaptive or capped pattern stays as it was chosen. The call is collective if the set-up was.
        If it fails, M is unchanged.
        """
        runner = Runner(self.workers) if self._comm is None else Runner(self.workers, self._comm, self._schedule)
        matrix, _ = admit(A, runner, lambda n: None, {})
        with runner.together():
            self._check_same_pattern(matrix.csr)
            matrix = matrix.owned()
        if self._recipe.growth is not None or matrix.has_pattern_of(self._matrix):
            factor = build_factor(matrix, self._recipe, runner, self._analysis)._replace(capped=self.info.capped)
        else:  # Entries have become zero, or stored zeros have not stayed so.
            factor = build_factor(matrix, self._recipe, runner)
        self._install(matrix, self._recipe, self._precision, factor, runner)
        return self

    def _check_same_pattern(self, new: sp.csr_array) -> None:
        starts, indices = self._structure
        self._check_shape(new.shape)
        if np.array_equal(new.indptr, starts) and np.array_equal(new.indices, indices):
            return
        known = sp.csr_array((np.ones(len(indices), bool), indices, starts), self.shape)
        rows, columns = (new.astype(bool) > known).nonzero()
        if len(rows):
            raise InputError(
                f"A[{rows[0]}, {columns[0]}] is outside the pattern that M was built for; build a new preconditioner"
            )

    def __getstate__(self) -> dict[str, Any]:
        # A communicator means nothing in another process: a copy updates alone.
        state: Any = super().__getstate__()
        return state | {"_comm": None}

    def contents(self) -> Contents:
        recipe, shape = self._recipe, self._recipe.shape
        header = {
            "method": "cholesky" if shape.lower else "root",
            "power": shape.power,
            "growth": recipe.growth,
            "scale": recipe.scale,
            "drop_tol": recipe.drop_tol,
            "max_size": shape.max_size,
            "rounding": self._matrix.rounding,
            "dtype": self._precision.name,
            "info": asdict(self.info),
        }
        arrays = matrix_arrays("K", self.K) | matrix_arrays("A", self._matrix.given)
        if self._analysis.rows is not self.K.indices:
            arrays |= sparse_arrays("analysis", *self._analysis)
        if self._structure.rows is not self._matrix.given.indices:
            arrays |= sparse_arrays("structure", *self._structure)
        if shape.given is not None:
            arrays |= sparse_arrays("pattern", shape.given.indptr, shape.given.indices)
        if shape.labels is not None:
            arrays["labels"] = shape.labels.astype(np.int64)
        return header, arrays

    @classmethod
    def restore(cls, file: Archive, n: int, workers: int) -> Self:
        header = file.header
        recipe = check_recipe(
            n,
            pattern=file.rows("pattern", (n, n)).T if file.has("pattern") else header["power"],
            blocksize=file.dense("labels", (n,)) if file.has("labels") else 1,
            **{name: header[name] for name in ("method", "scale", "drop_tol", "max_size")},
        )
        if header["growth"] is not None:
            recipe = replace(recipe, growth=Growth(*header["growth"]))
        rounding = check_real(header["rounding"], "rounding", 0)
        matrix = replace(check_matrix(file.rows("A", (n, n)), rounding=rounding), borrowed=False)
        pattern = _pattern(file, "K", n, recipe.shape.lower)
        analysis = _pattern(file, "analysis", n, recipe.shape.lower) if file.has("analysis") else pattern
        factor = Factor(pattern, file.dense("K_data", pattern.rows.shape), analysis, 0, 0, 0)
        M = cls.__new__(cls)
        M._install(matrix, recipe, check_dtype(header["dtype"], False), factor, Runner(workers))
        structure = file.rows("structure", (n, n)) if file.has("structure") else matrix.given
        M._structure, M.info = Pattern(structure.indptr, structure.indices), Info(**header["info"])
        return M
