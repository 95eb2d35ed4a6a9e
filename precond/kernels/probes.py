"""Single passes that tell how hard a matrix is, and that lay it out for a factorisation."""

import numpy as np

from .declare import kernel, step
from .layout import Pattern, Rows
from .signatures import In, Out, float64, int32, int64, uint32, uint64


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


@step
def _root(parent: np.ndarray, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@kernel
def strong_clusters(
    A: Rows[int32, float64], diagonal: In[float64], threshold: float, label: Out[int32], energy: Out[float64]
) -> float:
    """Join the unknowns whose coupling is at least this share of both diagonal entries, from the clusters in label.

    A label is its cluster's first unknown. A's entries within the cluster are added to energy there.
    Returns the largest such share between two clusters.
    """
    for i in range(len(label)):
        for p in range(uint64(A.upper[i] + 1), uint64(A.starts[i + 1])):
            j = uint32(A.indices[p])
            if label[i] != label[j] and abs(A.values[p]) >= threshold * max(diagonal[i], diagonal[j]):
                first, second = _root(label, i), _root(label, int64(j))
                label[max(first, second)] = min(first, second)
    for i in range(len(label)):
        label[i] = label[label[i]]
    strongest = 0.0
    for i in range(len(label)):
        summed = 0.0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + 1])):
            j = uint32(A.indices[p])
            if label[j] == label[i]:
                summed += A.values[p]
            else:
                strongest = max(strongest, abs(A.values[p]) / max(diagonal[i], diagonal[j]))
        energy[label[i]] += summed
    return strongest
