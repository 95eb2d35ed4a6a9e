"""Strong couplings, and the choice of coarse points or aggregates.

Point i depends strongly on j if -A[i, j] ≥ limits[i]. A is symmetric, so row i also tells who depends on i.
"""

import numpy as np
from numba import int64, uint64

from ..jit import kernel
from .rows import ONE, Sparse

UNDECIDED, FINE = -2, -1


@kernel
def measure_rows(A: Sparse, first: int, stop: int, largest: np.ndarray, sums: np.ndarray, positive: np.ndarray) -> None:
    """Each row's largest -A[i, j], its sum, and the sum of its positive entries."""
    for i in range(uint64(first), uint64(stop)):
        least = total = above = 0.0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            least = min(least, A.values[p])
            total += A.values[p]
            above += max(A.values[p], 0.0)
        largest[i], sums[i], positive[i] = -least, total, above


@kernel
def count_dependants(A: Sparse, limits: np.ndarray, first: int, stop: int, counts: np.ndarray) -> None:
    for i in range(uint64(first), uint64(stop)):
        count = 0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            count += -A.values[p] >= limits[A.indices[p]]
        counts[i] = count


@kernel
def choose_coarse(A: Sparse, limits: np.ndarray, counts: np.ndarray, labels: np.ndarray) -> int:
    """Number coarse points so that each other undecided point depends on one. Returns how many there are.

    Ruge and Stüben's first pass, with the point of most dependants sought only in one neighbourhood.
    """
    chosen = 0
    for i in range(uint64(len(labels))):
        if labels[i] != UNDECIDED:
            continue
        best, most = i, int64(counts[i])
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            j = uint64(A.indices[p])
            count = counts[j] * ((labels[j] == UNDECIDED) & (-A.values[p] >= limits[i]))
            if count > most:
                best, most = j, count
        for p in range(uint64(A.starts[best]), uint64(A.starts[best + ONE])):
            j = uint64(A.indices[p])
            labels[j] += (labels[j] == UNDECIDED) & (-A.values[p] >= limits[j])
        labels[best] = chosen
        chosen += 1
    return chosen


@kernel
def aggregate(A: Sparse, limits: np.ndarray, labels: np.ndarray, joined: np.ndarray) -> int:
    """Put each undecided point in an aggregate (Vaněk, Mandel and Brezina 1996). Returns how many there are.

    A root whose dependants are all free takes them. Each point left joins its strongest neighbour's aggregate.
    """
    n, chosen = uint64(len(labels)), 0
    for strict in range(1, -1, -1):
        for i in range(n):
            if labels[i] != UNDECIDED:
                continue
            free = taken = 0
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
                j = A.indices[p]
                depends = -A.values[p] >= limits[j]
                free += depends & (labels[j] == UNDECIDED)
                taken += depends & (labels[j] >= 0) & (-A.values[p] >= limits[i])
            if strict and (taken or not free):
                continue
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
                j = A.indices[p]
                if labels[j] == UNDECIDED and -A.values[p] >= limits[j]:
                    labels[j] = chosen
            labels[i] = chosen
            chosen += 1
        for _ in range(2 * strict):
            for i in range(n):
                joined[i] = labels[i]
                if labels[i] == UNDECIDED:
                    strongest = limits[i]
                    for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
                        if labels[A.indices[p]] >= 0 and -A.values[p] >= strongest:
                            strongest, joined[i] = -A.values[p], labels[A.indices[p]]
            for i in range(n):
                labels[i] = joined[i]
    return chosen
