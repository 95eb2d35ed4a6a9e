"""Single passes over a sparse structure: checking, grouping, scaling and moving entries."""

from typing import Any

import numpy as np

from .declare import kernel, step
from .layout import Groups, Pattern, Rows
from .machine import on_stack, prefetch
from .signatures import In, Index, OneOf, Out, Stored, Value, complex128, float64, int32, int64, uint32, uint64

CLEAN, NOT_POSITIVE, UNTIDY, NOT_FINITE, NOT_HERMITIAN = range(5)  # NOT_POSITIVE is clean but for its diagonal
_AHEAD = np.uint64(64)  # entries: about the time that a value takes to come from memory
_FIRST_MULTIPLIER, _SECOND_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ONE, _AT_ONCE = np.uint64(1), np.uint64(8)
_STRIP = 512  # entries
_STRIP_ROOM = _STRIP + 32

_Entry: Any = OneOf(float64, int32, complex128, int64)


@step
def lower_bound(array: np.ndarray, low: int, high: int, value: int) -> int:
    """The first place in array[low:high] whose entry is at least value."""
    while low < high:
        middle = (low + high) >> 1
        if array[uint64(middle)] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def is_compressed(starts: In[Index], indices: In[Index], columns: int) -> bool:
    """Whether the pointers rise from 0 and stay within the indices, and those within the columns."""
    faults = int64(starts[0] != 0 or starts[len(starts) - 1] > len(indices))
    for i in range(len(starts) - 1):
        faults += starts[i + 1] < starts[i]
    for p in range(0 if faults else starts[len(starts) - 1]):
        faults += uint64(int64(indices[p])) >= uint64(columns)
    return bool(faults == 0)


@kernel
def inspect(starts: In[int32], indices: In[int32], values: In[Value], upper: Out[int32]) -> int:
    """Say what is wrong with a square CSR matrix, and find where each row's upper part begins.

    In a Hermitian matrix, rows meet their mirror images in order:
    upper[k] walks along row k as the rows above it are read, and ends at its diagonal.
    """
    n = len(upper)
    for i in range(n):
        upper[i] = starts[i]
    descents = 0
    for p in range(starts[n] - 1):
        descents += indices[p + 1] <= indices[p]
    for i in range(1, n):
        if 0 < starts[i] < starts[i + 1]:
            descents -= indices[starts[i]] <= indices[starts[i] - 1]
    zero = infinite = False
    for p in range(0 if descents else starts[n]):
        zero |= values[p] == 0
        infinite |= not ((abs(values[p].real) < np.inf) & (abs(values[p].imag) < np.inf))
    if zero or descents:
        return UNTIDY
    if infinite:
        return NOT_FINITE
    positive = 0
    for i in range(n):
        first, last = uint64(upper[i]), uint64(starts[i + 1])
        if first < last and indices[first] == i:
            if values[first].imag != 0:
                return NOT_HERMITIAN
            positive += values[first].real > 0
            first += uint64(1)
        for p in range(first, last):
            k = uint32(indices[p])
            mirror = uint32(upper[k])
            if k < i or mirror >= starts[k + uint32(1)]:
                return NOT_HERMITIAN
            if indices[mirror] != i or values[mirror] != values[p].conjugate():
                return NOT_HERMITIAN
            upper[k] += 1
    return CLEAN if positive == n else NOT_POSITIVE


@kernel
def mean_of_rows(
    A: Rows[int32, Value], B: Rows[int32, Value], sizes: In[float64], mean: Out[Rows[int32, Value]]
) -> tuple[int, float, int, int]:
    """(A + B) / 2 for sorted rows, without zeros.

    Returns its number of entries, the largest |A - B| at (i, j) over sizes[i] sizes[j], and that i and j.
    """
    n, worst = len(sizes), 0.0
    count = worst_i = worst_j = 0
    for i in range(n):
        p, q, mean.starts[i] = int64(A.starts[i]), int64(B.starts[i]), count
        while p < A.starts[i + 1] or q < B.starts[i + 1]:
            in_A = int64(A.indices[uint64(p)]) if p < A.starts[i + 1] else n
            in_B = int64(B.indices[uint64(q)]) if q < B.starts[i + 1] else n
            j = min(in_A, in_B)
            x = A.values[uint64(p)] if in_A == j else 0.0
            y = B.values[uint64(q)] if in_B == j else 0.0
            gap = abs(x - y) / sizes[i] / sizes[uint64(j)]
            if gap > worst:
                worst = gap
                worst_i, worst_j = i, j
            mean.indices[uint64(count)], mean.values[uint64(count)] = j, 0.5 * x + 0.5 * y
            p, q, count = p + (in_A == j), q + (in_B == j), count + (mean.values[uint64(count)] != 0)
    mean.starts[n] = count
    return count, worst, worst_i, worst_j


@step
def _mixed(word: Any) -> Any:
    """Hash a 64-bit word, one to one (Stafford's thirteenth mixer). Each input bit flips about half of the output."""
    word = (word ^ word >> uint64(30)) * _FIRST_MULTIPLIER
    word = (word ^ word >> uint64(27)) * _SECOND_MULTIPLIER
    return word ^ word >> uint64(31)


@step
def _fingerprint(rows: np.ndarray, columns: np.ndarray, values: np.ndarray, key: Any) -> tuple[Any, Any]:
    """The number of faulty entries among these (unsorted, zero or not finite), and their fingerprint.

    The fingerprint adds a hash of each entry above the diagonal and subtracts that of each one below, so it sums to
    zero over a Hermitian matrix. `rows` and `columns` begin one entry before `values`. The loop has no branch, so it
    runs on the vector unit.
    """
    faults = fingerprint = uint64(0)
    for q in range(uint64(len(values))):
        i, j, value = uint64(rows[q + _ONE]), uint64(uint32(columns[q + _ONE])), values[q]
        descends = (rows[q] == rows[q + _ONE]) & (columns[q] >= columns[q + _ONE])
        faults += uint64(descends | (value == 0) | (value - value != 0))
        word = _mixed(float64(value.real + 0.0).view(uint64) ^ (min(i, j) << uint64(32) | max(i, j)) * key)
        if isinstance(value, complex):
            word = _mixed(word ^ float64((value.imag if j > i else -value.imag) + 0.0).view(uint64))
            faults += uint64((j == i) & (value.imag != 0))
        fingerprint += (word if j > i else uint64(0)) - (word if j < i else uint64(0))
    return faults, fingerprint


@kernel
def survey_rows(
    A: Pattern,
    values: In[Value],
    offset: int,
    key: int,
    upper: Out[int32],
    diagonal: Out[float64],
    first: int,
    stop: int,
) -> tuple[bool, int]:
    """What `inspect` does, for some rows and without reading any other. It also takes out the diagonal.

    Returns whether they are sorted, finite and without zeros, and have a real diagonal; and their fingerprint. That
    adds a hash of each entry right of the diagonal, and subtracts that of the mirror image of each entry left of it.
    Over a Hermitian matrix, it comes to zero modulo 2⁶⁴. A's first row is row `offset` of that matrix.
    """
    rows, columns = on_stack(_STRIP_ROOM, int32), on_stack(_STRIP_ROOM, int32)
    fingerprint, i, rows[0], columns[0] = uint64(0), first, -1, 0
    for begin in range(A.starts[first], A.starts[stop], _STRIP):
        end, p = min(begin + _STRIP, A.starts[stop]), int64(begin)
        while p < end:
            if p == A.starts[uint64(i)]:
                own, last = uint64(p), uint64(A.starts[uint64(i + 1)])
                while own < last and A.rows[own] < offset + i:
                    own += _ONE
                if own == last or A.rows[own] != offset + i:
                    return False, 0
                upper[uint64(i)], diagonal[uint64(i)] = own, values[own].real
            reach = min(int64(A.starts[uint64(i + 1)]), end)
            while p < reach:
                prefetch(values, p + _STRIP)
                prefetch(A.rows, p + _STRIP)
                for lane in range(_AT_ONCE):
                    rows[uint64(p - begin + 1) + lane] = offset + i
                p += int64(_AT_ONCE)
            p, i = reach, i + (reach == A.starts[uint64(i + 1)])
        for q in range(uint64(end - begin)):
            columns[q + _ONE] = A.rows[uint64(begin) + q]
        faults, own_part = _fingerprint(rows, columns, values[begin:end], uint64(key | 1))
        if faults:
            return False, 0
        fingerprint, rows[0], columns[0] = fingerprint + own_part, rows[end - begin], columns[end - begin]
    return i == stop, int64(fingerprint)  # Otherwise the last rows are empty.


@kernel
def find_groups(pattern: Pattern, triangular: bool, groups: Out[Groups]) -> None:
    """Link the columns whose rows are the same or, if triangular, the tail of another's."""
    starts, rows = pattern
    following, members = groups
    for j in range(len(members)):
        following[j] = -1
        members[j] = starts[j + 1] > starts[j]
    for j in range(len(members)):
        if members[j] == 0:
            continue
        first, end, last = starts[j], starts[j + 1], j
        # A column holds its own row, so its twins are among its rows.
        for p in range(uint64(first), uint64(end)):
            k = uint32(rows[p])
            size = end - (int64(p) if triangular else first)
            stop = starts[k + uint32(1)]
            if stop - starts[k] != size or k <= j or members[k] == 0:
                continue
            same = 0
            while same < size and rows[uint64(stop - 1 - same)] == rows[uint64(end - 1 - same)]:
                same += 1
            if same == size:
                following[last], members[k], last = k, 0, int64(k)
                members[j] += 1


@kernel
def mirror_values(
    pattern: Pattern, values: In[Stored], first: int, stop: int, cursor: Out[int32], mirrored: Out[Stored]
) -> None:
    """Some columns of the transpose, on a symmetric pattern. cursor is scratch memory."""
    starts, rows = pattern
    for i in range(len(cursor)):
        cursor[i] = starts[i]
        if rows[starts[i]] < first <= rows[starts[i + 1] - 1]:
            cursor[i] = lower_bound(rows, int64(starts[i]), int64(starts[i + 1]), first)
    last = uint64(len(rows) - 1)
    for p in range(uint64(starts[first]), uint64(starts[stop])):
        prefetch(values, int64(cursor[uint32(rows[min(p + _AHEAD, last)])]))
        i = uint32(rows[p])
        mirrored[p] = values[uint32(cursor[i])]
        cursor[i] += 1


@kernel
def count_rows(rows: In[int32], starts: Out[int32]) -> None:
    """Where each row of a matrix that is stored by columns would begin. starts comes in as zeros."""
    for i in rows:
        starts[uint32(i + 1)] += 1
    for k in range(1, len(starts)):
        starts[k] += starts[k - 1]


@kernel
def transpose_rows(pattern: Pattern, values: In[Stored], first: int, rows: Out[Pattern], moved: Out[Stored]) -> None:
    """Convert len(rows.starts) rows, beginning with row `first`, from sorted CSC to CSR.

    Column indices go to rows.rows, and values to `moved`. rows.starts comes in as each row's offset in those arrays,
    and is overwritten.
    """
    (starts, indices), (cursor, columns) = pattern, rows
    stop = first + len(cursor)
    for j in range(len(starts) - 1):
        low, high = int64(starts[j]), int64(starts[j + 1])
        if low == high or indices[uint64(low)] >= stop or indices[uint64(high - 1)] < first:
            continue
        if indices[uint64(low)] < first:
            low = lower_bound(indices, low, high, first)
        for p in range(uint64(low), uint64(high)):
            if indices[p] >= stop:
                break
            i = uint64(indices[p] - first)
            columns[uint32(cursor[i])], moved[uint32(cursor[i])] = j, values[p]
            cursor[i] += 1


@kernel
def copy_spans(
    source: In[_Entry], origins: In[int64], target: Out[_Entry], places: In[int64], lengths: In[int64]
) -> None:
    """Copy lengths[k] entries from origins[k] in source to places[k] in target."""
    for k in range(len(lengths)):
        for offset in range(lengths[k]):
            target[uint64(places[k] + offset)] = source[uint64(origins[k] + offset)]


@kernel
def upper_rows(starts: In[int32], indices: In[int32], upper: In[int32], rows: Out[int32]) -> None:
    """The indices of the upper triangle, row after row."""
    count = uint64(0)
    for i in range(len(upper)):
        for p in range(uint64(upper[i]), uint64(starts[i + 1])):
            rows[count] = indices[p]
            count += uint64(1)
