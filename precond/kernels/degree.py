"""Approximate minimum degree ordering, on the quotient graph (Amestoy, Davis and Duff 1996).

A vertex is a variable until it is eliminated, and then an element: the clique of its neighbours. Variables with the
same neighbours are merged into one, whose weight counts them.

The published algorithm scans a variable's list whenever a neighbour is eliminated, which for a hub takes the square of
its length in all. Here a long list waits: new elements are only appended to it, until they are a fixed share of
it. Meanwhile the hub's degree is too high, and its list has stale entries.
"""

from typing import NamedTuple

import numpy as np

from .declare import inlined, kernel, step
from .signatures import In, Out, int32, int64, uint32, uint64

_NONE = -1
_LONG = 16  # times the new element's weight. No list of a mesh is that long, so meshes are ordered as published.
_SCANS = 16  # entries of a long list that are scanned, on average, for each element that is appended


class Quotient(NamedTuple):
    pool: Out[int32]  # Each vertex has a list here. A variable's holds its elements, and then its variables.
    mark: Out[int64]  # 0 for an absorbed element, and else the tag plus its weight outside the newest one
    start: Out[int32]
    length: Out[int32]
    elements: Out[int32]  # how many begin a variable's list, and _NONE for an element
    waited: Out[int32]  # how many elements were appended since the list was last scanned
    weight: Out[int32]  # 0 once merged or left to the end, and negative within the newest element
    degree: Out[int32]  # an element's is the weight of its variables
    parent: Out[int32]  # what it was merged or absorbed into
    head: Out[int32]  # the first variable of each degree
    after: Out[int32]
    before: Out[int32]  # or, for a variable that is in no list of degrees, its bucket
    bucket: Out[int32]  # the first variable of each hash
    pivots: Out[int32]


class Progress(NamedTuple):
    """Where `eliminate` has stopped."""

    left: int  # variables, by weight
    free: int  # the pool's first free place
    dense: int  # rows, which are left to the end
    pivots: int = 0  # that have been taken
    least: int = 0  # No variable has a lower degree.
    tag: int = 2  # No mark is as high.
    operations: float = 0.0  # that the factorisation needs at least. Infinite if the ordering was given up.
    scanned: int = 0  # entries of lists


def new_quotient(n: int, room: int) -> Quotient:
    """Allocate a quotient graph for n unknowns, with `room` entries for all its lists.

    `room` must be at least 1.1 times the entries of A, since a long list gets spare places for appended elements.
    """
    return Quotient(np.empty(room, np.int32), np.empty(n, np.int64), *np.empty((12, n), np.int32))


@step
def _link(Q: Quotient, i: int, degree: int) -> None:
    first = Q.head[uint32(degree)]
    Q.degree[i], Q.after[i], Q.before[i], Q.head[uint32(degree)] = degree, first, _NONE, i
    if first >= 0:
        Q.before[uint32(first)] = i


@step
def _unlink(Q: Quotient, i: int) -> None:
    before, after = Q.before[i], Q.after[i]
    if after >= 0:
        Q.before[uint32(after)] = before
    if before >= 0:
        Q.after[uint32(before)] = after
    else:
        Q.head[uint32(Q.degree[i])] = after


@step
def _repeats(starts: np.ndarray, indices: np.ndarray, i: int) -> bool:
    """Whether a row has the pattern of the one before, as the unknowns of a node do."""
    length = starts[i + 1] - starts[i]
    if i == 0 or length != starts[i] - starts[i - 1]:
        return False
    p = starts[i]
    while p < starts[i + 1] and indices[uint64(p)] == indices[uint64(p - length)]:
        p += 1
    return bool(p == starts[i + 1])


@kernel
def begin(starts: In[int32], indices: In[int32], longest: int, Q: Quotient) -> tuple[int, int, int]:
    """Build the initial quotient graph from the pattern of a symmetric A that stores its diagonal.

    Rows with more than `longest` entries count as dense. They are left out, and will be ordered last. Returns the
    first three fields of a `Progress`.
    """
    free = dense = principal = 0
    for i in range(len(Q.start)):
        Q.head[i] = Q.bucket[i] = Q.parent[i] = _NONE
        Q.weight[i], Q.elements[i], Q.waited[i], Q.mark[i] = 0, 0, 0, 1
        if starts[i + 1] - starts[i] > longest:
            dense += 1
        elif _repeats(starts, indices, i):
            Q.parent[i] = principal
            Q.weight[principal] += 1
        else:
            Q.weight[i], principal = 1, i
    for i in range(len(Q.start)):
        if Q.weight[i]:
            Q.start[i], degree = free, 0
            for p in range(uint64(starts[i]), uint64(starts[i + 1])):
                j = uint32(indices[p])
                weight = Q.weight[j] if j != i else 0
                Q.pool[uint64(free)], free, degree = j, free + (weight > 0), degree + weight
            Q.length[i] = free - Q.start[i]
            free += Q.length[i] // (_SCANS - 1)  # for as many elements as can be appended while it waits
            _link(Q, uint32(i), degree)
    return len(Q.start) - dense, free, dense


@step
def _drop_stale(Q: Quotient, i: int) -> None:
    """Remove the absorbed elements and eliminated variables that a list has kept while it was not scanned."""
    first = end = int64(Q.start[i])
    for p in range(uint64(first), uint64(first + Q.elements[i])):
        e = uint32(Q.pool[p])
        Q.pool[uint64(end)], end = e, end + (Q.mark[e] != 0)
    middle = end
    for p in range(uint64(first + Q.elements[i]), uint64(first + Q.length[i])):
        j = uint32(Q.pool[p])
        Q.pool[uint64(end)], end = j, end + (Q.elements[j] != _NONE)
    Q.elements[i], Q.length[i], Q.waited[i] = middle - first, end - first, 0


@step
def _append(Q: Quotient, i: int, pivot: int) -> None:
    """Add the pivot's element to a variable's list, without a scan."""
    middle, end = uint64(Q.start[i] + Q.elements[i]), uint64(Q.start[i] + Q.length[i])
    Q.pool[end] = Q.pool[middle]
    Q.pool[middle], Q.elements[i], Q.length[i] = pivot, Q.elements[i] + 1, Q.length[i] + 1
    Q.waited[i] += 1


@inlined
def _waits(Q: Quotient, i: int) -> bool:
    """Tell whether elements have been appended to a variable's list since its last scan.

    That happens only to long lists. Testing the length first spares most variables a read from another array.
    """
    return bool(Q.length[i] > _SCANS and Q.waited[i] > 0)


@step
def _form_element(Q: Quotient, pivot: int, free: int) -> tuple[int, int]:
    """List the pivot's neighbours from the free place on, and absorb its elements. Returns their end and weight."""
    if _waits(Q, pivot):
        _drop_stale(Q, pivot)
    degree, first = 0, int64(Q.start[pivot])
    for p in range(first, first + Q.length[pivot]):
        low, high = p, p + 1
        if p < first + Q.elements[pivot]:
            e = uint32(Q.pool[uint64(p)])
            low, Q.parent[e], Q.mark[e] = int64(Q.start[e]), pivot, 0
            high = low + Q.length[e]
        for q in range(uint64(low), uint64(high)):
            i = uint32(Q.pool[q])
            weight = Q.weight[i]
            if weight > 0:
                Q.weight[i], Q.pool[uint64(free)], free, degree = -weight, i, free + 1, degree + weight
                _unlink(Q, i)
    Q.elements[pivot] = _NONE
    return free, degree


@step
def _weigh_outside(Q: Quotient, i: int, tag: int) -> None:
    """Take a variable of the newest element from the weight of its others."""
    for p in range(uint64(Q.start[i]), uint64(Q.start[i] + Q.elements[i])):
        e = uint32(Q.pool[p])
        mark = Q.mark[e]
        Q.mark[e] = (mark if mark >= tag else Q.degree[e] + tag) + Q.weight[i] if mark else 0


@step
def _prune(Q: Quotient, i: int, pivot: int, tag: int) -> int:
    """Put the pivot in a variable's list, in place of all that it covers. Returns the weight of the rest."""
    first = end = int64(Q.start[i])
    outside = digest = 0
    for p in range(uint64(first), uint64(first + Q.elements[i])):
        e = uint32(Q.pool[p])
        if Q.mark[e] > tag:
            Q.pool[uint64(end)], end, outside, digest = e, end + 1, outside + Q.mark[e] - tag, digest + e
        elif Q.mark[e]:
            Q.parent[e], Q.mark[e] = pivot, 0
    middle = end
    for p in range(uint64(first + Q.elements[i]), uint64(first + Q.length[i])):
        j = uint32(Q.pool[p])
        weight = max(Q.weight[j], 0)
        Q.pool[uint64(end)], end, outside = j, end + (weight > 0), outside + weight
        digest += j * (weight > 0)
    if outside:
        Q.pool[uint64(end)], Q.pool[uint64(middle)] = Q.pool[uint64(middle)], Q.pool[uint64(first)]
        Q.pool[uint64(first)], Q.elements[i], Q.length[i] = pivot, middle - first + 1, end - first + 1
        Q.degree[i], bucket = min(Q.degree[i], outside), uint32(uint32(digest) % uint32(len(Q.bucket)))
        Q.after[i], Q.before[i], Q.bucket[bucket] = Q.bucket[bucket], bucket, i
    return outside


@step
def _merge_alike(Q: Quotient, bucket: int, tag: int) -> int:
    """Empty a bucket, and merge those of its variables that have the same list. Returns an unused tag."""
    first, Q.bucket[bucket] = Q.bucket[bucket], _NONE
    while first >= 0 and Q.after[uint32(first)] >= 0:
        i = last = uint32(first)
        for p in range(uint64(Q.start[i] + 1), uint64(Q.start[i] + Q.length[i])):
            Q.mark[uint32(Q.pool[p])] = tag
        while Q.after[last] >= 0:
            j = uint32(Q.after[last])
            q, end = Q.start[j] + 1, Q.start[j] + Q.length[j]
            while Q.length[j] == Q.length[i] and q < end and Q.mark[uint32(Q.pool[uint64(q)])] == tag:
                q += 1
            if Q.length[j] == Q.length[i] and q == end:
                Q.weight[i], Q.weight[j], Q.parent[j], Q.after[last] = Q.weight[i] + Q.weight[j], 0, i, Q.after[j]
            else:
                last = j
        first, tag = Q.after[i], tag + 1
    return tag


@kernel
def eliminate(
    Q: Quotient, progress: Progress, most: float, until: int
) -> tuple[int, int, int, int, int, int, float, int]:
    """Continue the ordering from `progress`, by eliminating one variable of least degree after another.

    It pauses once the count of scanned list entries reaches `until`, and returns the fields of the new `Progress`.
    It gives up if the factorisation would take more than `most` operations, or if the lists no longer fit in the pool.
    """
    n, (left, free, dense, count, least, tag, operations, scanned) = len(Q.start), progress
    while left and scanned < until:
        while Q.head[uint64(least)] < 0:
            least += 1
        if free + left > len(Q.pool):
            operations = np.inf
            break
        pivot = uint32(Q.head[uint64(least)])
        _unlink(Q, pivot)
        size, Q.weight[pivot] = int64(Q.weight[pivot]), 0
        end, degree = _form_element(Q, pivot, free)
        scanned += 1 + end - free
        for p in range(uint64(free), uint64(end)):
            i = uint32(Q.pool[p])
            if Q.length[i] > _LONG * degree and Q.length[i] > _SCANS * (Q.waited[i] + 1):
                _append(Q, i, pivot)
                continue
            if _waits(Q, i):
                _drop_stale(Q, i)
            _weigh_outside(Q, i, tag)
            scanned += Q.length[i]
        for p in range(uint64(free), uint64(end)):
            i = uint32(Q.pool[p])
            if not _waits(Q, i) and not _prune(Q, i, pivot, tag):  # It has no other neighbours: it goes with the pivot.
                size, degree, Q.weight[i], Q.parent[i] = size - Q.weight[i], degree + Q.weight[i], 0, pivot
        operations += size * float(degree) ** 2
        if operations + float(degree) ** 3 / 3 > most:  # The element is a clique, and still to come.
            operations = np.inf
            break
        tag, left, Q.start[pivot] = tag + n + 1, left - size, free
        for p in range(uint64(free), uint64(end)):
            i = uint32(Q.pool[p])
            if Q.weight[i] and not _waits(Q, i):
                tag = _merge_alike(Q, uint32(Q.before[i]), tag)
        for p in range(uint64(free), uint64(end)):
            i = uint32(Q.pool[p])
            weight = -Q.weight[i]
            if weight:
                _link(Q, i, min(Q.degree[i] + degree, left) - weight)
                Q.weight[i], Q.pool[uint64(free)], free, least = weight, i, free + 1, min(least, Q.degree[i])
        Q.length[pivot], Q.degree[pivot], Q.weight[pivot] = free - Q.start[pivot], degree, size
        Q.pivots[count], count = pivot, count + 1
    return left, free, dense, count, least, tag, operations, scanned


@kernel
def postorder(Q: Quotient, count: int, dense: int, found: Out[int32, 2]) -> tuple[float, float]:
    """Turn the finished elimination into a permutation: a postorder of the elimination tree.

    In a postorder, the unknowns of each subtree are consecutive, so neighbouring rows of L have similar patterns.
    The four rows of `found` receive the order, its inverse, an upper bound on the entries under the diagonal in each
    column of L, and the first column of each column's subtree. Returns the sum of the bounds, and of their squares.
    """
    order, place, lengths, firsts = found[0], found[1], found[2], found[3]
    n, sizes, ends, following = len(order), Q.length, Q.start, Q.after
    for k in range(count):
        sizes[Q.pivots[k]] = Q.weight[Q.pivots[k]]
    for k in range(count):
        if Q.parent[Q.pivots[k]] >= 0:
            sizes[Q.parent[Q.pivots[k]]] += sizes[Q.pivots[k]]
    last_root = next_dense = n - dense
    for k in range(count - 1, -1, -1):
        e = uint32(Q.pivots[k])
        if Q.parent[e] < 0:
            end, last_root = last_root, last_root - sizes[e]
        else:
            end = ends[Q.parent[e]]
            ends[Q.parent[e]] = end - sizes[e]
        ends[e] = following[e] = end - Q.weight[e]
        for row in range(following[e], end):
            lengths[uint64(row)], firsts[uint64(row)] = end - 1 - row + Q.degree[e] + dense, end - sizes[e]
    for i in range(n):
        owner = i
        while not Q.weight[owner] and Q.parent[owner] >= 0:
            owner = Q.parent[owner]
        if Q.weight[owner]:
            place[i], following[owner] = following[owner], following[owner] + 1
        else:
            place[i], lengths[next_dense], firsts[next_dense] = next_dense, n - 1 - next_dense, 0
            next_dense += 1
        order[uint32(place[i])] = i
    fill = operations = 0.0
    for k in range(n):
        fill, operations = fill + lengths[k], operations + float(lengths[k]) ** 2
    return fill, operations
