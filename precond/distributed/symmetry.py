"""The checks of the whole matrix: its diagonal, and its symmetry within and across ranks."""

from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy.sparse as sp

from ..errors import NotPositiveDefiniteError, NotSymmetricError
from ..inputs.inspection import random_key
from ..inputs.sparse import compressed
from ..kernels import distributed as kernels
from ..kernels.layout import Pattern, Rows
from ..kernels.structure import survey_rows
from .block import Block, check_finite, with_global_indices
from .exchange import Exchange
from .ghosts import describe_rows

_NEGLIGIBLE = 1e-10  # what rounding leaves of a Galerkin product's entry, beside the entries that it is compared with


class _Asymmetry(NamedTuple):
    size: float  # beside the diagonal
    row: int
    column: int
    value: Any
    mirrored: Any


def _rounding_errors(A: sp.csr_array, diagonal: np.ndarray, largest: float) -> np.ndarray:
    """The rows of a Galerkin product that would be empty in exact arithmetic."""
    # Cancellation in the product leaves this of a null vector's energy.
    found = (diagonal <= 0) & (diagonal >= -_NEGLIGIBLE * largest)
    # A prolongator's column of size ε gives a row of size ε with ε² on the diagonal. A small diagonal alone is no
    # sign, since penalties make the largest huge; but as |aᵢⱼ|² ≤ aᵢᵢ aⱼⱼ, no other row needs a look.
    small = np.flatnonzero((diagonal > 0) & (diagonal <= _NEGLIGIBLE**2 * largest))
    if len(small):
        rows = A[small]
        found[small] = diagonal[small] <= _NEGLIGIBLE * np.maximum.reduceat(abs(rows.data), rows.indptr[:-1])
    return found


def fill_empty_rows(block: Block, exchange: Exchange, is_level: bool = False) -> tuple[Block, int]:
    """Give each empty row A's largest diagonal entry, as the serial check does, and count them. Collective.

    On a level of multigrid, a row of nothing but rounding errors counts as empty too.
    """
    with exchange.together():
        A, empty = block.csr, np.diff(block.csr.indptr) == 0
    if not (is_level or exchange.comm.allreduce(int(empty.any()))):
        return block, 0
    diagonal = A.diagonal(block.first).real
    largest = exchange.comm.allreduce(float(diagonal.max(initial=0)), max)
    with exchange.together():
        if is_level:
            empty = _rounding_errors(A, diagonal, largest)
        if not (0 < largest < np.inf and empty.any()):
            return block, 0
        lengths = np.where(empty, 1, np.diff(A.indptr))
        kept, rows = np.repeat(~empty, np.diff(A.indptr)), np.flatnonzero(empty)
        starts = np.concatenate([[0], lengths.cumsum()])
        places = starts[rows] - np.arange(len(rows))
        indices = np.insert(A.indices[kept], places, rows + block.first)
        filled = compressed(sp.csr_array, A.shape, starts, indices, np.insert(A.data[kept], places, largest))
        return Block(with_global_indices(filled, A.dtype), block.first), len(rows)


def checked_diagonal(block: Block, exchange: Exchange) -> np.ndarray:
    """The diagonal of a block whose symmetry is taken on trust. Collective."""
    with exchange.together():
        check_finite(block)
        diagonal = block.csr.diagonal(block.first).real
    _check_diagonal(diagonal, block.first, exchange)
    return diagonal


def _diagonal_if_clean(block: Block, exchange: Exchange) -> np.ndarray | None:
    """The diagonal, if it is positive, and A is finite and exactly Hermitian by its fingerprint. Collective.

    That sends no entries, where a comparison would send every one that couples two ranks.
    """
    starts, columns, values = block.arrays
    key, is_clean, fingerprint = exchange.comm.bcast(random_key()), False, 0
    with exchange.together():
        upper, diagonal = np.empty(block.size, np.int32), np.empty(block.size)
        if columns.dtype == np.int32:
            operands = Pattern(starts, columns), values, block.first, key, upper, diagonal
            is_clean, fingerprint = survey_rows(*operands, 0, block.size)
            is_clean = is_clean and diagonal.min(initial=1) > 0
    faults = exchange.comm.allreduce(np.array([not is_clean, fingerprint], np.int64))  # The sum wraps around.
    return None if faults.any() else diagonal


def hermitian_block(block: Block, rounding: float, exchange: Exchange) -> tuple[Block, np.ndarray]:
    """The block's rows of (A + Aᴴ) / 2 and their diagonal, if A is Hermitian to rounding. Collective."""
    if (diagonal := _diagonal_if_clean(block, exchange)) is not None:
        return block, diagonal
    with exchange.together():
        check_finite(block)
        diagonal = np.empty(block.size)
        exact = kernels.is_hermitian_inside(Rows(*block.arrays), block.first, np.empty(block.size, np.int32), diagonal)
        if not exact:
            diagonal = block.csr.diagonal(block.first).real.copy()
        own = block.entries(block.outside)
        leaving = own[own["column"].argsort(kind="stable")]
        counts = exchange.counts(leaving["column"])
    _check_diagonal(diagonal, block.first, exchange)
    mirror, _ = exchange.send(leaving, counts)
    with exchange.together():
        # Each rank's run is sorted by our rows and then by its own, and the ranks' runs are in order.
        mirror = mirror[mirror["column"].argsort(kind="stable")]
        mirror["row"], mirror["column"] = mirror["column"].copy(), mirror["row"].copy()
        mirror["value"] = mirror["value"].conj()
        exact = exact and np.array_equal(own, mirror)
    if exchange.comm.allreduce(int(not exact)):
        block = _hermitian_part(block, diagonal, mirror, rounding, exchange)
    return block, diagonal


def _check_diagonal(diagonal: np.ndarray, first: int, exchange: Exchange) -> None:
    if not exchange.comm.allreduce(int(diagonal.max(initial=-1) >= 0)):
        raise NotPositiveDefiniteError(
            "every diagonal entry of A is negative, so it is not positive definite; "
            "if it is negative definite, pass -A (and -b)"
        )
    with exchange.together():
        if diagonal.min(initial=1) <= 0:
            k = int(np.argmax(diagonal <= 0))
            i, fault = first + k, "zero or missing" if diagonal[k] == 0 else f"negative ({diagonal[k]})"
            raise NotPositiveDefiniteError(
                f"the diagonal entry A[{i}, {i}], in row {k} of rank {exchange.comm.rank}, is {fault}, so A is not "
                f"positive definite; check that the blocks follow the order of the ranks and have global column "
                f"indices, or else remove or constrain unknown {i}"
            )


def _adjoint_rows(block: Block, mirror: np.ndarray) -> sp.csr_array:
    """The block's rows of Aᴴ, given those of their entries that other ranks hold."""
    A = block.csr
    square = A[:, block.first : block.stop].T.tocsr()
    shifted = square.indices.astype(A.indices.dtype, copy=False) + A.indices.dtype.type(block.first)
    inside = compressed(sp.csr_array, A.shape, square.indptr.astype(shifted.dtype), shifted, square.data.conj())
    rows = mirror["row"].astype(np.int64) - block.first
    return inside + sp.csr_array((mirror["value"], (rows.astype(shifted.dtype), mirror["column"])), shape=A.shape)


def _hermitian_part(
    block: Block, diagonal: np.ndarray, mirror: np.ndarray, rounding: float, exchange: Exchange
) -> Block:
    A = block.csr
    with exchange.together():
        adjoint = _adjoint_rows(block, mirror)
        difference = Block(with_global_indices(A - adjoint, A.dtype), block.first)
        others, places = np.unique(difference.csr.indices[difference.outside], return_inverse=True)
    facts = describe_rows(others, block, diagonal, exchange)
    with exchange.together():
        worst = _worst(difference, diagonal, facts["diagonal"][places], A, adjoint)
    worst = max(exchange.comm.allgather(worst), key=lambda found: found.size)
    if worst.size > rounding:
        _refuse(block, worst, exchange)
    with exchange.together():
        return Block(with_global_indices(0.5 * A + 0.5 * adjoint, A.dtype), block.first)


def _worst(
    difference: Block, diagonal: np.ndarray, outer_diagonal: np.ndarray, A: sp.csr_array, adjoint: sp.csr_array
) -> _Asymmetry:
    starts, columns, values = difference.arrays
    if not len(values):
        return _Asymmetry(0.0, 0, 0, 0, 0)
    of_columns = diagonal.take(columns - difference.first, mode="clip")
    of_columns[difference.outside] = outer_diagonal
    sizes = abs(values) / np.repeat(np.sqrt(diagonal), np.diff(starts)) / np.sqrt(of_columns)
    i, j, _ = difference.entries(sizes.argmax(keepdims=True))[0].item()
    place = i - difference.first, j
    return _Asymmetry(float(sizes.max()), i, j, A[place], np.conj(adjoint[place]))


def _refuse(block: Block, worst: _Asymmetry, exchange: Exchange) -> NoReturn:
    _, i, j, value, mirrored = worst
    if i == j:
        raise NotSymmetricError(f"A is not Hermitian: the diagonal entry A[{i}, {i}] = {value} is not real")
    with exchange.together():
        starts, columns, _ = block.arrays
        rows = np.arange(block.first, block.stop)
        sides = np.array([(columns[starts[:-1]] < rows).sum(), (columns[starts[1:] - 1] > rows).sum()])
    below, above = exchange.comm.allreduce(sides)
    kind, adjoint = ("Hermitian", "conjugate transpose") if block.csr.dtype.kind == "c" else ("symmetric", "transpose")
    pair = f"A[{i}, {j}] = {value} but A[{j}, {i}] = {mirrored}"
    if below == 0 or above == 0:
        raise NotSymmetricError(
            f"A is not {kind}: only its {'lower' if below else 'upper'} triangle is stored ({pair}); "
            f"mirror it, by adding the {adjoint} of the part off the diagonal, so that each rank has whole rows"
        )
    raise NotSymmetricError(
        f"A is not {kind}: at worst, {pair}. If boundary rows were zeroed, use symmetric elimination "
        f"(in PETSc, MatZeroRowsColumns). If the difference is noise, pass the mean of A and its {adjoint}"
    )
