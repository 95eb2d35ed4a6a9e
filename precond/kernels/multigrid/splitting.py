"""Strong couplings, and the choice of coarse points or aggregates.

Point i depends strongly on j if -A[i, j] ≥ limits[i]. A is symmetric, so row i also tells who depends on i.
"""

import numpy as np

from ..declare import kernel, step
from ..layout import Rows
from ..signatures import In, Out, float64, int32, uint32, uint64
from .rows import ONE

UNDECIDED, FINE = -2, -1


@kernel
def measure_rows(
    A: Rows[uint32, float64], first: int, stop: int, largest: Out[float64], sums: Out[float64], positive: Out[float64]
) -> None:
    """Each row's largest -A[i, j], its sum, and the sum of its positive entries."""
    for i in range(uint64(first), uint64(stop)):
        least = total = above = 0.0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            least = min(least, A.values[p])
            total += A.values[p]
            above += max(A.values[p], 0.0)
        largest[i], sums[i], positive[i] = -least, total, above


@step
def _enqueue(links: np.ndarray, i: int, head: int) -> None:
    """Move i to the end of the circular list with this head."""
    links[links[i, 0], 1], links[links[i, 1], 0] = links[i, 1], links[i, 0]
    links[i, 0], links[i, 1] = links[head, 0], head
    links[links[i, 0], 1] = links[head, 0] = i


@kernel
def choose_coarse(
    A: Rows[uint32, float64], limits: In[float64], links: Out[uint32, 2], measures: Out[uint32], labels: Out[int32]
) -> int:
    """Number coarse points so that each other undecided point depends on one. Returns how many there are.

    This is Ruge and Stüben's first pass. The next coarse point has the largest measure: its undecided dependants,
    and twice its fine ones. links holds a list for each measure, with their heads after the points.
    """
    n, chosen = uint64(len(labels)), 0
    top = n
    for i in range(uint64(len(links))):
        links[i, 0] = links[i, 1] = i
    for i in range(n):
        head = n
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            head += uint64(-A.values[p] >= limits[A.indices[p]])
        measures[i], top = head, max(top, head)
        if labels[i] == UNDECIDED:
            _enqueue(links, i, head)
    while top >= n:
        i = uint64(links[top, 1])
        if i == top:
            top -= ONE
            continue
        _enqueue(links, i, uint64(len(links) - 1))  # a list that is never read
        if labels[i] != UNDECIDED:
            continue
        labels[i] = 0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            j = uint64(A.indices[p])
            if (labels[j] == UNDECIDED) & (-A.values[p] >= limits[j]):
                labels[j] = FINE
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            j = uint64(A.indices[p])
            if labels[j] != FINE or measures[j] == 0:
                continue
            measures[j] = 0
            for q in range(uint64(A.starts[j]), uint64(A.starts[j + ONE])):
                k = uint64(A.indices[q])
                if (labels[k] == UNDECIDED) & (-A.values[q] >= limits[j]):
                    measures[k] += 1
                    top = max(top, uint64(measures[k]))
                    _enqueue(links, k, uint64(measures[k]))
    for i in range(n):  # in the fine points' order, which keeps neighbours close
        if labels[i] == 0:
            labels[i] = chosen
            chosen += 1
    return chosen


@kernel
def aggregate(A: Rows[uint32, float64], limits: In[float64], labels: Out[int32], joined: Out[int32]) -> int:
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
