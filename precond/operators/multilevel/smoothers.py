"""A level's smoother, x += weight · K Kᴴ (b - A x), where K is a triangular submatrix factor.

For nearly an M-matrix, each submatrix keeps only its own row, column and diagonal: the eigenvalues of KᴴAK are then
under 2, and the weight is fixed. Otherwise a few Lanczos steps estimate the largest, with a margin of 40%.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...errors import NotPositiveDefiniteError
from ...inputs import CheckedMatrix
from ...inputs.sparse import compressed
from ...kernels.multigrid import factors
from ...kernels.spectrum import largest_eigenvalue
from ...parallel.threads import Queue
from ..packing import Matrix, Packed
from ..program import Program, Step
from ..slicing import sliced
from .bands import Filler, arrays, collect, storage_type, with_values
from .couplings import Couplings
from .cycle import Smoothing

# Couplings at unit diagonal. Weaker ones change a pivot by under 4%, and 0.2%.
_LEAST_IN_STAR, _LEAST_IN_SUBMATRIX = 0.19, 0.04
_FEWEST, _MOST = 5, 16  # unknowns in a submatrix beside its own node; but at least three nodes
_STAR_WEIGHT = 0.87  # The eigenvalues of its KᴴAK are under 2, so any weight up to 1 is safe.
# The weight times the estimate of KᴴAK's largest eigenvalue. M is definite while the true product is under 2.
_DAMPING = 1.43
_LANCZOS_STEPS = 6
_AMPLIFIED = 1e4  # A pivot this far under its diagonal entry would feel A's rounding to single precision.
_INSPECTED = 20
_COARSE_SHIFT = 1e-6


class Smoother(NamedTuple):
    K: sp.csc_array
    bounded: bool  # whether KᴴAK's eigenvalues are known to be under 2
    small_pivots: np.ndarray  # columns with a pivot that is not safely positive


def _by_columns(rows: sp.csr_array) -> sp.csc_array:
    return compressed(sp.csc_array, rows.shape, rows.indptr, rows.indices, rows.data)


def _star_factor(couplings: Couplings, floors: np.ndarray, pool: Queue) -> Smoother:
    """For nearly an M-matrix. Moving its positive couplings to the diagonal gives one, and only adds energy."""
    matrix, small_pivots = couplings.matrix, np.empty(couplings.matrix.n, bool)
    A, scales = matrix.csr, 1 / np.sqrt(couplings.rows.positive)
    operands = arrays(A, matrix.upper), scales, floors, _LEAST_IN_STAR, small_pivots

    def fill(first: int, stop: int, out: Any) -> int:
        return int(factors.star_columns(*operands, first, stop, out))

    def room(first: int, stop: int) -> int:
        return int(A.indptr[stop] - A.indptr[first]) + 1

    K = collect(lambda: fill, A.indptr, room, A.shape, storage_type(couplings.diagonal, False), pool)
    return Smoother(_by_columns(K), True, small_pivots.nonzero()[0])


def _most_nodes(couplings: Couplings) -> int:
    """The most neighbouring nodes that the smoother's submatrix for one node may include."""
    return max(min(_FEWEST + len(couplings.matrix.csr.data) // (7 * couplings.matrix.n), _MOST) // couplings.size, 3)


def _submatrix_factor(couplings: Couplings, floors: np.ndarray, pool: Queue) -> Smoother:
    matrix, size, scales = couplings.matrix, couplings.size, 1 / np.sqrt(couplings.diagonal)
    graph, graph_scales = (matrix, scales) if size == 1 else (couplings.nodes, np.ones(matrix.n // size))
    A, small_pivots = matrix.csr, np.zeros(graph.n, bool)
    most = _most_nodes(couplings)
    own = arrays(A, matrix.upper), scales, floors
    choice = arrays(graph.csr, graph.upper), graph_scales, size, most, _LEAST_IN_SUBMATRIX

    def new_filler() -> Filler:
        m = (most + 1) * size + factors.RUN + 1
        lists = np.zeros(matrix.n, np.uint32), np.empty(m, np.uint32), np.empty(m)
        work = *lists, np.empty(m * m, A.dtype), np.empty(m, A.dtype)
        return lambda first, stop, out: factors.submatrix_columns(*own, *choice, small_pivots, work, first, stop, out)

    def room(first: int, stop: int) -> int:
        return size * size * (most + 1) * (stop - first)

    dtype = storage_type(couplings.diagonal, matrix.is_complex)
    K = collect(new_filler, A.indptr[::size], room, A.shape, dtype, pool)
    return Smoother(_by_columns(K), False, size * small_pivots.nonzero()[0])


def _adaptive_factor(couplings: Couplings, strength: int, is_coarse: bool, pool: Queue) -> Smoother:
    from ...submatrix.columns.runner import Runner
    from ...submatrix.factor import build_factor, check_recipe

    matrix = couplings.matrix
    if is_coarse:  # A singular part that has shrunk to a few unknowns is definite by rounding alone.
        A = with_values(matrix.csr, matrix.csr.data.copy())
        A.data[matrix.upper] *= 1 + _COARSE_SHIFT
        matrix = replace(matrix, csr=A, given=A, rounding=_COARSE_SHIFT)
    recipe = check_recipe(matrix.n, "fsai", "adaptive", max_size=64, strength=strength)
    factor = build_factor(matrix, recipe, Runner(pool.size), quiet=True)
    values = factor.values.astype(storage_type(couplings.diagonal, matrix.is_complex))
    return Smoother(compressed(sp.csc_array, matrix.csr.shape, *factor.pattern, values), False, np.empty(0, int))


def build(couplings: Couplings, floors: np.ndarray, strength: int | None, is_coarse: bool, pool: Queue) -> Smoother:
    """The cheapest factor that smooths this level. A pivot under its floor is taken for zero."""
    if strength is not None:
        return _adaptive_factor(couplings, strength, is_coarse, pool)
    return (_star_factor if couplings.nearly_m_matrix else _submatrix_factor)(couplings, floors, pool)


def refuse_indefinite(factor: Smoother, matrix: CheckedMatrix, rounding: float, order: np.ndarray | None) -> None:
    """Raise if the submatrix of a small pivot has an eigenvalue that rounding cannot explain."""
    K = factor.K
    for j in factor.small_pivots[:: len(factor.small_pivots) // _INSPECTED + 1]:
        rows = K.indices[K.indptr[j] : K.indptr[j + 1]]
        dense = matrix.csr[rows][:, rows].toarray()
        scales = 1 / np.sqrt(dense.diagonal().real)
        if (least := np.linalg.eigvalsh(scales[:, None] * dense * scales)[0]) < -rounding * len(rows):
            raise NotPositiveDefiniteError(
                f"A is not positive definite: the submatrix of column {j if order is None else order[j]} is "
                f"indefinite, with the eigenvalue {least:.3g} at unit diagonal; use a solver for indefinite systems"
            )


def expected_entries(couplings: Couplings) -> int:
    """A rough upper bound on the entries of this level's smoother K, at the default strength."""
    n, entries = couplings.matrix.n, len(couplings.matrix.csr.data)
    return min((entries + n) // 2, n * couplings.size * (_most_nodes(couplings) + 1))


def responses(K: sp.csc_array) -> np.ndarray:
    """|Kⱼⱼ|² for each j. It is the jth unknown's diagonal entry in the inverse of column j's submatrix."""
    return np.square(abs(K.data.take(K.indptr[:-1])), dtype=float)


def cycle_matrix(couplings: Couplings, responses: np.ndarray, dtype: np.dtype, workers: int) -> Matrix:
    """A copy of A for the cycle, which only smooths with it, so that the smoother's `dtype` mostly serves."""
    matrix = couplings.matrix
    is_amplified = (responses * couplings.diagonal).max() > _AMPLIFIED
    A = sliced(Packed.of(matrix.csr), matrix.csr.dtype if is_amplified else dtype, workers)
    return Packed.of(A.rows().copy()) if isinstance(A, Packed) and matrix.borrowed else A


def weight(is_bounded: bool, A: Matrix, smoothing: Smoothing, pool: Queue) -> float:
    """The damping of a smoother. `is_bounded` says that KᴴAK's eigenvalues are known to be under 2."""
    if is_bounded:
        return _STAR_WEIGHT
    adjoint, is_complex = smoothing.adjoint, A.values.dtype.kind == "c"
    forward = smoothing.factors[1] if len(smoothing.factors) > 1 else adjoint  # A diagonal K is real.
    steps = [Step("x", forward, "in"), Step("b", A, "x"), Step("out", adjoint, "b")]
    split, dtype = Program(steps, A.shape[0], is_complex), np.dtype(complex if is_complex else float)
    top = largest_eigenvalue(lambda v: split.apply(v, pool.spare), A.shape[0], dtype, _LANCZOS_STEPS)
    return min(_DAMPING / top, 1.2) if top > 1.01 else 1.0
