"""What the set-up and the cycle cost, in a budget's unit: one entry of a sparse product."""

import numpy as np
import scipy.sparse as sp

from ...inputs import CheckedMatrix
from .couplings import Couplings

_ROW = 4  # A row costs as much as a few entries.
_LEVEL = 2e6  # the Python around a level's kernels


def _pass(A: sp.csr_array) -> float:
    """One product with A."""
    return (len(A.data) + _ROW * A.shape[0]) * (3.0 if A.dtype.kind == "c" else 1.0)


def survey(matrix: CheckedMatrix) -> float:
    return _LEVEL + 2 * _pass(matrix.csr)


def renumbering(matrix: CheckedMatrix) -> float:
    return 10 * _pass(matrix.csr)


def smoother(couplings: Couplings) -> float:
    return _LEVEL + (8 if couplings.nearly_m_matrix else 35) * _pass(couplings.matrix.csr)


def interpolation(couplings: Couplings, width: int) -> float:
    return (18 if width == 1 else 25) * _pass(couplings.matrix.csr)


def product(A: sp.csr_array, P: sp.csr_array, width: int, entries: float) -> float:
    return 5 * _pass(A) * len(P.data) / width / P.shape[0] + 8 * entries


def level_bytes(matrix: CheckedMatrix, width: int) -> float:
    A = matrix.csr
    return (A.data.itemsize + 4) * (1.5 * len(A.data) + (12 + 12 * width) * A.shape[0])


def product_bytes(matrix: CheckedMatrix, entries: float) -> float:
    return (matrix.csr.data.itemsize + 4) * (len(matrix.csr.data) + 2 * entries)


def expected_work(matrix: CheckedMatrix, B: np.ndarray | None) -> tuple[float, float]:
    """The work of a set-up, and of one cycle."""
    one = _pass(matrix.csr)
    return 5 * _LEVEL + (80 if B is None else 110) * one, 5 * one
