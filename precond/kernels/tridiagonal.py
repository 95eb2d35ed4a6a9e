"""Powers of a tridiagonal matrix T applied to a vector, eight matrices at a time.

T has diagonal d, and e[i] beside it between rows i - 1 and i. A lane's padding has d = 1 and e = 0.
"""

from numba import uint64

from .jit import step
from .lanes import WIDTH, Lanes, Span, as_lanes, fma, splat, where
from .layout import Workspace
from .quadrature import BLOCK, MAX_CONDITION, Power

# The rows of Workspace.vectors that this module owns.
DIAGONAL, BESIDE, VECTOR, _RESULT, _FORWARD, _RATIOS = range(6)


@step
def normalise(work: Workspace, size: int, sizes: Lanes) -> tuple[Lanes, Lanes]:
    """Divide T by a bound on its largest eigenvalue, which must be at least 1.

    Returns that bound, and 1 / trace(T⁻¹) as a lower bound on the smallest: 0 if T is not definite.
    """
    d, e = as_lanes(work.vectors[DIAGONAL]), as_lanes(work.vectors[BESIDE])
    e[0] = e[size] = 0.0
    top = splat(1.0)
    for i in range(size):
        disc = d[i] + abs(e[i]) + abs(e[i + 1])
        top = where(disc > top, disc, top)
    shrink = 1.0 / top
    inverse, slope, trace, definite = splat(0.0), splat(0.0), splat(0.0), splat(1.0)
    for i in range(size):
        d[i] = where(sizes > i, d[i] * shrink, 1.0)
        e[i] = e[i] * shrink
        # trace(T⁻¹) is the derivative of log det(T + t) at 0, and the determinant is the pivots' product.
        ratio = e[i] * inverse
        pivot = d[i] - ratio * e[i]
        slope = fma(ratio * ratio, slope, 1.0)
        inverse = 1.0 / pivot
        trace += where(sizes > i, slope * inverse, 0.0)
        definite = where(pivot > 0.0, definite, 0.0)
    return top, where(definite > 0.0, 1.0 / trace, 0.0)


@step
def choose_rules(power: Power, bottom: Lanes, work: Workspace) -> int:
    """Give each lane the shortest rule that covers its spectrum, padded with zero weights."""
    shifts, weights = work.rule[0], work.rule[1]
    rules, longest = work.scalars[2], 0
    as_lanes(rules)[0] = 0.0
    for r in range(len(power.floors) - 1):
        as_lanes(rules)[0] += where(bottom > 1 / MAX_CONDITION, where(power.floors[r] > bottom, 1.0, 0.0), 0.0)
    for k in range(len(rules)):
        longest = max(longest, power.counts[uint64(rules[k])])
    for p in range(uint64(WIDTH * longest)):
        r, s = uint64(rules[p % uint64(WIDTH)]), p // uint64(WIDTH)
        shifts[p], weights[p] = power.shifts[r, s], power.weights[r, s]
    return longest


@step
def _inverses(a: Lanes, b: Lanes) -> tuple[Lanes, Lanes]:
    """Two for one division, which costs as much as ten products."""
    both = 1.0 / (a * b)
    return both * b, both * a


@step
def shifted_solves(work: Workspace, size: int, count: int) -> None:
    """x ← Σ w (T + t)⁻¹ x over the first count shifts, four at a time so that their recurrences overlap."""
    d, e = as_lanes(work.vectors[DIAGONAL]), as_lanes(work.vectors[BESIDE])
    x, result = as_lanes(work.vectors[VECTOR]), as_lanes(work.vectors[_RESULT])
    y, ratios = as_lanes(work.vectors[_FORWARD]), as_lanes(work.vectors[_RATIOS])
    t, w = as_lanes(work.rule[0]), as_lanes(work.rule[1])
    for i in range(size):
        result[i] = 0.0
    for s in range(0, count, BLOCK):
        y0 = y1 = y2 = y3 = r0 = r1 = r2 = r3 = splat(0.0)
        for i in range(size):
            before, after, at = -e[i], e[i + 1], BLOCK * i
            p0, p1 = _inverses(fma(before, r0, d[i] + t[s]), fma(before, r1, d[i] + t[s + 1]))
            p2, p3 = _inverses(fma(before, r2, d[i] + t[s + 2]), fma(before, r3, d[i] + t[s + 3]))
            y0, y1 = p0 * fma(before, y0, x[i]), p1 * fma(before, y1, x[i])
            y2, y3 = p2 * fma(before, y2, x[i]), p3 * fma(before, y3, x[i])
            r0, r1, r2, r3 = after * p0, after * p1, after * p2, after * p3
            y[at], y[at + 1], y[at + 2], y[at + 3] = y0, y1, y2, y3
            ratios[at], ratios[at + 1], ratios[at + 2], ratios[at + 3] = r0, r1, r2, r3
        y0 = y1 = y2 = y3 = splat(0.0)
        for i in range(size - 1, -1, -1):
            at = BLOCK * i
            y0, y1 = fma(-ratios[at], y0, y[at]), fma(-ratios[at + 1], y1, y[at + 1])
            y2, y3 = fma(-ratios[at + 2], y2, y[at + 2]), fma(-ratios[at + 3], y3, y[at + 3])
            result[i] = fma(w[s], y0, fma(w[s + 1], y1, fma(w[s + 2], y2, fma(w[s + 3], y3, result[i]))))
    for i in range(size):
        x[i] = result[i]


@step
def _solve(d: Span, e: Span, x: Span, ratios: Span, size: int) -> None:
    ratio, carried = splat(0.0), splat(0.0)
    for i in range(size):
        inverse = 1.0 / fma(-e[i], ratio, d[i])
        x[i] = carried = fma(-e[i], carried, x[i]) * inverse
        ratios[i] = ratio = e[i + 1] * inverse
    for i in range(size - 2, -1, -1):
        x[i] = fma(-ratios[i], x[i + 1], x[i])


@step
def whole_power(work: Workspace, size: int, whole: int) -> None:
    """x ← T^whole x."""
    d, e, x = as_lanes(work.vectors[DIAGONAL]), as_lanes(work.vectors[BESIDE]), as_lanes(work.vectors[VECTOR])
    for _ in range(-whole):
        _solve(d, e, x, as_lanes(work.vectors[_RATIOS]), size)
    x[size] = 0.0
    for _ in range(whole):
        previous = splat(0.0)
        for i in range(size):
            previous, x[i] = x[i], fma(e[i], previous, fma(e[i + 1], x[i + 1], d[i] * x[i]))
