"""Sparse triangular factors: their size from the pattern alone, and solves with them."""

from .declare import kernel
from .layout import Rows
from .signatures import In, Out, float64, int32, uint32, uint64


@kernel
def count_fill(
    A: Rows[int32, float64],
    order: In[int32],
    place: In[int32],
    parent: Out[int32],
    seen: Out[int32],
    counts: Out[int32],
    most: int,
) -> None:
    """The entries in each column of L, for A in an order whose inverse is place. It stops once they pass `most`.

    Row k of L is the union of the paths from row k of A up to k in the elimination tree (Liu 1986).
    """
    total = 0
    for k in range(len(order)):
        counts[k] = 1
    for k in range(len(order)):
        parent[k], seen[k] = -1, k
        for p in range(A.starts[order[k]], A.starts[order[k] + 1]):
            j = place[A.indices[p]]
            while j < k and seen[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                seen[j], counts[j], total = k, counts[j] + 1, total + 1
                j = parent[j]
        if total > most:
            return


@kernel
def substitute(
    starts: In[int32], rows: In[int32], values: In[float64], pivots: In[float64], backwards: bool, x: Out[float64]
) -> None:
    """x = T⁻¹ x, for the lower or upper triangular T with these columns and pivots. x holds its rows in a line."""
    n = len(pivots)
    width = uint64(len(x) // n)
    for count in range(n):
        j = uint64(n - 1 - count if backwards else count)
        first, stop = uint64(starts[j]), uint64(starts[j + uint64(1)])
        if width == 1:
            known = x[j] / pivots[j]
            for p in range(first, stop):
                x[uint32(rows[p])] -= values[p] * known
            x[j] = known
            continue
        for c in range(width):
            x[j * width + c] /= pivots[j]
        for p in range(first, stop):
            i, value = uint64(rows[p]), values[p]
            for c in range(width if i != j else uint64(0)):
                x[i * width + c] -= value * x[j * width + c]
