"""Walks over A's graph: a numbering that keeps neighbours close, and guesses at a near-null vector."""

from ..declare import kernel
from ..layout import Rows
from ..machine import prefetch
from ..search import Search, visit
from ..signatures import In, Out, Stored, Value, float64, int64, uint32, uint64
from .rows import ONE

_AHEAD = 8  # rows


@kernel
def renumber(A: Rows[uint32, Value], search: Search, cursor: Out[uint32], out: Out[Rows[uint32, Value]]) -> None:
    """Run a new search, and write the Hermitian A in its order, with sorted rows and the places of their diagonal."""
    order, reached, lowest = search.order, int64(0), int64(0)
    out.starts[0] = 0
    for k in range(len(order)):
        if k + 2 * _AHEAD < reached:
            prefetch(A.values, int64(A.starts[uint32(order[uint64(k + _AHEAD)])]))
        known = reached
        reached, lowest = visit(A, search, k, reached, lowest)
        for new in range(uint64(known), uint64(reached)):
            i, cursor[new] = uint64(order[new]), out.starts[new]
            out.starts[new + ONE] = out.starts[new] + (A.starts[i + ONE] - A.starts[i])
        i = uint64(order[uint64(k)])
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            row = uint32(search.place[A.indices[p]])
            out.indices[cursor[row]], out.values[cursor[row]] = k, A.values[p].conjugate()
            out.upper[row] = cursor[row] if row >= k else out.upper[row]
            cursor[row] += 1


@kernel
def spread_phases(A: Rows[uint32, Value], scales: In[float64], search: Search, phases: Out[Value]) -> None:
    """Breadth first, give each unknown the sign or phase of least energy beside those before. It starts from zeros."""
    reached = lowest = int64(0)
    for k in range(len(phases)):
        reached, lowest = visit(A, search, k, reached, lowest)
        i = uint64(search.order[uint64(k)])
        pull = phases[i]
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            pull -= A.values[p] * scales[A.indices[p]] * phases[A.indices[p]]
        phases[i] = pull / abs(pull) if abs(pull) > 0 else 1.0


@kernel
def find_nested(A: Rows[uint32, Value], marks: Out[uint32], nested: Out[bool]) -> None:
    """Mark each row whose pattern lies strictly within a neighbour's. Both arrays come in as zeros."""
    for i in range(uint64(len(nested))):
        if nested[i]:
            continue
        begin, end = uint64(A.starts[i]), uint64(A.starts[i + ONE])
        for p in range(begin, end):
            marks[A.indices[p]] = i + ONE
        for p in range(begin, end):
            j = uint64(A.indices[p])
            q, stop = uint64(A.starts[j]), uint64(A.starts[j + ONE])
            if not nested[j] and stop - q < end - begin:
                while q < stop and marks[A.indices[q]] == i + ONE:
                    q += ONE
                nested[j] = q == stop


@kernel
def absolute_sums(A: Rows[uint32, Stored], weights: In[float64], first: int, stop: int, sums: Out[float64]) -> None:
    """|A| times the weights."""
    for i in range(uint64(first), uint64(stop)):
        total = 0.0
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            total += abs(A.values[p]) * weights[A.indices[p]]
        sums[i] = total
