"""Interpolation for a matrix that nearly annihilates the constant vector."""

from typing import NamedTuple

import numpy as np

from ..declare import kernel
from ..layout import Rows
from ..signatures import In, Out, float32, float64, int32, int64, uint32, uint64
from .rows import ONE, ZERO, Accumulator, Band

_HALF = np.uint64(32)  # bits: a sort key holds a weight above a column
_COLUMN = (ONE << _HALF) - ONE
_WHOLE = 2.0**30
_LONGEST = 100  # weights: to read a hub's for each of its neighbours would take quadratic time


class Direct(NamedTuple):
    """For each point, weights on coarse points that add up to 1. The rows need not lie side by side."""

    spans: In[uint32, 2]  # n × 2: where each row begins and ends
    indices: In[uint32]
    weights: In[float32]
    slack: In[float64]  # 1 over the couplings behind those weights; 0 at a coarse point


@kernel
def direct_rows(
    A: Rows[uint32, float64], limits: In[float64], labels: In[int32], first: int, stop: int, Q: Out[Direct]
) -> None:
    """Each fine point's strong couplings to coarse points."""
    stored = uint64(A.starts[first])
    for i in range(uint64(first), uint64(stop)):
        begin, total = stored, 0.0
        if labels[i] >= 0:
            Q.indices[stored], Q.weights[stored], Q.slack[i] = labels[i], 1.0, 0.0
            stored += ONE
        else:
            unit = 1 / limits[i]  # A's own units may not fit in single precision.
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
                label, coupling = labels[A.indices[p]], -A.values[p]
                wanted = (label >= 0) & (coupling >= limits[i])
                Q.indices[stored], Q.weights[stored] = label, coupling * unit
                total += coupling * wanted
                stored += uint64(wanted)
            Q.slack[i] = slack = 1 / total
            for q in range(begin, stored):
                Q.weights[q] *= slack * limits[i]
        Q.spans[i, 0], Q.spans[i, 1] = begin, stored


@kernel
def interpolation_rows(
    A: Rows[uint32, float64],
    limits: In[float64],
    excess: In[float64],
    labels: In[int32],
    Q: Direct,
    damping: float,
    least: float,
    best: Out[uint64],
    work: Accumulator[float64],
    first: int,
    stop: int,
    out: Band[float32],
) -> int:
    """Row i of P is a mean over the points that i depends on, shrunk by A's row sum, the excess.

    With damping 1, the labels number coarse points, and the mean of Q's rows is extended+i interpolation in the form
    of Li, Sjögreen and Yang (2021). Otherwise they number aggregates, on which this is a damped Jacobi step.
    The len(best) largest weights stay, but none under `least` times the largest, and keep the sum of all.
    """
    (marks, indices, sums), stored, most = work, ZERO, uint64(len(best))
    for i in range(uint64(first), uint64(stop)):
        count, total, limit, own = ZERO, 0.0, limits[i], labels[i]
        begin, end = uint64(A.starts[i]), uint64(A.starts[i + ONE])
        if damping < 1:
            for p in range(begin, end):
                label = labels[A.indices[p]]
                coupling = -A.values[p] if -A.values[p] >= limit else 0.0
                j = uint64(label + 1)  # A point without an aggregate counts at 0, which is never listed.
                total += coupling
                sums[j] += coupling
                indices[count] = j
                count += (ONE - marks[j]) & uint64(label >= 0)
                marks[j] = 1
            # The diagonal has listed the point's own aggregate.
            share = (1 - damping) / damping * (total + excess[i]) if total > 0 else 1.0
            sums[uint64(own + 1)] += share
            whole = (total + share - sums[0]) * damping / (total + excess[i]) if total > 0 else 1.0
            total, sums[0], marks[0] = total + share, 0.0, 0
        elif own >= 0:
            out.indices[stored], out.values[stored], out.lengths[i] = own, 1.0, 1
            stored += ONE
            continue
        else:
            for p in range(begin, end):
                k, coupling = A.indices[p], -A.values[p]
                if coupling >= limit and Q.spans[k, 1] - Q.spans[k, 0] <= _LONGEST:
                    coupling /= 1 + coupling * Q.slack[k]
                    total += coupling
                    for q in range(uint64(Q.spans[k, 0]), uint64(Q.spans[k, 1])):
                        j = Q.indices[q] + ONE
                        sums[j] += coupling * Q.weights[q]
                        indices[count] = j
                        count += ONE - marks[j]
                        marks[j] = 1
            whole = total / (total + excess[i])
        # Rounded weights tie exactly on a stencil, whatever its units, and then the column decides.
        scale = _WHOLE / total if total > 0 else 0.0
        for t in range(most):
            best[t] = 0
        for s in range(count):
            j = indices[s]
            key = uint64(int64(sums[j] * scale + 0.3)) << _HALF | j
            sums[j], marks[j] = 0.0, 0
            for t in range(most):
                best[t], key = max(best[t], key), min(best[t], key)
        cut, kept, left = uint64(int64(least * int64(best[0] >> _HALF))), ZERO, ZERO
        for t in range(most):
            weight = best[t] >> _HALF
            kept += uint64(weight > cut)
            left += weight * uint64(weight > cut)
        scale = whole / int64(left)
        for t in range(kept):
            place = stored
            for other in range(most):
                place += uint64((best[other] & _COLUMN < best[t] & _COLUMN) & (other < kept))
            out.indices[place], out.values[place] = (best[t] & _COLUMN) - ONE, scale * int64(best[t] >> _HALF)
        out.lengths[i] = kept
        stored += kept
    return int64(stored)
