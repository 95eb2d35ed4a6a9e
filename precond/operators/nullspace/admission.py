"""The test that admits a null vector: w is null only if rounding A's entries explains its energy wᴴAw.

Errors of rounding mostly have random signs, so along w they sum to about ε √(Σ |wᵢ aᵢⱼ wⱼ|²). That is far below their
bound of ε Σ |wᵢ aᵢⱼ wⱼ|, which they approach only where every row is rounded alike, as on a uniform mesh. Anything
larger, of either sign, is a true eigenvalue. If it is unclear whether A is singular, it is treated as definite.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ...constants import DEVIATIONS, DOUBLE, ROUNDINGS, SINGLE
from ...inputs import CheckedMatrix
from ...inputs.matrix import SINGLE_ROUNDING
from ...kernels.probes import largest_whole
from ...kernels.spectrum import inner
from ..partition import partition_of
from ..residual import accurate_product


class Energy(NamedTuple):
    """wᴴAw, and what errors of one unit in A's entries would do to it, all over wᴴDw. Arrays describe many vectors."""

    value: Any
    typical: Any = 0.0  # if the errors have random signs
    worst: Any = 2.0  # if they all add up. The default holds where a row's other entries sum to its diagonal one.
    scatter: Any = 0.0  # what such errors are seen to reach, whatever their unit

    @classmethod
    def of(cls, matrix: CheckedMatrix, w: np.ndarray) -> "Energy":
        A, partition = matrix.csr, partition_of(matrix)
        w = w / partition.norm(w * np.sqrt(matrix.diagonal()))
        terms = abs(A.data) * partition.with_ghosts(abs(w)).take(A.indices) * abs(w).repeat(np.diff(A.indptr))
        sums = inner(w, accurate_product(matrix, w[:, None])[:, 0]), inner(terms, terms), terms.sum()
        value, squares, worst = partition.sum(np.array(sums)).tolist()
        return cls(value, squares**0.5, worst)


class Rounding(NamedTuple):
    """How coarsely A's entries have been rounded, as values of ε."""

    certain: Any = 0.0  # that of A's type
    possible: Any = 0.0  # a coarser one that A may have been through
    uniform: Any = 0.0  # up to which all rows may have been rounded alike. That takes other evidence of a null vector.
    negative: float = np.inf  # An energy under minus this is no rounding at all, and shows that A is indefinite.

    @classmethod
    def of(cls, matrix: CheckedMatrix) -> "Rounding":
        """What A's type and values tell, with no other evidence."""
        shown = min(-ROUNDINGS * matrix.constant_energy, SINGLE_ROUNDING)  # if A was written with few digits
        negative = SINGLE_ROUNDING if matrix.is_rounded_to_single else max(matrix.rounding, shown)
        return cls(stated_precision(matrix), likely_precision(matrix), 0.0, negative)


class Kind(IntEnum):
    """What a vector's energy shows. NULL and DOUBTFUL vectors are admitted to the null space."""

    INDEFINITE = 0
    NULL = 1
    DOUBTFUL = 2  # null only if A was rounded more coarsely than its type says. Its eigenvalue may have been meant.
    DEFINITE = 3


def classify(energy: Energy, rounding: Rounding) -> Any:
    """The `Kind` of a vector, or an array of kinds for arrays of energies."""
    value, typical, worst = energy.value, DEVIATIONS / 2 * energy.typical, energy.worst / 2
    surely = np.maximum(rounding.certain * typical, np.minimum(rounding.uniform, DOUBLE) * worst)
    perhaps = np.maximum(rounding.possible * typical, rounding.uniform * worst)
    kinds = np.where(
        value < -rounding.negative, Kind.INDEFINITE, np.where(value <= perhaps, Kind.DOUBTFUL, Kind.DEFINITE)
    )
    kinds = np.where(abs(value) <= np.maximum(surely, energy.scatter), Kind.NULL, kinds)
    return kinds if kinds.ndim else Kind(int(kinds))


def is_whole(matrix: CheckedMatrix, limit: float = 2 / DOUBLE) -> bool:
    """Whether A holds only whole numbers under the limit, which are exact."""
    return bool(partition_of(matrix).max(largest_whole(matrix.csr.data.view(np.float64))) < limit)


def stated_precision(matrix: CheckedMatrix) -> float:
    """ε of the dtype that A came in, or double precision's if its values are exact."""
    is_single = matrix.rounding >= SINGLE_ROUNDING and matrix.is_rounded_to_single
    return SINGLE if is_single and not is_whole(matrix, 2 / SINGLE) else DOUBLE


def likely_precision(matrix: CheckedMatrix) -> float:
    """The stated precision, or single precision's ε if A's values look cast up from that."""
    return SINGLE if matrix.is_rounded_to_single and not is_whole(matrix) else stated_precision(matrix)
