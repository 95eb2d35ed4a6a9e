"""Powers of a large, sparse submatrix B: B^(-α) x ≈ V T^(-α) e₁ ‖x‖, with V and T from Lanczos steps.

The steps stop when CG's residual for B y = x, which they give for nothing, is at rounding level. Every
shifted system has a smaller one, so the error is at most that residual times the condition of B.
A submatrix that needs more steps than would pay is left to the dense kernels.
"""

import numpy as np

from . import tridiagonal
from .declare import step
from .entries import Entries
from .lanes import WIDTH, as_lanes, fma, lane, splat, total
from .layout import Workspace, aligned_empty
from .quadrature import Power
from .signatures import int64, uint64
from .tridiagonal import BESIDE, DIAGONAL, VECTOR

MAX_STEPS = 200
MAX_ENTRIES = 1 << 23
_MIN_STEPS = 12
_LOG_RESIDUAL = float(np.log(1e-14))
_MAX_CONDITION = 1e8
_TRIAL_SHARE = 1 / 24  # of the dense steps' cost, where the diagonal shows a condition too large to count on success


def new_basis(size: int) -> np.ndarray:
    padded = -(-size // WIDTH) * WIDTH
    return aligned_empty((MAX_STEPS + 1) * padded).reshape(-1, padded)


@step
def affordable_steps(B: Entries, size: int, power: Power, cycles: float) -> int:
    """The steps of each run that one column can take within these processor cycles, or 0 if they are too few."""
    runs = max(max(-power.whole, 0) + (power.exponent != power.whole), 1)
    steps, least = cycles / (runs * (2.0 * B.ends[0] + 6.0 * size)), 1.0
    for a in range(size):
        least = min(least, B.diagonal[a])
    # CG's bound on the steps, from a condition of at least 1 / least, is often twice too high.
    if min(steps, MAX_STEPS) * np.sqrt(least) < -0.25 * _LOG_RESIDUAL:
        steps *= _TRIAL_SHARE
    return int(min(steps, MAX_STEPS)) if steps >= _MIN_STEPS else 0


@step
def _multiply(B: Entries, size: int, x: np.ndarray, y: np.ndarray) -> None:
    columns, values, one, two = B.columns, B.values, uint64(1), uint64(2)
    for i in range((size + 7) >> 3):
        as_lanes(y)[i] = as_lanes(B.diagonal)[i] * as_lanes(x)[i]
    k = uint64(0)
    for a in range(size - 1, -1, -1):
        end, own, even, odd = uint64(B.ends[uint64(a)]), x[uint64(a)], 0.0, 0.0
        while k + one < end:
            b, c, first, second = columns[k], columns[k + one], values[k], values[k + one]
            even, odd = even + first * x[b], odd + second * x[c]
            y[b], y[c] = y[b] + first * own, y[c] + second * own
            k += two
        if k < end:
            even += values[k] * x[columns[k]]
            y[columns[k]] += values[k] * own
            k += one
        y[uint64(a)] += even + odd


@step
def _tridiagonalise(B: Entries, size: int, budget: int, basis: np.ndarray, work: Workspace) -> int:
    """Take steps from the basis's first vector. Returns their number, or 0 if the budget will not do."""
    d, e, blocks = as_lanes(work.vectors[DIAGONAL]), as_lanes(work.vectors[BESIDE]), (size + 7) >> 3
    reached, pivot, beta, steps = 0.0, 1.0, 0.0, 0
    while reached < 1:
        # Convergence speeds up as it goes, but seldom to twice its rate so far.
        if steps == budget or (steps >= _MIN_STEPS and 2 * budget * reached < steps):
            return 0
        _multiply(B, size, basis[steps], basis[steps + 1])
        previous, v = as_lanes(basis[max(steps - 1, 0)]), as_lanes(basis[steps])
        w, product, square = as_lanes(basis[steps + 1]), splat(0.0), splat(0.0)
        for i in range(blocks):
            w[i] = fma(-beta, previous[i], w[i])
            product = fma(w[i], v[i], product)
        alpha = total(product)
        for i in range(blocks):
            w[i] = fma(-alpha, v[i], w[i])
            square = fma(w[i], w[i], square)
        d[steps], e[steps] = alpha, beta
        pivot = alpha - beta * beta / pivot
        if not pivot > 0:
            return 0
        beta = np.sqrt(total(square))
        for i in range(blocks):
            w[i] = w[i] * (1 / beta)
        reached += np.log(beta / pivot) / _LOG_RESIDUAL
        steps += 1
    return steps


@step
def apply_power(
    B: Entries, size: int, power: Power, budget: int, basis: np.ndarray, work: Workspace, vector: np.ndarray
) -> bool:
    """x ← B^exponent x, in one run for the fraction and one for each inverse. Returns whether all ended in time."""
    x, y, blocks = as_lanes(vector), as_lanes(work.vectors[VECTOR]), (size + 7) >> 3
    for run in range(power.exponent == power.whole, 1 + max(-power.whole, 0)):
        square = splat(0.0)
        for i in range(blocks):
            square = fma(x[i], x[i], square)
        norm = np.sqrt(total(square))
        for i in range(blocks):
            as_lanes(basis[0])[i], x[i] = x[i] * (1 / norm), 0.0
        steps = _tridiagonalise(B, size, budget, basis, work)
        top, bottom = tridiagonal.normalise(work, steps, splat(steps))
        if steps == 0 or not lane(bottom, 0) > 1 / _MAX_CONDITION:
            return False
        for k in range(steps):
            y[k] = 0.0
        y[0] = norm * lane(top, 0) ** (-1.0 if run else power.exponent - power.whole)
        if run:
            tridiagonal.whole_power(work, steps, int64(-1))
        else:
            tridiagonal.spread_solves(work, steps, tridiagonal.spread_rule(power, lane(bottom, 0), work, steps))
        for k in range(steps):
            for i in range(blocks):
                x[i] = fma(y[k], as_lanes(basis[k])[i], x[i])
    for _ in range(power.whole):
        _multiply(B, size, vector, basis[0])
        for i in range(blocks):
            x[i] = as_lanes(basis[0])[i]
    return True
