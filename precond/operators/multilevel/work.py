"""What the set-up and the cycle cost, in a budget's unit: one entry of a sparse product."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix
from .couplings import NEARLY_M_MATRIX, Couplings
from .near_null import Sample, element_constants, found_node_size

_ROW = 4  # A row costs as much as a few entries.
_LEVEL = 1.2e6  # the Python around a level's kernels
_ROUNDED = 0.01  # of the diagonal: what entries that were written with few digits may add to a row
_TRIANGLE_ROWS, _TRIANGLE_ENTRIES = 6, 12  # that are searched for triangles
_HIGHER_ORDER_ROW = 10  # entries: quadratic triangles have the shortest rows


def _pass(A: sp.csr_array) -> float:
    """One product with A."""
    return (len(A.data) + _ROW * A.shape[0]) * (3.0 if A.dtype.kind == "c" else 1.0)


def survey(matrix: CheckedMatrix) -> float:
    return 2 * _LEVEL + _pass(matrix.csr)


def renumbering(matrix: CheckedMatrix) -> float:
    return 20 * _pass(matrix.csr)


def smoother(couplings: Couplings) -> float:
    return _LEVEL + (6 if couplings.nearly_m_matrix else 22) * _pass(couplings.matrix.csr)


def interpolation(couplings: Couplings) -> float:
    return _LEVEL + 13 * _pass(couplings.matrix.csr)


def product(A: sp.csr_array, P: sp.csr_array, width: int, entries: float) -> float:
    return 4.5 * _pass(A) * len(P.data) / width / P.shape[0] + 8 * entries


def level_bytes(matrix: CheckedMatrix, width: int) -> float:
    A = matrix.csr
    return (A.data.itemsize + 4) * (1.5 * len(A.data) + (12 + 12 * width) * A.shape[0])


def product_bytes(matrix: CheckedMatrix, entries: float) -> float:
    return (matrix.csr.data.itemsize + 4) * (len(matrix.csr.data) + 2 * entries)


class _Kind(Enum):
    DIFFUSION = auto()  # nearly an M-matrix, up to signs
    HIGHER_ORDER = auto()  # the first coarse level is a small subset of the unknowns
    KNOWN_MODES = auto()
    POSITIVE_COUPLINGS = auto()  # anisotropy or fourth order, with constants near the null space
    UNKNOWN_ROTATIONS = auto()
    UNKNOWN = auto()


class Expected(NamedTuple):
    """A forecast of multigrid's work and convergence, from what is typical of matrices with similar rows."""

    setup: float
    cycle: float
    rate: float  # CG's iterations for a digit
    risk: float = 1.0  # its mean cost over this forecast, counting the matrices of its kind on which it does badly


# The set-up and the cycle are in passes over A. With positive couplings, CG at times slows down threefold after the
# first digits. Where a part of the near-null space is not known, it often takes ten times as many steps.
_TYPICAL = {
    _Kind.DIFFUSION: Expected(70, 4.5, 1.8),
    _Kind.HIGHER_ORDER: Expected(55, 3.5, 3.5),
    _Kind.KNOWN_MODES: Expected(90, 4.0, 3.0),
    _Kind.POSITIVE_COUPLINGS: Expected(105, 6.0, 5.0, risk=1.25),
    _Kind.UNKNOWN_ROTATIONS: Expected(105, 6.0, 12.0, risk=2),
    _Kind.UNKNOWN: Expected(125, 6.0, 20.0, risk=2),
}


def _leading_sums_cancel(sample: Sample, period: int = 1) -> bool:
    """Whether many rows annihilate a constant on far earlier unknowns, as when vertices are numbered first."""
    peaks = np.zeros(sample.count)
    np.maximum.at(peaks, sample.rows, abs(sample.values))
    terms = sample.values / peaks[sample.rows] * (sample.columns % period == 0)
    sums, firsts = terms.cumsum(), np.searchsorted(sample.rows, sample.rows)
    cancelled = (abs(sums - (sums - terms)[firsts]) < 1e-9) & (abs(terms) > 1e-6)
    cancelled &= 2 * sample.columns < sample.numbers[sample.rows]
    return len(np.unique(sample.rows[cancelled])) > sample.count / 10


def _is_frustrated(matrix: CheckedMatrix, sample: Sample) -> bool:
    """Whether the couplings around most triangles have a positive product. No change of signs makes them negative."""
    A, balance = matrix.csr, 0.0

    def signs(i: int) -> dict[int, complex]:
        own = slice(A.indptr[i], min(A.indptr[i + 1], A.indptr[i] + _TRIANGLE_ENTRIES))
        pairs = zip(A.indices[own].tolist(), A.data[own].tolist(), strict=True)
        return {j: value / abs(value) for j, value in pairs if j != i}

    for i in sample.numbers[:: sample.count // _TRIANGLE_ROWS + 1].tolist():
        for j, there in (own := signs(i)).items():
            balance += sum((there * on * own[k].conjugate()).real for k, on in signs(j).items() if k in own)
    return balance > 0


def _kind(matrix: CheckedMatrix, B: np.ndarray | None) -> _Kind:
    if B is not None and B.shape[1] > 1:
        rows = abs(B[:: len(B) // 100 | 1]).max(axis=1)
        return _Kind.HIGHER_ORDER if (rows > 1e-9 * rows.max()).mean() < 0.7 else _Kind.KNOWN_MODES
    sample = Sample(matrix)
    if sample.count == 0:
        return _Kind.UNKNOWN
    sizes, positive = (
        np.bincount(sample.rows, part) / sample.diagonal - 1
        for part in (abs(sample.values), sample.values.real.clip(0))
    )
    constant = B is not None or sample.cancelling()[0]
    size = found_node_size(matrix, sample) if positive.mean() > _ROUNDED else 1  # A solid is never an M-matrix.
    if size > 1 and sample.cancelling(period=size).sum() >= 2:
        return _Kind.UNKNOWN_ROTATIONS
    is_nearly_m_matrix, is_dominant = positive.mean() < NEARLY_M_MATRIX, (sizes < 1 + _ROUNDED).mean() > 0.9
    if (constant and is_nearly_m_matrix) or (
        is_dominant and (is_nearly_m_matrix or not _is_frustrated(matrix, sample))
    ):
        return _Kind.DIFFUSION
    if constant:
        return _Kind.POSITIVE_COUPLINGS
    if len(matrix.csr.data) < _HIGHER_ORDER_ROW * matrix.n:
        return _Kind.UNKNOWN
    if element_constants(sample) is not None:
        return _Kind.HIGHER_ORDER
    if _leading_sums_cancel(sample):
        return _Kind.UNKNOWN if size > 1 and _leading_sums_cancel(sample, size) else _Kind.HIGHER_ORDER
    return _Kind.UNKNOWN


def expected_work(matrix: CheckedMatrix, B: np.ndarray | None) -> Expected:
    """The work of a set-up and of one cycle, and CG's iterations for a digit, from a sample of A's rows.

    It cannot foresee locking, as in nearly incompressible solids.
    """
    one, typical = _pass(matrix.csr), _TYPICAL[_kind(matrix, B)]
    return typical._replace(setup=8 * _LEVEL + typical.setup * one, cycle=typical.cycle * one)
