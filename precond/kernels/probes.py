"""Single passes that tell how hard a matrix is, and that lay it out for a factorisation."""

import numpy as np

from .declare import kernel, step
from .layout import Pattern, Rows
from .signatures import In, Out, float64, int32, int64, uint32, uint64

_STRIP = 256  # values between two chances to stop


@kernel
def scaled_triangle(A: Rows[int32, float64], scales: In[float64], lower: Pattern, values: Out[float64]) -> bool:
    """The lower triangle of S A S on a pattern, with zeros where A has no entry. Returns whether all entries fit."""
    for i in range(len(scales)):
        p, end = uint64(A.upper[i]), uint64(A.starts[i + 1])
        for q in range(uint64(lower.starts[i]), uint64(lower.starts[i + 1])):
            values[q] = 0.0
            if p < end and A.indices[p] == lower.rows[q]:
                values[q] = A.values[p] * scales[i] * scales[uint32(A.indices[p])]
                p += uint64(1)
        if p < end:
            return False
    return True


@kernel
def largest_whole(values: In[float64]) -> float:
    """The largest magnitude among these values, or infinity unless all are whole numbers."""
    largest = uint64(0)
    for first in range(0, len(values), _STRIP):
        strip, fractions = values[first : first + _STRIP], 0
        for k in range(uint64(len(strip))):
            fractions += np.floor(strip[k]) != strip[k]
            largest = max(largest, float64(abs(strip[k])).view(uint64))  # Their bits sort as they do, and vectorise.
        if fractions:
            return np.inf
    return float(uint64(largest).view(float64))


@step
def _root(parent: np.ndarray, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@kernel
def join_clusters(A: Rows[int32, float64], diagonal: In[float64], threshold: float, label: Out[int32]) -> int:
    """Join the unknowns whose coupling is at least this share of both diagonal entries, from the clusters in label.

    With a threshold of zero no values are read, and the clusters are the connected components. A label is its
    cluster's first unknown. Returns how many clusters there are.
    """
    for i in range(len(label)):
        own = _root(label, i)
        for p in range(uint64(A.starts[i]), uint64(A.upper[i])):
            j = uint32(A.indices[p])
            if label[j] != own and (not threshold or abs(A.values[p]) >= threshold * max(diagonal[i], diagonal[j])):
                other = _root(label, int64(j))
                own, other = min(own, other), max(own, other)
                label[uint64(other)] = own
    count = 0
    for i in range(len(label)):
        label[i] = label[uint32(label[i])]
        count += label[i] == i
    return count


@kernel
def cluster_energies(
    A: Rows[int32, float64], diagonal: In[float64], label: In[int32], sums: Out[float64], first: int, stop: int
) -> float:
    """For each row i from `first` to `stop`, write to `sums` the sum of its entries within i's own cluster.

    Returns the strongest coupling between two clusters in these rows: the largest |Aᵢⱼ| / max(Aᵢᵢ, Aⱼⱼ).
    """
    strongest = 0.0
    for i in range(uint64(first), uint64(stop)):
        summed = 0.0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + uint64(1)])):
            j = uint32(A.indices[p])
            if label[j] == label[i]:
                summed += A.values[p]
            else:
                strongest = max(strongest, abs(A.values[p]) / max(diagonal[i], diagonal[j]))
        sums[i] = summed
    return strongest
