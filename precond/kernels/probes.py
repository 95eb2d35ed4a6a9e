"""Single passes that tell how hard a matrix is, and that lay it out for a factorisation."""

import numpy as np
from numba import int64, uint32, uint64

from .jit import kernel, step
from .layout import Pattern, Rows


@kernel
def breadth_first(
    A: Rows, longest: int, first: int, place: np.ndarray, order: np.ndarray, widths: np.ndarray
) -> tuple[int, int, int, int]:
    """Order the unknowns by their distance from the first (Cuthill and McKee 1969), one component after another.

    place comes in as -1, and goes out as the inverse of order. Rows over the longest are not followed. Returns the
    number of levels, whose sizes are put in widths, the most in one component, that one's last unknown, and the
    bandwidth in the new order.
    """
    n, head, tail, unseen = len(order), 0, 0, 0
    levels = depth = deepest = bandwidth = 0
    far = root = first
    while head < n:
        if head == tail:
            while place[root] >= 0:
                root, unseen = unseen, unseen + 1
            order[tail], place[root], tail, depth = root, tail, tail + 1, 0
        end = tail
        widths[levels], levels, depth = end - head, levels + 1, depth + 1
        while head < end:
            i = uint32(order[uint64(head)])
            low, high = A.starts[i], A.starts[i + uint32(1)]
            if high - low > longest:
                bandwidth, high = n, low
            for p in range(uint64(low), uint64(high)):
                j = uint32(A.indices[p])
                if place[j] < 0:
                    order[uint64(tail)], place[j] = j, tail
                    tail += 1
            bandwidth, head = max(bandwidth, tail - 1 - head), head + 1
        if depth > deepest:
            deepest, far = depth, order[head - 1]
    return levels, deepest, far, bandwidth


@kernel
def fill_band(A: Rows, scales: np.ndarray, place: np.ndarray, band: np.ndarray) -> None:
    """band[j, i - j] = (S A S)[i, j] for i ≥ j in the new order: LAPACK's lower band storage, transposed."""
    for i in range(len(place)):
        for p in range(uint64(A.upper[i]), uint64(A.starts[i + 1])):
            j = uint32(A.indices[p])
            band[uint32(min(place[i], place[j])), uint32(abs(place[i] - place[j]))] = (
                A.values[p] * scales[i] * scales[j]
            )


@kernel
def scaled_triangle(A: Rows, scales: np.ndarray, lower: Pattern, values: np.ndarray) -> bool:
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
def strong_clusters(A: Rows, scales: np.ndarray, threshold: float, label: np.ndarray, energy: np.ndarray) -> None:
    """Join the unknowns whose coupling in S A S reaches the threshold, starting from the clusters in label.

    A label is its cluster's first unknown. A's entries within the cluster are added to energy there.
    """
    for i in range(len(label)):
        for p in range(uint64(A.upper[i] + 1), uint64(A.starts[i + 1])):
            j = uint32(A.indices[p])
            if label[i] != label[j] and abs(A.values[p]) * scales[i] * scales[j] >= threshold:
                first, second = _root(label, i), _root(label, int64(j))
                label[max(first, second)] = min(first, second)
    for i in range(len(label)):
        label[i] = label[label[i]]
    for i in range(len(label)):
        summed = 0.0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + 1])):
            summed += A.values[p] if label[uint32(A.indices[p])] == label[i] else 0.0
        energy[label[i]] += summed
