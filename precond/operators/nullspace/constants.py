"""The search for floating components: connected sets of unknowns on which A annihilates the constant."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...constants import DEVIATIONS, DOUBLE, ROUNDINGS, SINGLE
from ...inputs import CheckedMatrix
from ..partition import partition_of
from ..residual import accurate_row_sums
from .admission import Energy, Kind, Rounding, classify, is_whole, likely_precision, stated_precision
from .space import NullSpace


def evident_null_space(matrix: CheckedMatrix) -> NullSpace | None:
    """The floating components, but sought only if that is sure to pay: a row is empty, or all entries cancel."""
    may_float = abs(matrix.constant_energy) <= DEVIATIONS * SINGLE or partition_of(matrix).sum(len(matrix.empty_rows))
    return floating_constants(matrix) if may_float else None


def floating_constants(matrix: CheckedMatrix) -> NullSpace | None:
    """The constant on each component whose row sums are only rounding, or None if there is no such component."""
    diagonal, partition = matrix.diagonal(), partition_of(matrix)
    complex_sums = accurate_row_sums(matrix)
    sums, sizes = complex_sums.real, abs(complex_sums) / diagonal
    if not partition.max((is_small := sizes <= ROUNDINGS * SINGLE).any()):
        return None
    likely = likely_precision(matrix)
    # Sums that are all positive beyond rounding were meant, unless A has been through single precision.
    if not partition.max((sums <= ROUNDINGS * DOUBLE * diagonal).any() | (likely > DOUBLE)):
        return None
    count, labels = partition.components(matrix, is_small)

    def total(values: np.ndarray) -> np.ndarray:
        """The sum over each component."""
        own = np.bincount(labels, values, count) if count > 1 else values.sum(keepdims=True, dtype=float)
        return np.asarray(partition.sum(own))

    traces = total(diagonal)[labels]
    shares = sums / traces
    value = total(shares)
    # Row sums of both signs show how coarsely A was once written. Those against the mean are free of any true shift.
    scatter = DEVIATIONS * np.sqrt(2 * total(np.where(shares * value[labels] < 0, shares**2, 0)))
    energy = Energy(value, np.sqrt(total((diagonal / traces) ** 2)), scatter=scatter)
    # Rounding in double precision is no explanation if any one sum exceeds it, or if the entries are exact.
    has_tiny_sums, stated = total(sizes > ROUNDINGS * DOUBLE) == 0, stated_precision(matrix)
    certain = stated if stated > DOUBLE else DOUBLE * has_tiny_sums * (not is_whole(matrix))
    kinds = classify(energy, Rounding(certain, likely if likely > DOUBLE else certain, uniform=certain))
    floats = (total(~is_small) == 0) & (kinds != Kind.DEFINITE)
    if not floats.any():
        return None
    is_exact = has_tiny_sums & (kinds == Kind.NULL) & ((abs(value) <= DOUBLE) | (abs(value) <= scatter))
    Z, precision = _constants_on(floats, labels, partition.sum), DOUBLE if is_exact[floats].all() else SINGLE
    return NullSpace(Z, kinds[floats] == Kind.DOUBTFUL, precision, 0, partition)


def _constants_on(is_chosen: np.ndarray, labels: np.ndarray, total: Callable[[np.ndarray], np.ndarray]) -> sp.csr_array:
    """A row of norm 1 for each chosen component. `total` sums over the processes."""
    n, count = len(labels), len(is_chosen)
    rows = np.flatnonzero(is_chosen[labels]) if count > 1 else np.arange(n)
    rows = rows[labels[rows].argsort(kind="stable")] if count > 1 else rows
    members = np.bincount(labels, minlength=count)[is_chosen]
    values = np.repeat(total(members) ** -0.5, members)
    return sp.csr_array((values, rows, np.append(0, members.cumsum())), (len(members), n))
