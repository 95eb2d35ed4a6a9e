"""The comparison's ILU(0) and serial CG, compiled so that the peers are not timed at Python's speed.

Sums run in index order without fused multiply-adds, so the counts are the same on every processor.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .declare import kernel, kernel_for
from .signatures import In, OneOf, Out, Value, complex128, float64, int64, uint32, uint64

if TYPE_CHECKING:  # The build imports this module, and has no SciPy.
    import scipy.sparse as sp

Array = NDArray[Any]

_Vector: Any = OneOf(float64, complex128)
_on_vectors = kernel_for((Value, _Vector), (float64, float64), (float64, complex128), (complex128, complex128))


def csr_parts(A: "sp.csr_array") -> tuple[Array, Array, Array]:
    """Copy A into the types that the kernels take. Unsigned indices spare them a check for wrap-around."""
    values = A.data.astype(np.result_type(A.dtype, np.float64))
    return A.indptr.astype(np.uint64), A.indices.astype(np.uint32), values


@kernel
def factorise(
    starts: In[uint64], columns: In[uint32], values: Out[Value], diagonal: In[uint64], place: Out[int64]
) -> int:
    """Overwrite A with L − I + U, row by row (IKJ). Give the row of a pivot that is unusable, or −1."""
    for i in range(diagonal.size):
        first, last = np.int64(starts[i]), np.int64(starts[i + 1])
        for at in range(first, last):
            place[columns[at]] = at
        for at in range(first, np.int64(diagonal[i])):
            k = columns[at]
            values[at] /= values[diagonal[k]]
            for above in range(np.int64(diagonal[k]) + 1, np.int64(starts[k + 1])):
                target = place[columns[above]]
                if target >= first:  # Places left by earlier rows lie before `first`: that would be fill.
                    values[target] -= values[at] * values[above]
        if not 0 < abs(values[diagonal[i]]) < np.inf:
            return i
    return -1


@_on_vectors
def substitute(
    starts: In[uint64], columns: In[uint32], values: In[Value], diagonal: In[uint64], z: Out[_Vector]
) -> None:
    """z ← U⁻¹ L⁻¹ z."""
    for i in range(z.size):
        total = z[i]
        for at in range(starts[i], diagonal[i]):
            total -= values[at] * z[columns[at]]
        z[i] = total
    for i in range(z.size - 1, -1, -1):
        total = z[i]
        for at in range(diagonal[i] + np.uint64(1), starts[i + 1]):
            total -= values[at] * z[columns[at]]
        z[i] = total / values[diagonal[i]]


@kernel
def redirect(p: Out[Value], z: In[Value], r: In[Value], previous_rho: float) -> float:
    """Turn p into CG's next search direction, z + (ρ / previous ρ) p, where z = M r. Give ρ = rᴴz."""
    rho = 0.0
    for i in range(r.size):
        rho += (np.conj(r[i]) * z[i]).real
    beta = rho / previous_rho
    for i in range(r.size):
        p[i] = z[i] + beta * p[i]
    return rho


@_on_vectors
def multiply(starts: In[uint64], columns: In[uint32], values: In[Value], p: In[_Vector], q: Out[_Vector]) -> float:
    """q ← A p. Give pᴴq."""
    curvature = 0.0
    for i in range(p.size):
        total = 0 * p[i]
        for at in range(starts[i], starts[i + 1]):
            total += values[at] * p[columns[at]]
        q[i] = total
        curvature += (np.conj(p[i]) * total).real
    return curvature


@kernel
def advance(x: Out[Value], r: Out[Value], p: In[Value], q: In[Value], alpha: float, unit: float) -> tuple[float, float]:
    """x ← x + αp and r ← r − αq. Give ‖r‖ and ‖αp‖ / ‖x‖; `unit` keeps those squares in range."""
    residual = step = size = 0.0
    for i in range(x.size):
        move = alpha * p[i]
        x[i] += move
        r[i] -= alpha * q[i]
        residual += abs(r[i]) ** 2
        step += abs(unit * move) ** 2
        size += abs(unit * x[i]) ** 2
    return np.sqrt(residual), np.sqrt(step / size)
