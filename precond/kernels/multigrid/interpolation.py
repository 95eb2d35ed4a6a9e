"""Interpolation for a matrix that nearly annihilates the constant vector."""

from typing import NamedTuple

import numpy as np
from numba import int64, uint64

from ..jit import kernel
from .galerkin import Accumulator
from .rows import ONE, ZERO, Band, Sparse


class Direct(NamedTuple):
    """For each point, weights on coarse points that add up to 1. The rows need not lie side by side."""

    spans: np.ndarray  # n × 2: where each row begins and ends
    indices: np.ndarray
    weights: np.ndarray
    slack: np.ndarray  # 1 over the couplings behind those weights; 0 at a coarse point


@kernel
def direct_rows(A: Sparse, limits: np.ndarray, labels: np.ndarray, first: int, stop: int, Q: Direct) -> None:
    """Each fine point's strong couplings to coarse points."""
    stored = uint64(A.starts[first])
    for i in range(uint64(first), uint64(stop)):
        begin, total = stored, 0.0
        if labels[i] >= 0:
            Q.indices[stored], Q.weights[stored], Q.slack[i] = labels[i], 1.0, 0.0
            stored += ONE
        else:
            for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
                label, coupling = labels[A.indices[p]], -A.values[p]
                wanted = (label >= 0) & (coupling >= limits[i])
                Q.indices[stored], Q.weights[stored] = label, coupling
                total += coupling * wanted
                stored += uint64(wanted)
            Q.slack[i] = slack = 1 / total
            for q in range(begin, stored):
                Q.weights[q] *= slack
        Q.spans[i, 0], Q.spans[i, 1] = begin, stored


@kernel
def interpolation_rows(
    A: Sparse,
    limits: np.ndarray,
    excess: np.ndarray,
    Q: Direct,
    damping: float,
    most: int,
    least: float,
    work: Accumulator,
    first: int,
    stop: int,
    out: Band,
) -> int:
    """Row i of P is the mean of Q's rows at the points that i depends on, shrunk by A's row sum, the excess.

    With damping 1 a coarse point keeps its own row, and this is extended+i interpolation in the form of Li, Sjögreen
    and Yang (2021). Otherwise Q holds aggregates, and this is a damped Jacobi step on them.
    At most `most` weights stay, none under `least` times the largest, and keep the sum of all.
    """
    (slots, indices, sums), stored = work, ZERO
    for i in range(uint64(first), uint64(stop)):
        count, total, limit = ONE, 0.0, limits[i]
        if damping == 1 and Q.slack[i] == 0:
            out.indices[stored], out.values[stored], out.lengths[i] = Q.indices[Q.spans[i, 0]], 1.0, 1
            stored += ONE
            continue
        for p in range(uint64(A.starts[i]), uint64(A.starts[i + ONE])):
            k, coupling = A.indices[p], -A.values[p]
            if coupling < limit:
                continue
            coupling /= 1 + coupling * Q.slack[k]
            total += coupling
            for q in range(uint64(Q.spans[k, 0]), uint64(Q.spans[k, 1])):
                j = Q.indices[q]
                new = uint64(slots[j] == 0)
                slot = slots[j] + new * count
                slots[j], indices[count] = slot, j
                count += new
                sums[slot] += coupling * Q.weights[q]
        whole = total / (total + excess[i]) if total > 0 else 0.0
        if damping < 1 and Q.spans[i, 1] > Q.spans[i, 0]:
            j = Q.indices[Q.spans[i, 0]]
            slot = slots[j] + uint64(slots[j] == 0) * count
            indices[count] = j
            count += uint64(slots[j] == 0)
            sums[slot] += (1 - damping) / damping * (total + excess[i]) if total > 0 else 1.0
            whole = 1 - damping + damping * whole
        cut = 0.0
        for s in range(ONE, count):
            slots[indices[s]] = 0
            cut = max(cut, sums[s])
        cut, kept = cut * least, ZERO
        for s in range(ONE, count):
            weight, sums[s] = sums[s], 0.0
            indices[kept], sums[kept] = indices[s], weight
            kept += uint64(weight > cut)
        sums[kept] = 0.0
        while kept > uint64(most):
            weakest = ZERO
            for s in range(ONE, kept):
                weakest = s if sums[s] < sums[weakest] else weakest
            kept -= ONE
            indices[weakest], sums[weakest] = indices[kept], sums[kept]
            sums[kept] = 0.0
        total = 0.0
        for s in range(kept):
            total += sums[s]
        scale = whole / total
        for s in range(kept):
            place = stored
            for other in range(kept):
                place += uint64(indices[other] < indices[s])
            out.indices[place], out.values[place] = indices[s], scale * sums[s]
            sums[s] = 0.0
        out.lengths[i] = kept
        stored += kept
    return int64(stored)
