"""The scaling of the rows that makes a matrix symmetric, if any does."""

import numpy as np

from .declare import kernel, step
from .layout import Rows
from .signatures import In, Out, float64, int32, uint32, uint64
from .structure import lower_bound

# Couplings are graded by |aᵢⱼ aⱼᵢ| / |aᵢᵢ aⱼⱼ|, which no scaling of the rows changes. Each grade spans this factor.
GRADES, _GRADE = 6, 1e-4


@step
def _grade(strength: float) -> int:
    grade, least = 0, _GRADE
    while grade < GRADES - 1 and strength < least:
        grade, least = grade + 1, least * _GRADE
    return grade


@kernel
def symmetrising_scales(
    A: Rows[int32, float64], diagonal: In[float64], rounding: float, scales: Out[float64], work: Out[int32, 2]
) -> float:
    """Positive s with sᵢ |aᵢⱼ| = sⱼ |aⱼᵢ| on a spanning forest, for sorted rows and a positive diagonal.

    A weak coupling may be mere noise from cancellation, so the forest takes the strongest first: Prim's algorithm,
    with a queue for each grade. A ratio within the rounding of 1 counts as 1. work has GRADES + 1 rows and n + 2
    columns. Returns the widest spread of sᵢ aᵢᵢ over a cluster of the first grade.
    """
    n, best, spread = len(scales), GRADES, 1.0  # Row `best` of work holds each unknown's best grade so far, or -1.
    head, tail = n, n + 1
    for i in range(n):
        work[best, i] = GRADES
    for grade in range(GRADES):
        work[grade, head] = work[grade, tail] = 0
    least = largest = 1.0
    for root in range(n):
        if work[best, root] < 0:
            continue
        i, grade, scales[root] = root, GRADES, 1.0
        while i >= 0:
            work[best, i], weight = -1, scales[i] * diagonal[i]
            least, largest = (weight, weight) if grade else (min(least, weight), max(largest, weight))
            spread = max(spread, largest / least)
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + 1])):
                j = uint32(A.indices[p])
                if work[best, j] <= 0:
                    continue
                q = lower_bound(A.indices, A.starts[j], A.starts[j + 1], i)
                if q == A.starts[j + 1] or A.indices[q] != i:
                    continue
                own, mirror = abs(A.values[p]), abs(A.values[q])
                grade = _grade(own / diagonal[i] * (mirror / diagonal[j]))
                if grade < work[best, j]:
                    scales[j] = scales[i] * (1.0 if abs(own - mirror) <= rounding * own else own / mirror)
                    work[best, j], work[grade, work[grade, tail]] = grade, j
                    work[grade, tail] += 1
            i, grade = -1, 0
            while i < 0 and grade < GRADES:
                if work[grade, head] == work[grade, tail]:
                    grade += 1
                else:
                    waiting = work[grade, work[grade, head]]
                    work[grade, head] += 1
                    i = waiting if work[best, waiting] >= 0 else -1
    return spread if spread < np.inf else np.inf
